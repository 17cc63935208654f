"""The cells of a file, as text, by column."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from . import limits
from .options import RefusalError, listed, quoted
from .vocabulary import squeezed

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
# A line number with its cells.
Row = tuple[int, Sequence[str]]

JOINT = "\0"  # no decoded text holds it
_BLOCK_ROWS = 8192
_SAMPLE_CELLS = 200
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)


def shape_of(text: str) -> str:
    """The text with every digit a zero.

    A million stamps or numbers have a handful of shapes. So each shape is understood once, and its cells
    are then converted together.
    """
    return text.translate(_DIGITS_TO_ZERO)


@dataclass(frozen=True)
class Block:
    """Consecutive cells of a column, joined: a string for each cell would take ten times the memory."""

    first_row: int
    text: str

    def by_shape(self) -> Iterator[tuple[str, Ints]]:
        """Each shape with the places in this block that have it, in order of first appearance."""
        shapes = shape_of(self.text).split(JOINT)
        codes = {shape: code for code, shape in enumerate(dict.fromkeys(shapes))}
        coded = np.fromiter(map(codes.__getitem__, shapes), np.int64, len(shapes))
        ends = np.bincount(coded).cumsum()
        return zip(codes, np.split(coded.argsort(kind="stable"), ends[:-1]), strict=True)


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    headers: tuple[str, ...]  # its cell in each header row that has one, top first
    blocks: Sequence[Block]

    @property
    def name(self) -> str:
        return " ".join(self.headers) or f"column {self.number}"

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that are not empty."""
        return list(islice(filter(None, self), _SAMPLE_CELLS))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.text.split(JOINT) for block in self.blocks)

    def __getitem__(self, row: int) -> str:
        block = next(block for block in reversed(self.blocks) if block.first_row <= row)
        return block.text.split(JOINT)[row - block.first_row]

    def rewritten(self, pattern: str, replacement: str) -> "Column":
        """The column with every cell that fits a pattern whole replaced."""
        cell = re.compile(rf"(?<![^\0])(?:{pattern})(?![^\0])")
        blocks = [Block(block.first_row, cell.sub(replacement, block.text)) for block in self.blocks]
        return Column(self.number, self.headers, blocks)

    def followed_by(self, other: "Column") -> "Column":
        blocks = [
            Block(
                own.first_row, JOINT.join(map("{} {}".format, own.text.split(JOINT), its.text.split(JOINT)))
            )
            for own, its in zip(self.blocks, other.blocks, strict=True)
        ]
        return Column(self.number, self.headers, blocks)

    def take(self, rows: Mask) -> "Column":
        kept = compress(self, rows.tolist())
        starts = range(0, int(rows.sum()), _BLOCK_ROWS)
        blocks = [Block(start, JOINT.join(islice(kept, _BLOCK_ROWS))) for start in starts]
        return Column(self.number, self.headers, blocks)


@dataclass(frozen=True, eq=False)
class Table:
    titles: Sequence[str]  # the rows above the header
    columns: Sequence[Column]
    lines: Ints  # each row's line in the file

    @classmethod
    def of(cls, titles: Sequence[str], headers: Sequence[tuple[str, ...]], rows: Iterator[Row]) -> "Table":
        """Gathers rows under their headers. A short row ends in empty cells."""
        blocks: list[list[Block]] = [[] for _ in headers]
        lines: list[Ints] = []
        count = 0
        while chunk := list(islice(rows, _BLOCK_ROWS)):
            limits.enforce(count + len(chunk), limits.MAX_ROWS, "rows")
            limits.enforce((count + len(chunk)) * len(headers), limits.MAX_CELLS, "cells")
            numbers, cells = zip(*chunk, strict=True)
            by_column = chain(zip_longest(*cells, fillvalue=""), iter(lambda: [""] * len(chunk), None))
            for column in blocks:
                column.append(Block(count, JOINT.join(map(str.strip, next(by_column)))))
            lines.append(np.array(numbers, np.int64))
            count += len(chunk)
        columns = [Column(at + 1, header, blocks[at]) for at, header in enumerate(headers)]
        return cls(titles, columns, np.concatenate(lines))

    def __len__(self) -> int:
        return len(self.lines)

    def line(self, row: int | np.integer) -> int:
        return int(self.lines[row])

    def take(self, rows: Mask) -> "Table":
        if rows.all():
            return self
        return Table(self.titles, [column.take(rows) for column in self.columns], self.lines[rows])


def columns_named(name: str, columns: Iterable[Column]) -> list[Column]:
    """The columns that a user may mean: by a whole header if there is one, else by its start or number."""
    wanted = squeezed(name)
    spellings = {
        column: [" ".join(column.headers[first:]) for first in range(len(column.headers))] + [*column.headers]
        for column in columns
    }

    def starting(start: str, fold: Callable[[str], str]) -> list[Column]:
        return [
            column
            for column, texts in spellings.items()
            if start and any(fold(text).startswith(start) for text in texts)
        ]

    for found in (
        [column for column, texts in spellings.items() if name.strip() in texts],
        [column for column, texts in spellings.items() if wanted and wanted in map(squeezed, texts)],
        [column for column in spellings if wanted in (str(column.number), f"column{column.number}")],
        starting(name.strip().casefold(), str.casefold),  # the sign tells +A from -A
        starting(wanted, squeezed),
    ):
        if found:
            return found
    return []


def rows_where(table: Table, condition: str) -> Table:
    """The rows that meet ``COLUMN=TEXT``: those with that cell or, if none has it, one that starts so."""
    name, _, text = condition.partition("=")
    found = columns_named(name, table.columns)
    if len(found) != 1 or "=" not in condition:
        names = listed([quoted(column.name) for column in table.columns], 20)
        raise RefusalError(f"--where {quoted(condition)} must be COLUMN=TEXT, with one of {names}")
    cells, wanted = dict.fromkeys(found[0]), text.strip().casefold()
    matching = {cell for cell in cells if cell.casefold() == wanted}
    matching = matching or {cell for cell in cells if cell.casefold().startswith(wanted)}
    if not matching:
        held = listed([quoted(cell) for cell in cells])
        raise RefusalError(f"no row has {quoted(text)} under {quoted(found[0].name)}, which holds {held}")
    return table.take(np.fromiter((cell in matching for cell in found[0]), np.bool_, len(table)))
