"""Measurements of air showers, which lie on the energy scale of one experiment."""

from typing import Any

import numpy as np

from uhecr_jax.core.declaration import option
from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Binned
from uhecr_jax.data.releases import BY_KEY, experiment_of
from uhecr_jax.measurements.dataset import Common, Dataset
from uhecr_jax.measurements.energy_scale import ENERGY_ERROR, LG_PIVOT, TILT_ERROR, EnergyScale
from uhecr_jax.measurements.systematics import ENERGY_SHIFT, ENERGY_TILT, Role, ShiftParameter
from uhecr_jax.observables.detector import energy_migration
from uhecr_jax.observables.window import MassWeights, Window, frozen_weights, ln_a_powers
from uhecr_jax.parameters.names import Ranges, Values


def usual_error(file: Any) -> float:
    """Return the error of a release's energy scale, or else Auger's, from its name or its table."""
    name = file.name if isinstance(file, Binned) else file
    is_release = isinstance(name, str) and any(name in names for names in BY_KEY.values())
    return (is_release and experiment_of(name).energy_error) or ENERGY_ERROR


class ShowerData(Dataset):
    """A measurement of air showers.

    Its energy scale is the first of these: the one that `energy_scale` names, that of a measurement
    with its name, one of its own if it gives an `energy_error`, or the first scale.
    """

    energy_scale: Any = option(None)  # the number or the name of a spectrum
    # Three errors below 0 must leave a fifth of the energy.
    energy_error: float | None = option(None, limits=(0, 0.99), plausible=(0, 0.26), positive=True)
    tilt_error: float | None = option(None, limits=(0, 0.45), positive=True)
    observatory: Any = option(None)
    declination: Any = option(None)

    def __init__(self, entry: Any, common: Common, datasets: list[Dataset]) -> None:
        super().__init__(entry, common, datasets)
        self.lg_energy_min = self.given.get("lg_energy_min", common.lg_energy_min)
        self.lg_energy_max = self.given.get("lg_energy_max", common.lg_energy_max)
        # Each scale has an owner: the measurement that brought it.
        earlier = (other.scale_owner for other in datasets if isinstance(other, ShowerData))
        owners: list[ShowerData] = [*dict.fromkeys(earlier)]
        self.scale_owner: ShowerData = self.shared_scale(owners) or self
        self.scale_number = number = [*owners, self].index(self.scale_owner) + 1
        stated = sorted(self.given.keys() & {"energy_error", "tilt_error"})
        if stated and self.scale_owner is not self:
            raise InputError(
                f"{self.key}: it shares energy scale {number}, so it can have no {stated[0]} of "
                "its own. Give that with the first measurement on the scale."
            )
        owner, errors = self.scale_owner, common.energy_errors
        usual = errors[number - 1] if number <= len(errors) else usual_error(owner.file)
        self.scale = EnergyScale(
            owner.shift(ENERGY_SHIFT, number).name,
            float(owner.energy_error or usual),
            owner.shift(ENERGY_TILT, number).name,
            float(owner.tilt_error or TILT_ERROR),
        )

    def shared_scale(self, owners: list["ShowerData"]) -> "ShowerData | None":
        """Return the owner of the earlier scale that it is on, if any."""
        by_key: dict[Any, ShowerData] = dict(enumerate(owners, start=1))
        by_key |= {owner.name: owner for owner in owners if owner.name}
        wanted = self.energy_scale
        if wanted is None or (wanted == 1 and not owners):
            return by_key.get(self.name) or (None if self.energy_error else by_key.get(1))
        if isinstance(wanted, bool) or not isinstance(wanted, int | str) or wanted not in by_key:
            known = ", ".join(map(repr, by_key)) or "none"
            raise InputError(
                f"{self.key}: there is no energy_scale {wanted!r:.40}. Give the number or the name "
                f"of a spectrum (here: {known}), or an energy_error for a scale of its own."
            )
        return by_key[wanted]

    def shifts(self) -> list[ShiftParameter]:
        roles = ENERGY_SHIFT, ENERGY_TILT
        return [self.scale_owner.shift(role, self.scale_number) for role in roles]

    def idle(self) -> dict[Role, str]:
        is_below = self.table.lg_e_high[-1] <= LG_PIVOT
        return {ENERGY_TILT: f"no bin on its scale is above 10^{LG_PIVOT:g} eV"} if is_below else {}

    def shares_events_with(self, other: Dataset) -> bool:
        """A user's file does so with itself, unless it has a block for each."""
        ours, theirs = (
            (dataset.table.checksum, dataset.given.get("block")) for dataset in (self, other)
        )
        return super().shares_events_with(other) or bool(self.table.checksum and ours == theirs)

    def entry_for(self, table: Any) -> Any:
        entry = super().entry_for(table)
        if self.scale_owner is self and self.scale.error != usual_error(table):
            entry["energy_error"] = self.scale.error  # a mock is on the scale of its release
        return entry

    @property
    def seen_by(self) -> Any:
        return self.table.observatory

    def lg_energy_lowest(self) -> float:
        return self.table.lg_e_low[0]

    def window(
        self, weights: MassWeights, ranges: Ranges, start: Values, spacing: float = 0.05
    ) -> Window:
        """Return the window on its table's bins, wide enough for its free shifts."""
        low, high = self.table.lg_e_low, self.table.lg_e_high
        reach = self.scale.reach(ranges, start, (low[0], high[-1]))
        return Window(tuple(low.tolist()), tuple(high.tolist()), weights, reach, spacing)


class CountedData(ShowerData):
    """Showers that are counted by their measured energy. The `resolution` of that is σ/E."""

    forward_folding: bool | None = option(None)
    # The folding's narrow bins can follow no finer one.
    resolution: float | None = option(None, limits=(0.03, 0.3))

    def _detector_key(self, key: str, default: Any = None) -> Any:
        """Return a key, or else that of the spectrum on its scale, whose detector it shares."""
        spectrum = self.scale_owner.given if self.scale_owner.key == "spectrum" else {}
        return (spectrum | self.given).get(key, default)

    @property
    def is_folded(self) -> bool:
        """Whether the model is smeared in energy."""
        return self._detector_key("forward_folding", self.common.forward_folding)

    def counting_window(
        self, low: np.ndarray, high: np.ndarray, ranges: Ranges, start: Values
    ) -> Window:
        """Return the window on all particles in some bins of measured lg E."""
        migration = None
        if self.is_folded:
            edges, shares = energy_migration(low, high, self._detector_key("resolution"))
            low, high, migration = edges[:-1], edges[1:], frozen_weights(shares)
        elif self.resolution:
            raise InputError(
                f'the resolution of "{self.label}" has no effect without forward_folding. Turn '
                "that on, or leave it out."
            )
        reach = self.scale.reach(ranges, start, (low[0], high[-1]))
        bins = tuple(low.tolist()), tuple(high.tolist())
        return Window(*bins, ln_a_powers(0), reach, migration=migration)
