"""The corner plot: every parameter's posterior, and every pair's."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.formatting import labels, rounded
from uhecr_jax.parameters.names import expand
from uhecr_jax.plots.style import literal, unlisted
from uhecr_jax.sampling.plan import INTERVAL, interval_name
from uhecr_jax.sampling.posterior import Posterior

MOST_PARAMETERS = 16
REGIONS = (0.95, 0.68)  # the shares of the draws within a pair's contours
OUTER, INNER, LINE, BEST = "#BBD7EC", "#5B9BCB", "#0F3D66", "#D55E00"
PANEL, MARGIN = 1.3, 0.95  # inches
CLEAR = 0.12  # of a panel, at its upper end


def plot_corner(
    posterior: Posterior, names: Sequence[str] | None = None, interval: float = INTERVAL
) -> Figure:
    """Return the picture of every parameter's posterior, and every pair's.

    Args:
        posterior: What `sample` gave.
        names: The parameters to show; by default the first 16.
        interval: The probability of the central interval that is quoted.
    """
    free, shown = posterior.likelihood.free, _chosen(posterior, names)
    draws = posterior.vectors[..., shown].reshape(-1, len(shown)).T
    best, count = posterior.fit.best.quadratic.vector[shown], len(shown)
    side = max(PANEL * count, 5.5) + MARGIN + 0.6
    figure = Figure(figsize=(side, side))
    edges = {"left": MARGIN / side, "bottom": MARGIN / side, "right": 1 - 0.3 / side}
    grid = figure.add_gridspec(count, count, top=1 - 0.55 / side, wspace=0.07, hspace=0.07, **edges)
    named = labels({n: e.declared.notation for n, e in zip(free.labels, free.entries, strict=True)})
    texts, titles, ranges = [], [], []
    for i, index in enumerate(shown):
        quantiles = np.quantile(draws[i], [0.5, 0.5 - interval / 2, 0.5 + interval / 2])
        (median, low, high), power = rounded(*quantiles)
        texts.append(named[free.labels[index]].text(literal, power, before_unit="\n"))
        titles.append(f"{median}\n[{low}, {high}]")
        draws[i], best[i] = draws[i] / 10.0**power, best[i] / 10.0**power
        ranges.append(_range(draws[i], np.array(free.limits)[:, index] / 10.0**power))
    for column, row in combinations_with_replacement(range(count), 2):
        axes = figure.add_subplot(grid[row, column], xlim=ranges[column])
        if row == column:
            _draw_histogram(axes, draws[row], ranges[row], interval)
            axes.axvline(best[row], color=BEST, linewidth=1)
            axes.set_title(titles[row], fontsize=9, pad=3, y=1)
        else:
            _draw_pair(axes, draws[[column, row]], [ranges[column], ranges[row]])
            axes.plot(
                best[column], best[row], "+", color=BEST, markersize=7, label=unlisted("best fit")
            )
        _label(axes.xaxis, texts[column], is_shown=row == count - 1)
        _label(axes.yaxis, "draws" if row == column else texts[row], is_shown=column == 0 < row)
    figure.align_labels()
    _explain(figure, posterior, interval, count)
    return figure


def _chosen(posterior: Posterior, names: Sequence[str] | None) -> list[int]:
    entries = [entry.name for entry in posterior.likelihood.free.entries]
    if names is None:
        return list(range(min(len(entries), MOST_PARAMETERS)))
    wanted = [member for name in names for member in expand(name, posterior.draws, "names")]
    shown = [index for name in wanted for index, entry in enumerate(entries) if entry == name]
    if not 0 < len(shown) <= MOST_PARAMETERS:
        raise InputError(f"names: a corner plot shows 1 to {MOST_PARAMETERS}, not {len(shown)}.")
    return shown


def _range(draws: np.ndarray, bounds: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.002, 0.998])
    margin = 0.1 * (high - low) or 1e-3 * abs(high) or 1.0
    return max(low - margin, bounds[0]), min(high + margin, bounds[1])


def _draw_histogram(
    axes: Axes, draws: np.ndarray, span: tuple[float, float], interval: float
) -> None:
    counts, edges = np.histogram(draws, 28, span)
    low, high = np.quantile(draws, [0.5 - interval / 2, 0.5 + interval / 2])
    inside = edges.clip(low, high)
    axes.stairs(counts, inside, fill=True, color="0.82", linewidth=0)
    axes.stairs(counts, edges, color=LINE, label=unlisted("histogram"))
    axes.set_ylim(0, 1.1 * counts.max())


def _draw_pair(axes: Axes, draws: np.ndarray, spans: list[tuple[float, float]]) -> None:
    counts, *edges = np.histogram2d(draws[0], draws[1], 48, spans)
    density = gaussian_filter(counts, 1.3, mode="reflect")  # which keeps the height at a bound
    # Counting the draws themselves undoes most of the widening by the smoothing.
    order = np.argsort(-density, axis=None)
    enclosed = np.cumsum(counts.ravel()[order]) / draws.shape[1]
    levels = density.ravel()[order][np.searchsorted(enclosed, REGIONS).clip(max=order.size - 1)]
    x, y = (np.r_[side[0], (side[1:] + side[:-1]) / 2, side[-1]] for side in edges)
    padded = np.pad(density, 1, mode="edge").T
    for level, colour, share in zip(levels, (OUTER, INNER), REGIONS, strict=True):
        region = axes.contourf(x, y, padded, [level, density.max() + 1], colors=colour)
        region.set_label(unlisted(f"densest {share:.0%}"))
    axes.set_ylim(spans[1])


def _label(axis: Axis, text: str, is_shown: bool) -> None:
    low, high = axis.get_view_interval()
    ticks = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    # A tick at the upper end would touch the first of the next panel.
    axis.set_ticks(ticks[is_shown & (low <= ticks) & (ticks < high - CLEAR * (high - low))])
    axis.set_tick_params(labelsize=8, labelrotation=45 * (axis is axis.axes.xaxis))
    axis.set_label_text(text, fontsize=10 if len(text) < 40 else 8, visible=is_shown)


def _explain(figure: Figure, posterior: Posterior, interval: float, count: int) -> None:
    handles = [
        Patch(color="0.82", label=f"{interval_name(interval)},\nquoted below the median"),
        Line2D([], [], color=BEST, marker="+", linewidth=1, label="best fit"),
    ]
    if count > 1:
        handles[1:1] = [
            Patch(color=colour, label=f"densest {share:.0%} of a pair")
            for share, colour in zip(REGIONS[::-1], (INNER, OUTER), strict=True)
        ]
    title = f"R-hat at most {posterior.r_hat_max:.3f}, {posterior.divergences} divergences"
    if count < (total := posterior.vectors.shape[-1]):
        title += f"\n{count} of {total} parameters"
    legend = figure.legend(
        handles=handles,
        title=title + "\nTHESE DRAWS CANNOT BE TRUSTED" * bool(posterior.problems),
        loc="upper right",
        frameon=False,
        fontsize=12 if count > 5 else 9,
        alignment="left",
    )
    legend.get_title().set_color("red" if posterior.problems else "black")
