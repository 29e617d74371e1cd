"""`[data] fractions`: each group's share of the flux, or that times a measured spectrum.

Their covariances are not public. If a bin has all n groups, they sum to 1 and only n - 1 are
independent: its deviance is (n - 1) / n times the sum of squares, which is exact for equal errors.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from uhecr_jax.core.declaration import option
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.data.measurements import GROUPS, Floats, MassFractions, bin_width
from uhecr_jax.measurements.air_showers import ShowerData
from uhecr_jax.measurements.dataset import Dataset, overlap
from uhecr_jax.measurements.systematics import HADRONIC_MIX, WIDTH_SHIFT, XMAX_SHIFT, ShiftParameter
from uhecr_jax.measurements.term import EMPTY, Gaussian, Points, Term, on_device
from uhecr_jax.measurements.xmax import XmaxData
from uhecr_jax.model.model import Model
from uhecr_jax.observables.window import mass_nodes
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.physics.nuclei import ELEMENTS

AT_BOUND = 2e-3  # an interval that ends this close to 0 or 1 was cut short there
LARGEST_ERROR = 0.4  # a mock's bin with a larger one holds a few events, and has no fractions


class FractionsData(ShowerData):
    """Mass fractions, or some `groups` of them, as they are or times their scale's spectrum."""

    key = "fractions"

    groups: list[str] | None = option(None, choices=GROUPS)
    times_spectrum: bool = option(False)

    def read(self) -> None:
        super().read()
        self.table = replace(self.table, templates=self.whole.all_groups)
        if (groups := self.groups) is not None:
            self.table = self.table.of_groups([groups] if isinstance(groups, str) else groups)
        if self.times_spectrum and self.table.flux is None:
            if self.scale_owner.key != "spectrum":
                raise InputError(
                    "fractions: times_spectrum needs a spectrum on their energy scale. Add one."
                )
            self.table = self.table.times(self.scale_owner.whole)

    def entry_for(self, table: Any) -> Any:
        return super().entry_for(table) | {"groups": None, "times_spectrum": None}

    def shares_events_with(self, other: Dataset) -> bool:
        has_groups_of_other = not set(self.table.groups).isdisjoint(other.table.groups)
        return has_groups_of_other and super().shares_events_with(other)

    def refuse_repeats(self) -> None:
        """An experiment's fractions are of the showers of its Xmax data. A user's may be."""
        super().refuse_repeats()
        for xmax in (other for other in self.earlier if isinstance(other, XmaxData)):
            if Dataset.shares_events_with(self, xmax):
                self.refuse_overlap(xmax)
            elif xmax.scale == self.scale and (both := overlap(xmax.table, self.table)):
                warn(
                    f"the Xmax data and the fractions are both fitted from lg E = {both[0]:g} to "
                    f"{both[1]:g}. If they come from the same events, those count twice and the "
                    "errors are too small. Give each its own lg_energy_min or lg_energy_max."
                )

    def cautions(self, moved: Collection[ShiftParameter], model: Model) -> list[str]:
        names = [s.name for s in moved if s.role in (XMAX_SHIFT, WIDTH_SHIFT, HADRONIC_MIX)]
        caution = (
            f'the fractions of "{self.label}" stay as they were published: they do not move '
            f"with {', '.join(names)}, though the Xmax data do."
        )
        return [caution] if names else []

    @property
    def measures_flux(self) -> bool:
        return self.table.flux is not None

    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        table, is_flux = self.table, self.measures_flux
        parts, count = [*map(self.part, point_names(table))], len(table.all_groups)
        width = bin_width(table.lg_e_low, table.lg_e_high) if is_flux else 1.0
        points, low, high = (column.T * width for column in points_of(table))
        widened = (count / (count - 1)) ** 0.5 if len(parts) == count else 1.0
        arrays = on_device(
            observed=dict(zip(parts, points, strict=True)),
            errors_low=dict(zip(parts, widened * low, strict=True)),
            errors_high=dict(zip(parts, widened * high, strict=True)),
        )
        weights = mass_nodes([ELEMENTS[group] for group in table.all_groups])
        places = [*map(table.all_groups.index, table.groups)]
        if is_flux:  # which needs no total, and so no other group
            weights, places = tuple(weights[place] for place in places), [*range(len(places))]
        return Fractions(
            window=self.window(weights, ranges, start),
            scale=self.scale,
            groups=tuple(zip(parts, places, strict=True)),
            is_flux=is_flux,
            is_complete=len(parts) == count,
            **arrays,
        )


