"""From the lines of a list to cells, where names, angles and blank cells may hold blanks."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.reader import cells
from uhecr_jax.data.reader.cells import Sheet, is_number, split
from uhecr_jax.data.reader.words import WORDS

SEXAGESIMAL = re.compile(WORDS["sexagesimal"], re.VERBOSE)
_LEAST_VALUES = 3  # a position, and an energy or a distance


def two_angles(cell: str) -> list[str]:
    """Return the two angles of a position that stands in one cell, or nothing."""
    words = re.split(r"[ ,]+", re.sub(r"(?<=[\ds])(?=[-+]\d\d?[ :d°])", " ", cell))
    halves = [" ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :])]
    return halves if all(map(_is_value, halves)) else []


def ways_to_cut(lines: list[str], notes: list[str]) -> Iterator[Sheet]:
    """Yield each way to cut the rows into cells, for the labels to choose. The last is plain."""
    bare, sample = cells.without_comments(lines)
    widths = {mark: _widths(sample, mark) for mark in cells.DELIMITERS}
    delimiter = max(widths, key=lambda mark: len(widths[mark]))
    if not widths[delimiter]:
        raise InputError("no rows with a position and a further number were found.")
    width = Counter(widths[delimiter]).most_common(1)[0][0]
    rows = {n: split(line, delimiter) for n, line in enumerate(bare) if re.search(r"\w", line)}
    numbering = [str(n + 1) for n in range(width)]  # "1 2 3 4" under the labels is no row
    counts = {n: 0 if row == numbering else _count_values(row) for n, row in [*rows.items()][:1000]}
    first = next((n for n in counts if counts[n] >= _LEAST_VALUES and len(rows[n]) == width), 0)
    # Rows with gaps may stand above the first full one. Labels hold no numbers.
    for above in sorted((n for n in counts if n < first), reverse=True):
        if counts[above] < (1 if above == first - 1 else 2):
            break
        first = above
    places = [n for n in rows if n >= first and re.search(r"\d", bare[n])]
    for n in sorted(rows.keys() - {*places}):
        if n > first or rows[n] == numbering or any(_widths([bare[n]], mark) for mark in widths):
            notes.append(cells.unread(n + 1, lines[n]))
    # A footnote may state a unit too. It goes on top, as the text nearest the rows is their labels.
    text = [line for line in lines[places[-1] + 1 :] if line.strip()] if places else []
    text += lines[:first]
    plain = Sheet(text, delimiter, [rows[n] for n in places], [n + 1 for n in places])

    # The error in "4.1 ± 0.2" becomes blanks, which keeps the columns aligned.
    digits = r"[\d.]+" if delimiter == "," else r"[\d.,]+"
    error = rf"(?<=\d) ?(?:±|\+/?-) ?{digits}(?:[eE][-+]?\d+)?"
    body = [re.sub(error, lambda found: " " * len(found[0]), bare[n]) for n in places]
    if delimiter == " ":
        yield from _cuts_at_blanks(plain, body)
    if body != [bare[n] for n in places]:
        yield replace(plain, rows=[split(line, delimiter) for line in body])
    yield plain  # in which the errors are cells, as they may have labels of their own


def _count_values(row: list[str]) -> int:
    """Count the numbers and angles in some cells."""
    return sum(1 if _is_value(cell) else len(two_angles(cell)) for cell in row)


def _is_value(cell: str) -> bool:
    return is_number(cell) or SEXAGESIMAL.fullmatch(cell) is not None


def _widths(lines: list[str], delimiter: str) -> list[int]:
    rows = (split(line, delimiter) for line in lines)
    return [len(row) for row in rows if _count_values(row) >= _LEAST_VALUES]


def _cuts_at_blanks(sheet: Sheet, body: list[str]) -> Iterator[Sheet]:
    """Yield the rows cut by their alignment, then by words, then with an empty column."""
    if not re.search(r'\t|(?<!\S)"', "\n".join(body)):  # tabs and quotes spoil an alignment
        for gap in (2, 1):
            fields = [[line[start:end] for line in body] for start, end in _fields(body, gap)]
            if all(map(_is_column, fields)):
                rows = [[cell.strip() for cell in row] for row in zip(*fields, strict=True)]
                yield replace(sheet, rows=rows)
    joined = (re.sub(WORDS["spaced_position"], r"\1:\2:\3 \4:\5:\6", line) for line in body)
    yield replace(sheet, rows=[split(line, " ") for line in joined])
    # A column without any value leaves a gap that is far wider than the others.
    gaps = np.diff(np.ravel(_fields(body, 1)))[1::2]
    if len(gaps) > 1 and gaps.max() > 2 * np.sort(gaps)[-2]:
        empty, words = int(gaps.argmax()) + 1, (split(line, " ") for line in body)
        rows = [[*row[:empty], "nan", *row[empty:]] for row in words]
        yield replace(sheet, rows=rows, meta={"empty_column": empty})


def _fields(rows: list[str], gap: int) -> list[tuple[int, int]]:
    """Return the spans of characters between the runs of `gap` blanks that all rows have."""
    codes = np.array(rows).view(np.uint32).reshape(len(rows), -1)
    marks = "".join(np.where((codes > ord(" ")).any(axis=0), "x", " "))
    return [field.span() for field in re.finditer(rf"x(?: {{0,{gap - 1}}}x)*", marks)]


def _is_column(field: list[str]) -> bool:
    """Tell whether cells line up by start, end or point, and hold no two columns of numbers."""
    texts = [text.rstrip() for text in {*field} if text.strip()]
    ends = [(len(t) - len(t.lstrip()), len(t), len(t.partition(".")[0])) for t in texts]
    has_several = any(re.fullmatch(r"\s*[-+\d.e]+( +[-+\d.e]+)+", text) for text in texts)
    angles = (SEXAGESIMAL.fullmatch(text) or two_angles(text) for text in map(str.strip, texts))
    is_one = not has_several or all(angles)
    return is_one and any(len({*side}) == 1 for side in zip(*ends, strict=True))
