"""[data] gamma_rays"""

from uhecr_jax.likelihood._datasets._base import Circumstances, Dataset
from uhecr_jax.likelihood.messengers import CascadeBound, _bands_of, _SolvedCascadeBound
from uhecr_jax.likelihood.term import Term
from uhecr_jax.observables.secondaries import CASCADE, Tally
from uhecr_jax.transport._photon_rows import PhotonBand


class GammaRayData(Dataset):
    """An isotropic flux of gamma rays, which bounds the cascade."""

    key, rank, lg_energies = "gamma_rays", 45, (5.0, 15.0)

    def term(self, fit: Circumstances) -> Term:
        kind = _SolvedCascadeBound if fit.cascade == "solved" else CascadeBound
        return kind.of(self.table, self.part(self.key))

    def tallies(self) -> list[Tally]:
        return [CASCADE]

    def photon_bands(self) -> list[PhotonBand]:
        return _bands_of(self.table, self.table.intensity + self.table.intensity_err)


KIND = GammaRayData
