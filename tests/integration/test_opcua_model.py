"""The address space, as a client that only reads finds it."""

import pytest
import pytest_asyncio
from asyncua import Server, ua

from microgrid_gateway import __version__
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.opcua import browsing, limits
from microgrid_gateway.gateway.opcua.model import model_nodes

from .rig import NAMESPACE, running

pytestmark = pytest.mark.asyncio(loop_scope="module")

IDS, ATTRIBUTE = ua.ObjectIds, ua.AttributeIds
SOC = "ESS1/DSTO1.UseSocPct.mag.f"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def rig(tmp_path_factory):
    async with running(tmp_path_factory.mktemp("model")) as rig:
        yield rig


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def scada(rig):
    async with rig.outsider() as scada:
        yield scada


async def attributes(node, *names):
    read = await node.read_attributes([ATTRIBUTE[name] for name in names])
    return [each.Value.Value for each in read]


async def names_below(node):
    return [each.BrowseName.Name for each in await node.get_children_descriptions()]


async def browse(scada, nodes, most=0, **about):
    about = {"ReferenceTypeId": ua.NodeId(IDS.HierarchicalReferences), "IncludeSubtypes": True} | about
    descriptions = [ua.BrowseDescription(scada.node(each).nodeid, **about) for each in nodes]
    return await scada.client.uaclient.browse(ua.BrowseParameters(ua.ViewDescription(), most, descriptions))


async def browse_next(scada, point, release=False):
    return (await scada.client.uaclient.browse_next(ua.BrowseNextParameters(release, [point])))[0]


async def test_the_objects_folder_holds_the_server_and_the_logical_devices(scada):
    devices = ["EMS", "Utility", "ESS1", "PV1", "General", "Critical"]
    assert await names_below(scada.client.nodes.objects) == ["Server", *devices]


async def test_each_reference_is_also_the_path_to_its_variable(rig, scada):
    def path(ref):
        names = [ua.QualifiedName(name, scada.namespace) for name in ref.replace("/", ".").split(".")]
        steps = [ua.RelativePathElement(ua.NodeId(IDS.HierarchicalReferences), False, True, n) for n in names]
        return ua.BrowsePath(ua.NodeId(IDS.ObjectsFolder), ua.RelativePath(steps))

    refs = list(rig.station.live.table)
    found = await scada.client.uaclient.translate_browsepaths_to_nodeids([path(ref) for ref in refs])
    assert [each.Targets[0].TargetId.Identifier for each in found] == refs


async def test_a_path_with_a_mistake_fails_alone_and_says_why(scada):
    def path(start, *names):
        names = [ua.QualifiedName(name, scada.namespace) for name in names]
        steps = [ua.RelativePathElement(ua.NodeId(IDS.HasComponent), False, True, name) for name in names]
        return ua.BrowsePath(scada.node(start).nodeid, ua.RelativePath(steps))

    paths = {
        "BadNodeIdUnknown": path("ESS9", "DSTO1"),
        "BadNothingToDo": path("ESS1"),
        "BadBrowseNameInvalid": path("ESS1", ""),
        "BadNoMatch": path("ESS1", "DSTO9"),
        "Good": path("ESS1", "DSTO1"),
    }
    found = await scada.client.uaclient.translate_browsepaths_to_nodeids(list(paths.values()))
    assert [each.StatusCode.name for each in found] == list(paths)


async def test_every_value_has_a_status_both_stamps_and_the_type_that_its_node_states(rig, scada):
    nodes = [scada.node(ref) for ref in rig.station.live.table]
    read = [
        await scada.client.read_attributes(nodes, ATTRIBUTE[each])
        for each in ("Value", "DataType", "ValueRank")
    ]
    for node, value, data_type, rank in zip(nodes, *read, strict=True):
        assert value.SourceTimestamp and value.ServerTimestamp, node
        if value.StatusCode.is_bad():
            assert value.Value.Value is None
        else:
            assert value.Value.VariantType == data_type.Value.Value.Identifier, node
            assert rank.Value.Value == (1 if value.Value.is_array else -1), node


async def test_what_no_device_supplies_is_bad_and_not_zero(scada):
    [value] = await scada.read("PV1/MMXU1.PhV.phsA.cVal.mag.f")
    assert (value.StatusCode.name, value.Value.Value) == ("BadNoDataAvailable", None)


