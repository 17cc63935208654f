from asyncua import Server, ua
from asyncua.server.standard_address_space import standard_address_space

from microgrid_gateway.gateway.opcua.overrides.standard_nodes import remove


async def new_server():
    server = Server()
    await server.init()
    return server


async def test_a_second_server_builds_nothing_and_sees_no_change_to_the_first(monkeypatch):
    first = await new_server()
    await first.nodes.objects.add_object(await first.register_namespace("urn:first"), "Ours")
    await first.set_build_info("urn:first", "First", "First", "1", "1", ua.get_win_epoch())
    remove(first.iserver.aspace, ua.ObjectIds.PublishSubscribe)
    assert ua.NodeId(ua.ObjectIds.PublishSubscribe_Status_State) not in first.iserver.aspace

    monkeypatch.delattr(standard_address_space, "fill_address_space")
    second = await new_server()
    assert "urn:first" not in await second.get_namespace_array()
    assert len(await second.nodes.objects.get_children()) == len(await first.nodes.objects.get_children()) - 1
    assert await second.nodes.server.get_child(["PublishSubscribe", "Status", "State"])
    assert (
        await first.get_node(ua.ObjectIds.Server_ServerStatus).read_value()
    ).BuildInfo.ProductName == "First"
