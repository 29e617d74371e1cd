"""`[data] gamma_rays`: an isotropic flux of gamma rays."""

from uhecr_jax.likelihood._datasets._base import Dataset, FitContext
from uhecr_jax.likelihood._messengers import CascadeBound, SolvedCascadeBound, bands_of
from uhecr_jax.likelihood.term import Term
from uhecr_jax.observables.secondary_rows import CASCADE, SecondaryRow
from uhecr_jax.secondaries.photons import PhotonBand


class GammaRayData(Dataset):
    """An isotropic flux of gamma rays, which bounds the cascade."""

    key, rank, lg_energies = "gamma_rays", 45, (5.0, 15.0)

    def term(self, fit: FitContext) -> Term:
        kind = SolvedCascadeBound if fit.cascade == "solved" else CascadeBound
        return kind.of(self.table, self.part(self.key))

    def secondary_rows(self) -> list[SecondaryRow]:
        return [CASCADE]

    def photon_bands(self) -> list[PhotonBand]:
        return bands_of(self.table, self.table.intensity + self.table.intensity_err)


KIND = GammaRayData
