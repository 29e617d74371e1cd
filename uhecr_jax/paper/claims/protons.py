"""The claims about the secondary protons (section 3.2 and appendix D)."""

from collections.abc import Iterator

import numpy as np

from uhecr_jax.paper.claims.claim import MUCH, Claim, agree, exceed, ratio
from uhecr_jax.paper.claims.nuclei import between, lg_all_unstable
from uhecr_jax.paper.study import IRON, PRIMARIES, Study

HELIUM, BERYLLIUM = 4, 9


def spectra(study: Study) -> Iterator[Claim]:
    """Judge the protons of the combined method."""

    def instantaneous_over_full(primary: int, where: np.ndarray) -> np.ndarray:
        return ratio(study.instantaneous_protons(primary), study.protons(primary), where)

    above = between(study, lg_all_unstable(study, 1))
    yield agree(
        "above Gamma_c the protons are the same for every primary",
        (ratio(study.protons(primary), study.protons(IRON), above) for primary in PRIMARIES),
    )
    yield agree(
        "above Gamma_c the protons equal those of instantaneous decay",
        (instantaneous_over_full(primary, above) for primary in PRIMARIES),
    )
    yield agree(
        "for helium the two proton methods agree everywhere",
        [instantaneous_over_full(HELIUM, between(study, 8.0))],
    )
    stable_helium = between(study, study.lg_critical(BERYLLIUM), study.lg_critical(HELIUM))
    excess = instantaneous_over_full(BERYLLIUM, stable_helium).max()
    yield exceed("for beryllium instantaneous decay gives an excess of protons", MUCH, [excess])


def brothers(study: Study) -> Iterator[Claim]:
    """Judge appendix D, with the CKE solution for iron."""
    where, masses = between(study, 8.0), study.losses.chain.masses[1:-1]
    protons = np.array([study.cke_protons[mass][where] for mass in masses])
    nuclei = np.array([study.cke()[mass][where] for mass in masses])
    claim = "A-associated protons outnumber their nuclei"
    yield exceed(f"{claim}, for every A", 1.0, [ratio(protons, nuclei, nuclei > 0)])
    yield exceed(f"{claim}, summed over A", 1.0, [protons.sum(axis=0) / nuclei.sum(axis=0)])
