"""The cells of a list of events or sources, whose rows are many and may be mostly text."""

import re
from collections import Counter
from typing import Any

import numpy as np
from astropy.table import Table

from uhecr_jax.data.reader.cells import is_number
from uhecr_jax.data.reader.layout import (
    _CLOSING_COMMENT,
    _COMMENT,
    DELIMITERS,
    Sheet,
    find_sheets,
    split,
)
from uhecr_jax.support.errors import InputError

SEXAGESIMAL = re.compile(r"[-+]?\d{1,3}[:hd ]\d\d?(?:[:m ]\d\d?(?:\.\d*)?s?|\.\d+m?|m)?")
_LEAST_NUMBERS = 3  # a position, and an energy or a distance
_SAMPLE = 200  # lines, from which the delimiter is found


def find_list(lines: list[str]) -> tuple[Sheet, dict[str, Any]]:
    """Return the rows, and what the header of an ECSV file holds besides the labels."""
    head = "\n".join(lines[:500])
    if re.match(r'\s*(?:\[\s*)?\{\s*"', head):
        return find_sheets(lines, [], binned=False)[0], {}
    for sign, layout in (("%ECSV", "ascii.ecsv"), ("Byte-by-byte Description", "ascii.mrt")):
        if sign in head:
            try:
                table = Table.read([line for line in lines if line.strip()], format=layout)
            except Exception:  # Astropy has no one error for a damaged table
                continue
            return _sheet_of(table, lines), dict(table.meta)
    return _sheet_of_text(lines), {}


def _sheet_of(table: Table, lines: list[str]) -> Sheet:
    if not len(table) or any(column.ndim > 1 for column in table.itercols()):
        raise InputError("the table has no rows, or a cell of several numbers.")
    labels = [c.name + f" [{c.unit}]" * bool(c.unit) for c in table.itercols()]
    columns = [
        ["nan" if cell is None else str(cell).strip() or "-" for cell in column.tolist()]
        for column in table.itercols()
    ]
    numbers = [n for n, line in enumerate(lines, start=1) if line.strip() and line[0] != "#"]
    return Sheet([], ",", [*map(list, zip(*columns, strict=True))], numbers[-len(table) :], labels)


def _is_value(cell: str) -> bool:
    return is_number(cell) or SEXAGESIMAL.fullmatch(cell) is not None


def _is_row(cells: list[str]) -> bool:
    return sum(map(_is_value, cells)) >= _LEAST_NUMBERS


def _sheet_of_text(lines: list[str]) -> Sheet:
    bare = ["" if _COMMENT.match(line) else _CLOSING_COMMENT.sub("", line) for line in lines]
    sample = [line for line in bare if re.search(r"\d", line)][-_SAMPLE:]

    def fitness(delimiter: str) -> tuple[int, int]:
        rows = [*filter(_is_row, (split(line, delimiter) for line in sample))]
        return len(rows), -len({len(row) for row in rows})

    delimiter = max(DELIMITERS, key=fitness)
    filled = [(n, split(line, delimiter)) for n, line in enumerate(bare) if re.search(r"\w", line)]
    if not (widths := Counter(len(cells) for _, cells in filled[-_SAMPLE:] if _is_row(cells))):
        raise InputError("no rows with a position and a further number were found.")
    width = widths.most_common(1)[0][0]
    first = next(
        at for at, (_, cells) in enumerate(filled) if len(cells) == width and _is_row(cells)
    )
    # Labels hold no numbers, so a line with one just above is a damaged row, to be refused.
    while (
        first
        and filled[first - 1][0] == filled[first][0] - 1
        and any(map(_is_value, filled[first - 1][1]))
    ):
        first -= 1
    places, rows = zip(*filled[first:], strict=True)
    sheet = Sheet(lines[: places[0]], delimiter, [*rows], [place + 1 for place in places])
    sheet.check_rows()
    return sheet


def empty_column(sheet: Sheet, lines: list[str]) -> int | None:
    """Return the place of a column that is blank throughout, if aligned rows show just one."""
    rows = [lines[number - 1].rstrip() for number in sheet.lines]
    is_blank = np.ones(max(map(len, rows)), bool)
    for row in rows:
        is_blank[: len(row)] &= np.array([*row]) == " "
    marks = "".join(np.where(is_blank, " ", "x")).strip()
    gaps = np.array([len(gap) for gap in re.findall(" +", marks)])
    if sheet.delimiter != " " or len(gaps) != sheet.width - 1:
        return None
    *others, widest = np.sort(gaps)
    return int(gaps.argmax()) + 1 if widest > 2 * max(others, default=widest) else None
