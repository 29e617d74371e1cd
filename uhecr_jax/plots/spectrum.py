"""The flux at Earth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uhecr_jax.observables.flux import SHOWN_GROUPS, Flux
from uhecr_jax.observables.secondaries import NeutrinoFlux
from uhecr_jax.physics.constants import YEAR
from uhecr_jax.plots.style import (
    E3J_LABEL,
    ENERGY_LABEL,
    GROUP_COLOURS,
    MODEL_COLOUR,
    SHOWN_COLOURS,
    SHOWN_LABELS,
)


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
    axes.plot(
        lg_energy, weight * np.asarray(flux.pions), "--", color=GROUP_COLOURS[4], label="from pions"
    )
    axes.plot(
        lg_energy,
        weight * np.asarray(flux.neutron_decay),
        ":",
        color=GROUP_COLOURS[2],
        label="from neutron decay",
    )
    if "sources" in flux._fields:
        inside = weight * np.asarray(flux.sources)
        axes.plot(lg_energy, inside, "-.", color=GROUP_COLOURS[0], label="from the sources")
    axes.set_ylabel("E² J, all flavours  [GeV / (cm² s sr)]")
    _finish(axes, lg_edges, total.max(), decades=4)
    return figure
