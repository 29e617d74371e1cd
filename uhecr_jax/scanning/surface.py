"""What a finished scan shows: its lowest point, and its profiles and basins between the points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.interpolate import make_interp_spline

GENTLE = 50.0  # a parabola is trusted through points that differ by less than this
SOFTENING = 100.0  # far above it the logarithm is interpolated, so that cliffs do not ring
PIXELS = 400
BARRIER, HIGHEST = 1.0, 30.0  # a marked minimum's least depth, and its most above the lowest


def lowest_point(scan: xr.Dataset) -> dict[str, Any]:
    """Return each axis and each variable, by name, at the point of lowest deviance.

    Args:
        scan: What `scan` gave, or a result's `scan`.
    """
    deviance = scan["deviance"]
    place = np.unravel_index(np.nanargmin(deviance.values), deviance.shape)
    point = scan.isel(dict(zip(deviance.dims, place, strict=True)))
    return {str(name): point[name].values.tolist() for name in (*deviance.dims, *scan.data_vars)}


def describe(scan: xr.Dataset) -> dict[str, Any]:
    """Return the lowest point and the convergence, as result.json has them."""
    lowest, converged = lowest_point(scan), scan["converged"]
    numeric = [str(name) for name in converged.dims if scan[name].dtype.kind == "f"]
    deviance, _ = lowest.pop("deviance"), lowest.pop("converged")
    return {
        "deviance": deviance,
        "parameters": {name: {"value": value} for name, value in lowest.items()},
        "at_edge": [name for name in numeric if lowest[name] in scan[name].values[[0, -1]]],
        "converged": bool(converged.all()),
        "points": converged.size,
        "unconverged_points": int((~converged).sum()),
    }


def profiled(rise: xr.DataArray, kept: Sequence[str]) -> xr.DataArray:
    """Return the minimum over the other axes.

    A narrow valley passes between the points of a grid, which would ripple its floor. So the floor
    is taken from a parabola through the lowest point and its neighbours.
    """
    for name in [name for name in rise.dims if name not in kept]:
        if rise[name].dtype.kind == "f" and rise.sizes[name] > 2:
            rise = xr.apply_ufunc(_floor, rise, rise[name], input_core_dims=[[name], [name]])
        else:
            rise = rise.min([name])
    return rise.transpose(*kept)


def _floor(values: np.ndarray, x: np.ndarray) -> np.ndarray:
    lowest, first = values.min(axis=-1), values.argmin(axis=-1)
    places = first.clip(1, len(x) - 2)[..., None] + [-1, 0, 1]
    three = np.take_along_axis(values, places, axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = np.diff(x[places])
        slopes = np.diff(three) / gaps
        curvature = np.diff(slopes)[..., 0] / gaps.sum(axis=-1)
        slope = slopes[..., 0] + curvature * gaps[..., 0]
        is_valley = (first == places[..., 1]) & (curvature > 0) & (np.ptp(three, axis=-1) < GENTLE)
        return np.where(is_valley, lowest - slope**2 / (4 * curvature), lowest)


def refined(rise: xr.DataArray) -> xr.DataArray:
    """Return a rise of the deviance on a finer grid: by cubic splines, if it is all finite."""
    is_finite = np.isfinite(rise.values)
    floor = rise.values.min() if is_finite.any() else 0.0
    values = np.log1p(np.where(is_finite, rise.values - floor, 0.0) / SOFTENING)
    missing, coordinates = 1.0 - is_finite, {}
    for axis, name in enumerate(rise.dims):
        x = rise[name].values
        steps = (len(x) - 1) * max(PIXELS // len(x), 1)
        coordinates[name] = fine = np.interp(
            np.linspace(0, len(x) - 1, steps + 1), range(len(x)), x
        )
        degree = 3 if is_finite.all() and len(x) > 5 else 1
        values = make_interp_spline(x, values, degree, axis=axis)(fine)
        missing = make_interp_spline(x, missing, 1, axis=axis)(fine)
    smooth = np.where(missing > 1e-9, np.inf, floor + SOFTENING * np.expm1(values))
    return xr.DataArray(smooth, coordinates, rise.dims)


def basins(rise: np.ndarray) -> list[tuple[int, ...]]:
    """Return the index of the lowest point of each basin, from the lowest up."""
    around = np.ones((3,) * rise.ndim)
    is_lowest = rise == ndimage.minimum_filter(rise, footprint=around, mode="nearest")
    candidates = map(tuple, np.argwhere(is_lowest & (rise < rise.min() + HIGHEST)).tolist())
    found, flooded = [], np.zeros(rise.shape, bool)
    for place in sorted(candidates, key=lambda place: rise[place]):
        if not flooded[place]:
            labels, _ = ndimage.label(rise < rise[place] + BARRIER, around)
            pool = labels == labels[place]
            if not (pool & flooded).any():
                found.append(place)
            flooded |= pool
    return found
