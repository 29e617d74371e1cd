"""The response: the solver's linear map, taken once and folded into a few observables.

The flux is linear in the injection. So each observable, or row, is a fixed matrix times the
sources' spectra, and a fit that has that matrix needs no further solve.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.declaration import is_traced
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.pytree import Module
from uhecr_jax.model.injection import history, species_of, spectrum_at_epochs, what_escapes
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values, declarations, public_name
from uhecr_jax.parameters.ties import Ties
from uhecr_jax.response.block import Block, Factors, Matrix, of_low_rank
from uhecr_jax.response.building import response_of_group
from uhecr_jax.response.direct import DirectSolve as DirectSolve
from uhecr_jax.response.expansion import Axis
from uhecr_jax.response.history_basis import history_basis, history_parameters
from uhecr_jax.response.origins import SkyRows, histories_by_origin
from uhecr_jax.response.polynomial import Polynomial, groups_of
from uhecr_jax.response.rows import RowSet, SecondaryTables, Weights
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.rates import Rates

_WORTH_COMPRESSING = 2_000_000  # entries of a block: a smaller one is not quicker at low rank


class Response(Module):
    """Observables as a matrix product with the injection.

    Args:
        model: The sources and their propagation.
        weights: Each row is one observable: the sum of its weights times the density today.
        ranges: The bounds of the parameters of the evolution and the propagation that are free.
            Outside them the result is NaN. Spectra, fractions and emissivities are always free.
        cache_directory: Where to keep responses, such as `default_directory()`.
        tables: A function that returns the rates, so that responses can share them.
        secondaries: The rows that are sums over neutrinos and the cascade.
        sky: The rows that count some charges or rigidities, and are given for each distance apart.
    """

    model: Model
    _blocks: tuple[Block, ...]  # by population, with the distinct rows
    _copies: Float[Array, "row distinct"] | None  # a product is quicker than indexing
    _picks: Int[Array, " row"] | None  # with rows of the sky, in its place: among all origins'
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
        weights: Weights,
        ranges: Ranges | None = None,
        cache_directory: Path | None = None,
        tables: Callable[[], Rates] | None = None,
        secondaries: SecondaryTables | None = None,
        sky: SkyRows | None = None,
    ) -> None:
        """Build it, or read it from the cache. `tables` lets responses share their rates."""
        model.check_parts()
        model = model.replaced(_box=model._checked_box())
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
        unseen = 0 if secondaries else int(weights.any(axis=(0, 1, 2)).argmax())
        self.grid = replace(
            model.grid, first=model.grid.first + unseen, cells=model.grid.cells - unseen
        )

        # The few epochs that fix each population's history, within the ranges
        model = model.with_ties(Ties())
        places = range(len(model.populations))
        bases = [history_basis(model, place, ranges, sky is not None) for place in places]
        self.epochs, histories = zip(*bases, strict=True)

        # Equal rows are kept once.
        rows = RowSet(weights, secondaries, None if sky is None else sky.selection)
        firsts, copies = rows.distinct()
        has_copies = len(firsts) < len(copies) and sky is None
        self._copies = jnp.eye(len(firsts))[copies] if has_copies else None
        self._picks = None if sky is None else jnp.asarray(sky.picks(model, copies))

        # One set of sweeps for the populations behind each horizon
        rates, polynomials = cache(tables or model.tables), []
        blocks: dict[int, Block] = {}
        for group in groups_of(model):
            of_group = tuple(histories[place] for place in group.places)
            polynomial, stored = response_of_group(
                group, model, rates, rows, of_group, ranges, self.grid, cache_directory
            )
            polynomials.append(polynomial)
            for index, place in enumerate(group.places):
                matrix, source = stored[f"matrix_{index}"], model.populations[place]
                if not source.placement.is_propagated:  # one term, whatever the propagation is
                    matrix = rows.unpropagated(source, self.grid)[None]
                blocks[place] = Block.of(matrix[:, firsts], self.grid)
        self.polynomials = tuple(polynomials)
        self._blocks = tuple(blocks[place] for place in sorted(blocks))

    @property
    def matrices(self) -> tuple[Matrix, ...]:
        """Each population's matrix, with every row and on all the cells of `grid`."""
        if self._picks is not None:
            raise InputError("a response of arrival directions is no plain matrix.")
        by_row = (block.on(self.grid).swapaxes(0, 1) for block in self._blocks)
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

    def __call__(self, values: Values) -> Float[Array, " row"]:
        """Return the observables."""
        return self._every_row(sum(self._distinct_rows(values)))  # type: ignore[arg-type]

    def _by_population(self, values: Values) -> list[Float[Array, " row"]]:
        return [*map(self._every_row, self._distinct_rows(values))]

    def _distinct_rows(self, values: Values) -> Iterator[Float[Array, " distinct"]]:
        for factors in self._factors(values):
            yield factors.rows(factors.source.amplitudes())

    def by_nucleus(self, values: Values) -> Float[Array, "row nucleus"]:
        """Return the observables of each population's each nucleus at unit amplitude."""
        columns = [factors.by_nucleus() for factors in self._factors(values)]
        return self._every_row(jnp.concatenate(columns, axis=1))

    @property
    def _is_worth_compressing(self) -> bool:
        return any(block.matrix.size >= _WORTH_COMPRESSING for block in self._blocks)

    def _of_low_rank(self, samples: Values, least: int = _WORTH_COMPRESSING // 10) -> Self:
        """Return a quicker one, which is right only for spectra like those at these samples.

        Blocks of fewer than `least` entries stay whole.
        """
        blocks = [*self._blocks]
        for place, source in enumerate(self.model.populations):
            is_plain = source.environment is None and not source.depends_on_z
            if is_plain and blocks[place].matrix.size >= least:
                spectra = np.asarray(_spectra_at(self, samples, place))
                blocks[place] = of_low_rank(
                    blocks[place], spectra[np.isfinite(spectra).all((1, 2))]
                )
        return self.replaced(_blocks=tuple(blocks))

    def _every_row(self, distinct: Array) -> Array:
        if self._picks is not None:
            return distinct[self._picks]
        if self._copies is None:
            return distinct
        return jnp.tensordot(self._copies, distinct, 1, precision="highest")

    def _built_in(self) -> set[str]:
        model = self.model
        shaping = (history_parameters(model, index) for index in range(len(model.populations)))
        horizons = {f"{s.name}.magnetic_horizon": s.magnetic_horizon for s in model.populations}
        return set(declarations({"propagation": model.propagation, **horizons})).union(*shaping)

    def _fixed_values(self) -> list[Any]:
        fixed = self._built_in() - {axis.name for axis in self.limited}
        return [*self.model.values(fixed).values()]

    @property
    def is_expanded(self) -> bool:
        """Whether it is a polynomial in some parameters of the propagation."""
        return any(polynomial.names for polynomial in self.polynomials)

    def _prepare(self, values: Values) -> tuple[Model, dict[int, Float[Array, " term"]]]:
        """Return the model at these values, and the weights of each population's terms."""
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
        terms = [polynomial.terms(current) for polynomial in self.polynomials]
        for axis in self.limited:  # beyond its range the matrices do not hold, so it gives NaN
            margin = 1e-6 * (axis.high - axis.low)
            value = jnp.asarray(current[axis.name])
            inside = (value >= axis.low - margin) & (value <= axis.high + margin)
            terms = [jnp.where(inside.all(), weights, jnp.nan) for weights in terms]
        groups = zip(self.polynomials, terms, strict=True)
        return model, {
            place: weights for polynomial, weights in groups for place in polynomial.places
        }

    def _factors(self, values: Values) -> Iterator[Factors]:
        model, terms = self._prepare(values)
        for place, (source, block) in enumerate(zip(model.populations, self._blocks, strict=True)):
            epochs, by_term = np.array(self.epochs[place]), terms[place]
            if not source.placement.is_propagated:
                by_term = 1 + 0 * by_term[:1]  # NaN out of range, like the others
            spectra = spectrum_at_epochs(source, block.grid, model.clock, epochs)
            if self._picks is None:
                weights = history(source, model.propagation.cosmology, model.clock, epochs)
            else:
                weights = histories_by_origin(model, place)[:, epochs]
            # An environment's events have columns only if a row counts them.
            box = model._own_box()
            with_events = block.matrix.shape[3] > len(species_of(source, box))
            escape = partial(
                what_escapes, source, model.propagation, box, block.grid, with_events=with_events
            )
            yield Factors(source, block, by_term, weights, spectra, escape)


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
        model.propagation._of_cascade,
        fingerprint([process._kind for process in model.propagation.processes]),
        *groups_of(model),
        *sources,
        fingerprint(placements, is_code_known=True),
    )
