"""A few channels whose rates give those of all the others, as sums.

A rate sees a cross-section only through a smooth kernel, so thousands of channels span a space of
twenty or thirty functions of Γ and z. Tables are kept for those alone.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.photon_fields import PhotonField
from uhecr_jax.physics.transitions import Transitions
from uhecr_jax.transport.jumps import SLOWEST_RATE

TOLERANCE = 1e-4  # of a channel's largest error, over its parent's total rate plus the Hubble rate
_LG_GAMMA = np.arange(4.0, 16.01, 0.05)


def few_shapes(
    transitions: Transitions, fields: Sequence[PhotonField], z_max: float
) -> tuple[Interaction, Float[np.ndarray, "channel shape"]]:
    """Return the chosen channels, and each channel of photodisintegration as a sum of them."""
    ways, channels = transitions.photodisintegration()
    # Sample every channel's rate, relative to its parent's total.
    z = np.expm1(np.linspace(0, np.log1p(z_max), 5))
    rates = np.stack([channels.rate(field, _LG_GAMMA, z) for field in fields]).transpose(2, 0, 1, 3)
    parents = transitions.parents(ways)
    totals = np.tensordot(parents.T, np.tensordot(parents, rates.sum(axis=1), 1), 1)
    scale = abs(totals)[:, None] + SLOWEST_RATE
    rest, chosen, columns = rates / scale, [], []
    rest = rest.reshape(len(ways), -1) if ways else np.zeros((1, 1))
    scale = np.broadcast_to(scale, rates.shape).reshape(len(ways), rest.shape[1])
    # Empirical interpolation: choose the worst channel, and subtract its multiples from them all.
    while abs(rest).max() > TOLERANCE:
        channel, place = np.unravel_index(abs(rest).argmax(), rest.shape)
        column = rest[:, place] * scale[:, place]
        chosen.append(int(channel))
        columns.append(column / column[channel])
        rest -= np.outer(columns[-1], rest[channel] * scale[channel]) / scale
    factors = np.reshape(columns, (len(chosen), len(ways)))
    return Interaction(channels.weights[chosen]), np.linalg.solve(factors[:, chosen], factors).T
