"""Rows for arrival directions: they may count one charge, and tell the flux's origins apart.

The origins are all the sources together, those without a position, and then each shell of each
population that has positions. An origin is only another history, so none needs a solve of its own
in a response.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.transport.injection import history
from uhecr_jax.transport.model import Model

_ALL, _ISOTROPIC, _FIRST_SHELL = range(3)


class SkyRows(NamedTuple):
    """The `spans` of rows that are given for each origin in turn, and each row's charge or 0."""

    spans: tuple[range, ...]
    charges: Int[np.ndarray, " row"]

    @classmethod
    def of(cls, counts: Sequence[int], charges: Sequence[np.ndarray | None]) -> "SkyRows | None":
        """Return those among some blocks of rows, of which only the sky's have charges."""
        blocks = [*zip(np.cumsum(counts), counts, charges, strict=True)]
        spans = tuple(
            range(end - count, end) for end, count, charge in blocks if charge is not None
        )
        every = [np.zeros(count, int) if charge is None else charge for _, count, charge in blocks]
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
