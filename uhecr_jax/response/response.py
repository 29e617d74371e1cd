"""The response: the solver's linear map, taken once for a few observables.

The flux is linear in the injection. So each observable, or row, is a fixed matrix times the
sources' spectra, and a fit that has that matrix needs no further solve.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.declaration import is_traced
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.pytree import Module
from uhecr_jax.model.injection import spectrum_at_epochs
from uhecr_jax.model.model import Model, species_of
from uhecr_jax.parameters.names import Ranges, Values, declarations, public_name
from uhecr_jax.parameters.ties import Ties
from uhecr_jax.physics.processes import process_identity
from uhecr_jax.physics.propagation import cascade_choices
from uhecr_jax.response.building import build, groups_of
from uhecr_jax.response.expansion import Axis, Polynomial
from uhecr_jax.response.history_basis import history_basis, history_parameters
from uhecr_jax.response.matrix import Factors, Matrix, PopulationMatrix, of_low_rank
from uhecr_jax.response.rows import ModelTables, Rows, Weights, histories_by_origin
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.rates import Rates

_WORTH_COMPRESSING = 2_000_000  # entries of a matrix: a smaller one is not quicker at low rank


class Response(Module):
    """Observables as a matrix product with the injection.

    Args:
        model: The sources and their propagation.
        weights: Each row is one observable: the sum of its weights times the density today.
        ranges: The bounds of the parameters of the evolution and the propagation that are free.
            Outside them the result is NaN. Spectra, fractions and emissivities are always free.
        cache_directory: Where to keep responses, such as `default_directory()`.
        tables: A function that returns the rates, so that responses can share them.
    """

    model: Model
    _matrices: tuple[PopulationMatrix, ...]  # with the distinct rows
    # The way back from those: with origins `Rows.distinct`'s index, or else the quicker product
    _row_index: Int[Array, " row"] | None
    _copies: Float[Array, "row distinct"] | None
    polynomials: tuple[Polynomial, ...]  # by horizon
    epochs: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    limited: tuple[Axis, ...] = eqx.field(static=True)
    grid: Grid = eqx.field(static=True)
    # What the matrices were built for, to tell if the model has been changed under them
    fixed: Float[np.ndarray, " entry"]
    structure: tuple = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        weights: Weights | Rows,
        ranges: Ranges | None = None,
        cache_directory: Path | None = None,
        tables: Callable[[], Rates] | ModelTables | None = None,
    ) -> None:
        model.check_parts()
        rows, index = Rows.of_flux(weights).distinct(model)
        rows.check_grid(model)
        tables = tables if isinstance(tables, ModelTables) else ModelTables(model, tables)
        self.model, ranges = model.with_tables(None), ranges or {}
        built_in = self._built_in()
        self.limited = tuple(Axis(n, *span) for n, span in ranges.items() if n in built_in)
        for axis in self.limited:
            if model.declarations()[axis.name].expanded and np.ndim(model.values()[axis.name]):
                raise InputError(
                    f'the response cannot be expanded in the array "{axis.name}". Use the solver '
                    'directly: method = "solver".'
                )
        self.fixed = _joined(self._fixed_values())
        self.structure = _structure(self.model)
        # Γ only falls, so what is injected below the lowest observed cell is never seen.
        unseen = 0 if rows.has_secondaries else np.any(rows.weights, axis=(0, 1, 2)).argmax()  # type: ignore[arg-type]
        self.grid = model.grid.upper(model.grid.cells - int(unseen))
        is_whole = rows.has_origins or np.array_equal(index, range(len(rows)))
        self._copies = None if is_whole else jnp.eye(len(rows))[index]
        self._row_index = jnp.asarray(index) if rows.has_origins else None

        # The few epochs that fix each population's history, within the ranges
        model = self.model.with_ties(Ties())
        places = range(len(model.populations))
        bases = [history_basis(model, place, ranges, rows.has_origins) for place in places]
        self.epochs, histories = zip(*bases, strict=True)
        polynomials, arrays = build(
            model, rows, histories, ranges, self.grid, tables, cache_directory
        )
        self.polynomials = tuple(polynomials)
        self._matrices = tuple(PopulationMatrix.of(array, self.grid) for array in arrays)

    @property
    def matrices(self) -> tuple[Matrix, ...]:
        """Each population's matrix, with every row and on all the cells of `grid`."""
        if self._row_index is not None:
            raise InputError("a response of arrival directions is no plain matrix.")
        by_row = (matrix.on(self.grid).swapaxes(0, 1) for matrix in self._matrices)
        return tuple(self._every_row(matrix).swapaxes(0, 1) for matrix in by_row)

    def is_built_in(self, name: str) -> bool:
        """Return whether the matrices themselves depend on a parameter's value or range."""
        return name in self._built_in()

    def check_model(self) -> None:
        """Refuse a model that is not the one for which the matrices were built."""
        fixed, is_same = self._fixed_values(), _structure(self.model) == self.structure
        if is_same and not is_traced((fixed, self.fixed)):
            is_same = np.allclose(_joined(fixed), self.fixed, rtol=1e-6, atol=0)
        if not is_same:
            raise InputError(
                "the model was changed after its response was built. Build a new Likelihood, or "
                "call its rebuilt() with the new values."
            )

    def check_values(self, values: Values) -> None:
        """Refuse known values for which the matrices do not hold, in place of giving NaN."""
        self.check_model()
        current = self.model.with_values(values).values([axis.name for axis in self.limited])
        for axis in self.limited:
            if not axis.holds(current[axis.name]):
                raise InputError(
                    f"{axis.name} is {current[axis.name]}, outside the bounds [{axis.low:g}, "
                    f"{axis.high:g}] of the response. Widen them."
                )

    def __call__(self, values: Values) -> Float[Array, " row"]:
        """Return the observables."""
        return self._every_row(sum(factors.rows() for factors in self._factors(values)))  # type: ignore[arg-type]

    def by_population(self, values: Values) -> list[Float[Array, " row"]]:
        """Return each population's part of the observables."""
        return [self._every_row(factors.rows()) for factors in self._factors(values)]

    def by_nucleus(self, values: Values) -> Float[Array, "row nucleus"]:
        """Return the observables of each population's each nucleus at unit amplitude."""
        columns = [factors.by_nucleus() for factors in self._factors(values)]
        return self._every_row(jnp.concatenate(columns, axis=1))

    def _every_row(self, distinct: Array) -> Array:
        if self._row_index is not None:
            return distinct[self._row_index]
        if self._copies is None:
            return distinct
        return jnp.tensordot(self._copies, distinct, 1, precision="highest")

    def _built_in(self) -> set[str]:
        model = self.model
        shaping = (history_parameters(model, index) for index in range(len(model.populations)))
        horizons = {f"{s.name}.magnetic_horizon": s.magnetic_horizon for s in model.populations}
        declared = declarations({"propagation": model.propagation, **horizons})
        return {name for name, about in declared.items() if not about.angular}.union(*shaping)

    def _fixed_values(self) -> list[Any]:
        fixed = self._built_in() - {axis.name for axis in self.limited}
        return [*self.model.values(fixed).values()]

    @property
    def is_expanded(self) -> bool:
        """Whether it is a polynomial in some parameters of the propagation."""
        return any(polynomial.axes or polynomial.modes for polynomial in self.polynomials)

    def _factors(self, values: Values) -> Iterator[Factors]:
        """Yield what each population's matrix is multiplied by at these values."""
        self.check_model()
        values = self.model.ties.apply(values, self.model.known)
        model, declared = self.model.with_raw_values(values), self.model.declarations()
        limited = [axis.name for axis in self.limited]
        for name in self._built_in().intersection(public_name(key, declared) for key in values):
            if name not in limited:
                raise InputError(
                    f'"{name}" was fixed when the response was built. List it as free.'
                )
        current = model.values(limited)
        components = [polynomial.components(current) for polynomial in self.polynomials]
        for axis in self.limited:  # beyond its range the matrices do not hold, so it gives NaN
            is_inside = axis.holds(current[axis.name])
            components = [jnp.where(is_inside, weights, jnp.nan) for weights in components]
        groups = zip(self.polynomials, components, strict=True)
        components_of = {place: weights for group, weights in groups for place in group.places}

        for place, source in enumerate(model.populations):
            matrix, epochs = self._matrices[place], np.array(self.epochs[place])
            # One that is not propagated has one component, NaN out of range like the others.
            by_component = components_of[place]
            by_component = (
                by_component if source.placement.is_propagated else 1 + 0 * by_component[:1]
            )
            spectra = spectrum_at_epochs(source, matrix.grid, model.clock, epochs)
            if self._row_index is None:
                history = source.placement.history(model.propagation.cosmology, model.clock, epochs)
            else:
                history = histories_by_origin(model, place)[:, epochs]
            # An environment's events have columns only if a row counts them.
            with_events = matrix.values.shape[3] > len(species_of(model, source))
            release = partial(model.released, source, with_events=with_events)
            yield Factors(source, matrix, by_component, history, spectra, release)


