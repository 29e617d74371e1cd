"""Building a response: adjoint solves at some points, the polynomial through them, the cache."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cache, partial
from itertools import chain
from operator import itemgetter
from pathlib import Path
from threading import Semaphore

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from uhecr_jax.core.errors import naming
from uhecr_jax.core.machine import thread_count
from uhecr_jax.core.precision import float_type
from uhecr_jax.core.tracing import Program
from uhecr_jax.model.model import Model, box_of, check_processes_of, species_of
from uhecr_jax.parameters.names import Ranges
from uhecr_jax.physics.horizon import mode_weights
from uhecr_jax.response import expansion
from uhecr_jax.response.adjoint import Case, Gains, InjectionBasis, fourier_modes, row_gains
from uhecr_jax.response.expansion import Axis
from uhecr_jax.response.polynomial import SPACING, Polynomial, SpacingModes, compressed, groups_of
from uhecr_jax.response.rows import Rows
from uhecr_jax.response.tables import Tables
from uhecr_jax.secondaries.photons import ROWS_AT_ONCE, photon_event_gains, photon_weights
from uhecr_jax.secondaries.sums import EmitterWeights, event_gains
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.memory import check_rows
from uhecr_jax.solver.solve import check_rates
from uhecr_jax.sources.source import Source
from uhecr_jax.storage.archives import Arrays
from uhecr_jax.storage.cache import cached

SAMPLES = 1000  # of the parameters, on which the terms of a free spacing are compressed
_NODES_PER_AXIS = 5  # of a usual expansion, for the estimate of its memory
# A batch of photons' rows is large and fills two cores, so those of other threads wait their turn.
# Not the turns of `adjoint.py`: a batch holds this one while its solves wait for those.
_turns = cache(Semaphore)


def build(
    model: Model,
    rows: Rows,
    histories: tuple[np.ndarray, ...],
    ranges: Ranges,
    grid: Grid,
    tables: Tables,
    cache_directory: Path | None,
) -> tuple[list[Polynomial], list[Float[np.ndarray, "term row history column node*cell"]]]:
    """Return the polynomial of each horizon, and each population's matrix on the cells of `grid`.

    `histories` has each population's basis of histories, as weights on the epochs. A matrix has a
    column for each species that leaves the sources, and then for each event that the rows count.
    """

    @cache  # and not made at all, if the response is read from disk
    def of_sums() -> EmitterWeights:
        return jax.device_get(EmitterWeights.of(model, tables.rates, tables.yields, rows.sums))

    of_rows = rows.weights, rows.selection, [*map(np.hstack, rows.sums)], rows.bands
    polynomials, matrices = [], {}
    for group in groups_of(model):
        alone, of_group = group.alone(model), [histories[place] for place in group.places]
        # A free spacing of the sources gets its modes, and any other free parameter an axis.
        free = {name: outer for name, outer in group.parameters(model).items() if outer in ranges}
        axes = tuple(Axis(name, *ranges[outer]) for name, outer in free.items() if name != SPACING)
        modes = SpacingModes(*ranges[free[SPACING]]) if SPACING in free else None
        stored = cached(
            cache_directory,
            (_physics(alone, tables, axes), of_rows, of_group, axes, modes, float_type().name),
            partial(_expanded, alone, rows, of_group, axes, modes, grid, tables, of_sums),
        )
        degrees = jnp.asarray(stored["degrees"])
        mixing = jnp.asarray(stored["mixing"], float) if modes else None
        polynomials.append(Polynomial(degrees, mixing, modes, axes, (*free.items(),), group.places))
        for index, (place, source) in enumerate(zip(group.places, alone.populations, strict=True)):
            matrices[place] = stored[f"matrix_{index}"]
            if not source.placement.is_propagated:  # one term, whatever the propagation is
                matrices[place] = _unpropagated(rows, source, grid)[None]
    return polynomials, [matrices[place] for place in sorted(matrices)]


def _expanded(
    model: Model,
    rows: Rows,
    histories: list[np.ndarray],
    axes: tuple[Axis, ...],
    modes: SpacingModes | None,
    grid: Grid,
    tables: Tables,
    of_sums: Callable[[], EmitterWeights],
) -> Arrays:
    """Return the polynomial and the matrices of populations that are behind one horizon."""
    rates, sources = tables.rates, model.populations
    widths = [
        len(species_of(model, source)) + rows.has_secondaries * _event_kinds(model, source)
        for source in sources
    ]
    ends = np.cumsum([len(basis) * width for basis, width in zip(histories, widths, strict=True)])
    terms = _NODES_PER_AXIS ** len(axes) * (len(modes.wavenumbers_squared) if modes else 1)
    assert rows.weights is not None
    check_rows(model.grid, model.clock, len(rows), rows.weights.shape[1], ends[-1] * terms)
    propagated = [place for place, source in enumerate(sources) if source.placement.is_propagated]
    bases = [InjectionBasis(histories[p], species_of(model, sources[p])) for p in propagated]
    enclosed = [sources[place].environment is not None for place in propagated]
    weights = rows.on_nuclei(rates.followed, model.grid)

    def by_population(matrix: np.ndarray) -> list[np.ndarray]:
        """Return a view of each population's columns, by history."""
        parts = zip(np.split(matrix, ends[:-1], axis=-2), widths, strict=True)
        return [part.reshape(*part.shape[:-2], -1, width, part.shape[-1]) for part, width in parts]

    def fill(matrix: np.ndarray, gains: list[Gains]) -> None:
        parts = by_population(matrix)
        for place, gain in zip(propagated, gains, strict=True):
            seen = gain[..., -grid.cells :].reshape(*gain.shape[:3], -1)
            parts[place][:, :, : gain.shape[2]] = seen

    def matrices_at(points: list[dict[str, float]]) -> Iterator[np.ndarray]:
        """Yield the matrices at each point: one for each of the `modes`, or else one."""
        cases = [_cases_at(model, values, modes, tables) for values in points]
        # All the cases are asked for together, so that they can share the cores.
        of_flux = row_gains([*chain(*cases)], rates, weights, bases)
        without_fields = [of_point[0] for of_point in cases]
        of_secondaries = _secondary_gains(without_fields, rows, bases, enclosed, tables, of_sums)
        for of_point in cases:
            by_mode = np.zeros((len(of_point), len(rows), ends[-1], grid.nodes * grid.cells))
            for matrix in by_mode if len(weights) else ():
                fill(matrix[: len(weights)], next(of_flux))
            # No field acts on the secondaries or a Galactic component: only mode 0 holds them.
            if rows.has_secondaries:
                fill(by_mode[0, len(weights) :], next(of_secondaries))
            for source, part in zip(sources, by_population(by_mode[0]), strict=True):
                if not source.placement.is_propagated:
                    part[:] = _unpropagated(rows, source, grid)
            if modes is None and len(by_mode) > 1:
                by_mode = np.tensordot(np.append(1.0, mode_weights()), by_mode, 1)[None]
            yield by_mode

    # Grow the polynomial in the free parameters of the propagation. With none it has one term.
    judged = modes.spanning(7) if modes else np.eye(1)

    def relative_size(error: np.ndarray, exact: np.ndarray) -> float:
        # Judged on an injection E^-2 of every nucleus, which reaches every observable.
        reference = 10 ** -(grid.lg_gamma.ravel() - grid.lg_edges[0])
        sizes = abs(exact[0] @ reference).sum(axis=1)
        errors = abs(np.tensordot(judged, error @ reference, 1)).sum(axis=-1)
        return float((errors / (sizes + 1e-7 * sizes.max())).max())

    of_users = {process.name for process in model.propagation.processes}
    unknown = [axis.name for axis in axes if axis.name.partition(".")[0] in of_users]
    degrees, coefficients = expansion.expand(axes, matrices_at, relative_size, unknown)
    found, coefficients = {"degrees": degrees}, coefficients.reshape(-1, *coefficients.shape[2:])
    if modes:  # Terms times modes are many, and a few sums of them give all that is needed.
        samples = expansion.sampled(degrees, SAMPLES)[:, :, None] * modes.spanning(SAMPLES)[:, None]
        found["mixing"], coefficients = compressed(coefficients, samples.reshape(SAMPLES, -1))
    matrices = by_population(coefficients.astype(float_type(), copy=False))
    return found | {f"matrix_{index}": matrix for index, matrix in enumerate(matrices)}


