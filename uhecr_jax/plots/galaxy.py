"""The Galaxy's field on the sky: its deflections, its magnification, and one event's origin."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from uhecr_jax.core.sphere import galactic_axes, to_galactic, unit_vectors
from uhecr_jax.core.units import in_unit
from uhecr_jax.model.model import Model
from uhecr_jax.observables.event import EventOrigin
from uhecr_jax.observables.region import Region
from uhecr_jax.physics.galactic_field import HeldField, as_field
from uhecr_jax.plots.sky import Pixels, frame, paint
from uhecr_jax.plots.style import literal
from uhecr_jax.sky.backtracking import LEFT, check_rigidities
from uhecr_jax.sky.lens import follow_all, starts_of
from uhecr_jax.sky.lensed import magnification

_DRAWN, _NEIGHBOURS = 20_000, 150  # tracks of a region, and those that give its density at a place
_LEAST_RADIUS = 1.5  # degrees, over which it is averaged: a pixel
_NAMED, _COLUMNS = 3, 2


def plot_galaxy(field: Any, lg_rigidity: float = 19.0) -> Figure:
    """Return maps of the coherent field's deflections, and of the lens's magnification.

    Args:
        field: A `GalacticField`, or a model's name.
        lg_rigidity: lg(R / V).
    """
    field, lg_rigidity = as_field(field), in_unit(lg_rigidity, "dex(V)", "lg_rigidity")
    check_rigidities(lg_rigidity)
    pixels = Pixels.for_sources(0)
    vectors = unit_vectors(pixels.ra, pixels.dec).reshape(-1, 3)
    gains = magnification(HeldField(field), vectors, np.array([lg_rigidity]))
    starts = starts_of(vectors, float(field.scale) * 10 ** (19 - lg_rigidity))
    (ends,) = follow_all(field.replaced(scale=1.0), [starts])
    cosines = np.where(ends.fate == LEFT, (ends.direction * vectors).sum(axis=1), np.nan)
    angles = np.degrees(np.arccos(cosines.clip(-1, 1))).reshape(pixels.ra.shape)

    figure, (left, right) = _maps(2)
    name = literal(field.model or type(field).__name__)
    figure.suptitle(f"The field {name} at {10 ** (lg_rigidity - 18):.3g} EV", fontsize="medium")
    top = max(np.nan_to_num(angles).max(), 1e-3)
    paint(left, pixels, angles, "deflection  [degrees]", cmap="magma_r", norm=Normalize(0, top))
    left.set_title("by arrival direction")
    gains = gains.reshape(pixels.ra.shape).clip(min=0.1)
    label = "a source's flux, over that without the field"
    bar = paint(right, pixels, gains, label, cmap="RdBu_r", norm=LogNorm(0.1, 10))
    bar.set_ticks([0.1, 0.3, 1, 3, 10], labels=["≤ 0.1", "0.3", "1", "3", "10"])
    right.set_title("by direction outside the Galaxy")
    for axes in (left, right):
        frame(axes, [])
    return figure


def plot_regions(
    origins: Mapping[str, EventOrigin], model: Model, ra: float, dec: float, title: str
) -> Figure:
    """Return a map for each population: where the source lies, and its likeliest listed ones."""
    shown = {name: origin.region for name, origin in origins.items() if origin.region}
    figure, panels = _maps(len(shown))
    figure.suptitle(title, fontsize="medium")
    pixels, placements = Pixels.for_sources(0), {s.name: s.placement for s in model.populations}
    longitude, latitude = to_galactic(np.array(ra), np.array(dec))
    arrival = np.radians([(180 - longitude) % 360 - 180, latitude])
    for axes, (name, region) in zip(panels, shown.items(), strict=True):
        density, level = _density(region, unit_vectors(pixels.ra, pixels.dec) @ galactic_axes().T)
        norm = LogNorm(density.max() / 300, density.max(), clip=True)
        paint(axes, pixels, density, "probability  [1 / deg²]", cmap="YlOrBr", norm=norm)
        x, y = ((edges[1:] + edges[:-1]) / 2 for edges in (pixels.x, pixels.y))
        if level < density.max():
            axes.contour(x, y, density, [level], colors="black", linewidths=0.8).set_label("90%")
        axes.plot(*arrival, "+", color="tab:blue", markersize=10, mew=2, label="arrival direction")
        axes.set_title(f"{literal(name[:30])}: 90% within {region.area_90:,.0f} deg² (line)")
        named = []
        if placements[name].has_directions:
            sky = placements[name].sky
            places = dict(zip(sky.names or [name], zip(sky.ra, sky.dec, strict=True), strict=True))
            named = [(n, *places[n]) for n in [*(origins[name].sources or places)][:_NAMED]]
        frame(axes, named)
    figure.legend(handles=panels[0].lines[:1], loc="outside lower right", frameon=False)
    return figure


def _maps(count: int) -> tuple[Figure, list[Axes]]:
    columns, rows = min(count, _COLUMNS), -(-count // _COLUMNS)
    figure = Figure(figsize=(6.4 * columns, 4.6 * rows + 0.3), layout="constrained")
    places = range(1, count + 1)
    return figure, [figure.add_subplot(rows, columns, n, projection="mollweide") for n in places]


def _density(region: Region, vectors: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the probability per deg² in some directions, and the level that encloses 90%."""
    even = (np.arange(_DRAWN) + 0.5) / _DRAWN
    tracks = region.directions[region.weights.cumsum().searchsorted(even)]
    tree = KDTree(tracks)

    def at(places: np.ndarray) -> np.ndarray:
        radius = np.degrees(tree.query(places, [_NEIGHBOURS])[0][..., 0]).clip(min=_LEAST_RADIUS)
        near = tree.query_ball_point(places, np.radians(_LEAST_RADIUS), return_length=True)
        density = np.maximum(near, _NEIGHBOURS) / _DRAWN / (np.pi * radius**2)
        # Far from every track the neighbours would give a tail that is not there.
        return density * np.exp(-((np.degrees(tree.query(places)[0]) / 5) ** 2).clip(max=50))

    return at(vectors), float(np.quantile(at(tracks[::10]), 0.1))
