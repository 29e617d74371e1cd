"""The flux at Earth: by mass group, for a finite number of sources, and of the neutrinos."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from uhecr_jax.observables.flux import SHOWN_GROUPS, Flux
from uhecr_jax.observables.realisations import Realisations
from uhecr_jax.observables.secondaries import NeutrinoFlux
from uhecr_jax.physics.constants import YEAR
from uhecr_jax.plots.style import (
    E3J_LABEL,
    ENERGY_LABEL,
    GROUP_COLOURS,
    MODEL_COLOUR,
    SHOWN_COLOURS,
    SHOWN_LABELS,
    draw_band,
)

_BANDS = {0.68: 0.44, 0.95: 0.25}  # each with its opacity in the legend, where they overlap


def draw_groups(axes: Axes, lg_energy: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Draw E³ J of each mass group and of all particles, and return the latter."""
    weighted = np.asarray(groups, float) * 1000**lg_energy
    total = weighted.sum(axis=0)
    axes.plot(lg_energy, total, color=MODEL_COLOUR, linewidth=2, label="all particles")
    for curve, colour, label in zip(weighted, SHOWN_COLOURS, SHOWN_LABELS, strict=False):
        if curve.any():
            axes.plot(lg_energy, curve, color=colour, linewidth=1.3, label=label)
    axes.set_ylabel(E3J_LABEL)
    return total


def _finish(axes: Axes, lg_edges: np.ndarray, peak: float, decades: float) -> None:
    if peak > 0:
        axes.set(yscale="log", ylim=(peak / 10**decades, 4 * peak))
    axes.set(xlabel=ENERGY_LABEL, xlim=(lg_edges[0], lg_edges[-1]))
    axes.legend(ncols=3, frameon=False, loc="upper center", fontsize="small")


def plot_spectrum(flux: Flux) -> Figure:
    """Return the picture of E³ J by mass group.

    Args:
        flux: What `flux` gave.
    """
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes, edges = figure.subplots(), np.array(flux.lg_edges)
    groups = np.array([flux.group(*masses) for masses in SHOWN_GROUPS])
    total = draw_groups(axes, (edges[1:] + edges[:-1]) / 2, groups)
    _finish(axes, edges, total.max(), decades=3.5)
    return figure


def plot_neutrinos(lg_edges: np.ndarray, flux: NeutrinoFlux) -> Figure:
    """Return the picture of the neutrinos' E² J, in the unit that their telescopes use."""
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes, lg_energy = figure.subplots(), (lg_edges[1:] + lg_edges[:-1]) / 2
    weight = 100**lg_energy * 1e-9 / (1e10 * YEAR)
    total = weight * np.asarray(flux.total)
    axes.plot(lg_energy, total, color=MODEL_COLOUR, linewidth=2, label="all neutrinos")
    styles = [
        ("--", 4, "from pions"),
        (":", 2, "from neutron decay"),
        ("-.", 0, "from the sources"),
    ]
    for part, (line, colour, label) in zip(flux, styles, strict=False):
        axes.plot(
            lg_energy, weight * np.asarray(part), line, color=GROUP_COLOURS[colour], label=label
        )
    axes.set_ylabel("E² J, all flavours  [GeV / (cm² s sr)]")
    _finish(axes, lg_edges, total.max(), decades=4)
    return figure


def plot_realisations(drawn: Realisations, continuous: Flux) -> Figure:
    """Return the bands of the flux and of ⟨ln A⟩, with the curves of infinitely many sources."""
    figure = Figure(figsize=(7, 6.4), layout="constrained")
    flux, ln_a = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    lg_energy = (drawn.lg_edges[1:] + drawn.lg_edges[:-1]) / 2
    weighted = np.asarray(continuous.total) * 1000**lg_energy
    mean = np.where(weighted > 0, continuous.ln_a_moments()[0], np.nan)
    for axes, curves, smooth, name in (
        (flux, drawn.flux * 1000**lg_energy, weighted, "flux"),
        (ln_a, drawn.ln_a_mean, mean, "mean ln A"),
    ):
        for share in _BANDS:
            draw_band(axes, lg_energy, curves, share, MODEL_COLOUR, name)
        axes.plot(lg_energy, np.median(curves, axis=0), color=MODEL_COLOUR, label="median")
        axes.plot(lg_energy, smooth, "k--", linewidth=1.2, label="continuous sources")
    if (peak := weighted.max()) > 0:
        flux.set(yscale="log", ylim=(peak / 1e3, 4 * peak))
    bands = [
        Patch(color=MODEL_COLOUR, alpha=alpha, linewidth=0, label=f"central {share:.0%}")
        for share, alpha in _BANDS.items()
    ]
    flux.legend(handles=[*flux.lines, *bands], frameon=False, loc="lower left", fontsize="small")
    flux.set(ylabel=E3J_LABEL, title=f"{len(drawn.flux):,} realisations")
    ln_a.set(xlabel=ENERGY_LABEL, ylabel="⟨ln A⟩", xlim=drawn.lg_edges[[0, -1]])
    return figure
