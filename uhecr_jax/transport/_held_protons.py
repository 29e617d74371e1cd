"""The nucleons in a source: protons are held and make pions, and neutrons leave at once.

A collision lowers Γ, so the cells are solved from the top down.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.interaction import _LG_ENERGIES, Interaction
from uhecr_jax.physics.photopion import Photopion
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.jumps import Landed, deposits, places_in_block
from uhecr_jax.transport.nucleons import _inverses

OnNodes = Float[Array, "node cell"]
# Where the leading nucleon lands, if it keeps its charge and if it changes it
Landing = Float[Array, "place 2 term node target*node"]
TOLERANCE = 3e-3  # in the share of the collisions that land below some Γ, on any photons
RARE = 0.05  # of the highest rate: rarer collisions count less


class Nucleons(NamedTuple):
    """The protons that are held, and the neutrons that their pions and the nuclei's give."""

    held: OnNodes
    neutrons: OnNodes


def few_terms(photopion: Photopion, grid: Grid) -> tuple[Interaction, Landing]:
    """Return a few terms whose sum gives the landing of every channel, and each one's rate.

    The first has the rate of all collisions. The others only move nucleons, so none is lost.
    """
    changes, number = photopion.neutron_probability[:, None], photopion.nucleon.number
    outcomes = np.hstack([(1 - changes) * number, changes * number])
    mean = outcomes.mean(axis=0)
    cumulative = (outcomes - mean).cumsum(axis=1)
    # Photons of one energy meet a nucleon at every angle, and so reach all the channels below.
    rates = photopion.collisions.weights.cumsum(axis=1).T / 100 ** _LG_ENERGIES[:, None]
    total = rates.sum(axis=1, keepdims=True)
    judged = rates / (total + RARE * total.max()) @ cumulative
    # Take singular vectors until they give every cumulative distribution.
    bases, count = np.linalg.svd(judged, full_matrices=False)[2], 0
    while abs(judged - judged @ bases[:count].T @ bases[:count]).max() > TOLERANCE:
        count += 1
    weights = np.vstack([np.ones(len(number)), bases[:count] @ cumulative.T])
    in_x = np.vstack([mean, np.diff(bases[:count], prepend=0)]).reshape(count + 1, 2, -1)
    landing = np.einsum(
        "tkx,pnxl->pktnl", in_x, deposits(photopion.nucleon.lg_x, grid), optimize=True
    )
    return photopion.collisions.combine(weights), jnp.asarray(landing)


def solve_held(
    grid: Grid,
    landing: Landing,
    terms: Float[Array, "term node cell"],
    escape: OnNodes,
    gain: OnNodes,
    bound: Float[Array, "2 node cell"],
) -> Nucleons:
    """Solve for the protons. The protons and neutrons that are `bound` in nuclei collide too."""
    nodes, places, terms = grid.nodes, places_in_block(grid), jnp.moveaxis(terms, -1, 0)
    bound = jnp.moveaxis(bound, -1, 0)
    # A cell's own equation: escape and collisions, less the protons that land in it again
    within = (terms[:, None, :, :, None] * landing[..., :nodes][places]).sum(axis=2)
    leaving = (escape.T + terms[:, 0])[..., None] * np.eye(nodes)
    inverse = _inverses(leaving - within[:, 0].swapaxes(1, 2))
    gain = gain.T + (bound[..., None] * within).sum(axis=(1, 2))

    def solve_cell(landed: Landed, cell: Any) -> tuple[Landed, Nucleons]:
        gain, inverse, terms, bound, place = cell
        protons, neutrons = landed.here(grid, place)
        held = ((gain + protons)[:, None] * inverse).sum(axis=0)
        colliding = bound + np.array([[1.0], [0.0]]) * held
        # A proton is left by a proton that keeps its charge, and by a neutron that changes it.
        events = jnp.stack([colliding, colliding[::-1]])[:, :, None] * terms
        deposits = landing[0] if len(landing) == 1 else landing[place]
        jumped = jnp.tensordot(events, deposits, 3, precision="highest")
        found = Nucleons(held, neutrons + jumped[1, :nodes])
        return landed.in_next_cell(grid, place, jumped), found

    cells = gain, inverse, terms, bound, jnp.asarray(places)
    nothing = Landed.nothing(grid, 2, landing.shape[-1])
    held, neutrons = jax.lax.scan(solve_cell, nothing, cells, reverse=True)[1]
    return Nucleons(held.T, neutrons.T)
