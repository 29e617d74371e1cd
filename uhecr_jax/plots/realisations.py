"""The bands within which the flux and ⟨ln A⟩ of a finite number of sources lie."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from uhecr_jax.observables.flux import Flux
from uhecr_jax.observables.realisations import Realisations
from uhecr_jax.plots.style import E3J_LABEL, ENERGY_LABEL, MODEL_COLOUR, draw_band

_BANDS = {0.68: 0.44, 0.95: 0.25}  # each with its opacity in the legend, where they overlap


def plot_realisations(drawn: Realisations, continuous: Flux) -> Figure:
    """Return their picture, with the curves of infinitely many sources."""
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
