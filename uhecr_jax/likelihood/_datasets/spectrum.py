"""`[data] spectrum`: a spectrum of all particles."""

from typing import ClassVar

from uhecr_jax.likelihood._datasets._base import FitContext, Key
from uhecr_jax.likelihood._datasets._showers import OF_A_SCALE, OF_THE_SKY, OfShowers, OwnedScale
from uhecr_jax.likelihood.spectra import spectrum_term
from uhecr_jax.likelihood.term import Term


class SpectrumData(OfShowers):
    """One spectrum, which brings an energy scale. Its `resolution` is σ/E."""

    key, rank, is_listed = "spectrum", 10, True
    keys: ClassVar[dict[str, Key]] = {
        **OfShowers.keys,
        **OF_A_SCALE,
        **OF_THE_SKY,
        "forward_folding": Key(bool),
        "resolution": Key(float, (0.03, 0.3)),  # what the folding's narrow bins can follow
    }

    def shared_scale(self, scales: list[OwnedScale]) -> None:
        return None

    def term(self, fit: FitContext) -> Term:
        return spectrum_term(self.table, self.setting_of_energies(fit))


KIND = SpectrumData
