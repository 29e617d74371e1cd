"""`[data] photons`: limits on photons."""

from typing import Any, ClassVar

from uhecr_jax.core.errors import InputError
from uhecr_jax.likelihood._datasets._base import Dataset, FitContext, Key
from uhecr_jax.likelihood._messengers import OWN_LIMITS, PhotonCount, limited_by
from uhecr_jax.likelihood.term import Points, Term
from uhecr_jax.secondaries.photons import PhotonBand


class PhotonData(Dataset):
    """One experiment's limits on the photons above some thresholds."""

    key, rank, is_listed, lg_energies = "photons", 47, True, (14.0, 22.0)
    heading = "photons_over_limit"  # at the most binding threshold
    keys: ClassVar[dict[str, Key]] = {
        **Dataset.keys,
        "confidence": Key(float, (68, 99.9), of_table=True),
    }

    def term(self, fit: FitContext) -> Term:
        if fit.cascade != "solved":
            raise InputError(
                f'the {fit.cascade} cascade has no photons for the limits of "{self.label}". '
                'Take cascade = "solved".'
            )
        sharing = [own for own in self.peers if own is self or self.shares_events_with(own)]
        later = [own.table for own in sharing[1:]] if sharing[0] is self else None
        return PhotonCount.of(self.table, self.part(self.key), later)

    def refuse_repeats(self) -> None:
        """Of all an experiment's limits only the most binding counts."""

    def photon_bands(self) -> list[PhotonBand]:
        return limited_by(self.table)

    def report(self, predicted: Points) -> dict[str, Any]:
        events = predicted[self.part(self.key) + OWN_LIMITS].item()
        return {self.title: events / self.table.events_at_limit}


KIND = PhotonData
