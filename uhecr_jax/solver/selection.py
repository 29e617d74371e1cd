"""Rows that count only one charge, or only the rigidities round one knot of a spline."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from uhecr_jax.physics.nuclei import Nucleus, lg_rest_energy

# A row counts the cubic B-splines in lg(R / V), `spacing` apart, from the knot at `low` to the one
# before `high`. Those of all the knots sum to 1. A `charge` of 0 stands for all.
SELECTION = np.dtype([("charge", int), ("low", float), ("high", float), ("spacing", float)])


def of_charges(charges: np.ndarray) -> np.ndarray:
    """Return the selection of rows that each count one charge, at all rigidities."""
    return np.array([(charge, -np.inf, np.inf, 1.0) for charge in charges], SELECTION)


def lg_rigidities(nuclei: Sequence[Nucleus], lg_gamma: np.ndarray) -> np.ndarray:
    """Return lg(R / V) of each nucleus at some Lorentz factors."""
    return np.add.outer([lg_rest_energy(a) - np.log10(z) for a, z in nuclei], lg_gamma)


def selected(
    weights: Float[np.ndarray, "row nucleus node cell"],
    selection: np.ndarray,
    nuclei: Sequence[Nucleus],
    lg_gamma: Float[np.ndarray, "node cell"],
) -> Float[np.ndarray, "row nucleus node cell"]:
    """Multiply weights, in place, by the share that each row counts."""
    charges = np.array([nucleus.charge for nucleus in nuclei])[:, None, None]
    lg_rigidity = lg_rigidities(nuclei, lg_gamma)
    for kind in np.unique(selection):
        charge, low, high, spacing = kind
        share = _from_knot((lg_rigidity - low) / spacing) - _from_knot(
            (lg_rigidity - high) / spacing
        )
        weights[selection == kind] *= share * ((charge == 0) | (charges == charge))
    return weights


def _from_knot(place: np.ndarray) -> np.ndarray:
    """Return the sum of the cubic B-splines on the knots 0, 1, 2, ..."""
    rising = [(place.clip(-2, 1) + shift).clip(min=0) ** 3 for shift in (2, 1, 0)]
    return (rising[0] - 3 * rising[1] + 3 * rising[2]) / 6
