"""What a likelihood was built from, kept to build further responses on the same tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.likelihood.dataset import Data
from uhecr_jax.likelihood.term import Term
from uhecr_jax.model.model import Model
from uhecr_jax.observables.secondary_rows import AnySecondaryRow, SecondaryRow, weights_of
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.response.origins import SkyRows
from uhecr_jax.response.response import DirectSolve, Response
from uhecr_jax.response.rows import SecondaryTables
from uhecr_jax.secondaries.neutrinos import NeutrinoYields
from uhecr_jax.secondaries.photons import PhotonBand, PhotonRows
from uhecr_jax.secondaries.sums import EmitterWeights
from uhecr_jax.sky.exposure import Exposure, Split
from uhecr_jax.solver.memory import check_rows
from uhecr_jax.solver.rates import Rates

Method = Literal["response", "solver"]
Extra = Mapping[str, Callable[[Values], Any]]


@dataclass(eq=False)
class Setup:
    """A static field of a likelihood. Compiled code reads only `extra`, which has a digest."""

    model: Model
    data: Data
    cache_directory: Path | None
    extra: Extra = field(default_factory=dict)
    # Of the free parameters, and of those tied to them
    ranges: Ranges = field(default_factory=dict)
    # As plain numbers, which the default priors need under `jit`
    start: Values = field(default_factory=dict)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Setup)  # so that equal likelihoods share their compiled functions

    def __hash__(self) -> int:
        return 0

    @cached_property
    def rates(self) -> Rates:
        """The model's tables, made when they are first needed."""
        return self.model.tables()

    @cached_property
    def yields(self) -> NeutrinoYields:
        """Those of the model's neutrinos, likewise."""
        return NeutrinoYields(self.model)

    @cached_property
    def _cascade(self) -> PhotonRows:
        return PhotonRows.of(self.model, self.rates)

    def observer(
        self,
        model: Model,
        weights: np.ndarray,
        ranges: Ranges,
        method: Method,
        tallied: Sequence[AnySecondaryRow | None] = (),
        sky: SkyRows | None = None,
    ) -> Response | DirectSolve:
        """Return the function from named values to these observables.

        `tallied` says what each row counts of the secondaries: None, if it sums over cosmic rays.
        """
        if method not in get_args(Method):
            raise InputError(f'no method "{method}". {suggest(method, get_args(Method))}')
        secondaries = self._secondaries(model, tallied)
        if method == "solver":
            return DirectSolve(model.with_tables(self.rates), weights, secondaries, sky)
        return Response(
            model, weights, ranges, self.cache_directory, lambda: self.rates, secondaries, sky
        )

    def observer_of_terms(
        self, terms: Sequence[Term], model: Model, shifts: Values, ranges: Ranges, method: Method
    ) -> tuple[Response | DirectSolve, tuple[Exposure | None, ...]]:
        """Return the function that gives the rows of all the terms, and each term's exposure."""
        heaviest = model.injected_masses[0]
        check_rows(model.grid, model.clock, sum(len(term.tallied()) for term in terms), heaviest)
        splits, selections, counted = [], [], list[AnySecondaryRow | None]()
        for dataset, term in zip(self.data.datasets, terms, strict=True):
            term.energy_scale.check(shifts)
            weights = term.window.weights(model.grid, heaviest, term.edge_offsets(shifts, np))
            splits.append(split := Split.of(weights, dataset.observatory, model, ranges))
            selections.append(split.selection if split.exposure else term.selection())
            counted += [None] * len(split.weights) if split.exposure else term.tallied()
        sky = SkyRows.of([len(split.weights) for split in splits], selections)
        weights = np.concatenate([split.weights for split in splits])
        observer = self.observer(model, weights, ranges, method, counted, sky)
        return observer, tuple(split.exposure for split in splits)

    def _secondaries(
        self, model: Model, tallied: Sequence[AnySecondaryRow | None]
    ) -> SecondaryTables | None:
        plain = {
            row: counted for row, counted in enumerate(tallied) if isinstance(counted, SecondaryRow)
        }
        bands = {
            row: counted for row, counted in enumerate(tallied) if isinstance(counted, PhotonBand)
        }
        if not (plain or bands):
            return None
        weights = weights_of([*plain.values()]) if plain else None
        if weights is not None:
            weights.check_grid(model)

        @cache  # and not made at all, if the response is read from disk
        def of_emitters() -> EmitterWeights | None:
            if weights is None:
                return None
            return EmitterWeights.of(model, self.rates, self.yields, weights)

        photons = (lambda: self._cascade) if bands else None
        return SecondaryTables((*plain, *bands), weights, of_emitters, (*bands.values(),), photons)


class KnownRows(eqx.Module):
    """A response whose `rows` are known already, for the very arrays `given`.

    A scan computes them once for many evaluations. `names` are those of `given` and of their ties.
    """

    observer: Response | DirectSolve
    given: dict[str, Any]
    rows: Float[Array, " row"]
    names: frozenset[str] = eqx.field(static=True)

    @property
    def model(self) -> Model:
        """The model at the starting values."""
        return self.observer.model

    def __call__(self, values: Values) -> Float[Array, " row"]:
        """Return the observables."""
        is_known = values.keys() == self.names and all(
            values[name] is value for name, value in self.given.items()
        )
        return self.rows if is_known else self.observer(values)
