"""Building a response: adjoint solves at some points, the polynomial through them, the cache."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cache, partial
from itertools import chain, compress
from operator import itemgetter
from pathlib import Path
from threading import Semaphore
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from uhecr_jax.core.errors import naming
from uhecr_jax.core.machine import float_type, thread_count
from uhecr_jax.core.tracing import Program
from uhecr_jax.model.injection import horizon_owner
from uhecr_jax.model.model import Model, box_of, species_of
from uhecr_jax.parameters.names import Ranges, declarations
from uhecr_jax.physics.horizon import mode_weights
from uhecr_jax.physics.processes import check_processes
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.response.adjoint import Case, Gains, InjectionBasis, fourier_modes, row_gains
from uhecr_jax.response.expansion import Axis, Polynomial, SpacingModes, compressed, expand, sampled
from uhecr_jax.response.rows import ModelTables, Rows
from uhecr_jax.secondaries.photons import ROWS_AT_ONCE, photon_event_gains, photon_weights
from uhecr_jax.secondaries.sums import EmitterWeights, event_gains
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.memory import check_rows
from uhecr_jax.solver.solve import check_rates
from uhecr_jax.sources.source import Source
from uhecr_jax.storage.archives import Arrays
from uhecr_jax.storage.cache import cached

SAMPLES = 1000  # of the parameters, on which the components of a free spacing are compressed
_NODES_PER_AXIS = 5  # of a usual expansion, for the estimate of its memory
# A batch of photons' rows is large and fills two cores, so those of other threads wait their turn.
# Not the turns of `adjoint.py`: a batch holds this one while its solves wait for those.
_turns = cache(Semaphore)


def groups_of(model: Model) -> dict[str | None, tuple[int, ...]]:
    """Return the places of the populations by their horizon's owner, or None for no horizon.

    Those that are not propagated join the first that is.
    """
    sources, groups = model.populations, dict[str | None, tuple[int, ...]]()
    first = next((source for source in sources if source.placement.is_propagated), sources[0])
    for place, source in enumerate(sources):
        leader = source if source.placement.is_propagated else first
        owner = horizon_owner(leader, model.propagation)
        groups[owner] = (*groups.get(owner, ()), place)
    return groups


def build(
    model: Model,
    rows: Rows,
    histories: tuple[np.ndarray, ...],
    ranges: Ranges,
    grid: Grid,
    tables: ModelTables,
    cache_directory: Path | None,
) -> tuple[list[Polynomial], list[Float[np.ndarray, "component row history column node*cell"]]]:
    """Return the polynomial of each horizon, and each population's matrix on the cells of `grid`.

    `histories` has each population's basis of histories, as weights on the epochs. A matrix has a
    column for each species that leaves the sources, and then for each event that the rows count.
    """

    @cache  # and not made at all, if the response is read from disk
    def of_sums() -> EmitterWeights:
        return jax.device_get(EmitterWeights.of(model, tables.rates, tables.yields, rows.sums))

    of_rows = rows.weights, rows.selection, [*map(np.hstack, rows.sums)], rows.bands
    layout = of_rows, model.grid, model.clock, float_type().name
    polynomials, matrices = [], {}
    for owner, places in groups_of(model).items():
        members = [_Member.of(model, place, histories[place], rows) for place in places]
        # A free spacing of the sources gets its modes, and any other free parameter an axis.
        horizon = f"{owner}.magnetic_horizon."
        declared = declarations({"propagation": _propagation_at(model, owner, {})})
        names = [name.replace("propagation.magnetic_horizon.", horizon) for name in declared]
        free, spacing = [name for name in names if name in ranges], f"{horizon}spacing"
        axes = tuple(Axis(name, *ranges[name]) for name in free if name != spacing)
        modes = SpacingModes(spacing, *ranges[spacing]) if spacing in free else None
        # The matrices do not depend on the start of a free parameter.
        centre = _propagation_at(model, owner, {axis.name: axis.value(0.0) for axis in axes})
        of_members = [(m.basis, m.width, m.source.placement.is_propagated) for m in members]
        stored = cached(
            cache_directory,
            (centre.contents(), _users_code(centre, tables), of_members, axes, modes, layout),
            partial(_expanded, model, owner, members, rows, axes, modes, grid, tables, of_sums),
        )
        mixing = jnp.asarray(stored["mixing"], float) if modes else None
        polynomials.append(Polynomial(jnp.asarray(stored["degrees"]), mixing, modes, axes, places))
        for index, (place, member) in enumerate(zip(places, members, strict=True)):
            matrices[place] = stored[f"matrix_{index}"]
            if (
                not member.source.placement.is_propagated
            ):  # one component, whatever the propagation is
                matrices[place] = _unpropagated(rows, member.source, grid)[None]
    return polynomials, [matrices[place] for place in sorted(matrices)]


class _Member(NamedTuple):
    """A population of a group, and the number of its columns for each history."""

    source: Source
    basis: InjectionBasis
    width: int

    @classmethod
    def of(cls, model: Model, place: int, histories: np.ndarray, rows: Rows) -> "_Member":
        source, box = model.populations[place], box_of(model)
        species = species_of(model, source)
        events = box.kinds if box and source.environment is not None and rows.has_secondaries else 0
        return cls(source, InjectionBasis(histories, species), len(species) + events)


def _expanded(
    model: Model,
    owner: str | None,
    members: list[_Member],
    rows: Rows,
    axes: tuple[Axis, ...],
    modes: SpacingModes | None,
    grid: Grid,
    tables: ModelTables,
    of_sums: Callable[[], EmitterWeights],
) -> Arrays:
    """Return the polynomial and the matrices of the populations that are behind one horizon."""
    rates, widths = tables.rates, [member.width for member in members]
    ends = np.cumsum([len(member.basis.histories) * member.width for member in members])
    components = _NODES_PER_AXIS ** len(axes) * (len(modes.wavenumbers_squared) if modes else 1)
    assert rows.weights is not None
    check_rows(model.grid, model.clock, len(rows), rows.weights.shape[1], ends[-1] * components)
    propagated = [member for member in members if member.source.placement.is_propagated]
    bases = [member.basis for member in propagated]
    weights = rows.on_nuclei(rates.followed, model.grid)

    def by_population(matrix: np.ndarray) -> list[np.ndarray]:
        """Return a view of each population's columns, by history."""
        parts = zip(np.split(matrix, ends[:-1], axis=-2), widths, strict=True)
        return [part.reshape(*part.shape[:-2], -1, width, part.shape[-1]) for part, width in parts]

    def fill(matrix: np.ndarray, gains: list[Gains]) -> None:
        parts = compress(by_population(matrix), [m.source.placement.is_propagated for m in members])
        for part, gain in zip(parts, gains, strict=True):
            part[:, :, : gain.shape[2]] = gain[..., -grid.cells :].reshape(*gain.shape[:3], -1)

    def cases_at(values: dict[str, float]) -> list[Case]:
        """Return a case for each Fourier mode of the horizon. Mode 0 has no field."""
        propagation = _propagation_at(model, owner, values)
        point = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        with naming(f"at {point}") if point else nullcontext():
            check_processes(
                propagation.processes, rates.followed, model.grid.lg_gamma, model.clock.z
            )
        check_rates(propagation, rates)
        return fourier_modes(propagation, rates, modes and modes.wavenumbers_squared)

    def matrices_at(points: list[dict[str, float]]) -> Iterator[np.ndarray]:
        """Yield the matrices at each point: one for each of the `modes`, or else one."""
        cases = [*map(cases_at, points)]
        # All the cases are asked for together, so that they can share the cores.
        of_flux = row_gains([*chain(*cases)], rates, weights, bases)
        without_fields = [of_point[0] for of_point in cases]
        of_secondaries = _secondary_gains(without_fields, rows, propagated, tables, of_sums)
        for of_point in cases:
            by_mode = np.zeros((len(of_point), len(rows), ends[-1], grid.nodes * grid.cells))
            for matrix in by_mode if len(weights) else ():
                fill(matrix[: len(weights)], next(of_flux))
            # No field acts on the secondaries or a Galactic component: only mode 0 holds them.
            if rows.has_secondaries:
                fill(by_mode[0, len(weights) :], next(of_secondaries))
            for (source, *_), part in zip(members, by_population(by_mode[0]), strict=True):
                if not source.placement.is_propagated:
                    part[:] = _unpropagated(rows, source, grid)
            if modes is None and len(by_mode) > 1:
                by_mode = np.tensordot(np.append(1.0, mode_weights()), by_mode, 1)[None]
            yield by_mode

    # Grow the polynomial in the free parameters of the propagation. With none it has one component.
    judged = modes.spanning(7) if modes else np.eye(1)

    def relative_size(error: np.ndarray, exact: np.ndarray) -> float:
        # Judged on an injection E^-2 of every nucleus, which reaches every observable.
        reference = 10 ** -(grid.lg_gamma.ravel() - grid.lg_edges[0])
        sizes = abs(exact[0] @ reference).sum(axis=1)
        errors = abs(np.tensordot(judged, error @ reference, 1)).sum(axis=-1)
        return float((errors / (sizes + 1e-7 * sizes.max())).max())

    of_users = {process.name for process in model.propagation.processes}
    unknown = [axis.name for axis in axes if axis.name.partition(".")[0] in of_users]
    degrees, coefficients = expand(axes, matrices_at, relative_size, unknown)
    found, coefficients = {"degrees": degrees}, coefficients.reshape(-1, *coefficients.shape[2:])
    if modes:  # Terms times modes are many, and a few sums of them give all that is needed.
        samples = sampled(degrees, SAMPLES)[:, :, None] * modes.spanning(SAMPLES)[:, None]
        found["mixing"], coefficients = compressed(coefficients, samples.reshape(SAMPLES, -1))
    matrices = by_population(coefficients.astype(float_type(), copy=False))
    return found | {f"matrix_{index}": matrix for index, matrix in enumerate(matrices)}


