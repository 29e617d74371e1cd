"""One reader for every kind of table that `data._kinds` declares.

Text becomes cells (`layout`, `blocks`, `reshaping`), then labelled columns (`identifying`) in the
package's units (`quantities`), and then a measurement (`assembly`, `checks`). A step that finds
something open adds to the `questions` and goes on, so that one message asks for everything.
Lists of events or sources have no bins, and take a shorter way (`_lists`).
"""

import hashlib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from uhecr_jax.core.errors import InputError, naming
from uhecr_jax.data.hint import LISTS, Hint
from uhecr_jax.data.kinds import BY_NAME, DECLARED, RECOGNISED, Kind
from uhecr_jax.data.measurements import Measurement, XmaxMoments
from uhecr_jax.data.messengers import NeutrinoDetector, PhotonLimits
from uhecr_jax.data.reader import blocks, messengers
from uhecr_jax.data.reader.assembly import assemble
from uhecr_jax.data.reader.blocks import choose_block, choose_rows
from uhecr_jax.data.reader.checks import check
from uhecr_jax.data.reader.foreign import refuse_by_lines
from uhecr_jax.data.reader.identifying import identify
from uhecr_jax.data.reader.layout import find_sheets
from uhecr_jax.data.reader.lists import read_list
from uhecr_jax.data.reader.preamble import citation
from uhecr_jax.data.reader.quantities import Quantities
from uhecr_jax.data.reader.questions import Questions
from uhecr_jax.data.reader.reshaping import reshape, upright
from uhecr_jax.data.reader.saved import read_saved, saved_as
from uhecr_jax.storage.text import decode, plain, read_bytes

__all__ = ["read"]

_LIST_BYTES = 40_000_000


def read(path: Path, hint: Hint, key: str | None = None) -> Any:
    """Read a table. `key` is that under which an analysis gives it, if it must hold that."""
    notes: list[str] = []
    # Nonsense in a file turns into NaN, which the checks refuse by name.
    with naming(path), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if kind := _kind_of_list(path, hint, key):
            data = read_bytes(path, _LIST_BYTES)
            lines = [*map(plain, decode(data))]
            table: Any = read_list(lines, path, replace(hint, kind=kind), key, notes)
        else:
            table = _from_lines(decode(data := read_bytes(path)), hint, key, path, notes)
    for note in notes:
        warnings.warn(f"{path}: {note}", UserWarning, stacklevel=2)
    return replace(table, name=str(path), checksum=hashlib.sha256(data).hexdigest())


def _kind_of_list(path: Path, hint: Hint, key: str | None) -> str | None:
    """Return "events" or "catalogue", if the user asks for that or the file was saved as one."""
    wanted = next((kind for kind in LISTS if LISTS[kind] == key), None)
    if key and hint.kind and (wanted or hint.kind in LISTS) and hint.kind != wanted:
        raise InputError(f'{key} cannot be of the kind "{hint.kind}". Leave the kind out.')
    saved = saved_as(path)
    asked = hint.kind or wanted or key
    if saved and asked not in (None, saved) and LISTS.keys() & {saved, asked}:
        raise InputError(f"the file was saved as {saved}, and not as {asked}.")
    return next((kind for kind in (wanted, hint.kind, saved) if kind in LISTS), None)


def _from_lines(
    lines: list[str], hint: Hint, key: str | None, path: Path, notes: list[str]
) -> Measurement:
    measurement = read_saved(lines, notes)
    is_named = measurement is not None and type(measurement) not in RECOGNISED
    if measurement is None or (replace(hint, block=None, kind=None) != Hint() and not is_named):
        measurement = _read_table([*map(plain, lines)], path, hint, key, notes)
    _check_key(type(measurement), key)
    declared = DECLARED.get(type(measurement), DECLARED[XmaxMoments])  # histograms are of Xmax
    if hint.kind not in (None, declared.name):
        raise InputError(f"the file holds {declared.title}. Leave the kind out.")
    check(measurement, notes)
    return measurement


def _read_table(
    lines: list[str], path: Path, hint: Hint, key: str | None, notes: list[str]
) -> Measurement:
    likely = next((kind for kind in DECLARED if kind.data_key == key), None)
    kind = BY_NAME.get(hint.kind or "", likely)
    if kind is not None and kind not in RECOGNISED:
        hint = replace(hint, kind=DECLARED[kind].name)
    questions = Questions(hint)
    refuse_by_lines(lines)
    sheets = find_sheets(lines, notes)
    block = choose_block(sheets, hint.block, questions)
    wanted = hint.block if len(block.rows) == sum(len(sheet.rows) for sheet in sheets) else None
    titles = [] if kind in (None, *RECOGNISED) or block.is_numeric(0) else block.cells(0)
    if len(set(titles)) < len(titles):  # a first column of text names the block of each row
        block, wanted = choose_rows(block, titles, wanted, questions), None
    if hint.columns is None:
        block = blocks.relabelled(block, wanted, questions) or upright(block, kind, notes)
    sheet = reshape(block, hint.columns, wanted, questions, notes, kind)
    if sheet is not block and len(hint.columns or ()) == block.width:
        # The names are now the reshaped table's labels.
        hint = replace(hint, columns=tuple(sheet.labels) if sheet.width == block.width else None)
    header = identify(sheet, hint, key, questions, notes)
    if header.kind is None:
        raise InputError(questions.message(path, key))
    if not questions.reasons or hint.kind or not questions.proposal.kind:
        _check_key(header.kind, key)
    values, stated = {}, dict[str, Any]()
    if not header.faults():
        try:
            if header.kind is NeutrinoDetector:
                header, stated = messengers.conventions(sheet, header, wanted, notes)
            elif header.kind is PhotonLimits:
                stated = messengers.of_photon_limits(sheet, header, notes)
            values = Quantities(sheet, header, hint, questions, notes).convert()
        except InputError:
            if not questions.reasons:  # else the fault may lie in a guess
                raise
    assert header.kind is not None
    if questions.reasons:
        raise InputError(questions.message(path, header.kind.data_key))
    return replace(assemble(header.kind, values, notes), citation=citation(sheet), **stated)


def _check_key(kind: Kind, key: str | None) -> None:
    if key is not None and key != kind.data_key:
        title = DECLARED.get(kind, DECLARED[XmaxMoments]).title
        raise InputError(f"the file holds {title}. Give it as {kind.data_key}, not as {key}.")
