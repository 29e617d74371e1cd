"""Where one event came from: the probability of its source's distance, and of its mass."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.sphere import check_positions, unit_vectors
from uhecr_jax.core.units import in_unit
from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import resolving
from uhecr_jax.observables.flux import bin_weights, checked_masses
from uhecr_jax.observables.region import EventTracks, Region
from uhecr_jax.physics.constants import YEAR
from uhecr_jax.physics.galactic_field import GalacticField, as_field
from uhecr_jax.physics.nuclei import BY_MASS
from uhecr_jax.response.by_distance import ByDistance, by_distance, effective_volumes
from uhecr_jax.sky.blurring import concentration
from uhecr_jax.sky.lensed import lens_in, magnification
from uhecr_jax.sources.placement import LEAST_DISTANCE, Diffuse, Discrete
from uhecr_jax.sources.source import Source

_ENERGIES = (0.1, 1e4)  # EeV
_SIGMAS, _SLICES = 8, 64  # of the true energies that are summed over
_SHELL_STEP, _THIN_SHELLS = 0.05, 4000
_RIGIDITY_STEP = 0.01  # dex, between the rigidities at which the event is followed
_RESOLVED = 0.1  # Mpc: about the shortest length on which a nucleus breaks up


class EventOrigin(NamedTuple):
    """Where an event came from, if one population made it.

    Args:
        probability: That this population made it, among all of the model's.
        distances: Comoving, in Mpc, and increasing.
        within: The probability that its source lies within each of them.
        masses: The probability of each mass number at Earth.
        true_energy: Its mean, in EeV. On a steep spectrum it is below the measured one.
        sources: Of a catalogue, the probability of each source by its name, the likeliest first.
        region: Where on the sky its source lies, if its direction was given.
    """

    probability: float
    distances: Float[np.ndarray, " distance"]
    within: Float[np.ndarray, " distance"]
    masses: dict[int, float]
    true_energy: float
    sources: dict[str, float]
    region: Region | None = None

    def quantile(self, share: float) -> float:
        """Return the distance within which the source lies with this probability."""
        place = min(int(np.searchsorted(self.within, share)), len(self.within) - 1)
        return float(self.distances[place]) if np.isfinite(self.within[-1]) else math.nan

    @property
    def median(self) -> float:
        """The median distance."""
        return self.quantile(0.5)

    @property
    def upper_90(self) -> float:
        """The distance within which it lies with a probability of 90%."""
        return self.quantile(0.9)


def true_energies(energy: Any, error: Any) -> Float[np.ndarray, " edge"]:
    """Return the edges in EeV of the slices of true energy that may be measured so."""
    if not _ENERGIES[0] <= energy <= _ENERGIES[1]:
        raise InputError(f"the energy is {energy:g}. Give it in EeV, from 0.1 to 10,000.")
    if not 0 < error <= energy / 2:
        raise InputError(f"the error is {error:g}. Give it in EeV: above 0, up to half the energy.")
    lowest = max(energy - _SIGMAS * error, energy / 10)
    return np.geomspace(lowest, energy + _SIGMAS * error, 2 * _SLICES + 1)


def event_origin(
    model: Model,
    energy: Any,
    error: Any,
    masses: tuple[int, int] | None = None,
    *,
    ra: Any = None,
    dec: Any = None,
    fields: Any = None,
) -> dict[str, EventOrigin]:
    """Return for each population where an event of a measured energy came from.

    Args:
        model: The sources and their propagation, down to a tenth of that energy.
        energy: In EeV.
        error: Its standard deviation, in EeV.
        masses: The lightest and the heaviest mass number that the event may have had at Earth.
        ra: Its right ascension, in degrees. With it, each origin has a `region`, and a source with
            a position is weighted by how well its flux reaches that direction.
        dec: Its declination.
        fields: The Galactic fields to average over, in place of the model's own.
    """
    energy, error = in_unit(energy, "EeV", "energy"), in_unit(error, "EeV", "error")
    edges, heaviest = true_energies(energy, error), model.injected_masses[0]
    lightest, most = checked_masses(masses, heaviest)
    if model.horizons():
        raise InputError("behind a magnetic horizon, an event's distance is not computed.")
    allowed = range(lightest, min(most, heaviest) + 1)
    direction, fields = _direction(model, ra, dec, fields)
    is_bent = direction is not None or lens_in(model) is not None
    weights = _weights(model, edges, energy, error, allowed, 3 if is_bent else 1)
    propagated = tuple(source for source in model.populations if source.placement.is_propagated)
    gains = {}
    if propagated:
        horizon = float(model.propagation.cosmology.comoving_distance(model.clock.z_max))
        finer = model.replaced(populations=propagated, clock=resolving(model.clock, _RESOLVED))
        found = by_distance(finer, weights, LEAST_DISTANCE, horizon, _SHELL_STEP)
        gains = {source.name: gain for source, gain in zip(propagated, found, strict=True)}
    parts = {
        source.name: _by_source(model, source, gains[source.name])
        if source.name in gains
        else _at_earth(model, source, weights)
        for source in model.populations
    }
    if not sum(rows[:, : len(allowed)].sum() for _, rows, _ in parts.values()) > 0:
        raise InputError(
            f"no population makes an event of {energy:g} EeV with A = {lightest} to {allowed[-1]}. "
            "Raise the cutoffs, or allow other masses."
        )
    regions: dict[str, Region] = {}
    if is_bent:
        parts, regions = _through_galaxy(model, parts, allowed, edges, direction, fields)
    if not (total := sum(rows[:, :-1].sum() for _, rows, _ in parts.values())) > 0:
        raise InputError("no source's flux reaches that direction. Add a diffuse population.")
    origins = {
        name: _origin(*part, total, allowed, edges[0])._replace(region=regions.get(name))
        for name, part in parts.items()
    }
    for name, origin in origins.items():
        if math.isnan(origin.true_energy):
            warn(f'"{name}" makes no such event, so it has no distance.')
        elif origin.true_energy < max(energy - 3 * error, 0.4 * energy):
            warn(
                f'"{name}" makes such an event only as one of about {origin.true_energy:.3g} EeV '
                "that is measured far too high. Its distance rests on the tail of the normal error."
            )
    return origins


def _weights(
    model: Model, edges: np.ndarray, energy: float, error: float, allowed: range, moments: int
) -> Float[np.ndarray, "row mass node cell"]:
    """Return a row for each mass that is allowed, and last their sum times E - the lowest.

    With more `moments`, the masses' rows come again, times each power of lg(E / the lowest).
    """
    heaviest, middles = model.injected_masses[0], np.sqrt(edges[1:] * edges[:-1])
    lg_edges, normal = np.log10(edges) + 18, np.exp(-(((middles - energy) / error) ** 2) / 2)
    weights = np.zeros((moments * len(allowed) + 1, heaviest, model.grid.nodes, model.grid.cells))
    powers = np.log10(middles / edges[0]) ** np.arange(moments)[:, None]
    for row, mass in enumerate(allowed):
        (slices,) = bin_weights(model.grid, [mass], lg_edges[:-1], lg_edges[1:])
        weights[row : -1 : len(allowed), mass - 1] = np.tensordot(normal * powers, slices, 1)
        weights[-1, mass - 1] = np.tensordot(normal * (middles - edges[0]), slices, 1)
    return weights


_Parts = tuple[np.ndarray, Float[np.ndarray, "distance row"], Any]  # and the sources' names


def _by_source(model: Model, source: Source, gains: ByDistance) -> _Parts:
    placement, cosmology = source.placement, model.propagation.cosmology
    if isinstance(placement, Discrete):
        distances, shares = map(np.asarray, placement.members(cosmology))
        names = placement.sky.names if placement.has_directions else ()
        return distances, shares[:, None] * gains.at(distances), names
    assert isinstance(placement, Diffuse)
    nearest = float(np.asarray(placement.nearest or 1e-3 * LEAST_DISTANCE))
    edges = np.geomspace(nearest, gains.distances[-1], _THIN_SHELLS + 1)
    middles, volumes = effective_volumes(placement, cosmology, edges)
    return edges[1:], volumes[:, None] / YEAR * gains.at(middles), ()


def _direction(model: Model, ra: Any, dec: Any, fields: Any) -> tuple[Any, list[GalacticField]]:
    """Return the event's position or None, and the fields through which to follow it."""
    if ra is None and dec is None and fields is None:
        return None, []
    if ra is None or dec is None:
        raise InputError("an event's direction is an ra and a dec. Give both, in degrees.")
    direction = float(in_unit(ra, "deg", "ra")), float(in_unit(dec, "deg", "dec"))
    check_positions(*direction, "event")
    fields = fields or model.propagation.galactic_field
    if not fields:
        raise InputError(
            'a direction needs the Galaxy\'s field. Set galactic_field = "base" under '
            "[propagation], or average over eight with --all-fields."
        )
    return direction, [*map(as_field, fields if isinstance(fields, list | tuple) else [fields])]


