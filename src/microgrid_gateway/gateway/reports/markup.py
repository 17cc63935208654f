"""HTML in which a string is always text. Only what these functions return is markup."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Html:
    markup: str


Content = Html | str | None


def tag(name: str, *children: Content, **attributes: str) -> Html:
    """``name`` may carry classes, as in ``p.quiet``. An underscore in an attribute's name is a hyphen."""
    element, *classes = name.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    given = "".join(f' {key.replace("_", "-")}="{escape(value)}"' for key, value in attributes.items())
    inner = "".join(each.markup if isinstance(each, Html) else escape(each or "") for each in children)
    return Html(f"<{element}{given}>" + ("" if element == "input" else f"{inner}</{element}>"))


def table(header: Sequence[Content], rows: Iterable[Sequence[Content]]) -> Html:
    """The first column names each row, and the others hold numbers."""

    def row(cell: str, cells: Sequence[Content]) -> Html:
        return tag("tr", tag(cell, cells[0]), *(tag(f"{cell}.number", each) for each in cells[1:]))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div.scroller", tag("table", tag("thead", row("th", header)), body))


def panel(title: str, unit: str, *children: Content) -> Html:
    return tag("section.panel", tag("h2", title, " ", tag("span.quiet", unit)), *children)


def remark(*sentences: str) -> Html:
    return tag("p.remark", " ".join(filter(None, sentences)))


def chart(name: str, description: str) -> Html:
    """The place where the page's script draws the figure of this name."""
    return tag("div.plot", id=name, role="img", aria_label=description)
