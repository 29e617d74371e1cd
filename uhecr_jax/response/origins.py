"""Rows of the sky, which may count one charge or some rigidities, and tell origins apart.

The origins are all the sources together, those without a position, and then each shell of each
population that has positions. An origin is only another history, so none needs a solve of its own
in a response.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.model.injection import history
from uhecr_jax.model.model import Model
from uhecr_jax.solver.selection import of_charges
from uhecr_jax.solver.solve import Density, solve

_ALL, _ISOTROPIC, _FIRST_SHELL = range(3)


class SkyRows(NamedTuple):
    """The `spans` of rows that are given for each origin in turn, and what each row counts."""

    spans: tuple[range, ...]
    selection: np.ndarray

    @classmethod
    def of(cls, counts: Sequence[int], selections: Sequence[np.ndarray | None]) -> "SkyRows | None":
        """Return those among some blocks of rows, of which only the sky's have a selection."""
        blocks = [*zip(np.cumsum(counts), counts, selections, strict=True)]
        spans = tuple(range(end - count, end) for end, count, own in blocks if own is not None)
        every = [of_charges(np.zeros(count)) if own is None else own for _, count, own in blocks]
        return cls(spans, np.concatenate(every)) if spans else None

    def picks(self, model: Model, kinds: Int[np.ndarray, " row"]) -> np.ndarray:
        """Return where each result lies among the origins' rows. Rows of one kind are equal."""
        count, origins = kinds.max() + 1, np.arange(_ISOTROPIC, _FIRST_SHELL + sum(_shells(model)))
        pieces, done = [], 0
        for span in self.spans:
            pieces += [kinds[done : span.start], (count * origins[:, None] + kinds[span]).ravel()]
            done = span.stop
        return np.concatenate([*pieces, kinds[done:]])


def _shells(model: Model) -> list[int]:
    placements = (source.placement for source in model.populations)
    return [placement.sky.shells if placement.has_directions else 0 for placement in placements]  # type: ignore[attr-defined]


def histories_by_origin(model: Model, place: int) -> Float[Array, "origin epoch"]:
    """Return what one population injects at each epoch, as a part of each origin."""
    source, cosmology, clock = model.populations[place], model.propagation.cosmology, model.clock
    whole, shells = history(source, cosmology, clock, np.arange(clock.steps + 1)), _shells(model)
    found = jnp.zeros((_FIRST_SHELL + sum(shells), len(whole))).at[_ALL].set(whole)
    if not shells[place]:
        return found.at[_ISOTROPIC].set(whole)
    first = _FIRST_SHELL + sum(shells[:place])
    return found.at[first : first + shells[place]].set(source.shell_histories(cosmology, clock))


def density_by_origin(model: Model) -> Density:
    """Return that of the isotropic sources and then of each shell, from a solve for each."""
    return _by_origin(model.replaced(rates=model.tables(), _box=model._checked_box()))


@jax.jit
def _by_origin(model: Model) -> Density:
    def solved(histories: Array) -> Density:
        return solve(model.propagation, model.tables(), model._injection(None, histories))

    return jax.lax.map(jax.checkpoint(solved), all_histories(model)[_ISOTROPIC:])


def all_histories(model: Model) -> Float[Array, "origin population epoch"]:
    """Return `histories_by_origin` of every population."""
    places = range(len(model.populations))
    return jnp.stack([histories_by_origin(model, place) for place in places], axis=1)
