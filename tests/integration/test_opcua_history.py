"""HistoryRead. The edge cases are those of the table of bounding values in OPC 10000-11."""

from datetime import timedelta

import pytest
import pytest_asyncio
from asyncua import ua

from microgrid_gateway.gateway.opcua.overrides import service_session
from microgrid_gateway.information_model.points.sample import Quality, Sample

from .rig import running

pytestmark = pytest.mark.asyncio(loop_scope="module")

HERTZ = "PV1/MMXU1.Hz.mag.f"
MINUTES = (10, 12, 13, 15, 16)  # past ten o'clock; each is the value stored then


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def rig(tmp_path_factory):
    async with running(tmp_path_factory.mktemp("history")) as rig:
        for minute in MINUTES:
            rig.station.store.record.sample(HERTZ, Sample(minute, Quality.GOOD, at(rig, minute)))
        await rig.station.store.writer.commit()
        yield rig


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def scada(rig):
    async with rig.outsider() as scada:
        yield scada


def at(rig, minute):
    return ua.get_win_epoch() if minute is None else rig.clock.now() + timedelta(minutes=minute)


async def pages(node, start, end, most=0, bounds=False):
    details, found = ua.ReadRawModifiedDetails(False, start, end, most, bounds), []
    result = await node.history_read(details)
    while found.append(result.HistoryData.DataValues) or result.ContinuationPoint:
        result = await node.history_read(details, result.ContinuationPoint)
    return found


def shown(values):
    return [each.StatusCode.name if each.Value.Value is None else each.Value.Value for each in values]


NONE = "BadBoundNotFound"


@pytest.mark.parametrize(
    ("start", "end", "plain", "bounded"),
    [
        (10, 15, [10, 12, 13], [10, 12, 13, 15]),
        (11, 14, [12, 13], [10, 12, 13, 15]),
        (15, 10, [15, 13, 12], [15, 13, 12, 10]),
        (14, 11, [13, 12], [15, 13, 12, 10]),
        (9, 17, [10, 12, 13, 15, 16], [NONE, 10, 12, 13, 15, 16, NONE]),
        (14, None, [15, 16], [13, 15, 16, NONE]),
        (17, None, [], [16, NONE]),
        (None, 13, [13, 12, 10], [13, 12, 10, NONE]),
        (None, 17, [16, 15, 13, 12, 10], [NONE, 16, 15, 13, 12, 10, NONE]),
        (None, None, [16, 15, 13, 12, 10], [16, 15, 13, 12, 10]),
        (10, 10, [10], [10, 12]),
        (11, 11, [], [10, 12]),
        (1, 2, [], [NONE, 10]),
    ],
)
async def test_pages_of_any_size_add_up_to_the_same_answer(rig, scada, start, end, plain, bounded):
    for bounds, expected in ((False, plain), (True, bounded)):
        for most in (0, 1, 2, 5):
            found = await pages(scada.node(HERTZ), at(rig, start), at(rig, end), most, bounds)
            size = most or len(expected) or 1
            in_pages = [expected[first : first + size] for first in range(0, len(expected), size)]
            assert [shown(each) for each in found] == (in_pages or [[]])


async def test_a_value_comes_in_its_own_type_with_its_time(rig, scada):
    [[flag]] = await pages(scada.node("EMS/DPMC1.SchdVld.stVal"), at(rig, -1), at(rig, 1))
    assert (flag.Value, flag.SourceTimestamp) == (ua.Variant(True, ua.VariantType.Boolean), rig.clock.now())


async def test_the_servers_own_limit_makes_pages_too(rig, scada, monkeypatch):
    monkeypatch.setattr(service_session, "MAX_VALUES", 3)
    found = await pages(scada.node(HERTZ), at(rig, 0), at(rig, 60), most=100)
    assert [shown(each) for each in found] == [[10, 12, 13], [15, 16]]


async def test_before_its_samples_a_main_power_goes_on_as_means(rig, scada):
    node = scada.node("PV1/MMXU1.TotW.mag.f")
    means = await rig.station.store.read.means(["PV1_kw"], at(rig, -20), at(rig, -5))
    forward = [each for page in await pages(node, at(rig, -20), at(rig, 1), most=2) for each in page]
    calculated = [each for each in forward if each.StatusCode.value == 0x0401]
    assert shown(calculated) == means.columns["PV1_kw"].tolist()
    assert calculated == forward[:3] and forward[-1].Value.Value == rig.value("PV1/MMXU1.TotW.mag.f")
    backward = [each for page in await pages(node, at(rig, 1), at(rig, -21), most=2) for each in page]
    assert backward == forward[::-1]


async def test_what_cannot_be_read_says_why(rig, scada):
    raw = ua.ReadRawModifiedDetails(False, at(rig, 0), at(rig, 60), 1, False)
    point = (await scada.node(HERTZ).history_read(raw)).ContinuationPoint
    for code, ref, details, continuation in [
        ("BadNodeIdUnknown", "PV9", raw, None),
        ("BadHistoryOperationUnsupported", "ESS1/DSTO1.WhRtg.setMag.f", raw, None),
        ("BadHistoryOperationUnsupported", HERTZ, ua.ReadProcessedDetails(), None),
        ("BadContinuationPointInvalid", HERTZ, raw, b"nonsense"),
        ("BadContinuationPointInvalid", "ESS1/MMXU1.Hz.mag.f", raw, point),
        ("GoodNoData", "ESS1/MMXU1.Hz.mag.f", raw, None),
    ]:
        assert (await scada.node(ref).history_read(details, continuation)).StatusCode.name == code


async def test_history_and_its_paging_go_on_across_a_restart(tmp_path):
    beats = "EMS/DPMC1.Hb.stVal"
    async with running(tmp_path) as rig, rig.outsider() as scada:
        details = ua.ReadRawModifiedDetails(False, at(rig, 0), at(rig, 60), 3, False)
        await rig.advance(30)
        first = await scada.node(beats).history_read(details)
    async with running(tmp_path) as rig, rig.outsider() as scada:
        second = await scada.node(beats).history_read(details, first.ContinuationPoint)
    assert shown(first.HistoryData.DataValues) == [1, 2, 3]
    # The standby at the stop is the fifth beat, in the instant of the fourth. Then comes a gap.
    assert shown(second.HistoryData.DataValues) == [5, "BadWaitingForInitialData", 1]
