"""A table of physics, in which every fault is refused with its line."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from uhecr_jax.data.reader.cells import is_limit
from uhecr_jax.data.reader.layout import Sheet, find_sheets
from uhecr_jax.data.reader.preamble import label_rows
from uhecr_jax.support.errors import InputError, _naming, warn
from uhecr_jax.support.text import decode, plain, read_bytes


@dataclass(frozen=True)
class Rows:
    """Numbers that are finite and not negative, with the line that each row stands on."""

    path: Path
    lines: np.ndarray
    columns: dict[str, np.ndarray]

    def refuse(self, row: int | np.integer, fault: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.lines[row]}: {fault}")

    def select(self, rows: np.ndarray) -> "Rows":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Rows(self.path, self.lines[rows], columns)

    def increasing(self, name: str) -> np.ndarray:
        values = self.columns[name]
        if len(values) < 2:
            self.refuse(0, f"this is the only value of {name}. Give at least two.")
        for row in np.flatnonzero(np.diff(values) <= 0) + 1:
            fault = f"{name} is {values[row]:g}, after {values[row - 1]:g}"
            self.refuse(row, f"{fault}. Sort it upwards, without repeats.")
        return values

    def covering(self, z_max: float) -> np.ndarray:
        z = self.increasing("z")
        if z[0] > 0:
            self.refuse(0, f"z starts at {z[0]:g}. Nothing is extrapolated: start at 0.")
        if z[-1] < z_max:
            self.refuse(-1, f"z ends at {z[-1]:g}, before z_max = {z_max:g}. Extend the table.")
        return z


def read_lines(path: Path) -> list[str]:
    """Return the lines of a file, as they would be typed in ASCII."""
    with _naming(path):
        return [plain(line) for line in decode(read_bytes(path))]


def read_sheets(path: Path) -> list[Sheet]:
    """Return each run of rows in a file, under whatever labels."""
    with _naming(path):
        sheets = find_sheets(read_lines(path), notes := list[str](), binned=False)
    for note in notes:
        warn(f"{path}: {note}")
    return sheets


def rows_of(
    path: Path, sheets: Sequence[Sheet], places: Mapping[str, int], logs: Sequence[str] = ()
) -> Rows:
    """Return the columns at these places, through all the runs. `logs` hold decimal logarithms."""
    lines = [line for sheet in sheets for line in sheet.lines]
    whole = Sheet([], sheets[-1].delimiter, [row for sheet in sheets for row in sheet.rows], lines)
    with _naming(path):
        whole.check_rows()
        if whole.width <= max(places.values()):
            raise InputError(f"its rows have only {whole.width} values.")
        rows = Rows(path, np.array(lines), {name: whole.numbers(n) for name, n in places.items()})
    rows.columns.update({name: 10 ** rows.columns[name].clip(max=300) for name in logs})
    for name, values in rows.columns.items():
        cells = whole.cells(places[name])
        for row in np.flatnonzero(~(values >= 0) | np.isinf(values) | [*map(is_limit, cells)]):
            rows.refuse(row, f"{name} is {cells[row] or 'empty'}. Give a number of 0 or more.")
    return rows


def places_of(sheet: Sheet, *headers: Sequence[str]) -> dict[str, int]:
    """Return the place of each name of the first header that the labels hold, once each."""
    for labels in label_rows(sheet):
        names = ["_".join(re.findall(r"[^\W_]+", label.lower())) for label in labels]
        for header in headers:
            if all(names.count(name) == 1 for name in header):
                return {name: names.index(name) for name in header}
    return {}


def read_rows(path: Path, *headers: Sequence[str]) -> Rows:
    """Return the columns of one of `headers`. They may stand in any order, and among others."""
    sheets = read_sheets(path)
    if not (places := places_of(sheets[0], *headers)):
        wanted = " or ".join(f'"{" ".join(header)}"' for header in headers)
        raise InputError(f"{path}: no table is found. It needs the header line {wanted}.")
    return rows_of(path, sheets, places)


def has_header(path: Path, *headers: Sequence[str]) -> bool:
    """Tell whether `read_rows` would find one of these."""
    return bool(places_of(read_sheets(path)[0], *headers))
