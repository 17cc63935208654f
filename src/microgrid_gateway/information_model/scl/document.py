"""Parses someone's SCL file without trusting it: no entities, no network, and a limit on its size."""

import codecs
import re
from pathlib import Path

from lxml import etree

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.text_file import MEGABYTE, decode, read_bytes

MAX_BYTES = 50 * MEGABYTE

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")


def parse(path: Path) -> etree._Element:
    """The root element. The file must be well-formed XML, but need not satisfy the schema."""
    text = decode(read_bytes(path, MAX_BYTES), path, _declared_encoding)
    # Editors change a file's encoding and leave its declaration as it was.
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False, remove_comments=True)
    try:
        root = etree.fromstring(text.encode(), parser)
    except etree.XMLSyntaxError as error:
        cause = re.sub(r", line \d+, column \d+$", "", error.msg or "").strip()
        raise InputError(
            f"{path}, line {error.lineno}: this is not well-formed XML ({cause}). "
            "Export the ICD, CID or SCD file again from the device's tool"
        ) from None
    declarations = root.getroottree().docinfo.internalDTD
    if declarations is not None and declarations.entities():  # type: ignore[union-attr]
        raise InputError(f"{path}: it declares entities, which are not read. Remove its <!DOCTYPE>")
    if (name := etree.QName(root).localname) != "SCL":
        raise InputError(f"{path}: its root is <{name}>, not <SCL>. Name an ICD, CID, IID or SCD file")
    return root


def _declared_encoding(data: bytes) -> str:
    declared = _DECLARED_ENCODING.match(data)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "utf-8"
        # Codecs such as "zip" are no text encodings, and with "utf-16" the declaration could not be read.
        return name if b"<?xml ".decode(name) == "<?xml " else "utf-8"
    except (LookupError, UnicodeError):
        return "utf-8"
