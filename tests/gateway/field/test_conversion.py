import pytest

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.field.conversion import agrees
from microgrid_gateway.information_model.connections import Binding
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site

TABLE = point_table(load_site(CAMPUS))


@pytest.mark.parametrize(
    ("readback", "shown", "closed"),
    [
        (None, True, True),
        (None, 1, True),
        (None, 0, False),
        ("pos", 2, True),
        ("pos", 1, False),
        ("pos", True, True),
    ],
)
def test_a_switch_reads_back_as_a_bit_or_as_a_position(readback, shown, closed):
    point, binding = TABLE["General/CSWI1.Pos.stVal"], Binding(node="cmd", readback=readback)
    assert [agrees(point, binding, written, shown) for written in (closed, not closed)] == [True, False]


def test_a_setpoint_reads_back_within_half_a_percent_of_its_range():
    point, binding = TABLE["ESS1/DWGC1.WSpt.mxVal.f"], Binding(node="w", scale=0.001)
    shown = (101_800, 102_000, -100_000, float("nan"), None)  # the range is 375 kW
    assert [agrees(point, binding, 100_000.0, each) for each in shown] == [True, False, False, False, False]


def test_a_boolean_confirms_no_setpoint():
    point, binding = TABLE["ESS1/DWGC1.WSpt.mxVal.f"], Binding(node="w")
    assert [agrees(point, binding, 0.0, each) for each in (0, False, True)] == [True, False, False]
