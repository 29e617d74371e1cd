"""The exports of the Cosmic Ray Database (CRDB), in its USINE and its CSV layout."""

import re

from uhecr_jax.data.reader.blocks import choose_rows
from uhecr_jax.data.reader.layout import Sheet
from uhecr_jax.data.reader.preamble import label_rows
from uhecr_jax.data.reader.questions import Questions
from uhecr_jax.support.errors import InputError

_LABELS = {  # ours, and how CRDB's begin
    "quantity": r"quantity name|qty",
    "experiment": r"sub-?exp[ -]name",
    "axis": r"eaxis",
    "E [GeV]": r"<e>|e_mean",
    "E low": r"e_?bin_l",
    "E high": r"e_?bin_[hu]",
    "y": r"quantity value|val$",
    "y stat error low": r"(val_)?err_?stat(-|_l)",
    "y stat error high": r"(val_)?err_?stat(\+|_u)",
    "y sys low": r"(val_)?err_?syst(-|_l)",
    "y sys high": r"(val_)?err_?syst(\+|_u)",
    "is_upper_limit": r"is ?upper ?lim",
}


def relabelled(sheet: Sheet, wanted: str | None, questions: Questions) -> Sheet | None:
    """Return one experiment's rows under ordinary labels, or None if this is no such export."""
    readings = (
        {ours: n for n, label in enumerate(labels) for ours, theirs in _LABELS.items()
         if re.match(rf"(?i)(?:data-)?(?:{theirs})", label.strip())}
        for labels in label_rows(sheet)
    )  # fmt: skip
    places = next(
        (reading for reading in readings if {*[*_LABELS][:4], "y"} <= reading.keys()), None
    )
    if places is None:
        return None
    of_names = [places.pop(key) for key in ("quantity", "experiment", "axis")]
    if varying := [cells for cells in map(sheet.cells, of_names) if len(set(cells)) > 1]:
        sheet = choose_rows(sheet, [*map(" ".join, zip(*varying, strict=True))], wanted, questions)
    quantity, _, axis = (sheet.cells(place)[0] for place in of_names)
    if axis.upper() not in ("ETOT", "EK"):
        raise InputError(f"its energy axis is {axis[:20]}. Export it against ETOT.")
    columns = {label: sheet.cells(place) for label, place in places.items()}
    if columns.get("E low") == columns.get("E high"):  # as CRDB writes points without edges
        columns = {k: v for k, v in columns.items() if k not in ("E low", "E high")}
    if set(columns.get("is_upper_limit", ())) == {"0"}:
        del columns["is_upper_limit"]
    rows = [*map(list, zip(*columns.values(), strict=True))]
    return Sheet(["CRDB", f"Y quantity: {quantity}"], " ", rows, sheet.lines, [*columns])
