"""``init``: a new site's folder."""

from pathlib import Path
from typing import Annotated

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import SET_UP

from .certs import Hosts, make_certificate

_STARTER = Path(__file__).parents[1] / "starter_site.toml"
_NEXT_STEPS = """
Next, to try it against the virtual plant:
  microgrid-gateway users add {site} NAME --role engineer
  microgrid-gateway simulate {site}    (and leave it running)
  microgrid-gateway run {site}         (the HMI is at http://127.0.0.1:8480/)

An OPC UA client is turned away until you trust it. Let it try once, then:
  microgrid-gateway certs list {site}
  microgrid-gateway certs trust {site} THUMBPRINT

The gateway only observes, and writes to no device, while the site file says mode = "observe".
Before you change that, test each battery's signs and scales:
  microgrid-gateway commission {site}"""


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if need be.", show_default=False)],
    hosts: Hosts = None,
) -> None:
    """Write a commented site file, and make the gateway's certificate. Nothing is overwritten."""
    from microgrid_gateway.gateway.security.certificate_store import CertificateStore
    from microgrid_gateway.gateway.security.files import explained_write
    from microgrid_gateway.gateway.security.identity import host_name
    from microgrid_gateway.information_model.site_file import load_site

    path = folder / "site.toml"
    for host in hosts or ():
        host_name(host)
    with explained_write(path):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("xb") as file:
                file.write(_STARTER.read_bytes())
        except FileExistsError:
            raise InputError(
                f"{path} exists, and is left as it is. If it needs a certificate: "
                f"microgrid-gateway certs create {path}"
            ) from None
    print(f"Wrote {path}")
    site = load_site(path)
    if CertificateStore(site.opcua.certs_dir).has_identity():
        print(f"Kept the certificate in {site.opcua.certs_dir}")
    else:
        make_certificate(site, hosts)
    print(_NEXT_STEPS.format(site=f'"{path}"' if " " in str(path) else path))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=SET_UP)(init)
