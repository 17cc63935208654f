"""Reads a site file, or any other TOML file of the gateway."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from microgrid_gateway.errors import InputError

from .site import Site
from .site_mistakes import MISTAKES_SHOWN, Mistake, explain, is_secret
from .text_file import MEGABYTE, decode, read_bytes
from .toml_lines import key_lines

Model = TypeVar("Model", bound=BaseModel)

# Enough for thousands of point bindings.
_MAX_BYTES = 2 * MEGABYTE
# What a line that is not TOML may look like, and what to do about it. The first that fits is given.
_SYNTAX_ADVICE = (
    (r"^\s*(```|~~~)", "Remove this line, which came along when the text was copied"),
    (r'^\s*;|^[^"]*(?<!:)//', "Start a comment with #"),
    (r"^\s*\{", "This looks like JSON or rich text. Write plain text, with key = value on each line"),
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'Write straight quotation marks, like "this"'),
    (r"^[^=#]*\d,\d.*,|^\W*timestamp\b", "This looks like a series file. The site file comes first"),
    (r"^\s*[\w-]+\s*:", "Write key = value, with an equals sign"),
    (r"=\s*(#.*)?$", "Give the key a value, or remove the line"),
    (r"^\s*\w+( +[^\W\d]\w*)+\s*=", "Join the words of a key with underscores"),
    (r"^\s*\w+(\s+[^=]*$|\s*==)", "Write key = value, with one equals sign"),
    (r'^[^"]*"[^"]*("[^"]*"[^"]*)*$', "Close the quotation mark"),
    (r"=\s*[-+]?\d+[,' ]\d", "Write a decimal point, and no thousands separator"),
    (r"=\s*([-+]?\.\d|\d+\.\s*$)", "Write a digit on each side of the point, as in 0.5"),
    (r"=\s*[\[(]?\d+\s*%?\s*[-,;]\s*\d+\s*%?[\])]?\s*$", "Write a list of bare numbers, like [10, 90]"),
    (r"=[^\[{]*[,;]\s*$", "Remove the last character"),
    (r"=\s*0\d+\s*$", "Remove the zero at the start"),
    (r"=\s*[$€£¥₩]", "Write the number alone: the tariff names the currency"),
    (
        r"=\s*[-+]?\d[\d.]*\s*(%|[A-Za-z]+\b)\s*(#.*)?$",
        "Write the number alone, converted to the key's unit",
    ),
    (r"=\s*(?i:true|false|yes|no|on|off)\b", "Write true or false, in lower case"),
    (r'=.*".*\\', "Write a path with forward slashes, or between single quotes"),
    (r"""=\s*\[?\s*([^\W\d]|\d+:\d)[^"']*$""", 'Put text between quotation marks, like "this"'),
)


def load_site(path: Path) -> Site:
    """The site that a file describes. Relative paths in it start at the file's folder."""
    return load_toml(path, Site, if_empty="Start one with: microgrid-gateway init DIR")


def load_toml(path: Path, model: type[Model], *, if_empty: str) -> Model:
    # macOS may store an accent apart from its letter. A name should be the same text either way.
    text = unicodedata.normalize("NFC", decode(read_bytes(path, _MAX_BYTES), path))
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_message(path, [_syntax_mistake(error, text)])) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply, or has too many digits") from None
    if not keys:
        raise InputError(f"{path}: the file is empty. {if_empty}")
    try:
        return model.model_validate(keys, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(_message(path, explain(error, model, keys, key_lines(text)))) from None


def _message(path: Path, mistakes: list[Mistake]) -> str:
    if len(mistakes) == 1:
        return f"{path}{', ' if mistakes[0].line else ': '}{mistakes[0]}"
    rest = [f"and {len(mistakes) - MISTAKES_SHOWN} more"] if len(mistakes) > MISTAKES_SHOWN else []
    return "\n  ".join([f"{path} has {len(mistakes)} mistakes:", *map(str, mistakes[:MISTAKES_SHOWN]), *rest])


def _syntax_mistake(error: tomllib.TOMLDecodeError, text: str) -> Mistake:
    cause, _, position = str(error).rpartition(" (at ")
    lines = text.rstrip().split("\n")
    at = re.match(r"line (\d+)", position)
    number = min(int(at[1]), len(lines)) if at else len(lines)
    if cause == "Unclosed array" and "=" in lines[number - 1] and (opened := _open_list(lines[: number - 1])):
        return Mistake(opened, "the list that starts here has no end. Close it with ]")
    line = lines[number - 1].strip(" \t")
    advice = next((advice for looks, advice in _SYNTAX_ADVICE if re.search(looks, line[:200])), cause)
    if invisible := re.search(r"[^\S \t]|[\u200b-\u200f]", line):
        name = unicodedata.name(invisible[0], "control character").lower()
        advice = f"It holds a {name}. Type an ordinary space in its place"
    elif lookalike := re.match(r"""[^"'#]*?([\u2010-\u2015\u2212\uff01-\uff5e])""", line):
        advice = f"It holds a {unicodedata.name(lookalike[1]).lower()}. Type the ordinary character"
    elif re.match("Cannot (overwrite|declare)", cause):
        advice = "It is given twice. Remove one"
        if line.startswith("["):
            advice += ", or if each is one of several, start them all with [[double brackets]]"
    shown = "this line" if is_secret(line) else repr(line[:80])
    return Mistake(number, f"{shown} is not valid TOML. {advice}")


def _open_list(lines: list[str]) -> int | None:
    """The line on which a list of plain values starts and does not end. tomllib blames the next key."""
    opened = None
    for number, line in enumerate(lines, 1):
        code = line.partition("#")[0].rstrip()
        if code.endswith("]") or "{" in code:
            opened = None
        elif re.search(r"=\s*\[.*[^,]$", code):
            opened = number
    return opened
