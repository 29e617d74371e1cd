"""The package's own tables, read back exactly as `writing` saved them."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import GROUPS, Floats, Measurement, Spectrum, XmaxDistributions
from uhecr_jax.data.reader.layout import MAX_ROWS
from uhecr_jax.data.reader.preamble import ecsv_header
from uhecr_jax.data.writing import FORMAT_VERSION, KINDS, unit_of
from uhecr_jax.storage.text import decode

_HEADER_BYTES = 200_000


def saved_as(path: Path) -> str | None:
    """Return the kind that a file names, if the package wrote it. Only its header is read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEADER_BYTES)
            return _name_in(decode(head)) if b"%ECSV" in head.replace(b"\0", b"")[:20] else None
    return None


def _name_in(lines: list[str]) -> str | None:
    meta = ecsv_header(lines).get("meta")
    name = meta.get("measurement") if isinstance(meta, dict) else None
    if not isinstance(meta, dict) or not isinstance(name, str) or "format_version" not in meta:
        return None
    version = meta["format_version"]
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"the table has format version {version}, and this uhecr-jax reads up to "
            f"{FORMAT_VERSION}. Upgrade the package."
        )
    return name


def read_saved(lines: list[str], notes: list[str]) -> Measurement | None:
    """Return the measurement, or None if this is another's table or was rearranged since."""
    if (name := _name_in(lines)) is None:
        return None
    content = [line for line in lines if line.strip()]
    if name not in KINDS or sum(not line.startswith("#") for line in content) > MAX_ROWS + 1:
        return None
    try:
        return _from_table(KINDS[name], Table.read(content, format="ascii.ecsv"))
    except Exception as error:  # Astropy has no one error for a damaged table
        if KINDS[name] is XmaxDistributions:
            raise InputError(f"the table is damaged ({error}). Write it again.") from None
        notes.append("the table was changed after it was saved, and is read by its labels.")
        return None


def _from_table(kind: type[Measurement], table: Table) -> Measurement:
    order = np.argsort(table["lg_e_low"], kind="stable")
    arguments: dict[str, Any] = {"citation": str(table.meta.get("citation", ""))}
    for name, column in table.columns.items():
        if u.Unit(column.unit or "") != u.Unit(unit_of(kind, name) or "") or not len(column):
            raise ValueError(f"{name} is empty, or not in its usual unit")
        if column.ndim > 1 and kind is not XmaxDistributions:
            raise ValueError(f"{name} holds more than one number in a row")
        values: Floats = np.ma.filled(np.ma.array(column, dtype=float), np.nan)
        arguments[name] = np.array(values, dtype=bool if name == "upper_limit" else float)[order]
    if kind is Spectrum:
        arguments["exposure_is_effective"] = bool(table.meta["exposure_is_effective"])
    if kind is XmaxDistributions:
        arguments["depth_edges"] = np.array(table.meta["depth_edges"], dtype=float).ravel()
    if "templates" in table.meta:
        arguments["templates"] = tuple(
            group for group in GROUPS if group in table.meta["templates"]
        )
    stated = (*kind.in_header, "experiment")
    arguments |= {key: table.meta[key] for key in stated if key in table.meta}
    measurement = kind.from_table_columns(arguments)
    if set(measurement.table_columns()) != set(table.colnames):
        raise ValueError("it has columns of another kind of table")
    return measurement