def errors_of(table: MassFractions) -> tuple[Floats, Floats]:
    """Return the lower and upper errors. One that a bound cut short is raised to the other."""
    low, high = table.fraction_err_low, table.fraction_err_high
    larger = np.maximum(low, high)
    if (lacks_error := (larger == 0).any(axis=1)).any():
        lg_e = table.lg_e[lacks_error][0]
        raise InputError(
            f'"{table.name}": a fraction at lg E = {lg_e:.4g} has no error, so it cannot be '
            "fitted. Give it one, or leave out its group or its bin."
        )
    return (
        np.where((table.fraction - low < AT_BOUND) | (low == 0), larger, low),
        np.where((table.fraction + high > 1 - AT_BOUND) | (high == 0), larger, high),
    )


def point_names(table: MassFractions) -> list[str]:
    """Return the name of each group's points."""
    return [f"{'fraction' if table.flux is None else 'flux'}_{group}" for group in table.groups]


def points_of(table: MassFractions) -> tuple[Floats, Floats, Floats]:
    """Return the fractions and their errors, times the flux of all particles if it is given."""
    low, high = errors_of(table)
    if table.flux is None or table.flux_err is None:
        return table.fraction, low, high
    flux, from_flux = table.flux[:, None], table.fraction * table.flux_err[:, None]
    return table.fraction * flux, np.hypot(low * flux, from_flux), np.hypot(high * flux, from_flux)


class Fractions(Gaussian):
    """The points "fraction_H", ..., or "flux_H", ... as ∫ J dE. `groups` gives each its weight."""

    groups: tuple[tuple[str, int], ...] = eqx.field(static=True)
    is_flux: bool = eqx.field(static=True)
    is_complete: bool = eqx.field(static=True)  # then one point of a bin follows from the rest

    def predict(self, rows: Array, values: Values) -> Points:
        by_group = self.flux(rows, values)
        if not self.is_flux:  # an empty bin counts as iron, which has the highest cutoff
            by_group = jnp.maximum(by_group, 0.0).at[-1].add(EMPTY)
            by_group /= by_group.sum(axis=0)
        return {part: by_group[place] for part, place in self.groups}

    def count_points(self) -> int:
        dependent = len(self.window.lg_low) if self.is_complete else 0
        return super().count_points() - dependent

    def draw(self, key: Array, predicted: Points) -> Points:
        """Return independent draws, or those with the right sum if the groups are complete."""
        drawn = super().draw(key, predicted)
        if not self.is_complete:
            return drawn
        excess = sum(drawn.values()) - sum(predicted[part] for part in drawn)
        variances = {name: self.errors_low[name] * self.errors_high[name] for name in drawn}
        total = sum(variances.values())
        return {name: drawn[name] - excess * variances[name] / total for name in drawn}

    def mock_of(self, table: MassFractions, drawn: dict[str, np.ndarray]) -> MassFractions:
        fraction = np.stack([drawn[key] for key, _ in self.groups], axis=1)
        (low, high), flux = errors_of(table), table.flux
        if flux is not None:  # a model far above the data still needs fractions up to 1
            fraction /= (flux * bin_width(table.lg_e_low, table.lg_e_high))[:, None]
            size = fraction.sum(axis=1, keepdims=True).clip(min=1)
            fraction, low, high, flux = fraction / size, low / size, high / size, flux * size[:, 0]
        mock = replace(
            table, fraction=fraction.clip(-0.499, 1.499), fraction_err_low=low,
            fraction_err_high=high, fraction_sys_low=None, fraction_sys_high=None, flux=flux,
            templates=table.all_groups,
        )  # fmt: skip
        is_filled = np.maximum(low, high).max(axis=1) < LARGEST_ERROR
        if not is_filled.any():
            raise InputError("no bin of the fractions has enough events. Raise the exposure.")
        return mock.where(is_filled)
