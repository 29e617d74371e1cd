"""The rows that a response is asked for. A row is one observable, such as the flux in a bin.

The sky's rows tell the flux's origins apart. Origin 0 is all the sources together, and 1 those
without a position. Then comes each shell of each population that has positions. An origin is only
another history, so a response needs no further solve for it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError
from uhecr_jax.model.model import Model
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.secondaries.neutrinos import NeutrinoYields
from uhecr_jax.secondaries.photons import PhotonBand, PhotonTables
from uhecr_jax.secondaries.sums import (
    LG_EDGES,
    LG_GAMMA_CASCADE,
    LG_GAMMA_LEAST,
    LG_SHARE_MAX,
    SecondarySum,
    lg_gamma_of_cascade,
)
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.solve import lg_rigidities

# A row of the flux is Σ weights × density. The second axis runs over A = 1, 2, 3, ...
Weights = Float[np.ndarray, "row mass_number node cell"]
CASCADE_UNIT = 1e-7  # eV / cm³: that of the cascade's row, which is then of the size of the others
# A row counts the cubic B-splines in lg(R / V), `spacing` apart, from the knot at `low` to the one
# before `high`. Those of all the knots sum to 1. A `charge` of 0 stands for all.
SELECTION = np.dtype([("charge", int), ("low", float), ("high", float), ("spacing", float)])
_ALL, _ISOTROPIC, _FIRST_SHELL = range(3)


def of_charges(charges: np.ndarray) -> np.ndarray:
    """Return the selection of rows that each count one charge, at all rigidities."""
    return np.array([(charge, -np.inf, np.inf, 1.0) for charge in charges], SELECTION)


@dataclass(frozen=True)
class Rows:
    """Observables of the cosmic rays (`weights`), of neutrinos (`sums`) and of photons (`bands`).

    `parts` has the order in which they were given. Without cosmic rays it is hashable.
    """

    parts: tuple[tuple[Literal["flux", "by_origin", "sums", "bands"], int], ...] = ()
    weights: Weights | None = None
    selection: np.ndarray | None = None  # for each of the weights, if any part is by origin
    sums: tuple[SecondarySum, ...] = ()
    bands: tuple[PhotonBand, ...] = ()

    @classmethod
    def of_flux(cls, weights: "Weights | Rows") -> "Rows":
        """Return sums over the cosmic rays of all sources. `Rows` are returned as they are."""
        return weights if isinstance(weights, Rows) else cls((("flux", len(weights)),), weights)

    @classmethod
    def by_origin(cls, weights: Weights, selection: np.ndarray) -> "Rows":
        """Return sums over some charges or rigidities, given for each of `origins_of` in turn."""
        return cls((("by_origin", len(weights)),), weights, selection)

    @classmethod
    def of_neutrinos(cls, *exposures: Callable[[np.ndarray], np.ndarray]) -> "Rows":
        """Return ∫ exposure Φ dE, for each function from lg(E / eV) to km² sr yr."""
        return cls((("sums", len(exposures)),), sums=tuple(map(SecondarySum.of_events, exposures)))

    @classmethod
    def of_neutrinos_between(cls, lg_edges: np.ndarray) -> "Rows":
        """Return ∫ Φ dE in each bin, per km² sr yr."""
        sums = tuple(map(SecondarySum.of_neutrinos_between, lg_edges[:-1], lg_edges[1:]))
        return cls((("sums", len(sums)),), sums=sums)

    @classmethod
    def of_cascade(cls) -> "Rows":
        """Return the cascade's energy density, in `CASCADE_UNIT`."""
        return cls((("sums", 1),), sums=(SecondarySum(cascade=1e-15 / CASCADE_UNIT),))

    @classmethod
    def of_photons(cls, lg_low: ArrayLike, lg_high: ArrayLike, weight: ArrayLike = 1.0) -> "Rows":
        """Return the photons in each `PhotonBand`."""
        columns = np.broadcast_arrays(np.atleast_1d(lg_low), lg_high, weight)
        bands = tuple(map(PhotonBand, *np.array(columns, float).tolist()))
        return cls((("bands", len(bands)),), bands=bands)

    @classmethod
    def concatenate(cls, several: Iterable["Rows"]) -> "Rows":
        """Return the rows whose values are those of each of these in turn."""
        several = [*several]
        weights = [rows.weights for rows in several if rows.weights is not None]
        selections = [
            of_charges(np.zeros(len(rows.weights))) if rows.selection is None else rows.selection
            for rows in several
            if rows.weights is not None
        ]
        return cls(
            tuple(part for rows in several for part in rows.parts),
            np.concatenate(weights) if weights else None,
            np.concatenate(selections) if any(rows.has_origins for rows in several) else None,
            tuple(row for rows in several for row in rows.sums),
            tuple(band for rows in several for band in rows.bands),
        )

    def __len__(self) -> int:
        return sum(size for _, size in self.parts)

    def size(self, model: Model) -> int:
        """Return the number of values, of which a row by origin has one for each origin."""
        origins = len(origins_of(model))
        return sum(size * origins if part == "by_origin" else size for part, size in self.parts)

    @property
    def has_origins(self) -> bool:
        """Whether any row tells the origins apart."""
        return self.selection is not None

    @property
    def has_secondaries(self) -> bool:
        """Whether any row counts neutrinos or photons."""
        return bool(self.sums or self.bands)

    @property
    def lg_gamma_for_neutrinos(self) -> float:
        """The lg Γ from which cosmic rays count for the neutrinos and the cascade's energy."""
        lowest = (LG_EDGES[np.flatnonzero(row.neutrinos)].min(initial=np.inf) for row in self.sums)
        for_neutrinos = min(lowest, default=np.inf) - LG_SHARE_MAX - LG_NUCLEON_MASS
        for_cascade = LG_GAMMA_CASCADE if any(row.cascade for row in self.sums) else np.inf
        return max(min(for_neutrinos, for_cascade), LG_GAMMA_LEAST)

    @property
    def lg_gamma_for_photons(self) -> float:
        """The same for the photons, none of which has more energy than a nucleon."""
        lowest = min((band.lg_low for band in self.bands), default=math.inf)
        return max(lowest - LG_NUCLEON_MASS, LG_GAMMA_LEAST)

    def lg_gamma_of_parents(self, model: Model) -> float:
        """Return the lg Γ from which a model's cosmic rays count for the `sums`."""
        needed = self.lg_gamma_for_neutrinos
        if any(row.cascade for row in self.sums):
            needed = min(needed, lg_gamma_of_cascade(model.populations, model.propagation))
        return needed

    def check_grid(self, model: Model) -> None:
        """Refuse a model whose grid misses some of the parents of the `sums`."""
        if (lacking := model.grid.lg_edges[0] - self.lg_gamma_of_parents(model)) > 1e-6:
            lg_energy = math.floor(10 * (model.lg_energy_min - lacking)) / 10
            raise InputError(
                "some of these neutrinos or gamma rays come from cosmic rays below the model's "
                f"grid. Build it with lg_energy_min = {lg_energy:g}."
            )

    def distinct(self, model: Model) -> tuple["Rows", Int[np.ndarray, " value"]]:
        """Return the rows to compute, and each value's index in the flat (origin, row) array.

        They are the weights without copies, then the sums, then the bands. Xmax and a spectrum
        often need the flux in the same bins.
        """
        none = np.zeros((0, 1, *model.grid.lg_gamma.shape))
        weights, selection = none if self.weights is None else self.weights, self.selection
        firsts, copies = np.unique(_first_equal(weights, selection), return_inverse=True)
        rows = replace(
            self,
            parts=(("flux", len(firsts)), ("sums", len(self.sums)), ("bands", len(self.bands))),
            weights=weights[firsts],
            selection=None if selection is None else selection[firsts],
        )
        following = dict.fromkeys(("flux", "by_origin"), iter(copies))
        following |= {"sums": count(len(firsts)), "bands": count(len(firsts) + len(self.sums))}
        index = []
        for part, size in self.parts:
            origins = np.array(origins_of(model) if part == "by_origin" else [_ALL])
            index += [*(len(rows) * origins[:, None] + np.fromiter(following[part], int, size))]
        return rows, np.concatenate(index)

    def on_nuclei(
        self, nuclei: Sequence[Nucleus], grid: Grid
    ) -> Float[np.ndarray, "row nucleus node cell"]:
        """Return the weights on each of some nuclei, on the cells of a grid's upper part."""
        assert self.weights is not None
        masses = np.array([nucleus.mass for nucleus in nuclei])
        heaviest = self.weights.shape[1]
        weights = self.weights[..., -grid.cells :][:, masses.clip(max=heaviest) - 1]
        weights[:, masses > heaviest] = 0.0
        if self.selection is not None:
            charges = np.array([nucleus.charge for nucleus in nuclei])[:, None, None]
            lg_rigidity = lg_rigidities(nuclei, grid.lg_gamma)
            for selected in np.unique(self.selection):
                charge, low, high, spacing = selected
                above, beyond = (_from_knot((lg_rigidity - end) / spacing) for end in (low, high))
                is_counted = (charge == 0) | (charges == charge)
                weights[self.selection == selected] *= (above - beyond) * is_counted
        return weights


