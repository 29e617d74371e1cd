"""The picture of a scan: the profile along each axis, and contours for each pair of them."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.formatting import labels
from uhecr_jax.plots.style import MODEL_COLOUR, literal, unlisted
from uhecr_jax.scanning.surface import basins, profiled, refined

Style = dict[str, Any]
# The rise of the deviance that holds 68.27, 95.45 and 99.73% for two parameters
LEVELS = {"1σ": 2.296, "2σ": 6.180, "3σ": 11.829}
STYLES: tuple[Any, ...] = ("solid", "dashed", "dotted")
SHADES: Style = {"cmap": "YlGnBu", "norm": PowerNorm(0.5, 0, 200)}
CURVE_TOP, CURVE_LIMIT = 30.0, 10
RISE_LABEL = "deviance − lowest"
MINIMUM, OTHER, FAILED = "lowest minimum", "other minimum", "not converged"
MARKS: dict[str, Style] = {
    MINIMUM: {"marker": "*", "color": "#D55E00", "markeredgecolor": "black", "markersize": 9},
    OTHER: {"marker": "o", "color": "white", "markeredgecolor": "black", "markersize": 5},
    FAILED: {"marker": "x", "color": "#CC3311", "markersize": 3},
}


def plot_scan(scan: xr.Dataset) -> Figure:
    """Return the picture. Each panel is minimised over the axes that it does not show.

    Args:
        scan: What `scan` gave, or a result's `scan`.
    """
    lowest = float(scan["deviance"].min())
    if not np.isfinite(lowest):
        raise InputError("the deviance is not finite at any point. Check the axes and the bounds.")
    rise = scan["deviance"] - lowest
    numbers = [str(name) for name in rise.dims if scan[name].dtype.kind == "f"]
    choices = [str(name) for name in rise.dims if name not in numbers]
    count, side = len(numbers), 4.2 if len(numbers) < 3 else 3.3
    columns = count + (bool(choices) and count < 2)
    figure = Figure(
        figsize=(max(side * columns + 0.6, 6.4), side * max(count, 1)), layout="constrained"
    )
    places = figure.add_gridspec(max(count, 1), columns)
    named = [*numbers, *(str(name) for name in scan.data_vars if "." in str(name))]
    notation = {n: scan[n].attrs | {"unit": scan[n].attrs.get("units", "")} for n in named}
    texts = {name: label.text(literal) for name, label in labels(notation).items()}
    for index, name in enumerate(numbers):
        axes = figure.add_subplot(places[index, index], xlabel=texts[name])
        _draw_curves(axes, rise, name, choices)
    for (column, x), (row, y) in itertools.combinations(enumerate(numbers), 2):
        axes = figure.add_subplot(places[row, column], xlabel=texts[x], ylabel=texts[y])
        _draw_map(axes, profiled(rise, [y, x]))
        _mark_failures(axes, scan["converged"], x, y)
    if count > 1:
        _draw_key(figure.add_subplot(places[0, 1]), not scan["converged"].all())
    if choices and count != 2:
        _draw_choices(figure.add_subplot(places[0, -1]), profiled(rise, choices))
    for axes in figure.axes:
        axes.locator_params("x", nbins=6)
    title = f"Lowest deviance on the grid: {lowest:.2f}. Curves and contours are interpolated."
    figure.suptitle(title, fontsize="medium")
    return figure


def _label(chosen: xr.DataArray, choices: list[str]) -> str:
    return literal(", ".join(str(chosen[name].item()).rpartition("/")[2] for name in choices))


def _by_choice(rise: xr.DataArray, choices: list[str]) -> list[xr.DataArray]:
    """Return the part of each combination of the choices, from the lowest up."""
    places = np.ndindex(*(rise.sizes[name] for name in choices))
    parts = [rise.isel(dict(zip(choices, place, strict=True))) for place in places]
    return sorted(parts, key=lambda part: float(part.min()))


def _draw_curves(axes: Axes, rise: xr.DataArray, name: str, choices: list[str]) -> None:
    parts = _by_choice(profiled(rise, [*choices, name]), choices)[:CURVE_LIMIT]
    curves = [refined(part) for part in parts]
    floor = min(float(curve.min()) for curve in curves)
    for index, curve in enumerate(curves):
        colour = f"C{index}" if choices else MODEL_COLOUR
        label = _label(parts[index], choices) or "profile"
        axes.plot(curve[name], curve - floor, color=colour, label=label)
    _mark(axes, MINIMUM, curves[0].idxmin(), curves[0].min() - floor, clip_on=False, zorder=3)
    for sigmas, style in enumerate(STYLES, start=1):
        axes.axhline(sigmas**2, color="0.5", linestyle=style, linewidth=0.8, zorder=0)
    top = CURVE_TOP + min(max(float(curve.min()) for curve in curves), 5 * CURVE_TOP)
    axes.set(ylabel=RISE_LABEL, ylim=(0, top), xlim=rise[name][[0, -1]])
    if choices:
        axes.legend(fontsize="small")


def _draw_map(axes: Axes, rise: xr.DataArray) -> None:
    fine = refined(rise)
    fine -= fine.min()
    y, x = (fine[name].values for name in fine.dims)
    axes.pcolormesh(x, y, fine.values, rasterized=True, **SHADES)
    for (name, level), style in zip(LEVELS.items(), STYLES, strict=True):
        lines = axes.contour(x, y, fine, [level], colors="black", linestyles=style, linewidths=0.9)
        lines.set_label(unlisted(name))
    for index, (row, column) in enumerate(basins(fine.values)):
        _mark(axes, OTHER if index else MINIMUM, x[column], y[row], clip_on=False)
        if index:
            axes.annotate(
                f"+{fine.values[row, column]:.1f}",
                (x[column], y[row]),
                (0, 7),
                textcoords="offset points",
                horizontalalignment="center",
                fontsize="x-small",
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            )
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])


def _mark(axes: Axes, name: str, x: Any, y: Any, **style: Any) -> None:
    axes.plot(x, y, label=unlisted(name), **MARKS[name], **style)


def _mark_failures(axes: Axes, converged: xr.DataArray, x: str, y: str) -> None:
    hidden = [name for name in converged.dims if name not in (x, y)]
    columns, rows = np.nonzero(~converged.all(hidden).transpose(x, y).values)
    _mark(axes, FAILED, converged[x].values[columns], converged[y].values[rows], linestyle="")


def _draw_key(axes: Axes, has_failures: bool) -> None:
    marks = [name for name in MARKS if has_failures or name != FAILED]
    handles = [
        Line2D([], [], color="black", linestyle=style, linewidth=0.9, label=name)
        for name, style in zip(LEVELS, STYLES, strict=True)
    ]
    handles += [Line2D([], [], linestyle="", label=name, **MARKS[name]) for name in marks]
    axes.legend(handles=handles, loc="upper center", frameon=False)
    axes.set_axis_off()
    axes.figure.colorbar(
        ScalarMappable(**SHADES),
        cax=axes.inset_axes((0.05, 0.15, 0.9, 0.06)),
        orientation="horizontal",
        extend="max",
        ticks=[0, 4, 25, 50, 100, 200],
        label=RISE_LABEL,
    )


def _draw_choices(axes: Axes, rise: xr.DataArray) -> None:
    choices = list(map(str, rise.dims))
    parts = _by_choice(rise - rise.min(), choices)
    lengths = np.nan_to_num(np.array(parts), posinf=0.0)
    bars = axes.barh(range(len(parts)), lengths, 0.5, color=MODEL_COLOUR)
    axes.bar_label(bars, [f"{float(part):.1f}" for part in parts], padding=3, fontsize="small")
    axes.set_yticks(range(len(parts)), [_label(part, choices) for part in parts])
    axes.set(xlabel=RISE_LABEL, xmargin=0.2)
    axes.invert_yaxis()