def recombined(response: Response, sums: Float[np.ndarray, "sum row"]) -> Response:
    """Return the response of some sums of its rows, which takes no further solve."""
    summed = (np.tensordot(sums, matrix, (1, 1)).swapaxes(0, 1) for matrix in response.matrices)
    matrices = tuple(PopulationMatrix.of(matrix, response.grid) for matrix in summed)
    return response.replaced(_matrices=matrices, _copies=None)


def is_worth_compressing(response: Response) -> bool:
    """Return whether a response would be quicker `at_low_rank`."""
    return any(matrix.values.size >= _WORTH_COMPRESSING for matrix in response._matrices)


def at_low_rank(
    response: Response, samples: Values, least: int = _WORTH_COMPRESSING // 10
) -> Response:
    """Return a quicker response, which is right only for spectra like those at these samples.

    Matrices of fewer than `least` entries stay whole.
    """
    matrices = [*response._matrices]
    for place, source in enumerate(response.model.populations):
        is_plain = source.environment is None and not source.depends_on_z
        if is_plain and matrices[place].values.size >= least:
            spectra = np.asarray(_spectra_at(response, samples, place))
            spectra = spectra[np.isfinite(spectra).all((1, 2))]
            matrices[place] = of_low_rank(matrices[place], spectra)
    return response.replaced(_matrices=tuple(matrices))


@partial(jax.jit, static_argnums=2)
def _spectra_at(
    response: Response, samples: Values, place: int
) -> Float[Array, "sample nucleus node*cell"]:
    def spectra(values: Values) -> Array:
        at_nodes = [*response._factors(values)][place].spectra[0]
        return at_nodes.reshape(len(at_nodes), -1)

    return jax.vmap(spectra)(samples) if samples else spectra({})[None]


def _joined(values: list[Any]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *map(np.ravel, values)])


def _structure(model: Model) -> tuple:
    """Return all of a model that is no parameter, and that the matrices depend on."""
    placements = jax.tree.map(lambda _: 0, [source.placement for source in model.populations])
    sources = (
        (source.nuclei, source.depends_on_z and source.code_digest, source.environment is not None)
        for source in model.populations
    )
    return (
        model.propagation.physics,
        cascade_choices(model.propagation),
        fingerprint([process_identity(process) for process in model.propagation.processes]),
        *groups_of(model).items(),
        *sources,
        fingerprint(placements, is_code_known=True),
    )
