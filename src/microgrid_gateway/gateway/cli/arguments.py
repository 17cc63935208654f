"""Arguments that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

# The groups in which `--help` lists the commands.
OPERATE = "Operate"
STUDY = "Study"
SET_UP = "Set up"

_DAY = ["%Y-%m-%d"]

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
Day = Annotated[datetime, typer.Option("--day", formats=_DAY, metavar="YYYY-MM-DD", help="The local day.")]
FirstDay = Annotated[
    datetime, typer.Option("--from", formats=_DAY, metavar="YYYY-MM-DD", help="The first local day.")
]
LastDay = Annotated[
    datetime, typer.Option("--to", formats=_DAY, metavar="YYYY-MM-DD", help="The last local day, included.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")]
FaultScript = Annotated[
    Path | None, typer.Option("--faults", metavar="FILE", help="A script of faults for the virtual plant.")
]
