"""The sky in Galactic coordinates: the model's flux, and the excess of the events."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.sphere import to_equatorial, to_galactic, unit_vectors
from uhecr_jax.data.events import Events
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.measurements.directions import Directions
from uhecr_jax.model.model import Model
from uhecr_jax.observables.flux import Seen
from uhecr_jax.parameters.names import Values
from uhecr_jax.plots.compared import evaluate
from uhecr_jax.plots.style import literal, unlisted
from uhecr_jax.sources.source import Source

LG_EDGES = np.linspace(19.6, 20.5, 10)  # of a model's map without data
_RADIUS = 25.0  # degrees, within which the events are counted
_NAMED, _APART = 6, 8.0  # sources at most, and the least degrees between two of them
_UNSEEN = np.array([0.75, 0.75, 0.75, 1.0])
_Named = tuple[str, float, float]  # a source's name, ra and dec


class Pixels(NamedTuple):
    """Their edges in the picture, where longitudes rise to the left, and their centres."""

    x: np.ndarray
    y: np.ndarray
    ra: np.ndarray
    dec: np.ndarray

    @classmethod
    def for_sources(cls, count: int) -> "Pixels":
        """Return those of a map of so many sources."""
        rows = 120 if count < 2000 else 45  # the cost is that of pixels times sources
        x, y = np.linspace(-180, 180, 2 * rows + 1), np.linspace(-90, 90, rows + 1)
        centres = np.meshgrid(-(x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2)
        return cls(np.radians(x), np.radians(y), *to_equatorial(*centres))


def plot_sky(subject: Likelihood | Model, values: Values | None = None) -> Figure:
    """Return the map of the model's flux, and beside it the excess of any events.

    Args:
        subject: A likelihood with arrival directions, or a model, which is shown above 40 EeV.
        values: Parameters by name, such as a fit's. The others keep their start.
    """
    if isinstance(subject, Model):
        model = subject.with_values(values or {})
        seen = Seen.of(model, LG_EDGES)
        return _draw(model.populations, seen, None, LG_EDGES[0], [])
    pairs = zip(subject.data.datasets, subject.terms, strict=True)
    found = [(dataset, term) for dataset, term in pairs if isinstance(term, Directions)]
    if not found:
        raise InputError("the likelihood has no arrival directions. Give its model instead.")
    predicted, term = evaluate(subject, subject.plain(values or {}))[0], found[0][1]
    seen = Seen(term.sky, term.arriving(predicted))
    lowest = found[0][0].bins()[0][0]  # type: ignore[attr-defined]
    lists = [(literal(dataset.label), dataset.table) for dataset, _ in found]
    return _draw(subject.model.populations, seen, np.array(term.counts), lowest, lists)


def _draw(
    sources: Sequence[Source],
    seen: Seen,
    counts: np.ndarray | None,
    lg_lowest: float,
    lists: Sequence[tuple[str, Events]],
) -> Figure:
    """`counts` weigh the bins, in place of the model's own spectrum."""
    whole = seen.arriving._replace(by_shell=seen.arriving.by_shell.sum(axis=1, keepdims=True))
    by_source = [np.asarray(flux)[:, 0] for flux in seen.sky.by_source(whole)]
    means = np.asarray(seen.mean())
    weights = (means if counts is None else counts) / np.where(means > 0, means, np.inf)
    weights /= weights @ means or 1.0
    pixels = Pixels.for_sources(sum(map(len, by_source)))
    flux = jax.device_get(seen.towards(pixels.ra.ravel(), pixels.dec.ravel())) @ weights
    named = _strongest(sources, [fluxes @ weights for fluxes in by_source])

    figure = Figure(figsize=(6.4 * (1 + len(lists)), 4.5), layout="constrained")
    panels = figure.subplots(
        1, 1 + len(lists), subplot_kw={"projection": "mollweide"}, squeeze=False
    )[0]
    _draw_model(panels[0], pixels, flux.reshape(pixels.ra.shape))
    panels[0].set_title(f"model, above {10 ** (lg_lowest - 18):.0f} EeV")
    for axes, (label, events) in zip(panels[1:], lists, strict=True):
        _draw_excess(axes, pixels, events)
        axes.set_title(f"{label}: {len(events.ra):,} events")
    unseen = [events.observatory.exposure(pixels.dec) == 0 for _, events in lists]
    for axes, mask, opacity in zip(
        panels, [np.all(unseen, axis=0), *unseen], [0.55, *[1.0] * len(lists)], strict=True
    ):
        if lists:
            _grey_out(axes, pixels, mask, opacity)
        frame(axes, named)
    return figure