def _by_rigidity(
    rows: np.ndarray, allowed: range, lowest: float, lg_rigidity: np.ndarray
) -> Iterator[Float[np.ndarray, "distance rigidity"]]:
    """Yield each mass's row, shared among some rigidities as a normal in lg E with its moments."""
    for mass, (flux, first, second) in zip(
        allowed, rows[:, :-1].reshape(len(rows), 3, -1).T, strict=True
    ):
        mean, square = (np.divide(m, flux, where=flux > 0, out=0 * m) for m in (first, second))
        variance = (square - mean**2).clip(_RIGIDITY_STEP**2 / 3, 1.0)
        centre = (mean + math.log10(1e18 * lowest / _charge(mass))).clip(*lg_rigidity[[0, -1]])
        shares = np.exp(
            -(((lg_rigidity - centre[:, None]) ** 2 / (2 * variance[:, None])).clip(max=99))
        )
        yield flux[:, None] * shares / shares.sum(axis=1, keepdims=True)


def _charge(mass: int) -> int:
    """Return that of a mass number's usual isotope. Those that have none never arrive."""
    return BY_MASS[mass].charge if mass in BY_MASS else mass // 2


def _through_galaxy(
    model: Model,
    parts: dict[str, _Parts],
    allowed: range,
    edges: np.ndarray,
    direction: tuple[float, float] | None,
    fields: list[GalacticField],
) -> tuple[dict[str, _Parts], dict[str, Region]]:
    """Return the parts with a row for each mass, as the Galaxy passes them; and any regions."""
    low, high = np.log10(1e18 * edges[[0, -1]] / [_charge(allowed[-1]), _charge(allowed[0])])
    lg_rigidity = np.arange(low, high + _RIGIDITY_STEP, _RIGIDITY_STEP)
    by_mass = partial(_by_rigidity, allowed=allowed, lowest=edges[0], lg_rigidity=lg_rigidity)
    chances = {name: sum(by_mass(rows)).sum(axis=0) for name, (_, rows, _) in parts.items()}  # type: ignore[union-attr]
    likeliest = np.max([chance / (chance.sum() or 1.0) for chance in chances.values()], axis=0)
    tracks = direction and EventTracks.of(fields, *direction, lg_rigidity, likeliest)
    passed, regions = {}, {}
    for source in model.populations:
        (distances, rows, names), kappa = parts[source.name], None
        found = np.column_stack([rows[:, : len(allowed)], rows[:, -1]])
        if source.placement.has_directions:
            sky, blurring = source.placement.sky, (source.blurring, source.blurring_index)
            places, kappa = (
                unit_vectors(sky.ra, sky.dec),
                np.asarray(concentration(blurring, lg_rigidity)),
            )
            if tracks:
                gains = tracks.densities(places, kappa)
            else:
                gains = magnification(model.propagation.galactic_field, places, lg_rigidity, kappa)
            found[:, -1] = 0.0
            for column, (mass, shared) in enumerate(zip(allowed, by_mass(rows), strict=True)):
                found[:, column] = (shared * gains).sum(axis=1)
                found[:, -1] += (
                    shared * gains @ (_charge(mass) * 10 ** (lg_rigidity - 18) - edges[0])
                )
        passed[source.name] = distances, found, names
        if tracks and source.placement.is_propagated and chances[source.name].any():
            regions[source.name] = tracks.region(chances[source.name], kappa)
    return passed, regions


def _at_earth(model: Model, source: Source, weights: np.ndarray) -> _Parts:
    """Return the parts of a Galactic component, which is at no distance."""
    alone = model.replaced(populations=(source,))
    density = np.asarray(alone.injection().local)
    rows = np.tensordot(weights[:, [nucleus.mass - 1 for nucleus in alone.injected]], density, 3)
    return np.zeros(1), rows[None].clip(min=0), ()


def _origin(
    distances: np.ndarray, rows: np.ndarray, names: Any, total: float, allowed: range, lowest: float
) -> EventOrigin:
    by_distance, by_mass = rows[:, :-1].sum(axis=1), rows[:, :-1].sum(axis=0)
    whole, order = by_mass.sum() or math.nan, np.argsort(distances, kind="stable")
    sources: dict[str, float] = {}
    for place in np.argsort(-by_distance) if len(names) else ():
        sources[names[place]] = sources.get(names[place], 0.0) + float(by_distance[place] / whole)
    return EventOrigin(
        float(by_mass.sum() / total),
        distances[order],
        np.cumsum(by_distance[order]) / whole,
        dict(zip(allowed, (by_mass / whole).tolist(), strict=True)),
        float(lowest + rows[:, -1].sum() / whole),
        sources,
    )
