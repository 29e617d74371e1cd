"""What all the pictures share."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uhecr_jax.observables.flux import SHOWN_GROUPS
from uhecr_jax.physics.nuclei import ELEMENTS
from uhecr_jax.storage.files import atomic

# Light to heavy in the order of Auger's own figures, in colours that the colour-blind tell apart.
GROUP_COLOURS = ("#D55E00", "#7F7F7F", "#009E73", "#56B4E9", "#0033A0")
COLOUR_OF = dict(zip(ELEMENTS, GROUP_COLOURS, strict=True))
SHOWN_COLOURS = (*GROUP_COLOURS, "#AA3377")
SHOWN_LABELS = tuple(f"A = {a}" + (f"–{b}" if b > a else "") for a, b in SHOWN_GROUPS)
GROUP_LABELS = SHOWN_LABELS[: len(GROUP_COLOURS)]
MODEL_COLOUR = "#8C4A1F"
ENERGY_LABEL = "lg(E / eV)"
E3J_LABEL = "E³ J  [eV² / (km² sr yr)]"


def literal(text: str) -> str:
    """Return a user's text so that Matplotlib draws it as it is, and never as mathematics."""
    return text.replace("$", r"\$").replace("_", "\u200b_", int(text.startswith("_")))


def unlisted(name: str) -> str:
    """Return the label of a curve that has this name in the table of curves, and no legend."""
    return f"_ {name}"


def draw_band(
    axes: Axes, x: np.ndarray, curves: np.ndarray, share: float, colour: str, name: str
) -> None:
    """Shade the central share of many curves."""
    low, high = np.quantile(curves, [0.5 - share / 2, 0.5 + share / 2], axis=0)
    label = unlisted(f"{name}, central {share:.0%}")
    axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0, label=label)


def save(figure: Figure, path: Path, record: Mapping[str, Any] | None = None) -> None:
    """Write a PNG, PDF or SVG atomically, with the record of how it was made in its metadata."""
    key = "Subject" if path.suffix == ".pdf" else "Description"
    options: dict[str, Any] = {"metadata": None if record is None else {key: json.dumps(record)}}
    if path.suffix == ".png":
        options |= {"dpi": 130, "pil_kwargs": {"compress_level": 3}}
    # Journals refuse the default fonts of a PDF, which are of type 3.
    with atomic(path) as temporary, rc_context({"pdf.fonttype": 42, "savefig.dpi": 300}):
        figure.savefig(temporary, **options)
