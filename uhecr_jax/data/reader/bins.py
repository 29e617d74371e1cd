"""The edges of the energy bins, from whatever a table says of them."""

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Floats

OPEN_EDGE = 20.5  # lg E at which an open last bin is closed


def bin_edges(
    values: dict[str, Floats], notes: list[str], means: bool = False
) -> tuple[Floats, Floats]:
    """Return the lower and upper edges in lg E.

    With `means`, lg_e is the mean of a bin's events: it lies off the centre, and far off in an
    open last bin.
    """
    low, high, centre = (values.get(role) for role in ("lg_e_low", "lg_e_high", "lg_e"))
    if low is not None and high is not None:
        return low, np.where(means & (np.isnan(high) | np.isposinf(high)), OPEN_EDGE, high)
    width, linear_width = (_width(values, stem) for stem in ("lg_e", "energy"))
    if low is not None and width is not None:
        return low, _tidy(low + width)
    if low is not None and linear_width is not None:
        return low, np.log10(10**low + linear_width)
    if centre is not None and width is not None:
        edges = _tidy(centre - width / 2), _tidy(centre + width / 2)
        if not means or _mismatch(edges) < 1e-6:
            return edges
    if centre is not None and linear_width is not None and not means:
        return _around_linear(10**centre, linear_width)
    known = values["lg_e"] if low is None else low
    if len(known) < 2:
        raise InputError("one row does not tell the width of its bin. Add lg_e_low and lg_e_high.")
    ordered, place = np.unique(known, return_inverse=True)
    if len(ordered) < len(known):
        repeated = ordered[np.bincount(place).argmax()]
        raise InputError(f"two rows are at lg E = {repeated:g}. Keep one row for each energy.")
    if low is not None:
        notes.append("only lower edges are given; each bin is taken to end where the next begins.")
        last = 2 * ordered[-1] - ordered[-2]
        return low, _tidy(np.append(ordered[1:], last))[place]
    low, high = _from_means(ordered, notes) if means else _from_centres(ordered, notes)
    return _tidy(low)[place], _tidy(high)[place]


def _tidy(lg_e: Floats) -> Floats:
    """Round off the last bits, so that 19.05 − 0.05 is 19."""
    return np.round(lg_e, 10)


def _width(values: dict[str, Floats], stem: str) -> Floats | None:
    half = values.get(f"{stem}_halfwidth")
    return values.get(f"{stem}_width") if half is None else 2 * half


def _around_linear(energy: Floats, width: Floats) -> tuple[Floats, Floats]:
    """The centre may be arithmetic or geometric: take the one with which the bins meet."""
    middles = (np.hypot(energy, width / 2), energy)
    edges = [(np.log10(middle - width / 2), np.log10(middle + width / 2)) for middle in middles]
    return min(edges, key=_mismatch)


def _mismatch(edges: tuple[Floats, Floats]) -> float:
    """Return the sum of the gaps and overlaps between neighbouring bins."""
    low, high = map(np.sort, edges)
    return float(np.abs(low[1:] - high[:-1]).sum())


def _grid(lg_e: Floats, scatter: float, offset: float) -> tuple[Floats, Floats] | None:
    """Return regular bins if the points are within `scatter` of their centres, in bin widths.

    The grid moves to round edges if that is by less than `offset` bin widths. A step that is not
    round must fit closely, or bins that widen would pass for scatter.
    """
    steps = np.diff(lg_e)
    shortest = steps[steps < 1.5 * steps.min()]
    index = np.append(0, np.cumsum(np.round(steps / np.median(shortest))))
    fitted = (lg_e[-1] - lg_e[0]) / index[-1]
    for step in (np.round(fitted * 20) / 20, np.round(fitted, 3), fitted):
        start = np.median(lg_e - step * index)
        round_start = np.round(2 * start / step) * step / 2
        if abs(round_start - start) < offset * step:
            start = round_start
        centres = start + step * index
        if np.all(np.abs(lg_e - centres) < scatter * step):
            return centres - step / 2, centres + step / 2
        scatter = min(scatter, 0.05)
    return None


def _from_centres(
    lg_e: Floats, notes: list[str], scatter: float = 0.03, offset: float = 0.01
) -> tuple[Floats, Floats]:
    grid = _grid(lg_e, scatter, offset)
    if grid is not None and _mismatch(grid) < 1e-6:
        return grid
    notes.append(
        "the energies are not evenly spaced and no edges are given; each bin is centred on its "
        "point, as wide as the closer spacing allows. Add lg_e_low and lg_e_high to be exact."
    )
    steps = np.diff(lg_e)
    half = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) / 2
    return grid or (lg_e - half, lg_e + half)


def _from_means(lg_e: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    steps = np.diff(lg_e)
    is_open = len(steps) > 1 and steps[-1] > 1.3 * steps[-2] and lg_e[-1] > 19
    low, high = _from_centres(lg_e[:-1] if is_open else lg_e, notes, scatter=0.25, offset=0.2)
    if is_open:
        notes.append(f"no edges are given; the last bin is taken as open from lg E = {high[-1]:g}.")
        return np.append(low, high[-1]), np.append(high, OPEN_EDGE)
    return low, high
