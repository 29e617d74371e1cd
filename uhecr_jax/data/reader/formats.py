"""Tables in astronomy's standard formats, which Astropy reads, and tables in memory."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

from astropy.table import Column, Table

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.reader.cells import Sheet
from uhecr_jax.data.reader.units import with_unit
from uhecr_jax.storage.text import decode, plain

_FOREIGN: dict[bytes | tuple[bytes, ...], tuple[str, str]] = {  # by their first bytes
    b"\x89HDF": ("an HDF5 file", "astropy.table.Table.read"),
    b"PAR1": ("a Parquet file", "pandas.read_parquet"),
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): ("a workbook or a ZIP archive", "pandas.read_excel"),
}


def read_standard(path: Path, data: bytes, is_list: bool, notes: list[str]) -> Sheet | None:
    """Return a table in a standard format, or None. Binned ECSV and CDS are read as other text."""
    for start, (what, reader) in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(
                f"this is {what}. Save its table as CSV, ECSV or FITS. In Python you can also "
                f"pass what {reader} returns, in place of the file."
            )
    is_fits, options = data.startswith(b"SIMPLE  ="), dict[str, Any]()
    lines = [] if is_fits else decode(data)
    source: Any = [line for line in lines if line.strip()]
    head, readme = "\n".join(source[:500]), path.with_name("ReadMe")
    if is_fits or re.search(r"<(\w+:)?VOTABLE", head):
        layout, source, lines = "fits" if is_fits else "votable", io.BytesIO(data), []
        options = {} if is_fits else {"use_names_over_ids": True}
    elif _is_ipac(source):
        layout = "ascii.ipac"
    elif is_list and re.search("%ECSV|Byte-by-byte Description", head):
        layout = "ascii.ecsv" if "%ECSV" in head else "ascii.mrt"
    elif is_list and readme.is_file() and f" {path.name}".encode() in readme.read_bytes():
        layout, source, options = "ascii.cds", path.absolute(), {"readme": str(readme)}
    else:
        return None
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = Table.read(source, format=layout, **options)
    except Exception as error:  # Astropy has no one error for a damaged table
        if layout == "ascii.ecsv":  # as after a spreadsheet, which leaves its labels
            return None
        name = layout.removeprefix("ascii.").upper()
        raise InputError(f"it cannot be read as {name}: {str(error).strip()[:200]}") from None
    if any("multiple tables" in str(warning.message) for warning in caught or ()):
        notes.append("it holds several tables, of which the first is read.")
    return sheet_of(table, [n + 1 for n, line in enumerate(lines) if re.match(r"\s*[^#\s]", line)])


def _is_ipac(lines: list[str]) -> bool:
    """Tell whether the rows lie between the bars of a header. Else Astropy would cut numbers."""
    bars = next(([bar.start() for bar in re.finditer(r"\|", h)] for h in lines if h[0] == "|"), [])
    rows = [line for line in lines if line[0] not in "|\\"] if len(bars) > 2 else []
    return bool(rows) and not any(row[bar : bar + 1].strip() for row in rows for bar in bars)


def sheet_of(given: Any, lines: list[int] | None = None) -> Sheet:
    """Return a `Table`, a `SkyCoord` or a pandas frame, whose rows may be the last `lines`."""
    if hasattr(given, "icrs"):
        given = Table([given.ravel()])
    elif hasattr(given, "itertuples"):
        given = Table.from_pandas(given, index=given.index.dtype.kind not in "iu")
    if not isinstance(given, Table) or not len(given):
        raise InputError(
            f"this {type(given).__name__} is no table with rows. Give a name, a path, an Astropy "
            "Table, a SkyCoord or a pandas frame."
        )
    columns, table = {}, Table(given, copy=False)  # in which quantities are plain columns
    remarks = [f"{key}: {value}" for key, value in table.meta.items()]
    for name, column in table.columns.items():
        if isinstance(column, Column) and column.ndim == 1:
            columns[with_unit(name, column.unit)] = column
            if column.description:
                remarks.append(f"{name}: {column.description}")
        elif sky := getattr(column, "icrs", None):
            columns |= {"ra_icrs [deg]": sky.ra.deg, "dec_icrs [deg]": sky.dec.deg}
            if sky.distance.unit.is_equivalent("Mpc"):
                columns["distance [Mpc]"] = sky.distance.to_value("Mpc")
    texts = (  # so that every table takes the same way from here
        ["nan" if cell is None else plain(str(cell)).strip() or "nan" for cell in column.tolist()]
        for column in columns.values()
    )
    numbers = lines[-len(table) :] if lines else [*range(1, len(table) + 1)]
    rows, labels = [*map(list, zip(*texts, strict=True))], [*map(plain, columns)]
    return Sheet(remarks, ",", rows, numbers, labels, "line" if lines else "row", dict(table.meta))
