"""Every public name of every release is still there. Run as a module, it prints those not yet listed."""

import asyncio
import re
import tempfile
from pathlib import Path

import aiohttp
from prometheus_client.parser import text_string_to_metric_families
from typer.main import get_command

from microgrid_gateway.gateway.cli.main import build_app
from microgrid_gateway.gateway.opcua.model import model_nodes
from microgrid_gateway.gateway.opcua.nodes import NAMESPACE
from microgrid_gateway.information_model.site import Site

from .rig import running

LIST = Path(__file__).with_name("released_names.txt")


def released():
    lines = LIST.read_text(encoding="utf-8").splitlines()
    return {line for line in lines if line and not line.startswith("#")}


def commands(command, path="command"):
    yield from (
        f"{path} {flag}"
        for each in command.params
        for flag in (*each.opts, *each.secondary_opts)
        if flag.startswith("-")
    )
    for name, inner in getattr(command, "commands", {}).items():
        yield f"{path} {name}"
        yield from commands(inner, f"{path} {name}")


def keys(schema, definitions, path=""):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for name, inner in schema.get("properties", {}).items():
        yield f"key {path}{name}"
        yield from keys(inner, definitions, f"{path}{name}.")
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from keys(inner, definitions, path)


async def served(rig):
    """The demo site's NodeIds, its metrics with their labels, and the listed routes that answer."""
    nodes = model_nodes(rig.station.live.table.values(), rig.station.commands.is_writable)
    # Properties and the folders of a point are named by one rule, so one logical node stands for all.
    ids = [id_ for id_, node in nodes.items() if node.point or "." not in id_ or "ESS1/DWGC1." in id_]
    names = {f"namespace {NAMESPACE}", *(f"node {id_}" for id_ in ids)}
    async with aiohttp.ClientSession(rig.gateway.http_url) as http:
        for route in (name.removeprefix("route ") for name in released() if name.startswith("route ")):
            async with http.get(route) as response:
                if response.status == 200:
                    names.add(f"route {route}")
        async with http.get("/metrics") as response:
            text = await response.text()
    names |= {f"metric {name}" for name in re.findall(r"^# TYPE (microgrid_\w+)", text, re.MULTILINE)}
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    return names | {f"metric {each.name} {label}" for each in samples for label in each.labels}


async def todays(data_dir):
    schema = Site.model_json_schema()
    async with running(data_dir) as rig:
        await rig.advance(300)  # the month's bill needs a step that has ended
        return {*commands(get_command(build_app())), *keys(schema, schema["$defs"]), *await served(rig)}


async def test_no_released_name_is_gone(tmp_path):
    assert len(released()) > 500
    assert sorted(released() - await todays(tmp_path)) == []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in sorted(asyncio.run(todays(Path(folder))) - released()):
            print(name)