@pytest.mark.parametrize(
    ("ref", "access", "historizing"),
    [
        (SOC, 0b101, True),  # a device supplies it, so nobody may push it
        ("PV1/MMXU1.Hz.mag.f", 0b111, True),
        ("ESS1/DSTO1.ChaWMax.setMag.f", 0b011, False),
        ("ESS1/DSTO1.WhRtg.setMag.f", 0b001, False),
    ],
)
async def test_access_levels_are_true(scada, ref, access, historizing):
    assert await attributes(scada.node(ref), "AccessLevel", "Historizing") == [access, historizing]


async def test_a_measurement_has_its_unit_range_and_description(scada):
    units, span = await scada.values(f"{SOC}.EngineeringUnits", f"{SOC}.EURange")
    assert (units.DisplayName.Text, units.UnitId, span) == ("%", 20529, ua.Range(0, 100))  # 0x5031 is "P1"
    assert await scada.node(SOC).read_type_definition() == ua.NodeId(IDS.AnalogItemType)
    assert "State of charge" in (await scada.node(SOC).read_description()).Text
    assert (await scada.node("PV1/MMXU1.A").read_description()).Text == "PV current"
    assert await (await scada.node(SOC).get_child("0:EURange")).read_value() == span


async def test_an_enumeration_has_its_names(scada):
    mode = "EMS/DPMC1.OpMod.stVal"
    number, text, members = await scada.values(mode, f"{mode}.ValueAsText", f"{mode}.EnumValues")
    assert (number, text.Text) == (1, "automatic")
    assert {each.Value: each.DisplayName.Text for each in members} == {
        1: "automatic",
        2: "manual",
        3: "observe",
    }


async def test_logical_nodes_and_data_objects_have_types(scada):
    for ref, name, base, member in [
        ("ESS1/DSTO1", "DSTOType", "LogicalNodeType", "UseSocPct"),
        ("ESS1/DWGC1.WSpt", "APCType", "DataObjectType", "Operate"),
    ]:
        kind = scada.client.get_node(await scada.node(ref).read_type_definition())
        assert (await kind.read_browse_name()).Name == name
        assert member in await names_below(kind)
        above = await kind.get_parent()
        assert name in await names_below(above)
        assert base in await names_below(scada.client.nodes.base_object_type)


async def test_private_additions_are_marked(scada):
    assert await names_below(scada.node("ESS1/DWGC1.ReqW")) == ["mag"]
    assert await scada.values("EMS/DPMC1.SchdVld.dataNs") == [NAMESPACE]
    assert (await scada.node("EMS/DPMC1.SchdVld.stVal").read_description()).Text.endswith("(private)")


async def test_a_plan_reads_as_an_array_or_a_part_of_one(scada):
    async def part(index_range):
        wanted = ua.ReadValueId(scada.node("ESS1/FSCH1.Ws.val").nodeid, ATTRIBUTE.Value, index_range)
        [value] = await scada.client.uaclient.read(ua.ReadParameters(NodesToRead=[wanted]))
        return value.Value.Value or value.StatusCode.name

    whole = await part(None)
    assert len(whole) == 14  # from 10:00 to midnight
    assert [await part(each) for each in ("3", "12:99")] == [whole[3:4], whole[12:]]
    assert [await part(each) for each in ("14", "3:3", "x")] == ["BadIndexRangeNoData"] + [
        "BadIndexRangeInvalid"
    ] * 2


async def test_a_browse_goes_on_from_its_continuation_point(scada):
    [whole], [page] = await browse(scada, ["ESS1/FSCH1"]), await browse(scada, ["ESS1/FSCH1"], most=10)
    pages = [page]
    while pages[-1].ContinuationPoint:
        pages.append(await browse_next(scada, pages[-1].ContinuationPoint))
    assert {len(each.References) for each in pages[:-1]} == {10}
    assert [reference for each in pages for reference in each.References] == whole.References

    released = await browse_next(scada, page.ContinuationPoint, release=True)
    assert (released.StatusCode.name, released.References) == ("Good", [])
    for nonsense in (b"", b"nonsense", page.ContinuationPoint[:-1], page.ContinuationPoint + b"0"):
        assert (await browse_next(scada, nonsense)).StatusCode.name == "BadContinuationPointInvalid"