def _grey_out(axes: Axes, pixels: Pixels, is_unseen: np.ndarray, opacity: float) -> None:
    """Cover a part of the map. The grey is mixed in here, as translucent pixels would overlap."""
    mesh = axes.collections[0]
    colours = (1 - opacity) * mesh.to_rgba(np.ma.asarray(mesh.get_array())) + opacity * _UNSEEN
    colours[..., 3] = is_unseen
    axes.pcolormesh(pixels.x, pixels.y, colours, rasterized=True)


def _strongest(sources: Sequence[Source], fluxes: Sequence[np.ndarray]) -> list[_Named]:
    """Return the brightest sources, without those whose name would cover a brighter one's."""
    skies = [(s.name, s.placement.sky) for s in sources if s.placement.has_directions]
    every: list[_Named] = []
    for population, sky in skies:
        every += zip(sky.names or [population], sky.ra, sky.dec, strict=True)
    flux, kept = np.concatenate([np.zeros(0), *fluxes]), list[_Named]()
    for place in np.argsort(-flux)[:_NAMED]:
        cosines = [unit_vectors(*every[place][1:]) @ unit_vectors(*other[1:]) for other in kept]
        if flux[place] > 0 and max(cosines, default=-1) < np.cos(np.radians(_APART)):
            kept.append(every[place])
    return kept


def _draw_model(axes: Axes, pixels: Pixels, flux: np.ndarray) -> None:
    highest = max(flux.max(), 1.05)
    lowest = min(max(flux.min(), highest / 1e3), 0.95)
    is_steep = highest > 10 * lowest
    norm = (LogNorm if is_steep else Normalize)(lowest, highest)
    bar = paint(
        axes,
        pixels,
        flux.clip(min=lowest),
        "flux over its mean on the sky",
        cmap="viridis",
        norm=norm,
    )
    if is_steep:
        bar.set_ticks(LogLocator(subs=(1, 3)))
        bar.ax.xaxis.set_major_formatter("{x:g}")
        bar.ax.xaxis.set_minor_formatter(NullFormatter())


def _draw_excess(axes: Axes, pixels: Pixels, events: Events) -> None:
    seen, expected = events.within(pixels.ra, pixels.dec, _RADIUS)
    expected = np.maximum(expected, 1e-9)
    deviance = 2 * (expected - seen + seen * np.log(np.maximum(seen, 1e-9) / expected))
    sigma = np.sign(seen - expected) * np.sqrt(deviance.clip(min=0))
    reach = max(3.0, abs(sigma[events.observatory.exposure(pixels.dec) > 0]).max())
    label = f"excess over isotropy within {_RADIUS:g}°  [σ, before trials]"
    paint(axes, pixels, sigma, label, cmap="RdBu_r", norm=Normalize(-reach, reach))


def paint(axes: Axes, pixels: Pixels, values: np.ndarray, label: str, **style: Any) -> Any:
    """Colour a map, and return its colour bar."""
    mesh = axes.pcolormesh(pixels.x, pixels.y, values, rasterized=True, **style)
    return axes.figure.colorbar(
        mesh, ax=axes, location="bottom", shrink=0.7, aspect=30, label=label
    )


def frame(axes: Axes, named: Sequence[_Named]) -> None:
    """Label a map's axes, and mark some sources."""
    outlined: dict[str, Any] = {
        "path_effects": [patheffects.withStroke(linewidth=2, foreground="white")]
    }
    longitudes = np.arange(-120, 121, 60)
    axes.set_xticks(
        np.radians(longitudes),
        [f"{-longitude % 360}°" for longitude in longitudes],
        fontsize=7,
        **outlined,
    )
    axes.set_yticks(np.radians(np.arange(-60, 61, 30)))
    axes.tick_params("y", labelsize=8)
    axes.grid(color="0.4", alpha=0.4, linewidth=0.5)
    axes.set(xlabel="Galactic longitude", ylabel="Galactic latitude")
    for name, ra, dec in named:
        longitude, latitude = to_galactic(np.array(ra), np.array(dec))
        place = np.radians([(180 - longitude) % 360 - 180, latitude])
        axes.plot(
            *place, "*", color="black", markersize=7, label=unlisted(literal(name)), **outlined
        )
        axes.annotate(
            literal(name[:24]),
            (*place,),
            (5, 4),
            textcoords="offset points",
            fontsize=8,
            **outlined,
        )
