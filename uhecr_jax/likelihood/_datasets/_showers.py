"""Measurements of air showers, which lie on the energy scale of one experiment."""

from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Measurement
from uhecr_jax.data.observatory import Observatory
from uhecr_jax.data.published import BY_KEY, experiment_of
from uhecr_jax.likelihood._datasets._base import TINY, Dataset, FitContext, Key
from uhecr_jax.likelihood._energy_scale import ENERGY_ERROR, LG_PIVOT, TILT_ERROR, EnergyScale
from uhecr_jax.likelihood._shifts import OF_ENERGY, OF_TILT, Role, ShiftParameter
from uhecr_jax.likelihood.term import Setting
from uhecr_jax.observables.hadronic import model_of

# Three errors below 0 must leave a fifth of the energy.
SCALE_ERROR = Key(float, (TINY, 1 - TINY), plausible=(0.0, 0.26))
OF_A_SCALE = {"energy_error": SCALE_ERROR, "tilt_error": Key(float, (TINY, 0.45))}
ON_A_SCALE = {"energy_scale": Key(int | str), **OF_A_SCALE}
OF_THE_SKY = {
    "observatory": Key(str | dict, of_table=True),
    "declination": Key(list, of_table=True),
}


def usual_error(file: Any) -> float:
    """Return the error of a release's energy scale, or else Auger's, from its name or its table."""
    name = file.name if isinstance(file, Measurement) else file
    is_release = isinstance(name, str) and any(name in names for names in BY_KEY.values())
    return (is_release and experiment_of(name).energy_error) or ENERGY_ERROR


class OwnedScale(NamedTuple):
    """An energy scale, by the measurement that brought it and its number among the scales."""

    owner: "OfShowers"
    number: int


class OfShowers(Dataset):
    """A measurement of air showers.

    Its energy scale is the first of these: the one that `energy_scale` names, that of a measurement
    with its name, one of its own if it gives an `energy_error`, or the first scale.
    """

    is_cosmic_ray: ClassVar[bool] = True

    def defaults(self) -> dict[str, Any]:
        shared = self.shared
        return {"lg_energy_min": shared.lg_energy_min, "lg_energy_max": shared.lg_energy_max}

    @cached_property
    def owned(self) -> OwnedScale:
        """Whose energy scale it is on."""
        earlier = (other.owned for other in self.earlier if isinstance(other, OfShowers))
        scales = list(dict.fromkeys(earlier))
        shared = self.shared_scale(scales)
        if shared is None:
            return OwnedScale(self, len(scales) + 1)
        if stated := sorted(self.given.keys() & OF_A_SCALE.keys()):
            raise InputError(
                f"{self.key}: it shares energy scale {shared.number}, so it can have no "
                f"{stated[0]} of its own. Give that with the first measurement on the scale."
            )
        return shared

    def shared_scale(self, scales: list[OwnedScale]) -> OwnedScale | None:
        """Return the one among the earlier scales that it is on, if any."""
        by_key: dict[Any, OwnedScale] = {scale.number: scale for scale in scales}
        by_key |= {scale.owner.name: scale for scale in scales if scale.owner.name}
        wanted = self.given.get("energy_scale")
        if wanted is None or (wanted == 1 and not scales):
            if self.name in by_key:
                return by_key[self.name]
            return None if "energy_error" in self.given else by_key.get(1)
        if isinstance(wanted, bool) or not isinstance(wanted, int | str) or wanted not in by_key:
            known = ", ".join(map(repr, by_key)) or "none"
            raise InputError(
                f"{self.key}: there is no energy_scale {wanted!r:.40}. Give the number or the name "
                f"of a spectrum (here: {known}), or an energy_error for a scale of its own."
            )
        return by_key[wanted]

    @property
    def scale(self) -> EnergyScale:
        """Its energy scale."""
        owner, number = self.owned
        errors = self.shared.energy_errors
        error = errors[number - 1] if number <= len(errors) else usual_error(owner.given["file"])
        return EnergyScale(
            owner.shift(OF_ENERGY, number).name,
            float(owner.given.get("energy_error", error)),
            owner.shift(OF_TILT, number).name,
            float(owner.given.get("tilt_error", TILT_ERROR)),
        )

    @property
    def is_folded(self) -> bool:
        """Whether the model is smeared in energy, where the table allows it."""
        return self.given.get("forward_folding", self.shared.forward_folding)

    def shifts(self) -> list[ShiftParameter]:
        owner, number = self.owned
        return [owner.shift(role, number) for role in (OF_ENERGY, OF_TILT)]

    def idle(self) -> dict[Role, str]:
        is_below = self.table.lg_e_high[-1] <= LG_PIVOT
        return {OF_TILT: f"no bin on its scale is above 10^{LG_PIVOT:g} eV"} if is_below else {}

    def shares_events_with(self, other: Dataset) -> bool:
        """A user's file does so with itself, unless it has a block for each."""
        ours, theirs = ((own.table.checksum, own.given.get("block")) for own in (self, other))
        return super().shares_events_with(other) or bool(self.table.checksum and ours == theirs)

    def setting(self, fit: FitContext) -> Setting:
        """Return what its term is told."""
        scale = self.scale
        others = [shift for shift in self.shifts() if shift.name not in scale.parameters]
        return Setting(
            name=self.part("{}"),
            hadronic=model_of(self.shared.hadronic_model, fit.heaviest),
            forward_folding=self.is_folded,
            energy_shift=scale.shift,
            energy_error=scale.error,
            energy_tilt=scale.tilt,
            tilt_error=scale.tilt_error,
            ranges=fit.ranges,
            start=fit.start,
            roles=tuple((shift.role.key, shift.name) for shift in others),
            resolution=self.given.get("resolution"),
        )

    def setting_of_energies(self, fit: FitContext) -> Setting:
        """Return the same for a measurement whose `resolution` is that of the energy."""
        setting = self.setting(fit)
        if setting.resolution and not setting.forward_folding:
            raise InputError(
                f'the resolution of "{self.label}" has no effect without forward_folding. Turn '
                "that on, or leave it out."
            )
        return setting

    def with_table(self, table: Any) -> Any:
        entry = super().with_table(table)
        if self.owned.owner is self and (error := self.scale.error) != usual_error(table):
            entry["energy_error"] = error  # a mock is on the scale of its release
        return entry

    @property
    def observatory(self) -> Observatory | None:
        return self.table.observatory

    def lg_energy_lowest(self) -> float:
        return self.table.lg_e_low[0]