def _propagation_at(model: Model, owner: str | None, values: dict[str, float]) -> Propagation:
    """Return the propagation at these values, with an owner's horizon. It ends at the Galaxy."""
    there = model.with_values(values)
    return there.propagation.replaced(
        magnetic_horizon=there.horizons().get(owner), galactic_field=None
    )


def _secondary_gains(
    cases: list[Case],
    rows: Rows,
    members: list[_Member],
    tables: ModelTables,
    of_sums: Callable[[], EmitterWeights],
) -> Iterator[list[Gains]]:
    """Yield the gains of the sums and the bands. An environment adds those of its events."""
    rates, bases = tables.rates, [member.basis for member in members]

    def with_events(gains: list[Gains], of_events: Callable) -> list[Gains]:
        return [
            np.concatenate([gain, of_events(basis.histories)], axis=2)
            if width > gain.shape[2]
            else gain
            for gain, (_, basis, width) in zip(gains, members, strict=True)
        ]

    def of_photons(case: Case, first: int) -> list[Gains]:
        """Return a few of the bands, from the `first` on. Each case has its own cascade."""
        bands, photons = rows.bands[first : first + ROWS_AT_ONCE], tables.photons
        # Filled up with copies of the last band, so that one program serves every batch
        padded = photons.weights([*bands, *bands[-1:] * (ROWS_AT_ONCE - len(bands))])
        found = jax.device_get(photon_weights(case.propagation, rates, photons, padded))
        weights, of_injection = jax.tree.map(itemgetter(slice(len(bands))), found)
        (gains,) = row_gains([case], rates, weights, bases)
        return with_events(gains, partial(photon_event_gains, photons, of_injection))

    if rows.sums:
        of_neutrinos = row_gains(cases, rates, of_sums()._replace(events=None), bases)
    for case in cases:
        with _turns(max(thread_count() // 2, 1)):
            parts = [of_photons(case, first) for first in range(0, len(rows.bands), ROWS_AT_ONCE)]
        if rows.sums:
            of_events = partial(event_gains, case.propagation, rates, of_sums().events)
            parts.insert(0, with_events(next(of_neutrinos), of_events))
        yield [np.concatenate(gains) for gains in zip(*parts, strict=True)]


def _unpropagated(rows: Rows, source: Source, grid: Grid) -> Float[np.ndarray, "row 1 nucleus x"]:
    """Return the matrix of a population that is not propagated, and so makes no secondaries."""
    seen = rows.on_nuclei(source.nuclei, grid)
    seen = np.pad(seen, [(0, len(rows) - len(seen)), (0, 0), (0, 0), (0, 0)])
    return seen.reshape(len(rows), 1, len(source.nuclei), -1)


def _users_code(propagation: Propagation, tables: ModelTables) -> list[str | None]:
    """Return a digest of each user's process, which may treat any one nucleus in its own way."""
    return [
        Program.of(partial(type(p).probe, nuclei=tables.rates.followed), p, 0.0, 0.0).digest
        for p in propagation.processes
    ]
