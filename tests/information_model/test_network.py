"""Buses, lines and hybrid inverters as one network."""

import pytest
from pydantic import ValidationError

from microgrid_gateway.information_model.assets import Line
from microgrid_gateway.information_model.site import Site
from tests.optimizer.formulation.stages import battery, site_with

TO_BARN = {"between": ["main", "barn"]}


def inverter(*assets, name="Hybrid1"):
    return {"name": name, "rated_kw": 100, "assets": assets}


def farm(*inverters, lines=(TO_BARN,)):
    """B1 and PV1 are in the barn. B2 and the load are on the main bus."""
    tables = {"pv": [{"name": "PV1", "rated_kw": 150, "bus": "barn"}], "lines": lines, "inverters": inverters}
    return site_with(battery("B1", bus="barn"), battery("B2"), tables=tables)


def test_an_inverter_is_a_bus_behind_a_limited_line():
    site = farm(inverter("B1", "PV1"))
    line, hybrid = site.branches
    assert hybrid == Line(between=("Hybrid1", "barn"), limit_kw=100)
    assert site.buses == ["main", "barn", "Hybrid1"]
    assert [site.bus_of(each) for each in site.assets] == ["Hybrid1", "main", "Hybrid1", "main"]
    assert (site.beyond(line), site.beyond(hybrid)) == ({"barn", "Hybrid1"}, {"Hybrid1"})
    assert (site.inverter_of(line), site.inverter_of(hybrid)) == (None, site.inverters[0])
    assert Site.model_validate(site.model_dump()) == site


def test_nothing_lies_beyond_either_of_two_equal_lines():
    site = farm(inverter("B1", "PV1"), lines=[TO_BARN, TO_BARN])
    assert [site.beyond(each) for each in site.branches] == [None, None, {"Hybrid1"}]


def test_an_inverter_goes_with_the_last_of_its_assets():
    site = farm(inverter("B1", "PV1")).model_copy(update={"batteries": ()})
    assert site.buses == ["main", "barn", "Hybrid1"]
    assert site.model_copy(update={"pv": ()}).buses == ["main", "barn"]


@pytest.mark.parametrize(
    ("inverters", "message"),
    [
        ([inverter("B1", "PV2")], "lists 'PV2', which is not a battery or an array. Choose from B1, B2, PV1"),
        ([inverter("B2", "Building")], "Hybrid1 lists the load Building"),
        ([inverter("B1"), inverter("B1", name="Hybrid2")], "Hybrid2 lists B1, which Hybrid1 lists already"),
        ([inverter("B1", "B1")], "List each asset once"),
        ([inverter("B2", "PV1")], "different buses: B2 on 'main', PV1 on 'barn'"),
        ([inverter("B1", name="barn")], "'barn' names both an inverter and a bus"),
        ([inverter("B1"), inverter("B2")], "2 inverters are named 'hybrid1'"),
        ([inverter()], "at least 1 item"),
    ],
)
def test_a_wrong_inverter_is_refused(inverters, message):
    with pytest.raises(ValidationError, match=message):
        farm(*inverters)
