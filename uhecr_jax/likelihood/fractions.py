"""The term of mass fractions: each group's share of the flux, or that times a measured spectrum.

Their covariances are not public. If a bin has all n groups, they sum to 1 and only n - 1 are
independent: its deviance is (n - 1) / n times the sum of squares, which is exact for equal errors.
"""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Floats, MassFractions, bin_width
from uhecr_jax.likelihood.term import EMPTY, Gaussian, Points, Seen, Setting, Shifts, on_device
from uhecr_jax.observables.window import mass_nodes
from uhecr_jax.physics.nuclei import ELEMENTS

AT_BOUND = 2e-3  # an interval that ends this close to 0 or 1 was cut short there
LARGEST_ERROR = 0.4  # a mock's bin with a larger one holds a few events, and has no fractions


def errors_of(data: MassFractions) -> tuple[Floats, Floats]:
    """Return the lower and upper errors. One that a bound cut short is raised to the other."""
    low, high = data.fraction_err_low, data.fraction_err_high
    larger = np.maximum(low, high)
    if (lacks_error := (larger == 0).any(axis=1)).any():
        lg_e = data.lg_e[lacks_error][0]
        raise InputError(
            f'"{data.name}": a fraction at lg E = {lg_e:.4g} has no error, so it cannot be fitted. '
            "Give it one, or leave out its group or its bin."
        )
    return (
        np.where((data.fraction - low < AT_BOUND) | (low == 0), larger, low),
        np.where((data.fraction + high > 1 - AT_BOUND) | (high == 0), larger, high),
    )


def point_names(data: MassFractions) -> list[str]:
    """Return the name of each group's points."""
    return [f"{'fraction' if data.flux is None else 'flux'}_{group}" for group in data.groups]


def points_of(data: MassFractions) -> tuple[Floats, Floats, Floats]:
    """Return the fractions and their errors, times the flux of all particles if it is given."""
    low, high = errors_of(data)
    if data.flux is None or data.flux_err is None:
        return data.fraction, low, high
    flux, of_flux = data.flux[:, None], data.fraction * data.flux_err[:, None]
    return data.fraction * flux, np.hypot(low * flux, of_flux), np.hypot(high * flux, of_flux)


class Fractions(Gaussian):
    """The points "fraction_H", ..., or "flux_H", ... as ∫ J dE. `rows` gives each its group."""

    rows: tuple[tuple[str, int], ...] = eqx.field(static=True)
    is_flux: bool = eqx.field(static=True)
    is_complete: bool = eqx.field(static=True)  # then one point of a bin follows from the rest

    @classmethod
    def of(cls, data: MassFractions, setting: Setting) -> "Fractions":
        """Return the term."""
        is_flux, count = data.flux is not None, len(data.all_groups)
        keys = [setting.part(kind) for kind in point_names(data)]
        width = bin_width(data.lg_e_low, data.lg_e_high) if is_flux else 1.0
        values, low, high = (points.T * width for points in points_of(data))
        widened = (count / (count - 1)) ** 0.5 if len(keys) == count else 1.0
        arrays = on_device(
            observed=dict(zip(keys, values, strict=True)),
            errors_low=dict(zip(keys, widened * low, strict=True)),
            errors_high=dict(zip(keys, widened * high, strict=True)),
        )
        weights = mass_nodes([ELEMENTS[group] for group in data.all_groups])
        rows = [*map(data.all_groups.index, data.groups)]
        if is_flux:  # which needs no total, and so no other group
            weights, rows = tuple(weights[row] for row in rows), [*range(len(rows))]
        return cls(
            rows=tuple(zip(keys, rows, strict=True)),
            is_flux=is_flux,
            is_complete=len(keys) == count,
            **arrays,
            **setting.looking_at(data.lg_e_low, data.lg_e_high, weights),
        )

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        if not self.is_flux:  # an empty bin counts as iron, which has the highest cutoff
            seen = jnp.maximum(seen, 0.0).at[-1].add(EMPTY)
            seen /= seen.sum(axis=0)
        return {key: seen[row] for key, row in self.rows}

    def count_points(self) -> int:
        dependent = len(self.window.lg_low) if self.is_complete else 0
        return super().count_points() - dependent

    def draw(self, key: Array, predicted: Points) -> Points:
        """Return independent draws, or those with the right sum if the groups are complete."""
        drawn = super().draw(key, predicted)
        if not self.is_complete:
            return drawn
        excess = sum(drawn.values()) - sum(predicted.values())
        variances = {name: self.errors_low[name] * self.errors_high[name] for name in drawn}
        total = sum(variances.values())
        return {name: drawn[name] - excess * variances[name] / total for name in drawn}

    def mock_of(self, measurement: MassFractions, drawn: dict[str, np.ndarray]) -> MassFractions:
        fraction = np.stack([drawn[key] for key, _ in self.rows], axis=1)
        (low, high), flux = errors_of(measurement), measurement.flux
        if flux is not None:  # a model far above the data still needs fractions up to 1
            fraction /= (flux * bin_width(measurement.lg_e_low, measurement.lg_e_high))[:, None]
            size = fraction.sum(axis=1, keepdims=True).clip(min=1)
            fraction, low, high, flux = fraction / size, low / size, high / size, flux * size[:, 0]
        mock = replace(
            measurement, fraction=fraction.clip(-0.499, 1.499), fraction_err_low=low,
            fraction_err_high=high, fraction_sys_low=None, fraction_sys_high=None, flux=flux,
            templates=measurement.all_groups,
        )  # fmt: skip
        is_filled = np.maximum(low, high).max(axis=1) < LARGEST_ERROR
        if not is_filled.any():
            raise InputError("no bin of the fractions has enough events. Raise the exposure.")
        return mock.where(is_filled)
