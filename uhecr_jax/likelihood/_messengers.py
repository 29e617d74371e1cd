"""The terms of the secondaries: counts of neutrinos and of photons, and a bound on the cascade."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.messengers import CM2_S, GammaRays, NeutrinoDetector, PhotonLimits
from uhecr_jax.likelihood.term import (
    EMPTY,
    CountingTerm,
    Points,
    Seen,
    Shifts,
    Term,
    on_device,
    positive,
)
from uhecr_jax.observables.cascade import photons_between
from uhecr_jax.observables.secondary_rows import (
    CASCADE,
    CASCADE_UNIT,
    AnySecondaryRow,
    SecondaryRow,
    SecondaryWindow,
)
from uhecr_jax.secondaries.cascade import LG_ENERGIES as _LG_PHOTONS
from uhecr_jax.secondaries.photons import PhotonBand

_SHARPNESS = 64  # of the norm that picks the most binding limit: two equal ones give 1.1% more
OWN_LIMITS = ".own"  # ends the name of what one table's limits alone would count


class _OfSecondaries(Term):
    def tallied(self) -> tuple[AnySecondaryRow | None, ...]:
        return self.window.counted  # type: ignore[attr-defined]


def _counting(*rows: AnySecondaryRow) -> dict[str, Any]:
    return {"window": SecondaryWindow(rows), "energy_shift": "", "energy_error": 0.0}


class NeutrinoCount(_OfSecondaries, CountingTerm):
    """All of a detector's events, which are Poisson around the signal plus the background."""

    background: Float[Array, ""]

    @classmethod
    def of(cls, detector: NeutrinoDetector, name: str) -> "NeutrinoCount":
        """Return the term. A limit or a sensitivity stands for no event, unless some are given."""
        row = SecondaryRow.of_events(detector.exposure_at)
        if detector.events is None and not detector.is_differential:
            raise InputError(f'"{detector.name}" needs events: the number that it saw, or 0.')
        observed = {name: np.array([detector.events or 0], float)}
        return cls(
            **on_device(observed=observed, background=float(detector.background)),
            **_counting(row),
        )

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        return dict.fromkeys(self.observed, positive(seen[0], EMPTY) + self.background)

    def mock_of(self, measurement: NeutrinoDetector, drawn: dict[str, np.ndarray]) -> Any:
        (events,) = drawn.values()
        if measurement.limit is not None:  # which stands for an exposure only without events
            measurement = replace(measurement, limit=None, sensitivity=measurement.limit)
        return replace(measurement, events=int(events.item()))


class CascadeBound(_OfSecondaries):
    """The universal cascade in units of each band's error. Only an excess over the flux costs."""

    per_energy: Float[Array, " band"]

    @classmethod
    def of(cls, data: GammaRays, name: str = "gamma_rays") -> "CascadeBound":
        """Return the term."""
        per_energy = CASCADE_UNIT * photons_between(data.lg_e_low, data.lg_e_high)
        if not per_energy.any():
            raise InputError(f'every band of "{data.name}" is above the end of the cascade.')
        arrays = on_device(
            observed={name: data.intensity / data.intensity_err},
            per_energy=per_energy / data.intensity_err,
        )
        return cls(**arrays, **_counting(CASCADE))

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        return dict.fromkeys(self.observed, seen[0] * self.per_energy)

    def deviances(self, predicted: Points) -> Points:
        return jax.tree.map(
            lambda seen, cascade: jnp.maximum(cascade - seen, 0) ** 2, self.observed, predicted
        )

    def draw(self, key: Array, predicted: Points) -> Points:
        """Other sources make the rest of the flux, so it stays unless the cascade exceeds it."""
        return jax.tree.map(jnp.maximum, self.observed, predicted)

    def mock_of(self, measurement: GammaRays, drawn: dict[str, np.ndarray]) -> GammaRays:
        (in_errors,) = drawn.values()
        return replace(measurement, intensity=in_errors * measurement.intensity_err)

    def count_points(self) -> int:
        """A bound is no point."""
        return 0


class SolvedCascadeBound(CascadeBound):
    """The same for a solved cascade, of which each band is a row."""

    @classmethod
    def of(cls, data: GammaRays, name: str = "gamma_rays") -> "CascadeBound":
        arrays = on_device(observed={name: data.intensity / data.intensity_err}, per_energy=1.0)
        return cls(**arrays, **_counting(*bands_of(data, data.intensity_err)))


def bands_of(data: GammaRays, unit: np.ndarray) -> list[PhotonBand]:
    """Return the rows that count each band's photons in some unit per cm² s sr."""
    columns = data.lg_e_low, data.lg_e_high, CM2_S / unit
    return [*map(PhotonBand, *(column.tolist() for column in columns))]


class PhotonCount(_OfSecondaries, CountingTerm):
    """The photons above an experiment's most binding threshold, as a Poisson count.

    Its thresholds share their events, so they are not summed. If it has several tables, the term
    of the first counts for them all, and the others expect no further photon.
    """

    own_rows: int = eqx.field(static=True)
    is_first: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, limits: PhotonLimits, name: str, later: Sequence[PhotonLimits] | None = ()
    ) -> "PhotonCount":
        """Return the term, for the `later` tables too, or with None that of a later table itself.

        A limit stands for no event.
        """
        tables = limits, *(later or ())
        rows = [row for table in tables for row in limited_by(table, table.events_at_limit)]
        observed = on_device(observed={name: np.array([float(limits.events)])})
        return cls(
            own_rows=len(limits.limit), is_first=later is not None, **observed, **_counting(*rows)
        )

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        (part,), counts = self.observed, positive(seen[0], EMPTY)
        counted = _smooth_maximum(counts) if self.is_first else jnp.full(1, EMPTY)
        return {part: counted, part + OWN_LIMITS: _smooth_maximum(counts[: self.own_rows])}

    def mock_of(self, measurement: PhotonLimits, drawn: dict[str, np.ndarray]) -> PhotonLimits:
        (events,) = drawn.values()
        return replace(measurement, events=int(events.item()))


def _smooth_maximum(counts: Array) -> Float[Array, "1"]:
    return jnp.exp(jax.nn.logsumexp(_SHARPNESS * jnp.log(counts), keepdims=True) / _SHARPNESS)


def limited_by(limits: PhotonLimits, at_limit: float = 1.0) -> list[PhotonBand]:
    """Return the rows that have the value `at_limit` where the flux meets each limit."""
    high = np.where(limits.lg_e_high > limits.lg_e_low, limits.lg_e_high, _LG_PHOTONS[1])
    columns = limits.lg_e_low, high, at_limit / limits.limit
    return [*map(PhotonBand, *(column.tolist() for column in columns))]


def largest_energy_density(data: GammaRays) -> float:
    """Return the eV / cm³ at which a universal cascade reaches a band's flux plus its error."""
    photons = photons_between(data.lg_e_low, data.lg_e_high)
    return float(1 / (photons / (data.intensity + data.intensity_err)).max())
