"""The neutrino and the electron from the β decay of a fast neutron or nucleus."""

from collections.abc import Sequence

import numpy as np

from uhecr_jax.physics.constants import ELECTRON_MASS, MEV, NUCLEON_MASS

MASS_DIFFERENCE = 1.293333e6  # eV, of the neutron and the proton


def share_above(lg_share: np.ndarray, end: float = MASS_DIFFERENCE - ELECTRON_MASS) -> np.ndarray:
    """Return the chance that the neutrino takes more than 10^`lg_share` of a nucleon's energy.

    At rest it has the allowed spectrum up to `end` in eV, without the Coulomb correction. The boost
    spreads an energy ε evenly between 0 and 2Γε.
    """
    neutrino, _, spectrum = _at_rest(end)
    chance = (1 - 10 ** lg_share[..., None] * NUCLEON_MASS / (2 * neutrino)).clip(min=0)
    return chance @ spectrum / spectrum.sum()


def _at_rest(end: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return energies of the neutrino and of the electron, and how likely each pair of them is."""
    edges = np.linspace(0.0, end, 101)
    neutrino = (edges[1:] + edges[:-1]) / 2
    electron = end + ELECTRON_MASS - neutrino
    return neutrino, electron, neutrino**2 * electron * np.sqrt(electron**2 - ELECTRON_MASS**2)


def _electrons(ends: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Return lg of some shares of a nucleon's energy, and the chance that the electron takes each.

    The rows are for a free neutron, and then for nuclei whose spectra end at these MeV.
    """
    lg_edges, rows = np.linspace(-6.0, -0.6, 271), []
    for end in (MASS_DIFFERENCE - ELECTRON_MASS, *(MEV * own for own in ends)):
        _, energy, spectrum = _at_rest(end)
        momentum = np.sqrt(energy**2 - ELECTRON_MASS**2)
        # The boost spreads it evenly between Γ (E - p) and Γ (E + p).
        below = ((10 ** lg_edges[:, None] * NUCLEON_MASS - energy) / (2 * momentum) + 0.5).clip(
            0, 1
        )
        rows.append(np.diff(below @ spectrum) / spectrum.sum())
    return (lg_edges[1:] + lg_edges[:-1]) / 2, np.array(rows)
