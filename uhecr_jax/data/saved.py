"""The package's own ECSV tables, which are read back exactly as they were written."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table
from astropy.table.meta import YamlParseError, get_header_from_yaml

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.catalogue import UNITS, Catalogue
from uhecr_jax.data.measurements import (
    GROUPS,
    TABLE_CLASSES,
    Binned,
    Kind,
    Spectrum,
    XmaxDistributions,
)
from uhecr_jax.storage.files import write_ecsv

FORMAT_VERSION = 1
_MAX_YAML = 100_000  # characters


def write(
    measurement: Binned | Catalogue, path: str | Path, meta: Mapping[str, Any] | None = None
) -> None:
    """Save a measurement as ECSV, whole or not at all, so that it is read back exactly.

    Args:
        measurement: A spectrum, a catalogue or any other table that was loaded or simulated.
        path: The file.
        meta: Further entries of its header.
    """
    write_ecsv(Path(path), to_table(measurement, meta))


def to_table(measurement: Binned | Catalogue, meta: Mapping[str, Any] | None = None) -> Table:
    """Return a measurement as a table with units; `meta` adds to its header."""
    stamp = {"format_version": FORMAT_VERSION, "citation": measurement.citation}
    columns = measurement.table_columns()
    if isinstance(measurement, Catalogue):
        header = {**(meta or {}), "measurement": "catalogue", **stamp}
        header |= {"h0": measurement.h0} if measurement.h0 else {}
        return Table({"name": measurement.names, **columns}, units=UNITS, meta=header)
    if {"lg_e", "lg_e_low"} <= columns.keys():  # a table of Xmax reads best with the edges last
        edges = {name: columns.pop(name) for name in ("lg_e_low", "lg_e_high")}
        columns |= edges
    table = Table(columns, units={name: measurement.unit_of(name) for name in columns})
    saved_name = next(name for name, kind in TABLE_CLASSES.items() if kind is type(measurement))
    table.meta.update(meta or {}, measurement=saved_name, **stamp)
    table.meta.update(measurement.header() | measurement.context())
    for name, remark in measurement.remarks.items():
        table[name].description = remark
    return table


def ecsv_header(lines: list[str]) -> dict[str, Any]:
    """Return the YAML header of an ECSV file, or nothing if there is none that can be read."""
    start = next((n for n, line in enumerate(lines) if "%ECSV" in line[:12]), len(lines))
    yaml = [line.lstrip()[2:] for line in lines[start + 1 :] if re.match(r"\s*#(?!#)", line)]
    if sum(map(len, yaml)) > _MAX_YAML:
        raise InputError(f"the ECSV header is past the limit of {_MAX_YAML} characters.")
    try:
        header = get_header_from_yaml(yaml)
    except YamlParseError:
        return {}
    return header if isinstance(header, dict) else {}


def saved_as(lines: list[str]) -> str | None:
    """Return the class that a file names, such as "xmax-moments", if the package wrote it."""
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


def read_saved(lines: list[str], most_rows: int, notes: list[str]) -> Binned | None:
    """Return the measurement, or None if this is another's table or was rearranged since."""
    kind = TABLE_CLASSES.get(saved_as(lines) or "")
    content = [line for line in lines if line.strip()]
    if kind is None or sum(not line.startswith("#") for line in content) > most_rows + 1:
        return None
    try:
        return _from_table(kind, Table.read(content, format="ascii.ecsv"))
    except Exception as error:  # Astropy has no one error for a damaged table
        if kind is XmaxDistributions:
            raise InputError(f"the table is damaged ({error}). Write it again.") from None
        notes.append("the table was changed after it was saved, and is read by its labels.")
        return None


def _from_table(kind: Kind, table: Table) -> Binned:
    order, meta = np.argsort(table["lg_e_low"], kind="stable"), table.meta
    arguments: dict[str, Any] = {"citation": str(meta.get("citation", ""))}
    for name, column in table.columns.items():
        if u.Unit(column.unit or "") != u.Unit(kind.unit_of(name) or "") or not len(column):
            raise ValueError(f"{name} is empty, or not in its usual unit")
        if column.ndim > 1 and kind is not XmaxDistributions:
            raise ValueError(f"{name} holds more than one number in a row")
        values: np.ndarray = np.ma.filled(np.ma.array(column, dtype=float), np.nan)
        arguments[name] = np.array(values, dtype=bool if name == "upper_limit" else float)[order]
    if kind is Spectrum:
        arguments["exposure_is_effective"] = bool(meta["exposure_is_effective"])
    if kind is XmaxDistributions:
        arguments["depth_edges"] = np.array(meta["depth_edges"], dtype=float).ravel()
    arguments["templates"] = tuple(group for group in GROUPS if group in meta.get("templates", ()))
    arguments |= {key: meta[key] for key in (*kind.in_header, "experiment") if key in meta}
    measurement = kind.from_table_columns(arguments)
    if set(measurement.table_columns()) != set(table.colnames):
        raise ValueError("it has columns of another kind of table")
    return measurement
