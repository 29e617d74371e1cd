"""The network of nuclei as arrays: how fast each one ends, and what it then gives to the others.

Every rate is a sum over the same few `shapes` in Γ and z. Each family of processes has its own:
some channels of photodisintegration, a nucleon's rate of making pions, and 1 / Γ for decays. Losses
and gains agree to rounding.
"""

import math
from collections import defaultdict
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.physics.networks.transitions import BUILT_IN, Transitions
from uhecr_jax.physics.nuclei import NEUTRON
from uhecr_jax.physics.pair_production import pair_factor
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.stepping import weighted_sum
from uhecr_jax.solver.substitution import Links, Turns

# A rate has a part for each set of parameters that multiply it.
PARTS = list(dict.fromkeys(scales for _, scales in BUILT_IN.values()))
BETA_ENERGIES = np.geomspace(0.01, 100, 33)  # MeV: β spectra are sums of those that end here


class Network(eqx.Module):
    """Weights on the shapes. The first rows of `rates` are each nucleus's 1 / τ.

    The `links` name the other rows, at which a parent makes a lighter nucleus. `betas` count the β
    decays whose spectra end at `beta_energies`, in MeV. If modifiers may tell the parents apart,
    `parents` has that of each row.
    """

    rates: Float[Array, "part row shape"]
    nucleons: Float[Array, "part nucleus shape"]
    neutrons: Float[Array, "part nucleus shape"]
    betas: Float[Array, "part energy nucleus shape"]
    pair_factor: Float[Array, " nucleus"]
    links: Links
    beta_energies: tuple[float, ...] = eqx.field(static=True)
    parents: Int[Array, " row"] | None

    @property
    def spans(self) -> dict[str, slice]:
        """The shapes of each family."""
        return _spans(self.rates.shape[-1] - 2)

    @classmethod
    def of(
        cls,
        transitions: Transitions,
        channels: Float[np.ndarray, "channel shape"],
        by_parent: bool = False,
    ) -> "Network":
        """Return the network, given each channel of photodisintegration as a sum of shapes."""
        place = {nucleus: index for index, nucleus in enumerate(transitions.nuclei)}
        spans = _spans(channels.shape[1])
        count, size = len(place), (len(PARTS), spans["decay"].stop)
        ends, nucleons, neutrons = np.zeros((3, count, *size))
        betas = np.zeros((len(BETA_ENERGIES), count, *size))
        gains: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(size))
        rows = iter(channels)
        for way in transitions.ways:
            # The channel's rate as weights on the shapes, and then all that it takes and gives
            family, scales = BUILT_IN[way.process]
            rate, parent = np.zeros(size), place[way.parent]
            on_shapes = next(rows) if way.interaction else way.strength
            rate[PARTS.index(scales), spans[family]] = on_shapes
            ends[parent] += rate
            neutrons[parent] += way.products.get(NEUTRON, 0.0) * rate
            for product, number in way.products.items():
                if product.mass == 1:
                    nucleons[parent] += number * rate
                else:
                    gains[parent, place[product]] += number * rate
            for energy, number in way.betas.items():
                betas[:, parent] += number * _shared(energy)[:, None, None] * rate
        # One link for each pair of a parent and a product
        pairs = np.reshape([pair for pair in gains if gains[pair].any()], (-1, 2)).astype(int)
        of_pairs = np.reshape([gains[tuple(pair)] for pair in pairs.tolist()], (-1, *size))
        owners = pairs[:, 0] if by_parent else np.zeros(len(pairs), int)
        firsts, distinct, row, factor = _up_to_a_factor(of_pairs, owners)
        parents = np.append(np.arange(count), pairs[firsts, 0])
        down = Turns.of(range(count), pairs[:, 0], pairs[:, 1], count + row, factor)
        up = Turns.of(range(count)[::-1], pairs[:, 1], pairs[:, 0], count + row, factor)
        is_used = betas.any(axis=(1, 2, 3))

        def on_device(weights: np.ndarray) -> Array:
            return jnp.asarray(np.moveaxis(weights, -2, 0))

        return cls(
            rates=on_device(np.concatenate([ends, distinct])),
            nucleons=on_device(nucleons),
            neutrons=on_device(neutrons),
            betas=on_device(betas[is_used]),
            pair_factor=jnp.asarray(np.array([*map(pair_factor, transitions.nuclei)])),
            links=Links(down, up),
            beta_energies=tuple(BETA_ENERGIES[is_used].tolist()),
            parents=jnp.asarray(parents) if by_parent else None,
        )


def scaled(weights: Float[Array, "part ..."], propagation: Propagation) -> Array:
    """Return weights on the shapes, for these factors on the cross-sections."""
    factors = (math.prod(getattr(propagation, name) for name in scales) for scales in PARTS)
    return weighted_sum(factors, weights)


def _spans(n: int) -> dict[str, slice]:
    """Return the shapes of each family, if photodisintegration has `n`."""
    return {"disintegration": slice(0, n), "pion": slice(n, n + 1), "decay": slice(n + 1, n + 2)}


def _shared(energy: float) -> Float[np.ndarray, " energy"]:
    """Return the shares of the two nearest of `BETA_ENERGIES` that keep the mean energy."""
    if energy <= 0:
        return np.zeros(len(BETA_ENERGIES))
    place = np.interp(energy, BETA_ENERGIES, np.arange(len(BETA_ENERGIES)))
    return (1 - abs(place - np.arange(len(BETA_ENERGIES)))).clip(min=0)


def _up_to_a_factor(rates: np.ndarray, owners: np.ndarray) -> tuple[Any, ...]:
    """Return each owner's distinct rates with their places, and each rate's row and factor.

    The branches of one channel share a row.
    """
    sizes = abs(rates).max(axis=(1, 2), initial=0)
    units = rates / sizes[:, None, None]
    keys = np.column_stack([owners, units.reshape(len(units), math.prod(units.shape[1:]))])
    _, firsts, rows = np.unique(keys.round(12) + 0.0, True, True, axis=0)
    return firsts, units[firsts], rows.ravel(), sizes
