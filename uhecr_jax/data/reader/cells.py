"""From lines of text to sheets of cells, and from a cell to its number."""

import csv
import json
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Floats
from uhecr_jax.storage.text import plain

_DIGITS = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_GROUPED = r"[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?|(?:[' ]\d{3})+(?:[.,]\d*)?)"
_NUMBER = re.compile(
    rf"(?:<=?|≤|±)? ?(?P<sign>[-+]?)(?P<digits>{_DIGITS}|{_GROUPED})"
    r"(?:(?:[ed]| ?[x*] ?10(?:\^|\*\*))(?P<exponent>[-+]?\d{1,3}))?",
    re.IGNORECASE | re.ASCII,
)
_THOUSANDS_OR_DECIMAL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "-", "--", "---", "...", "?", "nan", "na", "n/a", "#n/a", "null", "none"}
_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "inf": float("inf")}

MAX_ROWS, _MAX_COLUMNS, _MAX_LINES, _MAX_LINE_LENGTH = 2000, 100, 10_000, 2000
SAMPLE = 200  # lines, from which the delimiter is found
DELIMITERS = ("\t", ";", "|", ",", " ")
_SPREADSHEET_ERROR = r"#(?:N/A|NAME\?|[A-Z/0]{3,6}!|#{2,}[,;\t]\d)"  # a damaged row, not a comment
_COMMENT = re.compile(rf"""[\s"',;]*(?!{_SPREADSHEET_ERROR})(?:#|%|!|//)+""", re.IGNORECASE)
_CLOSING_COMMENT = re.compile(rf"(?: +|(?<=\d))(?!{_SPREADSHEET_ERROR})#.*")
_PLUS_MINUS = r"(?:±|\+/-) ?"
_STARTS_AS_ROW = re.compile(
    rf"""[\s"',;|]*(?:\d+(?:[.,]\d+|[eE][-+]?\d+)(?![.\d]*\.)|{_SPREADSHEET_ERROR})"""
)


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, an upper limit such as <1e-24, or an error such as ±3."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says that it is."""
    return cell.lower() in _MISSING


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cell proves to be decimal; 1,234 proves nothing."""
    marks = set()
    for number in filter(None, map(_NUMBER.fullmatch, cells)):
        if number["exponent"] or not _THOUSANDS_OR_DECIMAL.fullmatch(number["digits"]):
            marks.add(_last_mark(number["digits"]))
    return marks - {""}


def to_number(cell: str, marks: Collection[str] = ()) -> float:
    """Return a cell's value, NaN if it is missing, given the decimal marks in use around it.

    Raises ValueError with the reason if it is not a number, or could be two.
    """
    if is_missing(cell) or cell.lower() in _WORDS:
        return _WORDS.get(cell.lower(), float("nan"))
    number = _NUMBER.fullmatch(cell)
    if number is None:
        raise ValueError("is not a number. Correct it, or start the line with # to leave it out")
    digits, mark = number["digits"], _last_mark(number["digits"])
    if _THOUSANDS_OR_DECIMAL.fullmatch(digits) and not number["exponent"] and marks:
        if len(marks) > 1:
            raise ValueError("could hold a decimal or a thousands mark. Write no thousands marks")
        mark = next(iter(marks))
    digits = "".join("." if char == mark else char * char.isdigit() for char in digits)
    return float(f"{number['sign']}{digits}e{number['exponent'] or 0}")


def _last_mark(digits: str) -> str:
    """Return the last point or comma, unless it is repeated and so groups thousands."""
    marks = re.findall("[.,]", digits)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else ""


@dataclass
class Sheet:
    """A run of rows of cells, with the text above them and their line numbers."""

    preamble: list[str]
    delimiter: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)  # if the columns are not those of the text
    counted: str = "line"  # or "row", if the table is no text
    meta: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def filled(self) -> list[int]:
        """The places of the columns that are not empty throughout."""
        return sorted({place for row in self.rows for place, cell in enumerate(row) if cell})

    @property
    def width(self) -> int:
        return len(self.filled)

    @cached_property
    def remarks(self) -> list[str]:
        """The 100 lines of text that are nearest the rows, without their comment marks."""
        return [uncomment(line) for line in self.preamble[-100:]]

    @property
    def prose(self) -> str:
        return "\n".join(self.remarks)

    @property
    def text(self) -> str:
        """The remarks and any labels."""
        return "\n".join([self.prose, *self.labels])

    @cached_property
    def _marks(self) -> set[str]:
        return _decimal_marks(cell for row in self.rows for cell in row)

    def cells(self, column: int) -> list[str]:
        place = self.filled[column]
        return [row[place] if place < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> Floats:
        """Return a column's values, with NaN for those that are missing."""
        cells = self.cells(column)
        marks = _decimal_marks(cells) or self._marks
        is_usual = {",": ".", " ": ".", ";": ","}.get(self.delimiter, "?") in "".join(cells)
        if not marks and not is_usual and any(map(str.isdigit, cells)):
            marks = {".", ","}  # 1,200 below 600 may be either
        values = []
        for line, cell in zip(self.lines, cells, strict=True):
            try:
                values.append(to_number(cell, marks))
            except ValueError as reason:
                where = f"{self.counted} {line}, column {column + 1}"
                raise InputError(f'{where}: "{cell[:40]}" {reason}.') from None
        return np.array(values)

    def limits(self, column: int) -> np.ndarray:
        """Tell which cells of a column are written as upper limits."""
        return np.array([cell.startswith(("<", "≤")) for cell in self.cells(column)])

    def refuse(self, row: int | np.integer, fault: str) -> NoReturn:
        raise InputError(f"{self.counted} {self.lines[row]}: {fault}")

    def is_numeric(self, column: int) -> bool:
        return any(map(is_number, self.cells(column)))

    def uneven_row(self) -> str | None:
        """Describe a row of another length, in which a value may have slipped to another column."""
        usual = Counter(map(len, self.rows)).most_common(1)[0][0]
        for line, row in zip(self.lines, self.rows, strict=True):
            if len(row) < min(usual, self.filled[-1] + 1) or any(row[usual:]):
                return f"line {line} has {len(row)} cells where most rows have {usual}"
        return None

    def check_rows(self) -> None:
        if fault := self.uneven_row():
            raise InputError(
                f"{fault}. Write nan for a missing value, or start the line with # to leave it out."
            )


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line. "0.25 ± 0.04" is two."""
    if delimiter == " ":
        line = re.sub(rf"{_PLUS_MINUS}([\d.])?", lambda m: f" ±{m[1]}" if m[1] else " ", line)
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|(?:[<≤] )?\S+', line)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    pairs = (re.split(r"(?<=\d) ?(?=±)", cell.replace("+/-", "±")) for cell in cells)
    return [cell.strip().strip("'") for pair in pairs for cell in pair]


def uncomment(line: str) -> str:
    """Return a line without its comment mark."""
    mark = _COMMENT.match(line)
    return line[mark.end() :] if mark else line


def without_comments(lines: list[str]) -> tuple[list[str], list[str]]:
    """Return the lines bare of comments, and the last that hold digits, to tell the delimiter."""
    bare = ["" if _COMMENT.match(line) else _CLOSING_COMMENT.sub("", line) for line in lines]
    return bare, [line for line in bare if re.search(r"\d", line)][-SAMPLE:]


def find_sheets(lines: list[str], notes: list[str], binned: bool = True) -> list[Sheet]:
    """Return each run of rows that no text interrupts. Only `binned` data have limits of size."""
    if sheet := json_sheet(lines):
        return [sheet]
    if binned:
        _limit(len(lines), _MAX_LINES, "lines")
        _limit(max(map(len, lines)), _MAX_LINE_LENGTH, "characters in a line")
    bare, sample = without_comments(lines)
    sample = sample[-max(3, 100_000 // max(map(len, sample), default=1)) :]
    delimiter = max(DELIMITERS, key=lambda delimiter: _fitness(sample, delimiter))
    sheets: list[Sheet] = []
    text: list[str] = []
    for number, (line, content) in enumerate(zip(lines, bare, strict=True), start=1):
        cells = split(content, delimiter)
        is_lone = not sheets and sum(map(bool, cells)) == 1 and is_number("".join(cells))
        is_short = not binned and sheets and re.match(r"\s*\d", content)  # to be refused
        if is_row(cells) or is_short or (_STARTS_AS_ROW.match(content) and not is_lone):
            if text or not sheets:
                sheets.append(Sheet(text, delimiter))
                text = []
            sheets[-1].rows.append(cells)
            sheets[-1].lines.append(number)
        elif re.search(r"\w", line):
            text.append(line)
            # Above the first row, a line with a number may be a title. Not if it starts with one.
            numbers = [*map(is_number, cells)] or [False]
            if is_lone or (any(numbers) if sheets else numbers[0] or all(numbers[1:] or [False])):
                notes.append(unread(number, line))
    if not (rows := [row for sheet in sheets for row in sheet.rows]):
        raise InputError("no rows of numbers were found. Give a text table.")
    if binned:
        _limit(max(sum(map(bool, row)) for row in rows), _MAX_COLUMNS, "columns")
        _limit(len(rows), MAX_ROWS, "rows")
    return sheets


def unread(number: int, line: str) -> str:
    """Return the note for a line that may be a row, and is left out."""
    return f'line {number} is not read as a row: "{line.strip()[:60]}".'


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"it is past the limit of {most} {what}. Give a row for each energy bin.")


def is_row(cells: list[str]) -> bool:
    """Tell whether these cells are mostly numbers."""
    numbers = sum(map(is_number, cells))
    words = sum(not is_missing(cell) for cell in cells) - numbers
    return numbers >= 2 and (numbers > words or is_number(cells[0]))


def _fitness(lines: list[str], delimiter: str) -> tuple[int, ...]:
    """Rank a delimiter by the rows it makes: how many, how free of words, how even."""
    rows = list(filter(is_row, (split(line, delimiter) for line in lines)))
    words = sum(not (is_number(cell) or is_missing(cell)) for row in rows for cell in row)
    return len(rows), -words, -len({len(row) for row in rows})


def json_sheet(lines: list[str]) -> Sheet | None:
    """Read columns by label, each a list or a dict by row, or else a list of rows."""
    if not re.match(r'\s*(?:\[\s*)?\{\s*"', "".join(lines[:50])):
        return None
    try:
        given = json.loads("\n".join(lines))
        if isinstance(given, list):
            given = {label: [row[label] for row in given] for label in given[0]}
        columns = {k: v for k, v in given.items() if isinstance(v, list | dict)}
        longest = max(columns.values(), key=len)
        keys = [*longest] if isinstance(longest, dict) else range(len(longest))
        rows = [[str(column[key]) for column in columns.values()] for key in keys]
    except (ValueError, LookupError, TypeError, RecursionError):
        rows = []
    if not rows:
        raise InputError("this JSON is no table. Give columns of equal length, by their labels.")
    remarks = [plain(f"{key}: {value}") for key, value in given.items() if key not in columns]
    return Sheet(remarks, ",", rows, [*range(1, len(rows) + 1)], [*map(plain, columns)])
