"""What a picture shows, read back from it as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.collections import FillBetweenPolyCollection
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

NUMBERS = ("x", "y", "y_low", "y_high")
Curve = tuple[str, tuple[Any, ...]]  # a label, and the first few of `NUMBERS`


def curves(figure: Figure) -> Table:
    """Return a row for each point of a picture's lines, error bars, bands and contours.

    The columns are `panel`, `curve`, `x`, `y`, and `y_low` and `y_high` for a band or an error bar.
    `meta["panels"]` has the labels of each panel's axes, with their units.

    Args:
        figure: One of this package's pictures.
    """
    panels, names, numbers = [], [], [np.zeros((len(NUMBERS), 0))]
    for place, axes in enumerate(figure.axes):
        seen: list[str] = []
        for label, columns in _curves_of(axes):
            seen.append(_name(label))
            name = seen[-1] + f" ({seen.count(seen[-1])})" * (seen.count(seen[-1]) > 1)
            points = np.full((len(NUMBERS), len(columns[0])), np.nan)
            points[: len(columns)] = columns
            numbers.append(points)
            panels += [place] * points.shape[1]
            names += [name] * points.shape[1]
    table = Table({"panel": np.array(panels, int), "curve": np.array(names, str)})
    for key, column in zip(NUMBERS, np.hstack(numbers), strict=True):
        table[key] = column
    table.meta["panels"] = {place: _axis_labels(figure.axes[place]) for place in sorted({*panels})}
    return table


def _curves_of(axes: Axes) -> Iterator[Curve]:
    grouped = [artist for container in axes.containers for artist in container.get_children()]
    for line in axes.lines:
        if line not in grouped and line.get_transform() == axes.transData:  # and no guide line
            yield str(line.get_label()), tuple(np.transpose(line.get_xydata()))
    for group in axes.containers:
        if isinstance(group, ErrorbarContainer):
            yield str(group.get_label()), _error_bars(group)
        elif isinstance(group, BarContainer):
            for tick, bar in zip(axes.get_yticklabels(), group, strict=True):
                yield tick.get_text(), ([bar.get_width()],)
    for area in (*axes.collections, *axes.patches):
        if isinstance(area, FillBetweenPolyCollection):
            yield str(area.get_label()), _band(area)
        elif isinstance(area, StepPatch) and not area.get_fill():
            heights, edges, _ = area.get_data()
            yield str(area.get_label()), ((edges[1:] + edges[:-1]) / 2, heights)
        elif isinstance(area, ContourSet):
            for piece in (piece for level in area.allsegs for piece in level):
                yield str(area.get_label()), tuple(piece.T)


def _error_bars(group: ErrorbarContainer) -> tuple[Any, ...]:
    points, arrows, bars = group.lines
    x, y = np.transpose(points.get_xydata())
    if arrows or not group.has_yerr:  # the length of a limit's arrow means nothing
        return x, y
    ends = [segment[:, 1] if len(segment) else [np.nan] * 2 for segment in bars[-1].get_segments()]
    return x, y, *np.array(ends).reshape(-1, 2).T


def _band(band: FillBetweenPolyCollection) -> tuple[Any, ...]:
    x, y = np.vstack([np.zeros((0, 2)), *(path.vertices for path in band.get_paths())]).T
    distinct = np.unique(x)
    low, high = ([end(y[x == place]) for place in distinct] for end in (min, max))
    return distinct, np.nan * distinct, low, high


def _name(label: str) -> str:
    is_unnamed = label.startswith("_") and not label.startswith("_ ")
    return "curve" if is_unnamed else _as_text(label.removeprefix("_ "))


def _as_text(label: str) -> str:
    return " ".join(label.replace(r"\$", "$").replace("\u200b", "").split())


def _axis_labels(axes: Axes) -> dict[str, str]:
    """Return a panel's title and labels. A shared axis may have its label in another panel."""
    found = {
        "title": [axes.get_title()],
        "x": [panel.get_xlabel() for panel in (axes, *axes.get_shared_x_axes().get_siblings(axes))],
        "y": [panel.get_ylabel() for panel in (axes, *axes.get_shared_y_axes().get_siblings(axes))],
    }
    return {key: _as_text(next(filter(None, texts), "")) for key, texts in found.items()}
