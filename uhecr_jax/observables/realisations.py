"""Cosmic variance: the flux of a finite number of equal sources, placed at random."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.core.units import LG_EV
from uhecr_jax.data.catalogue import MOST_SOURCES, Catalogue
from uhecr_jax.model.injection import horizon_of
from uhecr_jax.model.model import Model, check_names
from uhecr_jax.model.resolution import resolving
from uhecr_jax.observables.flux import binned, density_as_seen
from uhecr_jax.observables.window import Window, ln_a_powers
from uhecr_jax.parameters.ties import Ties
from uhecr_jax.physics.constants import YEAR
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.response.by_distance import by_distance, effective_volumes
from uhecr_jax.response.rows import Rows
from uhecr_jax.sky.exposure import by_rigidity
from uhecr_jax.sky.lensed import magnification
from uhecr_jax.solver.clock import Clock
from uhecr_jax.sources.placement import LEAST_DISTANCE, Listed, Placement
from uhecr_jax.sources.source import Source

_MOST_REALISATIONS, _AT_ONCE = 100_000, 1000
# Sources are drawn within a radius that holds so many of them, and that is so many times the
# `nearest_distance`. The variance from beyond falls as one over the radius.
_DRAWN, _TIMES_NEAREST = 40_000, 50
# In dex: a source is placed within a thin shell, and solved for on the coarser ones.
_THIN, _SHELL_STEP = 0.005, 0.08
# Behind the Galaxy's lens, so many of the nearest sources each take one of so many directions.
_MAGNIFIED, _DIRECTIONS, _KNOT_STEP = 300, 4000, 0.2


class Realisations(NamedTuple):
    """Many universes with the same sources in other places.

    Args:
        flux: In 1 / (eV km² sr yr), by realisation and bin.
        ln_a_mean: ⟨ln A⟩ likewise, and NaN in an empty bin.
        lg_edges: The edges of the bins, in lg(E / eV).
    """

    flux: Float[np.ndarray, "realisation bin"]
    ln_a_mean: Float[np.ndarray, "realisation bin"]
    lg_edges: Float[np.ndarray, " edge"]


def realisations(model: Model, lg_edges: ArrayLike, count: int, seed: int = 0) -> Realisations:
    """Return the flux in many draws of each population that has a `source_density`.

    Args:
        model: The sources and their propagation. The other populations stay as they are.
        lg_edges: The edges of the bins, in lg(E / eV).
        count: The number of realisations.
        seed: Of the random numbers.
    """
    edges, sparse = increasing(lg_edges, "lg_edges", LG_EV), _sparse(model)
    if not 1 <= count <= _MOST_REALISATIONS:
        raise InputError(f"{count} realisations cannot be drawn. Ask for 1 to 100,000.")
    generator, cosmology = _generator(seed), model.propagation.cosmology
    radius = max(_radius(model, source, _DRAWN, _TIMES_NEAREST) for source in sparse)
    weights = Window.between(edges, ln_a_powers(1)).weights(model.grid, model.injected_masses[0])
    # A source within a fiftieth of the spacing is too rare to need shells of its own.
    nearest = min(max(_nearest(source), _spacing(source) / 50) for source in sparse)
    near = _within(model, sparse, radius)
    field, wanted = model.propagation.galactic_field, Rows.of_flux(weights)
    if field is not None:  # which magnifies each source by its direction and rigidity
        wanted, owners, knots = by_rigidity(weights, model, model.injected_masses[0], _KNOT_STEP)
        sums = np.eye(len(weights))[owners]
        directions = generator.normal(size=(_DIRECTIONS, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        gains_of = magnification(field, directions, _KNOT_STEP * knots)
        gains_of /= gains_of.mean(axis=0)  # which is 1 on the whole sky
    gains = by_distance(near, wanted, min(nearest, radius / 2), radius, _SHELL_STEP)
    rows = np.tile(_undrawn_rows(model, sparse, radius, edges), (count, 1))
    for source, gain in zip(sparse, gains, strict=True):
        middles, volumes = effective_volumes(source.placement, cosmology, _thin(source, radius))  # type: ignore[arg-type]
        per_source = gain.at(middles) / (YEAR * source.source_density)
        expected = source.source_density * volumes
        if field is not None:
            is_near = expected.cumsum() < _MAGNIFIED
            rows += (
                _magnified(expected[is_near], per_source[is_near], gains_of, count, generator)
                @ sums
            )
            expected, per_source = expected[~is_near], per_source[~is_near] @ sums
        for some in np.split(rows, range(_AT_ONCE, count, _AT_ONCE)):
            some += generator.poisson(expected, (len(some), len(expected))) @ per_source
    flux, ln_a = np.split(rows, 2, axis=1)
    mean = np.divide(ln_a, flux, out=np.full_like(flux, np.nan), where=flux > 0)
    return Realisations(flux / np.diff(10**edges), mean, edges)


def _magnified(
    expected: Float[np.ndarray, " shell"],
    per_source: Float[np.ndarray, "shell row"],
    gains: Float[np.ndarray, "direction row"],
    count: int,
    generator: np.random.Generator,
) -> Float[np.ndarray, "realisation row"]:
    """Return the rows of the sources in some shells, each in one of the directions."""
    found = np.zeros((count, per_source.shape[1]))
    for rows, sources in zip(found, generator.poisson(expected.sum(), count), strict=True):
        shells = expected.cumsum().searchsorted(expected.sum() * generator.random(sources))
        rows += np.einsum(
            "sr,sr->r", per_source[shells], gains[generator.integers(len(gains), size=sources)]
        )
    return found


def realisation(model: Model, seed: int = 0, sources: int = 2000) -> Model:
    """Return the model with one draw of each population that has a `source_density`.

    The population NAME becomes a catalogue of its nearest sources, and NAME_far holds the rest.

    Args:
        model: The sources and their propagation. Its ties are dropped.
        seed: Of the random numbers.
        sources: About how many are drawn.
    """
    if not 1 <= sources <= 0.9 * MOST_SOURCES:
        raise InputError(f"sources is {sources}. Ask for 1 to {0.9 * MOST_SOURCES:,.0f}.")
    generator, sparse, populations = _generator(seed), _sparse(model), []
    for source in model.populations:
        is_sparse = any(source is other for other in sparse)
        populations += _drawn(model, source, sources, generator) if is_sparse else [source]
    check_names(populations, model.propagation)
    drawn = model.replaced(populations=tuple(populations), ties=Ties(), rates=None).resolved()
    return drawn if model.rates is None else drawn.with_tables(drawn.tables())


def _generator(seed: int) -> np.random.Generator:
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"the seed is {seed!r}. Give a whole number of 0 or more.")
    return np.random.default_rng(seed)


def _sparse(model: Model) -> list[Source]:
    found = [s for s in model.populations if getattr(s.placement, "source_density", None)]
    if not found:
        raise InputError("no population has a source_density. Give one, such as 1e-4 per Mpc³.")
    for source in found:
        if horizon_of(source, model.propagation):
            raise InputError(
                f'"{source.name}" is behind a magnetic horizon, which places the sources itself. '
                "Leave out the horizon or the source_density."
            )
    return found


def _spacing(source: Source) -> float:
    return source.source_density ** (-1 / 3)


def _nearest(source: Source) -> float:
    return float(np.asarray(source.placement.nearest or LEAST_DISTANCE))


def _horizon(model: Model) -> float:
    return float(model.propagation.cosmology.comoving_distance(model.propagation.z_max))


def _thin(source: Source, radius: float) -> np.ndarray:
    nearest = _nearest(source)
    return np.geomspace(nearest, radius, math.ceil(math.log10(radius / nearest) / _THIN) + 2)


def _radius(model: Model, source: Source, count: int, times_nearest: float = 1.0) -> float:
    """Return the distance within which so many sources are expected, or that of z_max."""
    edges = _thin(source, _horizon(model))
    _, volumes = effective_volumes(source.placement, model.propagation.cosmology, edges)  # type: ignore[arg-type]
    holding = np.interp(count, np.append(0.0, np.cumsum(volumes)) * source.source_density, edges)
    return min(max(float(holding), times_nearest * edges[0]), edges[-1])


def _within(model: Model, sparse: list[Source], radius: float) -> Model:
    """Return the model of these populations, with all its steps in time spent within a radius."""
    propagation = model.propagation
    z_max = min(1.1 * float(propagation.cosmology.redshift(radius)), propagation.z_max)
    usual = min(max(_nearest(source), _spacing(source) / 4) for source in sparse)
    clock = resolving(Clock(z_max, model.clock.usual_steps), usual)
    near = propagation.replaced(z_max=z_max)
    return model.replaced(populations=tuple(sparse), propagation=near, clock=clock, rates=None)


def _undrawn_rows(
    model: Model, sparse: list[Source], radius: float, edges: np.ndarray
) -> Float[np.ndarray, " row"]:
    """Return ∫ J dE, and that times ln A, of all the sources that are not drawn."""
    cosmology = model.propagation.cosmology
    far = tuple(
        source.replaced(placement=source.placement.beyond(np.array(radius), cosmology))  # type: ignore[arg-type]
        for source in sparse
    )
    others = tuple(source for source in model.populations if not any(source is s for s in sparse))
    # Apart, so that the dips after the far sources' cliff take nothing from the others.
    fluxes = [
        binned(density_as_seen(model.replaced(populations=sources)), edges)
        for sources in (far, others)
        if sources
    ]
    by_mass = [np.asarray(flux.by_mass, float) * np.diff(10**edges) for flux in fluxes]
    ln_a = sum(np.log(flux.masses) @ part for flux, part in zip(fluxes, by_mass, strict=True))
    return np.concatenate([sum(part.sum(axis=0) for part in by_mass), ln_a])


def _drawn(
    model: Model, source: Source, expected: int, generator: np.random.Generator
) -> list[Source]:
    """Return a catalogue of a population's near sources, and the population beyond them."""
    cosmology, radius = model.propagation.cosmology, _radius(model, source, expected)
    edges = _thin(source, radius)
    _, volumes = effective_volumes(source.placement, cosmology, edges)  # type: ignore[arg-type]
    count = generator.poisson(source.source_density * volumes.sum())
    parts: dict[str, Placement] = {}
    if source.placement.power is None:
        raise InputError(f'"{source.name}" needs an emissivity, to share among its sources.')
    if count:
        inside = np.append(0.0, np.cumsum(volumes)) / volumes.sum()
        distances = np.interp(np.sort(generator.random(count)), inside, edges**3) ** (1 / 3)
        catalogue = Catalogue(
            generator.uniform(0, 360, count),
            np.degrees(np.arcsin(generator.uniform(-1, 1, count))),
            distances * (1 + np.asarray(cosmology.redshift(distances))),
        )
        per_source = source.placement.power / (YEAR * source.source_density)
        blurring = None if model.propagation.galactic_field is None else 0.0
        parts[source.name] = Listed(count * per_source, catalogue, blurring=blurring)
    if radius < _horizon(model) * (1 - 1e-9):
        rest = source.placement.replaced(nearest_distance=radius, source_density=None)
        parts[f"{source.name}_far"] = rest
    found = [source.replaced(name=name, placement=placed) for name, placed in parts.items()]
    for part in found:
        Extensible.__check_init__(part)  # a user's code is traced anew with its new parameters
    return found
