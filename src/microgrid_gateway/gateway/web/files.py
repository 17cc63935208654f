"""The page's own files, and the charting library from the installed plotly package."""

from importlib.util import find_spec
from pathlib import Path

from aiohttp import web

_STATIC = Path(__file__).with_name("static")
# Stated here because a system's own table can be wrong, and a browser runs no module of another type.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

PREFIX = "/hmi/static/"
# What the sign-in page is made of. None of it says anything about the site.
FOR_SIGN_IN = {
    PREFIX + name
    for name in (
        "icon.svg",
        "css/base.css",
        "css/forms.css",
        "js/gate.js",
        "js/form.js",
        "js/api.js",
        "js/dom.js",
    )
}


def file_routes() -> list[web.RouteDef]:
    """One route a file, so that no path from a request ever reaches the file system."""
    files = {
        PREFIX + path.relative_to(_STATIC).as_posix(): path
        for path in _STATIC.rglob("*")
        if path.suffix in _TYPES
    }
    files["/"] = _STATIC / "index.html"
    if (plotly := find_spec("plotly")) and plotly.origin:
        files[PREFIX + "plotly.min.js"] = Path(plotly.origin).with_name("package_data") / "plotly.min.js"

    async def send(request: web.Request) -> web.FileResponse:
        path = files[request.path]
        headers = {
            "Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8",
            "Cache-Control": "private, no-cache",
        }
        return web.FileResponse(path, headers=headers)

    return [web.get(route, send) for route in files]


def sign_in_page() -> str:
    return (_STATIC / "gate.html").read_text("utf-8")
