"""`[data] directions`: where in the sky the events of each bin of energy lie."""

from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import option
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.data.events import MOST_EVENTS, Events
from uhecr_jax.data.observatory import EXPOSURE_CITATION
from uhecr_jax.measurements.air_showers import CountedData
from uhecr_jax.measurements.term import Points, ShowerTerm, Term, on_device
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.physics.nuclei import BY_MASS
from uhecr_jax.response.rows import Rows, of_charges
from uhecr_jax.sky.blurring import DECLINATIONS, Arriving, BlurredSky
from uhecr_jax.sky.lensed import exposed_in, sky_of
from uhecr_jax.solver.memory import check_bytes, check_rows
from uhecr_jax.sources.placement import Single

LG_ENERGY_OF_SHARES = float(np.log10(40e18))  # at which a result gives each population's share
CITATION = "The Pierre Auger Collaboration, JCAP 01 (2024) 022"
FAINTEST = 1e-4  # of an isotropic flux's density: the kernels' tails are known no better
_NOISE = 1e-12  # of the flux in all the bins: one with less than this is isotropic


class DirectionData(CountedData):
    """A list of events, and the observatory that saw them."""

    key, heading, unused_keys = "directions", "directions", ("declination",)
    measures_flux = False
    seen_by = None  # its term takes each event's own direction, and no average

    bin_width: float = option(0.1, limits=(0.02, 5.0))  # in lg E

    def read(self) -> None:
        super().read()
        events = self.table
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
        lg_low, counts = self.bins()
        empty = (events.lg_e[0] - lg_low[0]) / self.bin_width  # the first bin's share below them
        # No chance leaves such a gap: the list was cut higher up, so its bins start there.
        if empty > 0.2 and (1 - empty) ** counts[0] < 1e-3:
            self.table = events.above(events.lg_e[0])

    def bins(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower edges of the bins that hold events, and how many each holds."""
        return self.table.in_bins(self.bin_width)

    def lg_energy_lowest(self) -> float:
        return min(self.bins()[0][0], LG_ENERGY_OF_SHARES)

    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        if self.peers == self.datasets:
            _check_sources(model)
        events, (lg_low, counts) = self.table, self.bins()
        window = self.counting_window(lg_low, lg_low + self.bin_width, ranges, start)
        charges, lg_centres = _highest_charge(model), lg_low + self.bin_width / 2
        sky = sky_of(model, lg_centres - np.log10(np.arange(1, charges + 1))[:, None], ranges)
        check_bytes(3 * 8 * len(events.ra) * sky.entries, f"{len(events.ra):,} arrival directions")
        exposed = exposed_in(model, events.observatory)
        term = Directions(
            observed={},
            window=replace(window, mass_weights=window.mass_weights * (1 + charges)),
            scale=self.scale,
            sky=sky,
            tables=(),
            counts=tuple(counts.tolist()),
            lg_centres=tuple(lg_centres.tolist()),
            **on_device(exposed=exposed, exposure=events.observatory.exposure(DECLINATIONS)),
        )
        positions = jnp.asarray(np.column_stack([events.ra, events.dec]))
        return term.with_observed({self.part(self.key): positions})

    def citations(self) -> list[str]:
        return [*super().citations(), CITATION, EXPOSURE_CITATION]

    def report(self, predicted: Points) -> dict[str, Any]:
        part = self.part(self.key)
        if faint := np.count_nonzero(predicted[part] <= FAINTEST):
            warn(
                f'{faint} events of "{self.label}" lie where the model gives under {FAINTEST:g} of '
                "an isotropic flux, so the deviance is only a lower limit. Add a background."
            )
        return {part: {"events": len(self.table.ra)}}


def _check_sources(model: Model) -> None:
    """Refuse sources of which arrival directions alone can say nothing."""
    for source in model.populations:
        if isinstance(source.placement, Single) and not source.placement.has_directions:
            raise InputError(
                f'"{source.name}" has no position, so arrival directions alone cannot tell it '
                "from an isotropic flux. Give its ra and dec, or add a spectrum."
            )
    if not model.has_positions:
        raise InputError(
            "no source has a position, so every model fits the arrival directions alike. Give "
            "a population a catalogue, or a single source its ra and dec."
        )


def _highest_charge(model: Model) -> int:
    """Return the highest that may arrive from a source with a position."""
    placed = [source for source in model.populations if source.placement.has_directions]
    injected = [nucleus for source in placed for nucleus in source.nuclei]
    heaviest = max((nucleus.mass for nucleus in injected), default=0)
    # A decay may raise the charge, as far as that of the stable isobar.
    stable = [nucleus for mass, nucleus in BY_MASS.items() if mass <= heaviest]
    return max((nucleus.charge for nucleus in (*injected, *stable)), default=0)


class Directions(ShowerTerm):
    """Each event's ra and dec. It predicts their density there, over that of an isotropic flux.

    Its window's first weight counts every charge, and the others one each, from 1 up.
    """

    is_unbinned: ClassVar[bool] = True

    sky: BlurredSky
    # These two follow from the rest, but for a rounding that no digest may see.
    tables: tuple[Any, ...] = eqx.field(compare=False)  # at the observed events, by bin
    exposed: Any = eqx.field(compare=False)
    exposure: Float[Array, " declination"]
    counts: tuple[int, ...] = eqx.field(static=True)
    lg_centres: tuple[float, ...] = eqx.field(static=True)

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
        table, ends = self.sky.table(*positions.T), np.cumsum([0, *self.counts])
        tables = (jax.tree.map(itemgetter(slice(*span)), table) for span in pairwise(ends))
        return self.replaced(observed=observed, tables=tuple(tables))

    def with_values(self, values: Values) -> Self:
        return self.replaced(sky=self.sky.with_values(values))

    def coarse(self) -> Self:
        sky, tables = self.sky.coarse(self.tables)
        return self.replaced(sky=sky, tables=tables)

    def rows(self, model: Model, shifts: Values) -> Rows:
        window, charges = self.window, len(self.window.mass_weights)
        all_masses = replace(window, mass_weights=window.mass_weights[:1])
        by_bin = all_masses.weights(
            model.grid, model.injected_masses[0], self.edge_offsets(shifts, np)
        )
        check_rows(model.grid, model.clock, charges * len(by_bin), by_bin.shape[1])
        selection = of_charges(np.repeat(np.arange(charges), len(by_bin)))
        return Rows.by_origin(np.tile(by_bin, (charges, 1, 1, 1)), selection)

    def predict(self, rows: Array, values: Values) -> Points:
        by_origin, centres = rows.reshape(1 + self.sky.shells, -1), np.array(self.lg_centres)
        seen = jax.vmap(lambda rows: self.flux(rows, values))(by_origin)
        sky = self.sky.with_values(values)
        arriving = sky.arriving(seen, centres + self.scale.lg_offset(values, centres))
        noise = _NOISE * abs(seen[:, 0]).sum() + jnp.finfo(seen.dtype).tiny ** 0.5
        arriving = arriving._replace(isotropic=arriving.isotropic + noise)
        # The flux at each event, over its mean on the exposed sky
        factors, even = sky.factors(arriving), arriving.isotropic
        means = even + jnp.maximum(sky.means(arriving, factors, self.exposed), 0.0)
        densities = [
            (even[place] + sky.at(table, factors, place)) / means[place]
            for place, table in enumerate(self.tables)
        ]
        by_name = {f"{self.part}.{name}": flux for name, flux in arriving._asdict().items()}
        return {self.part: jnp.maximum(jnp.concatenate(densities), FAINTEST), **by_name}

    def arriving(self, predicted: Points) -> Arriving:
        """Return the flux behind a prediction."""
        return Arriving(*(predicted[f"{self.part}.{name}"] for name in Arriving._fields))

    def deviances(self, predicted: Points) -> Points:
        return {self.part: -2 * jnp.log(predicted[self.part])}

    def draw(self, key: Array, predicted: Points) -> Points:
        """Return new directions for events of the same energies."""
        return {self.part: self.sky.draw(key, self.arriving(predicted), self.bins, self.exposure)}

    def mock_of(self, table: Any, drawn: dict[str, np.ndarray]) -> Events:
        ra, dec = drawn[self.part].T
        return replace(table, ra=ra, dec=dec)

    def count_points(self) -> int:
        """Its deviance is relative to isotropy, and not to a perfect model."""
        return 0