@dataclass(eq=False)
class ModelTables:
    """The tables that a model's rows need, each made at its first use and then shared.

    A function `make_rates` may supply the rates in the model's place.
    """

    model: Model
    make_rates: Callable[[], Rates] | None = None

    @cached_property
    def rates(self) -> Rates:
        """Those of the cosmic rays."""
        return (self.make_rates or self.model.tables)()

    @cached_property
    def yields(self) -> NeutrinoYields:
        """Those of the neutrinos."""
        return NeutrinoYields(self.model)

    @cached_property
    def photons(self) -> PhotonTables:
        """Those of the cascade."""
        return PhotonTables.of(self.model, self.rates)


def origins_of(model: Model) -> range:
    """Return the origins whose fluxes sum to the whole: the isotropic sources, and each shell."""
    return range(_ISOTROPIC, _FIRST_SHELL + sum(_shells(model)))


def _shells(model: Model) -> list[int]:
    placements = (source.placement for source in model.populations)
    return [where.sky.weights.shape[1] if where.has_directions else 0 for where in placements]


def histories_by_origin(model: Model, place: int) -> Float[Array, "origin epoch"]:
    """Return what one population injects at each epoch, as a part of each origin."""
    source, cosmology, clock = model.populations[place], model.propagation.cosmology, model.clock
    whole = source.placement.history(cosmology, clock, np.arange(clock.steps + 1))
    shells = _shells(model)
    found = jnp.zeros((_FIRST_SHELL + sum(shells), len(whole))).at[_ALL].set(whole)
    if not shells[place]:
        return found.at[_ISOTROPIC].set(whole)
    first = _FIRST_SHELL + sum(shells[:place])
    return found.at[first : first + shells[place]].set(
        source.placement.shell_histories(cosmology, clock)
    )


def _first_equal(weights: Weights, selection: np.ndarray | None) -> Int[np.ndarray, " row"]:
    """Return for each row the first that is equal to it."""
    totals, first_equal = weights.sum(axis=(1, 2, 3)), np.arange(len(weights))
    for row in range(len(weights)):
        # Equal totals are a quick test, which leaves few rows to compare in full.
        may_be_equal = totals[:row] == totals[row]
        if selection is not None:
            may_be_equal &= selection[:row] == selection[row]
        candidates = np.flatnonzero(may_be_equal)
        equal = (other for other in candidates if np.array_equal(weights[other], weights[row]))
        first_equal[row] = next(equal, row)
    return first_equal


def _from_knot(place: np.ndarray) -> np.ndarray:
    """Return the sum of the cubic B-splines on the knots 0, 1, 2, ..."""
    rising = [(place.clip(-2, 1) + shift).clip(min=0) ** 3 for shift in (2, 1, 0)]
    return (rising[0] - 3 * rising[1] + 3 * rising[2]) / 6
