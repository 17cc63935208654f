"""Reads a URDB record, under the names of any version of the API or of the bulk download."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.text_file import MEGABYTE, decode, read_bytes

_MAX_BYTES = 20 * MEGABYTE
_MOST_LISTED = 10
# Far beyond any tariff, and small enough that sums stay finite.
_LARGEST = 1e12
_MOST_TIERS = 50
_OTHER_NAMES = {
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
}


def plain(text: object, longest: int = 100) -> str:
    """A record's text as one line of ASCII, which is safe in a TOML comment and on any terminal."""
    line = "".join(each if each.isprintable() else " " for each in str(text)[: 10 * longest])
    line = " ".join(line.split()).encode("ascii", "backslashreplace").decode()
    return line if len(line) <= longest else line[:longest] + "..."


def _not_a_flag(value: object) -> object:
    return str(value) if isinstance(value, bool) else value


def _unwrapped(period: object) -> object:
    """The bulk download puts a period's tiers under a key such as `energyRateTiers`."""
    if isinstance(period, dict) and len(period) == 1 and next(iter(period)).lower().endswith("tiers"):
        return next(iter(period.values()))
    return period


_Number = Annotated[float, BeforeValidator(_not_a_flag), Field(ge=-_LARGEST, le=_LARGEST)]
_Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0)]
_TWELVE = Field(min_length=12, max_length=12)
# For each month, the number of the period in force in each hour.
Schedule = Annotated[list[Annotated[list[_Count], Field(min_length=24, max_length=24)]], _TWELVE]


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _by_usual_names(cls, fields: object) -> object:
        if not isinstance(fields, dict):
            return fields
        given = {plain(key).lower(): value for key, value in fields.items() if value not in (None, "", [])}
        return {_OTHER_NAMES.get(key, key): value for key, value in given.items()}


class Tier(_Fields):
    model_config = ConfigDict(extra="forbid")

    rate: _Number | None = None
    adj: _Number | None = None
    sell: _Number | None = None
    max: Annotated[float, BeforeValidator(_not_a_flag), Field(ge=0)] | None = None
    unit: str | None = None

    @property
    def price(self) -> float:
        return round((self.rate or 0) + (self.adj or 0), 10)

    @property
    def limit(self) -> float | None:
        """Programs write 1e38 for no limit."""
        return self.max if self.max is not None and self.max < _LARGEST else None


# For each period, its tiers.
Structure = list[Annotated[list[Tier], BeforeValidator(_unwrapped), Field(max_length=_MOST_TIERS)]]


class Record(_Fields):
    """The fields that bear on the bill. The others are in ``model_extra``."""

    model_config = ConfigDict(extra="allow")

    energyratestructure: Structure = []
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    fueladjustmentsmonthly: Annotated[list[_Number], _TWELVE] = [0] * 12
    dgrules: str | None = None
    usenetmetering: bool | None = None

    flatdemandstructure: Structure = []
    flatdemandmonths: Annotated[list[_Count], _TWELVE] | None = None
    flatdemandunit: str = "kW"
    demandratestructure: Structure = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: str = "kW"
    demandwindow: _Number = 0
    lookbackpercent: _Number = 0
    lookbackrange: _Count = 0
    lookbackmonths: Annotated[list[bool], _TWELVE] | None = None
    demandratchetpercentage: Annotated[list[_Number], _TWELVE] = [0] * 12
    demandreactivepowercharge: _Number = 0
    coincidentratestructure: Structure = []

    fixedchargefirstmeter: _Number | None = None
    fixedchargeeaaddl: _Number = 0
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: _Number = 0
    mincharge: _Number = 0
    minchargeunits: str = "$/month"
    minmonthlycharge: _Number = 0
    annualmincharge: _Number = 0

    @property
    def others(self) -> Mapping[str, Any]:
        return self.model_extra or {}


def read_record(path: Path) -> Record:
    text = decode(read_bytes(path, _MAX_BYTES), path, lambda _: "latin-1")  # only prose is beyond ASCII
    try:
        found = json.loads(text, object_pairs_hook=_without_repeats)
        return Record.model_validate(_only_record(found))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not JSON ({error.msg.lower()}, column {error.colno}). "
            "Give a record of the Utility Rate Database in the format JSON"
        ) from None
    except ValidationError as error:
        raise InputError(f"{path}: {_fault(error.errors()[0])}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply, or has too many digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if seen.setdefault(key.lower(), value) is not value and seen[key.lower()] != value:
            raise InputError(f"{plain(key)} is given twice, with different values. Remove one")
    return dict(pairs)


def _only_record(found: object) -> dict[str, Any]:
    if isinstance(found, dict) and "error" in found:
        raise InputError(
            f"this is an error from the database: {plain(found['error'], 200)}. Download the record again"
        )
    records = found.get("items", found) if isinstance(found, dict) else found
    records = records if isinstance(records, list) else [records]
    if not records or not all(isinstance(each, dict) for each in records):
        raise InputError("the file holds no record of the Utility Rate Database. Download one as JSON")
    if len(records) > 1:
        listed = [f"{plain(each.get('label', ''))}  {plain(each.get('name', ''))}" for each in records]
        heading = f"the file holds {len(records)} records. Download yours alone, with getpage=LABEL:"
        raise InputError("\n  ".join([heading, *listed[:_MOST_LISTED]]))
    return dict(records[0])


def _fault(error: ErrorDetails) -> str:
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{plain(part)}" for part in error["loc"])
    place, value, context = place.removeprefix("."), error["input"], error.get("ctx", {})
    if error["type"] == "extra_forbidden":
        return f"{place} is not a field of a tier, so its effect on the bill is unknown. Remove it"
    if error["type"] in ("too_short", "too_long"):
        needed = context.get("min_length") or context["max_length"]
        return f"{place} has {len(value)} entries, and not {needed}. Correct the record"
    shown = {"dict": "an object", "list": "a list"}.get(type(value).__name__) or plain(json.dumps(value), 40)
    must = "It must be an object" if error["type"] == "model_type" else error["msg"].partition(",")[0]
    return f"{place} is {shown}. {re.sub('^Input should', 'It must', must)}"
