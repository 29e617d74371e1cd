"""Where the flux or one event comes from, and what it is made of when it arrives."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from uhecr_jax.observables.event import EventOrigin
from uhecr_jax.observables.origins import Origins
from uhecr_jax.physics.nuclei import ELEMENTS, IRON, nucleus
from uhecr_jax.plots.style import (
    COLOUR_OF,
    E3J_LABEL,
    ENERGY_LABEL,
    GROUP_COLOURS,
    MODEL_COLOUR,
    literal,
    unlisted,
)

LINES = "-", "--", ":", "-."
DECADES = 3.0
_MOST_POINTS = 400  # of an event's curve


def plot_origins(
    origins: Origins,
    within: Mapping[float, ArrayLike] | None = None,
    masses: tuple[int, int] | None = None,
) -> Figure:
    """Return the picture of E³ J by injected nucleus, over the mass fractions at Earth.

    Args:
        origins: What `flux_by_origin` gave.
        within: By distance in Mpc, what `share_within` gave. It adds a panel.
        masses: Those that it was given, for the panel to name.
    """
    edges, total = np.array(origins.lg_edges), origins.total
    lg_energy = (edges[1:] + edges[:-1]) / 2
    heights = [2.2, 1, *[1] * bool(within)]
    figure = Figure(figsize=(8, 1.9 * sum(heights)), layout="constrained")
    flux, fractions, *rest = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    weighted = np.asarray(total.total) * 1000**lg_energy
    flux.plot(lg_energy, weighted, color=MODEL_COLOUR, linewidth=2, label="all particles")
    _draw_parts(flux, lg_energy, origins)
    if (peak := weighted.max()) > 0:
        flux.set(yscale="log", ylim=(peak / 10**DECADES, 2 * peak))
    flux.set(ylabel=E3J_LABEL, xlim=edges[[0, -1]])
    _legend(flux, "by what was injected")

    is_filled = np.asarray(total.total) > 0
    for group, share in total.mass_fractions().items():
        shown = np.where(is_filled, share, np.nan)
        holds_heavier = group == "Fe" and max(total.masses) > IRON.mass
        label = group + " and heavier" * holds_heavier
        fractions.plot(lg_energy, shown, color=COLOUR_OF[group], label=label)
    fractions.set(ylabel="mass fraction", ylim=(0, 1.03))
    _legend(fractions, "at Earth")
    for axes in rest:
        shades = colormaps["viridis"](np.linspace(0, 0.85, len(within or {})))
        for (distance, part), shade in zip(sorted((within or {}).items()), shades, strict=True):
            shown = np.where(is_filled, part, np.nan)
            axes.plot(lg_energy, shown, color=shade, label=f"{distance:g} Mpc")
        axes.set(ylabel="share of the flux", ylim=(0, 1.03))
        counted = "all masses" if masses is None else "A = {} to {}".format(*masses)
        _legend(axes, f"{counted} at Earth,\nfrom within")
    figure.axes[-1].set_xlabel(ENERGY_LABEL)
    return figure


def _draw_parts(axes: Axes, lg_energy: np.ndarray, origins: Origins) -> None:
    """Give each population a style of line, and each nucleus its colour."""
    line_of = dict(zip(dict(origins.origins), cycle(LINES)))
    masses = sorted({nucleus(name).mass for _, name in origins.origins} - {*ELEMENTS.values()})
    colour_of = dict(zip(masses, cycle(("#CC79A7", "#E69F00", "black", "#882255", "#999933"))))
    colour_of |= {ELEMENTS[name]: colour for name, colour in COLOUR_OF.items()}
    for (population, name), part in zip(origins.origins, origins.parts.values(), strict=True):
        axes.plot(
            lg_energy,
            np.asarray(part.total) * 1000**lg_energy,
            line_of[population],
            color=colour_of[nucleus(name).mass],
            linewidth=1.3,
            label=name if len(line_of) == 1 else f"{literal(population[:30])}: {name}",
        )


def _legend(axes: Axes, title: str) -> None:
    axes.legend(
        title=title, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small",
        title_fontsize="small", alignment="left", ncols=1 + len(axes.lines) // 18,
    )  # fmt: skip


def plot_event(origins: Mapping[str, EventOrigin], title: str) -> Figure:
    """Return the picture of each population's distances and masses."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    distance, mass = figure.subplots(1, 2)
    figure.suptitle(title, fontsize="medium")
    shown = {name: origin for name, origin in origins.items() if origin.probability > 0}
    colours = cycle(np.array(GROUP_COLOURS)[[0, 2, 4, 3, 1]])
    for (name, origin), colour in zip(shown.items(), colours, strict=False):
        label = f"{literal(name[:30])}: {origin.median:.3g} and {origin.upper_90:.3g} Mpc"
        kept = np.unique(np.linspace(0, len(origin.within) - 1, _MOST_POINTS).astype(int))
        x, y = np.maximum(origin.distances[kept], 1e-9), origin.within[kept]
        curve = np.r_[x[0], x, 1e5], np.r_[0.0, y, 1.0]
        distance.plot(*curve, color=colour, drawstyle="steps-post", label=label)
        by_mass = [*origin.masses], [*origin.masses.values()]
        mass.plot(*by_mass, "o", color=colour, markersize=4, label=unlisted(literal(name)))
    ends = [origin.quantile(share) for origin in shown.values() for share in (0.02, 0.995)]
    ends = [end for end in ends if end > 0] or [1.0]
    distance.set(xscale="log", xlim=(min(ends) / 2, 2 * max(ends)), ylim=(0, 1.3))
    distance.set(xlabel="comoving distance  [Mpc]", ylabel="probability that the source is nearer")
    distance.set_yticks([0, 0.25, 0.5, 0.75, 0.9, 1])
    for level in (0.5, 0.9):
        distance.axhline(level, color="0.8", linewidth=0.8, zorder=0)
    distance.legend(
        title="median and 90%", loc="upper left", frameon=False, fontsize="small",
        title_fontsize="small", alignment="left",
    )  # fmt: skip
    mass.set(yscale="log", ylim=(1e-3, 1.5), xlabel="mass number at Earth", ylabel="probability")
    mass.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure
