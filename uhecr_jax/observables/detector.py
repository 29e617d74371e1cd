"""What a detector does to energy and to Xmax."""

import math

import numpy as np
from jaxtyping import Float

DEPTH_STEP = 10.0  # g/cm²; the distributions are smooth enough for so coarse a sum
TRUE_DEPTHS = np.arange(450.0, 1400.0, DEPTH_STEP)


def _gaussian_share(
    low: np.ndarray, high: np.ndarray, mean: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    from scipy.special import erf  # slow to import, and most fits need no detector

    return (erf((high - mean) / sigma / 2**0.5) - erf((low - mean) / sigma / 2**0.5)) / 2


def energy_resolution(lg_energy: np.ndarray) -> np.ndarray:
    """Return σ/E of Auger's surface detector (PRD 102 (2020) 062005)."""
    return 0.078 + 0.16 * np.exp(-(10**lg_energy) / 6.6e18)


def energy_migration(
    lg_low: np.ndarray, lg_high: np.ndarray, resolution: float | None = None, step: float = 0.025
) -> tuple[Float[np.ndarray, " true+1"], Float[np.ndarray, "bin true"]]:
    """Return narrow bins of true lg E, and the share of each that is measured in each given bin.

    The `resolution` is a constant σ/E, in place of Auger's.
    """
    edges = np.arange(lg_low[0] - 0.35, lg_high[-1] + 0.3, step)
    # The events of a narrow bin lie below its middle, on a spectrum that falls about as E^-3.
    lg_true = (edges[1:] + edges[:-1]) / 2 - 2 * math.log(10) * step**2 / 12
    sigma = energy_resolution(lg_true) if resolution is None else np.array(resolution)
    return edges, _gaussian_share(
        10 ** (lg_low[:, None] - lg_true), 10 ** (lg_high[:, None] - lg_true), np.ones(1), sigma
    )


def depth_migration(
    depth_edges: Float[np.ndarray, " measured+1"],
    acceptance: Float[np.ndarray, "energy 4"],
    resolution: Float[np.ndarray, "energy 3"],
) -> Float[np.ndarray, "energy measured true"]:
    """Return the chance that a shower at each of `TRUE_DEPTHS` is accepted and seen in each bin.

    The acceptance and the double Gaussian are those of Auger, PRD 90 (2014) 122005.
    """
    x1, x2, l1, l2 = acceptance.T[..., None, None]
    narrow, wide, share = resolution.T[..., None, None]
    accepted = np.exp(np.minimum(0, np.minimum((TRUE_DEPTHS - x1) / l1, (x2 - TRUE_DEPTHS) / l2)))
    low, high = depth_edges[:-1, None], depth_edges[1:, None]
    first, second = (_gaussian_share(low, high, TRUE_DEPTHS, sigma) for sigma in (narrow, wide))
    return accepted * (share * first + (1 - share) * second)
