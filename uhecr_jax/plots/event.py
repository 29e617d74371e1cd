"""Where one event came from, and what it was when it arrived."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from uhecr_jax.observables.event import EventOrigin
from uhecr_jax.plots.style import GROUP_COLOURS, literal, unlisted

_MOST_POINTS = 400  # of a curve


def plot_event(origins: Mapping[str, EventOrigin], title: str) -> Figure:
    """Return the picture of each population's distances and masses."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    distance, mass = figure.subplots(1, 2)
    figure.suptitle(title, fontsize="medium")
    shown = {name: own for name, own in origins.items() if own.probability > 0}
    colours = cycle(np.array(GROUP_COLOURS)[[0, 2, 4, 3, 1]])
    for (name, own), colour in zip(shown.items(), colours, strict=False):
        label = f"{literal(name[:30])}: {own.median:.3g} and {own.upper_90:.3g} Mpc"
        kept = np.unique(np.linspace(0, len(own.within) - 1, _MOST_POINTS).astype(int))
        x, y = np.maximum(own.distances[kept], 1e-9), own.within[kept]
        curve = np.r_[x[0], x, 1e5], np.r_[0.0, y, 1.0]
        distance.plot(*curve, color=colour, drawstyle="steps-post", label=label)
        by_mass = [*own.masses], [*own.masses.values()]
        mass.plot(*by_mass, "o", color=colour, markersize=4, label=unlisted(literal(name)))
    ends = [own.quantile(share) for own in shown.values() for share in (0.02, 0.995)]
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
