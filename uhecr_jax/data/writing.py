"""Measurements as the package's own ECSV tables, which are read back exactly."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from astropy.table import Table

from uhecr_jax.data.catalogue import UNITS, Catalogue
from uhecr_jax.data.events import Events
from uhecr_jax.data.kinds import DECLARED
from uhecr_jax.data.measurements import DEPTH_UNIT as DEPTH_UNIT
from uhecr_jax.data.measurements import EXPOSURE_UNIT as EXPOSURE_UNIT
from uhecr_jax.data.measurements import FLUX_UNIT as FLUX_UNIT
from uhecr_jax.data.measurements import Measurement, XmaxDistributions
from uhecr_jax.storage.files import write_ecsv

FORMAT_VERSION = 1
KINDS: dict[str, type[Measurement]] = {  # by their names in a saved table, such as "xmax-moments"
    re.sub(r"\B(?=[A-Z])", "-", kind.__name__).lower(): kind
    for kind in (*DECLARED, XmaxDistributions, Events)
}


def unit_of(kind: type[Measurement], column: str) -> str | None:
    """Return the unit in which a column is kept."""
    return kind.unit_of(column)


def to_table(measurement: Measurement | Catalogue, meta: Mapping[str, Any] | None = None) -> Table:
    """Return a measurement as a table with units; `meta` adds to its header."""
    stamp = {"format_version": FORMAT_VERSION, "citation": measurement.citation}
    if isinstance(measurement, Catalogue):
        header = {**(meta or {}), "measurement": "catalogue", **stamp}
        return Table(
            {"name": measurement.names, **measurement._columns()}, units=UNITS, meta=header
        )
    kind = type(measurement)
    columns = measurement.table_columns()
    if {"lg_e", "lg_e_low"} <= columns.keys():  # a table of Xmax reads best with the edges last
        edges = {name: columns.pop(name) for name in ("lg_e_low", "lg_e_high")}
        columns |= edges
    table = Table(columns, units={name: unit_of(kind, name) for name in columns})
    table.meta.update(meta or {})
    table.meta.update(measurement=next(name for name in KINDS if KINDS[name] is kind), **stamp)
    table.meta.update(measurement.header() | measurement.context())
    for name, remark in measurement.remarks.items():
        table[name].description = remark
    return table


def write(
    measurement: Measurement | Catalogue, path: str | Path, meta: Mapping[str, Any] | None = None
) -> None:
    """Save a measurement as ECSV, whole or not at all, so that it is read back exactly.

    Args:
        measurement: A spectrum, a catalogue or any other table that was loaded or simulated.
        path: The file.
        meta: Further entries of its header.
    """
    write_ecsv(Path(path), to_table(measurement, meta))
