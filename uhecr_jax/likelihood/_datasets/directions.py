"""`[data] directions`: arrival directions."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.data import observatory
from uhecr_jax.data.events import MOST_EVENTS, Events
from uhecr_jax.likelihood._datasets._base import FitContext, Key
from uhecr_jax.likelihood._datasets._showers import OF_THE_SKY, ON_A_SCALE, OfShowers
from uhecr_jax.likelihood._datasets.spectrum import SpectrumData
from uhecr_jax.likelihood._directions import CITATION, FAINTEST, Directions
from uhecr_jax.likelihood.term import Points, Term
from uhecr_jax.sources.placement import Single
from uhecr_jax.sources.source import Source

LG_ENERGY_OF_SHARES = float(np.log10(40e18))  # at which a result gives each population's share
_WIDTH = 0.1


class DirectionData(OfShowers):
    """A list of events, and the observatory that saw them."""

    key, rank, heading = "directions", 35, "directions"
    keys: ClassVar[dict[str, Key]] = {
        **OfShowers.keys,
        **ON_A_SCALE,
        "observatory": OF_THE_SKY["observatory"],
        "bin_width": Key(float, (0.02, 5.0), default=_WIDTH),
        **{name: SpectrumData.keys[name] for name in ("forward_folding", "resolution")},
    }

    @cached_property
    def table(self) -> Events:
        events = self.selection.in_range()
        if len(events.ra) > MOST_EVENTS:
            raise InputError(
                f'"{events.name}" has {len(events.ra):,} events in its range of energy, and the '
                f"limit is {MOST_EVENTS:,}. Raise lg_energy_min."
            )
        if events.observatory is None:
            raise InputError(
                f'"{events.name}" needs the observatory that saw it: a name such as "auger-2022", '
                "or { latitude = 39.3, zenith_max = 55 }."
            )
        if not (is_seen := events.observatory.exposure(events.dec) > 0).all():
            place = is_seen.argmin()
            raise InputError(
                f'"{events.name}" has an event at ra = {events.ra[place]:g}, dec = '
                f"{events.dec[place]:g}, where the exposure is zero. Check the observatory's "
                "latitude and zenith angles, and that the positions are equatorial."
            )
        lg_low, counts = events._in_bins(self.width)
        empty = (events.lg_e[0] - lg_low[0]) / self.width  # the share of the first bin below them
        # No chance leaves such a gap: the list was cut higher up, so its bins start there.
        is_cut_higher = empty > 0.2 and (1 - empty) ** counts[0] < 1e-3
        return events.above(events.lg_e[0]) if is_cut_higher else events

    @property
    def observatory(self) -> None:
        """Its term takes each event's own direction, and no average."""

    @property
    def width(self) -> float:
        """That of its bins, in lg E."""
        return self.given.get("bin_width", _WIDTH)

    @property
    def is_folded(self) -> bool:
        return self.given.get(
            "forward_folding", self._spectrum.get("forward_folding", super().is_folded)
        )

    @property
    def _spectrum(self) -> dict[str, Any]:
        """The keys of the spectrum on its scale, whose detector it shares."""
        owner = self.owned.owner
        return owner.given if isinstance(owner, SpectrumData) else {}

    def term(self, fit: FitContext) -> Term:
        setting = self.setting_of_energies(fit)
        setting = setting._replace(
            resolution=setting.resolution or self._spectrum.get("resolution")
        )
        return Directions.of(self.table, self.width, setting, fit.sources)

    def check_sources(self, sources: Sequence[Source], is_alone: bool) -> None:
        if not is_alone:
            return
        for source in sources:
            if isinstance(source.placement, Single) and not source.placement.has_directions:
                raise InputError(
                    f'"{source.name}" has no position, so arrival directions alone cannot tell it '
                    "from an isotropic flux. Give its ra and dec, or add a spectrum."
                )
        if not any(source.placement.has_directions for source in sources):
            raise InputError(
                "no source has a position, so every model fits the arrival directions alike. Give "
                "a population a catalogue, or a single source its ra and dec."
            )

    def lg_energy_lowest(self) -> float:
        return min(self.table._in_bins(self.width)[0][0], LG_ENERGY_OF_SHARES)

    @property
    def measures_flux(self) -> bool:
        return False

    def citations(self) -> list[str]:
        return [*super().citations(), CITATION, observatory.EXPOSURE_CITATION]

    def report(self, predicted: Points) -> dict[str, Any]:
        part = self.part(self.key)
        if faint := np.count_nonzero(predicted[part] <= FAINTEST):
            warn(
                f'{faint} events of "{self.label}" lie where the model gives under {FAINTEST:g} of '
                "an isotropic flux, so the deviance is only a lower limit. Add a background."
            )
        return {part: {"events": len(self.table.ra)}}


KIND = DirectionData
