"""``nodeset``: the OPC UA address space as a NodeSet2 file."""

import sys
from datetime import UTC, datetime

import typer

from microgrid_gateway.gateway.cli.arguments import SET_UP, SiteFile


def nodeset(site_file: SiteFile) -> None:
    """Print the site's OPC UA address space as a NodeSet2 file."""
    from microgrid_gateway.gateway.opcua.model import model_nodes
    from microgrid_gateway.gateway.opcua.nodeset import nodeset
    from microgrid_gateway.information_model.points.table import mapped_devices, point_table
    from microgrid_gateway.information_model.site_file import load_site

    site = load_site(site_file)
    table = point_table(site)
    mapped = {ref for device in mapped_devices(site, table) for ref in device.points}
    nodes = model_nodes(table.values(), lambda point: point.is_writable(mapped))
    sys.stdout.buffer.write(nodeset(nodes, datetime.now(UTC)))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=SET_UP)(nodeset)
