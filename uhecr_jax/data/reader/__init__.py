"""One reader for every class of table that declares a schema.

Text becomes `cells`, of which `blocks` picks one table. From its `preamble` and its `labels`, or by
`guessing`, `identifying` tells which column is which. `quantities` brings them to the package's
`units`, `assembly` makes the measurement, and `checks` tests it. A stage that finds something open
asks and goes on, so that one message holds every question. Astropy reads standard `formats`.

Events and sources have no bins. Their text becomes `list_cells`, whose `list_labels` give
`list_columns`; from those come `positions`, and the rest of the `lists`. Cross-sections and photon
fields are `physics_tables`. The spellings that all of them know are in `words.toml`.
"""

import hashlib
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from uhecr_jax.core.errors import InputError, naming
from uhecr_jax.data.hint import LISTS, Hint, Reading, describes_columns
from uhecr_jax.data.measurements import Binned, Kind, labelled_kinds
from uhecr_jax.data.reader.assembly import assemble
from uhecr_jax.data.reader.blocks import choose_table
from uhecr_jax.data.reader.cells import MAX_ROWS, Sheet, find_sheets
from uhecr_jax.data.reader.checks import check
from uhecr_jax.data.reader.formats import read_standard, sheet_of
from uhecr_jax.data.reader.identifying import identify, refuse_events_and_histograms
from uhecr_jax.data.reader.labels import RECOGNISED
from uhecr_jax.data.reader.lists import read_list
from uhecr_jax.data.reader.preamble import citation
from uhecr_jax.data.reader.quantities import convert
from uhecr_jax.data.saved import read_saved, saved_as
from uhecr_jax.storage.text import MAX_BYTES, decode, plain, read_bytes

_LIST_BYTES = 40_000_000
_HEADER_BYTES = 200_000


def read(given: Any, hint: Hint, key: str | None = None) -> Any:
    """Read a `Path`, or a table in memory. `key` is that of [data], if it must be of that kind."""
    is_file = isinstance(given, Path)
    reading = Reading(path := given if is_file else Path(f"the {type(given).__name__}"), hint, key)
    # Nonsense in a file turns into NaN, which the checks refuse by name.
    with naming(path), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if kind := _kind_of_list(path, hint, key):
            reading.settle(kind)
        data = read_bytes(path, _LIST_BYTES if kind else MAX_BYTES) if is_file else b""
        sheet = read_standard(path, data, bool(kind), reading.notes) if is_file else sheet_of(given)
        lines = [] if sheet else decode(data)
        if kind:
            table: Any = read_list([*map(plain, lines)], sheet, reading)
        else:
            table = _read_binned(lines, sheet, reading)
    for note in reading.notes:
        warnings.warn(f"{path}: {note}", UserWarning, stacklevel=2)
    return replace(table, name=str(path), checksum=hashlib.sha256(data).hexdigest() * is_file)


def _kind_of_list(path: Path, hint: Hint, key: str | None) -> str | None:
    """Return "events" or "catalogue", if the user asks for that or the file was saved as one."""
    wanted = next((kind for kind in LISTS if LISTS[kind] == key), None)
    if key and hint.kind and (wanted or hint.kind in LISTS) and hint.kind != wanted:
        raise InputError(f'{key} cannot be of the kind "{hint.kind}". Leave the kind out.')
    head = b""
    with suppress(OSError):  # which `read_bytes` will report
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEADER_BYTES)
    saved = saved_as(decode(head)) if b"%ECSV" in head.replace(b"\0", b"")[:20] else None
    asked = hint.kind or wanted or key
    if saved and asked not in (None, saved) and LISTS.keys() & {saved, asked}:
        raise InputError(f"the file was saved as {saved}, and not as {asked}.")
    return next((kind for kind in (wanted, hint.kind, saved) if kind in LISTS), None)


def _read_binned(lines: list[str], sheet: Sheet | None, reading: Reading) -> Binned:
    hint, table = reading.hint, read_saved(lines, MAX_ROWS, reading.notes)
    if table is None or (describes_columns(hint) and type(table) in RECOGNISED):
        table = _read_by_labels([*map(plain, lines)], sheet, reading)
    _check_key(type(table), reading.key)
    if hint.kind not in (None, table.schema.name):
        raise InputError(f"the file holds {table.schema.title}. Leave the kind out.")
    check(table, reading.notes)
    return table


def _read_by_labels(lines: list[str], given: Sheet | None, reading: Reading) -> Binned:
    kinds, key = labelled_kinds(), reading.key
    likely = next((kind for kind in kinds.values() if kind.data_key == key), None)
    kind = kinds.get(reading.hint.kind or "", likely)
    if kind is not None and kind not in RECOGNISED:
        reading.settle(kind.schema.name)
    refuse_events_and_histograms(
        [*map(" ".join, [given.labels, *given.rows[:9]])] if given else lines
    )
    sheets = [given] if given else find_sheets(lines, reading.notes)
    sheet, wanted = choose_table(sheets, kind, reading)
    header = identify(sheet, reading)
    if (kind := header.kind) is None:
        raise reading.refusal(key)
    if not reading.questions or reading.hint.kind or not reading.proposal.kind:
        _check_key(kind, key)
    try:
        values, stated = ({}, {}) if header.faults() else convert(sheet, header, wanted, reading)
    except InputError:
        if not reading.questions:  # else the fault may lie in a guess
            raise
    if reading.questions:
        raise reading.refusal(kind.data_key)
    return replace(assemble(kind, values, reading.notes), citation=citation(sheet), **stated)


def _check_key(kind: Kind, key: str | None) -> None:
    if key is not None and key != kind.data_key:
        title = kind.schema.title
        raise InputError(f"the file holds {title}. Give it as {kind.data_key}, not as {key}.")