async def test_a_response_is_bounded_and_loses_nothing(scada, monkeypatch):
    monkeypatch.setattr(browsing, "MAX_REFERENCES", 4)
    first, second = await browse(scada, ["PV1/MMXU1.A", "PV1/MMXU1.PhV"])
    rest = await browse_next(scada, second.ContinuationPoint)
    assert [len(each.References) for each in (first, second, rest)] == [3, 1, 2]


async def test_a_browse_heeds_its_filters_and_names_its_mistakes(scada):
    [methods] = await browse(scada, ["ESS1/DWGC1.WSpt"], NodeClassMask=ua.NodeClass.Method)
    [above] = await browse(scada, ["ESS1/DWGC1.WSpt"], BrowseDirection=ua.BrowseDirection.Inverse)
    [exact] = await browse(scada, ["ESS1"], IncludeSubtypes=False)
    found = [[each.BrowseName.Name for each in result.References] for result in (methods, above, exact)]
    assert found == [["Operate"], ["DWGC1"], []]
    wrong = await browse(scada, ["ESS9", "ESS1"], ReferenceTypeId=ua.NodeId(IDS.Server))
    assert [each.StatusCode.name for each in wrong] == ["BadNodeIdUnknown", "BadReferenceTypeIdInvalid"]


async def test_the_server_object_has_only_what_is_true(rig, scada):
    client, nodes, values = scada.client, [scada.client.nodes.server], {}
    for node in nodes:
        for each in await node.get_children_descriptions():
            assert each.NodeClass != ua.NodeClass.Method
            value = await client.get_node(each.NodeId).read_data_value(raise_on_bad_status=False)
            if not value.StatusCode.is_bad():
                values[each.BrowseName.Name] = value.Value.Value
            if value.StatusCode.name != "BadNotReadable":
                nodes.append(client.get_node(each.NodeId))
    assert [name for name, value in values.items() if value is None] == []
    assert values["MaxNodesPerWrite"] == limits.MAX_NODES_PER_WRITE
    assert values["MaxSessions"] == limits.MAX_SESSIONS
    assert (values["AccessHistoryDataCapability"], values["AccessHistoryEventsCapability"]) == (True, False)
    assert (values["ServerProfileArray"], values["SoftwareVersion"]) == ([], __version__)
    assert (values["CurrentTime"], values["State"]) == (rig.clock.now(), ua.ServerState.Running)
    endpoint = (await client.get_endpoints())[0].Server
    assert endpoint.ApplicationName.Text == "microgrid-gateway at Campus"
    assert values["NamespaceArray"][1:] == [endpoint.ApplicationUri, NAMESPACE]


async def test_the_nodeset_imports_as_the_same_model(rig, scada, cli):
    ran = cli("nodeset", CAMPUS)
    copy = Server()
    await copy.init()
    imported = await copy.import_xml(xmlstring=ran.out.encode())
    index = await copy.get_namespace_index(NAMESPACE)
    assert {each.Identifier for each in imported} == set(model_nodes(rig.station.live.table.values(), bool))

    fixed = [f"{SOC}.EURange", f"{SOC}.EngineeringUnits", "EMS/DPMC1.OpMod.stVal.EnumValues"]
    fixed += ["ESS1/DSTO1.WhRtg.setMag.f", "ESS1/LPHD1.Proxy.stVal"]
    same = "Value", "BrowseName", "DataType", "ValueRank", "AccessLevel", "Historizing"
    for ref in fixed:
        there = copy.get_node(ua.NodeId(ref, index))
        assert await attributes(there, *same) == await attributes(scada.node(ref), *same)
    [argument] = await copy.get_node(ua.NodeId("ESS1/DWGC1.WSpt.Operate.InputArguments", index)).read_value()
    assert (argument.Name, argument.DataType) == ("ctlVal", ua.NodeId(IDS.Double))
    for ref in ("ESS1", "ESS1/DWGC1.WSpt", SOC, "type:MMXU"):
        assert await names_below(copy.get_node(ua.NodeId(ref, index))) == await names_below(scada.node(ref))