def _cases_at(
    model: Model, values: dict[str, float], modes: SpacingModes | None, tables: Tables
) -> list[Case]:
    """Return a case for each Fourier mode of the horizon at one point. Mode 0 has no field."""
    model = model.with_values(values)
    place = ", ".join(f"{name} = {value:g}" for name, value in values.items())
    with naming(f"at {place}") if place else nullcontext():
        check_processes_of(model, tables.rates.nuclei)
    check_rates(model.propagation, tables.rates)
    return fourier_modes(model.propagation, tables.rates, modes and modes.wavenumbers_squared)


def _secondary_gains(
    cases: list[Case],
    rows: Rows,
    bases: list[InjectionBasis],
    enclosed: list[bool],
    tables: Tables,
    of_sums: Callable[[], EmitterWeights],
) -> Iterator[list[Gains]]:
    """Yield the gains of the sums and the bands. `enclosed` sources have their events' too."""
    rates = tables.rates

    def with_events(gains: list[Gains], of_events: Callable) -> list[Gains]:
        return [
            np.concatenate([gain, of_events(basis.histories)], axis=2) if has_events else gain
            for gain, basis, has_events in zip(gains, bases, enclosed, strict=True)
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


def _event_kinds(model: Model, source: Source) -> int:
    return box.kinds if source.environment is not None and (box := box_of(model)) else 0


def _physics(model: Model, tables: Tables, axes: tuple[Axis, ...]) -> tuple:
    """Return all of a model that its matrices depend on. The start of a free parameter is not."""
    centre = model.with_values({axis.name: axis.value(0.0) for axis in axes}).propagation
    code = []
    for process in centre.processes:
        # A user's process may treat any one nucleus of the network in its own way.
        probe = partial(type(process).probe, nuclei=tables.rates.followed)
        code.append(Program.of(probe, process, 0.0, 0.0).digest)
    sources = [
        (source.placement.is_propagated, species_of(model, source), _event_kinds(model, source))
        for source in model.populations
    ]
    return centre.contents(), code, model.grid, model.clock, sources
