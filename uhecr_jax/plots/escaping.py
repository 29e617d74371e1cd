"""What goes into a source's environment and what comes out, over the times that decide it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from uhecr_jax.observables.escaping import Escaping
from uhecr_jax.observables.flux import SHOWN_GROUPS
from uhecr_jax.physics.nuclei import nucleus
from uhecr_jax.plots.style import (
    ENERGY_LABEL,
    MODEL_COLOUR,
    SHOWN_COLOURS,
    SHOWN_LABELS,
    literal,
    unlisted,
)

_UNITS = {"erg / (Mpc3 yr)": "erg / (Mpc³ yr)"}


def plot_escaping(by_population: Mapping[str, Escaping], units: Mapping[str, str]) -> Figure:
    """Return a column for each population: its spectra in their unit, and its times."""
    figure = Figure(figsize=(7 * len(by_population), 7.2), layout="constrained")
    panels = figure.subplots(
        2, len(by_population), sharex=True, squeeze=False, height_ratios=[3, 2]
    )
    for (spectra, times), (name, found) in zip(panels.T, by_population.items(), strict=True):
        edges = np.array(found.escaping.lg_edges)
        lg_energy = (edges[1:] + edges[:-1]) / 2
        _draw_spectra(spectra, lg_energy, found, name)
        _draw_times(times, lg_energy, found, name)
        unit = _UNITS.get(units[name], units[name])
        spectra.set(title=literal(name), ylabel=f"E² dN/dE  [{unit}]")
        times.set(xlabel=ENERGY_LABEL, xlim=(edges[0], edges[-1]))
    return figure


def _draw_spectra(axes: Axes, lg_energy: np.ndarray, found: Escaping, name: str) -> None:
    handles, peak = [], 0.0
    for what, flux, dashes in (
        ("escaping", found.escaping, "-"),
        ("accelerated", found.accelerated, "--"),
    ):
        curves = [("all particles", flux.total, MODEL_COLOUR, 2.0)]
        groups = zip(SHOWN_LABELS, SHOWN_GROUPS, SHOWN_COLOURS, strict=True)
        curves += [(label, flux.group(*masses), colour, 1.3) for label, masses, colour in groups]
        for label, values, colour, width in curves:
            curve = np.asarray(values) * 100**lg_energy
            if curve.any():
                title = unlisted(f"{name}, {what}, {label}")
                axes.plot(lg_energy, curve, dashes, color=colour, linewidth=width, label=title)
                handles += [_key(label, colour)] * (what == "escaping")
                peak = max(peak, curve.max())
    if peak > 0:
        axes.set(yscale="log", ylim=(peak / 10**3.5, 8 * peak))
    _legend(axes, handles, "escaping", "accelerated")


def _draw_times(axes: Axes, lg_energy: np.ndarray, found: Escaping, name: str) -> None:
    handles = []
    for element, escape in found.escape_time.items():
        mass = nucleus(element).mass
        colour = SHOWN_COLOURS[[low <= mass <= high for low, high in SHOWN_GROUPS].index(True)]
        interaction = np.asarray(found.interaction_time[element])
        for what, time, dashes in (("escape", escape, "-"), ("interaction", interaction, "--")):
            shown = np.where(np.isfinite(time), time, np.nan)
            title = unlisted(f"{name}, {what}, {element}")
            axes.plot(lg_energy, shown, dashes, color=colour, linewidth=1.3, label=title)
        handles.append(_key(literal(element), colour))
    escapes = np.array([*found.escape_time.values()])
    least = min(escapes.min(), np.min([*found.interaction_time.values()]))
    axes.set(yscale="log", ylim=(least / 3, 1e3 * escapes[np.isfinite(escapes)].max()))
    axes.set_ylabel("time over iron's escape at 10¹⁹ eV")
    _legend(axes, handles, "escape", "interaction")


def _key(label: str, colour: str, dashes: Any = "-") -> Line2D:
    return Line2D([], [], color=colour, linestyle=dashes, label=label)


def _legend(axes: Axes, handles: list[Line2D], solid: str, dashed: str) -> None:
    handles = [*handles, _key(solid, "black"), _key(dashed, "black", "--")]
    axes.legend(handles=handles, ncols=4, frameon=False, loc="upper right", fontsize="small")
