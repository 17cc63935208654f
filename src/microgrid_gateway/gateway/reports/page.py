"""The frame of a page: styles, data and scripts, all inside one file."""

import json
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from plotly.offline import get_plotlyjs

from microgrid_gateway import __version__
from microgrid_gateway.errors import InputError

from .markup import Content, tag

_STYLES = ("web/static/css/base.css", "web/static/css/tables.css", "reports/static/report.css")
# With this the browser itself keeps the page off the network.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def page(title: str, subtitle: str, sections: Iterable[Content], script: str, data: object) -> str:
    """``script`` draws the charts from ``data``.

    Plotly reads tags in its labels, so ``data`` holds no text from the site file. That belongs in headings.
    """
    body = tag(
        "main",
        tag("header", tag("h1", title), tag("p.quiet", subtitle)),
        tag("noscript", "The charts need JavaScript."),
        *sections,
        tag("footer.quiet", f"Made by microgrid-gateway {__version__}"),
    )
    numbers = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
{tag("title", title).markup}
<style>{_read(*_STYLES)}</style>
</head>
<body>
{body.markup}
<script type="application/json" id="data">{numbers}</script>
<script>{get_plotlyjs()}</script>
<script type="module">{_read("reports/static/charts.js", f"reports/static/{script}")}</script>
</body>
</html>
"""


def write_page(path: Path, html: str) -> None:
    try:
        path.write_text(html, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the page: {error.strerror}. Give another --report") from None


def _read(*names: str) -> str:
    return "\n".join((files("microgrid_gateway.gateway") / name).read_text("utf-8") for name in names)
