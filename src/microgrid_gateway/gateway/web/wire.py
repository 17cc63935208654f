"""What the page sends and gets: bounded parameters, plain errors, and JSON in which a gap is null."""

import json
import math
import re
from datetime import date, datetime
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from microgrid_gateway.optimizer.steps import Floats

Json = dict[str, Any]

_YEARS = range(1971, 3000)
_DATE_FORMS = {"day": ("YYYY-MM-DD", ""), "month": ("YYYY-MM", "-01"), "year": ("YYYY", "-01-01")}


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


B = TypeVar("B", bound=Body)


async def body_of(request: web.Request, model: type[B]) -> B:
    """Insists on JSON, which a form on another site cannot send."""
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send the request as application/json.")
    try:
        return model.model_validate_json(await request.read())
    except web.RequestPayloadError:
        raise web.HTTPBadRequest(text="The request's body cannot be decoded.") from None
    except ValidationError as error:
        first = error.errors()[0]
        raise web.HTTPBadRequest(
            text=f"{first['loc'][0] if first['loc'] else 'The body'}: {first['msg']}."
        ) from None


def date_of(request: web.Request, name: str) -> date | None:
    """The first day of the ``day``, ``month`` or ``year`` that the query names, if it does."""
    text, (form, rest) = request.query.get(name), _DATE_FORMS[name]
    if text is None:
        return None
    try:
        if re.fullmatch(re.sub("[YMD]", "[0-9]", form), text):
            day = date.fromisoformat(text + rest)
            if day.year in _YEARS:
                return day
    except ValueError:
        pass
    raise web.HTTPBadRequest(text=f"Write {name} as {form}, in the years {_YEARS[0]} to {_YEARS[-1]}.")


def page_of(request: web.Request) -> int:
    text = request.query.get("page", "0")
    if not re.fullmatch("[0-9]{1,5}", text):
        raise web.HTTPBadRequest(text="Write page as a whole number from 0 to 99999.")
    return int(text)


def reply(content: Json) -> web.Response:
    return web.Response(text=json.dumps(content, allow_nan=False), content_type="application/json")


def numbers(values: Floats, digits: int = 2) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(digits).tolist()]


def wall_time(at: datetime | None, zone: ZoneInfo) -> str | None:
    """Times travel as text in the site's zone, so that the browser's own zone and clock play no part."""
    return None if at is None else f"{at.astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"
