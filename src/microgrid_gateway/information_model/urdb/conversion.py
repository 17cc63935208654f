"""A whole record as a tariff, with a note on each thing that the tariff leaves out."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site_mistakes import explain
from microgrid_gateway.information_model.tariff import Tariff

from .demand import demand_charges
from .energy import energy_keys
from .record import Record, plain, read_record
from .schedules import Table
from .tiers import PER_KW, Note, unit_of
from .toml_text import tariff_tables

_COMMENT_WIDTH = 100
_YEAR_3000_S = 32_503_680_000
_FREE_FORM = ("energyattrs", "demandattrs", "fixedattrs")
# How the names start of the fields that describe a tariff, or say who may have it. They change no bill.
_DESCRIPTIVE = (
    *("_id", "label", "uri", "name", "utility", "eiaid", "country", "sector", "servicetype", "description"),
    *("source", "approved", "is_default", "isdefault", "revisions", "supersedes", "supercedes"),
    *("startdate", "effectivedate", "enddate", "latest_update"),
    *("basicinformationcomments", "energycomments", "demandcomments", "energytoulabels", "demandlabels"),
    *("peakkw", "demandunits", "demandmin", "demandmax", "energymin", "energymax", "voltage", "phasewiring"),
    "coincident",  # its schedule and unit. A price is refused
)


@dataclass(frozen=True)
class Imported:
    toml: str
    notes: tuple[str, ...]  # they are in the text too, as comments


def import_tariff(path: Path) -> Imported:
    """Raises ``InputError`` for a record whose bill no tariff can state."""
    record, notes = read_record(path), list[str]()
    try:
        keys = _tariff_keys(record, notes.append)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = list(dict.fromkeys([*notes, *_left_out(record, keys)]))
    comments = [*_heading(record)]
    for note in notes:
        sentence, *to_paste = note.split("\n")
        comments += textwrap.wrap(
            sentence, _COMMENT_WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )
        comments += [f"  {line}" for line in to_paste]
    head = "\n".join(f"# {line}" for line in comments)
    return Imported("\n\n".join([head, *tariff_tables(keys)]) + "\n", tuple(notes))


def _tariff_keys(record: Record, note: Note) -> Table:
    if not (record.energyratestructure or record.flatdemandstructure or record.demandratestructure):
        raise InputError(
            "there is no price of energy or demand in it, such as energyratestructure. "
            "Give a record of the Utility Rate Database, downloaded with detail=full"
        )
    keys = {"currency": "USD"} | energy_keys(record, note) | _fixed_and_minimum(record)
    tiers = [tier for table in (keys, *keys.get("periods", ())) for tier in table.get("tiers", ())]
    keys["demand_charges"] = demand_charges(record, any(PER_KW in tier for tier in tiers), note)
    try:
        Tariff.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"it makes no valid tariff: {explain(error, Tariff, keys, {})[0]}") from None
    return keys


def _fixed_and_minimum(record: Record) -> Table:
    keys = {
        "fixed_charge_per_month": record.fixedmonthlycharge if record.fixedchargefirstmeter is None else 0,
        "minimum_bill_per_month": record.minmonthlycharge,
        "minimum_bill_per_year": record.annualmincharge,
    }
    if amount := record.fixedchargefirstmeter:
        per = _per("fixedchargeunits", record.fixedchargeunits)
        per, amount = ("month", round(amount / 12, 6)) if per == "year" else (per, amount)
        keys[f"fixed_charge_per_{per}"] = amount
    if record.mincharge:
        keys[f"minimum_bill_per_{_per('minchargeunits', record.minchargeunits)}"] = record.mincharge
    return {key: amount for key, amount in sorted(keys.items()) if amount}


def _per(field: str, unit: str) -> str:
    per = unit_of(unit).removeprefix("$/")
    if per not in ("day", "month", "year"):
        raise InputError(f"{field} is {plain(unit)!r}. It must be $/day, $/month or $/year")
    return per


def _left_out(record: Record, keys: Table) -> Iterator[str]:
    others = record.others
    if price := record.demandreactivepowercharge:
        yield f"Left out: demandreactivepowercharge, {price:g} for each kvar of reactive power"
    if price := record.fixedchargeeaaddl:
        yield f"Left out: fixedchargeeaaddl, {price:g} for each further meter"
    for field in _FREE_FORM:
        if field in others:
            yield f"Left out: {field}, remarks that may name further charges: {_remarks(others[field])}"
    if unknown := [key for key in others if key not in _FREE_FORM and not key.startswith(_DESCRIPTIVE)]:
        yield f"Left out: fields that are not known: {plain(', '.join(unknown), 300)}"
    if any("days" in table for table in (*keys.get("periods", ()), *keys["demand_charges"])):
        yield "The database has no holidays, so a holiday is billed as its day of the week"
    if plain(others.get("country", "USA")).upper().replace(".", "") not in ("USA", "US"):
        yield f"The record is from {plain(others['country'])} and names no currency. Correct currency"


def _remarks(attributes: object) -> str:
    entries = attributes if isinstance(attributes, list) else [attributes]
    pairs = (each.items() if isinstance(each, dict) else [("", each)] for each in entries)
    return plain("; ".join(f"{key.strip()} = {value}" for each in pairs for key, value in each), 300)


def _heading(record: Record) -> Iterator[str]:
    others = record.others
    if title := ": ".join(plain(others[key]) for key in ("utility", "name") if key in others):
        yield title
    dates = [
        f"{word} {datetime.fromtimestamp(at_s, UTC):%Y-%m-%d}"
        for word, at_s in (("from", others.get("startdate")), ("until", others.get("enddate")))
        if isinstance(at_s, int) and 0 < at_s < _YEAR_3000_S
    ]
    label = f" {plain(others['label'])}" if "label" in others else ""
    in_force = f", in force {' '.join(dates)}" if dates else ""
    yield f"From the Utility Rate Database's record{label}{in_force}."
    yield "Compare it with an invoice: microgrid-gateway bill --help"
