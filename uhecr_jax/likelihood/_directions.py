"""The term of arrival directions: where in the sky the events of each bin of energy lie."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.data.events import Events
from uhecr_jax.likelihood.term import Points, Setting, Shifts, Term, on_device
from uhecr_jax.observables.detector import energy_migration
from uhecr_jax.observables.secondary_rows import SecondaryRow
from uhecr_jax.observables.sky_window import SkyWindow
from uhecr_jax.observables.window import ln_a_powers
from uhecr_jax.parameters.names import Values
from uhecr_jax.sky import blurring
from uhecr_jax.sky.blurring import Arriving, BlurredSky, Table, exposed_to
from uhecr_jax.solver.memory import check_bytes
from uhecr_jax.solver.selection import of_charges
from uhecr_jax.sources.source import Source

CITATION = "The Pierre Auger Collaboration, JCAP 01 (2024) 022"
FAINTEST = 1e-4  # of an isotropic flux's density: the kernels' tails are known no better
_NOISE = 1e-12  # of the flux in all the bins: one with less than this is isotropic


class Directions(Term):
    """Each event's ra and dec. It predicts their density there, over that of an isotropic flux."""

    is_unbinned: ClassVar[bool] = True

    window: SkyWindow = eqx.field(static=True)
    sky: BlurredSky
    # These two follow from the rest, but for a rounding that no digest may see.
    tables: tuple[Table, ...] = eqx.field(compare=False)  # at the observed events, by bin
    exposed: Float[Array, " shell*rung"] = eqx.field(compare=False)
    exposure: Float[Array, " declination"]
    counts: tuple[int, ...] = eqx.field(static=True)
    lg_centres: tuple[float, ...] = eqx.field(static=True)

    @classmethod
    def of(
        cls, events: Events, width: float, setting: Setting, sources: Sequence[Source]
    ) -> "Directions":
        """Return the term in bins of `width` dex. Those without events say nothing."""
        lg_low, counts = events._in_bins(width)
        bins, migration = (lg_low, lg_low + width), None
        if setting.forward_folding:
            edges, migration = energy_migration(*bins, resolution=setting.resolution)
            bins = edges[:-1], edges[1:]
        static = setting.looking_at(*bins, ln_a_powers(0))
        static["window"] = SkyWindow.of(static["window"], sources, migration)
        sky = BlurredSky.of(sources)
        exposed = exposed_to(events.observatory, sources)
        check_bytes(3 * 8 * len(events.ra) * len(exposed), f"{len(events.ra):,} arrival directions")
        arrays = on_device(
            exposed=exposed, exposure=events.observatory.exposure(blurring.DECLINATIONS)
        )
        term = cls(
            observed={}, sky=sky, tables=(), counts=tuple(counts.tolist()),
            lg_centres=tuple((lg_low + width / 2).tolist()), **arrays, **static,
        )  # fmt: skip
        positions = jnp.asarray(np.column_stack([events.ra, events.dec]))
        return term.with_observed({setting.part("directions"): positions})

    @property
    def part(self) -> str:
        """The name of its part of the deviance."""
        return next(iter(self.observed))

    @property
    def bins(self) -> np.ndarray:
        """The bin of each event."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def with_observed(self, observed: Points) -> Self:
        (positions,) = observed.values()
        tables = jnp.split(self.sky.table(*positions.T), np.cumsum(self.counts)[:-1])
        return self.replaced(observed=observed, tables=tuple(tables))

    def with_values(self, values: Values) -> Self:
        return self.replaced(sky=self.sky.with_values(values))

    def lg_energies(self) -> np.ndarray:
        return np.array(self.lg_centres)

    def selection(self) -> np.ndarray:
        return of_charges(self.window.charges)

    def tallied(self) -> tuple[SecondaryRow | None, ...]:
        return (None,) * len(self.window.charges)

    def predict(self, seen: Array, shifts: Shifts) -> Points:
        arriving = self.sky.arriving(seen, self.lg_energies() + shifts.lg_energy)
        noise = _NOISE * abs(seen[:, 0]).sum() + jnp.finfo(seen.dtype).tiny ** 0.5
        arriving = arriving._replace(isotropic=arriving.isotropic + noise)
        # The flux at each event, over its mean on the exposed sky
        factors, even = self.sky.on_rungs(arriving), arriving.isotropic
        means = even + jnp.maximum(jnp.matmul(factors, self.exposed, precision="highest"), 0.0)
        densities = [
            (even[place] + jnp.matmul(table, factors[place], precision="highest")) / means[place]
            for place, table in enumerate(self.tables)
        ]
        by_name = {f"{self.part}.{name}": flux for name, flux in arriving._asdict().items()}
        return {self.part: jnp.maximum(jnp.concatenate(densities), FAINTEST), **by_name}

    def arriving(self, predicted: Points) -> Arriving:
        """Return the flux behind a prediction."""
        return Arriving(*(predicted[f"{self.part}.{name}"] for name in Arriving._fields))

    def own(self, predicted: Points) -> Points:
        keys = self.part, *(f"{self.part}.{name}" for name in Arriving._fields)
        return {key: predicted[key] for key in keys}

    def deviances(self, predicted: Points) -> Points:
        return {self.part: -2 * jnp.log(predicted[self.part])}

    def draw(self, key: Array, predicted: Points) -> Points:
        """Return new directions for events of the same energies."""
        return {self.part: self.sky.draw(key, self.arriving(predicted), self.bins, self.exposure)}

    def mock_of(self, measurement: Any, drawn: dict[str, np.ndarray]) -> Events:
        ra, dec = drawn[self.part].T
        return replace(measurement, ra=ra, dec=dec)

    def count_points(self) -> int:
        """Its deviance is relative to isotropy, and not to a perfect model."""
        return 0
