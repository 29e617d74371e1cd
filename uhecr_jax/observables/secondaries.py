"""What is counted of the neutrinos and of the cascade: a detector's events, an energy density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.observables.cascade import photons_between
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, YEAR
from uhecr_jax.physics.samples import increasing
from uhecr_jax.support.declaration import is_traced
from uhecr_jax.support.errors import warn
from uhecr_jax.support.units import LG_EV, in_unit
from uhecr_jax.transport._photon_rows import PhotonBand
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.neutrinos import STEP, NeutrinoYields
from uhecr_jax.transport.secondaries import LG_EDGES, LG_GAMMA_LEAST, Tallies, Worth, totals

CASCADE_UNIT = 1e-7  # eV / cm³: that of a row, which is then of the size of the others
FAR_REDSHIFT, MOST_CUT_OFF = 5.0, 0.25
_SAMPLES = 10  # of an exposure in each bin, which place its edges


class Detector(Protocol):
    """Anything that counts neutrinos."""

    def exposure_at(self, lg_energy: np.ndarray) -> np.ndarray:
        """Return the km² sr yr that multiply the flux of all flavours."""
        ...


class Tally(NamedTuple):
    """One row of a `Worth`, as a static field can hold it."""

    neutrinos: tuple[float, ...] = (0.0,) * (len(LG_EDGES) - 1)
    cascade: float = 0.0

    @classmethod
    def of_events(cls, exposure_at: Callable[[np.ndarray], np.ndarray]) -> "Tally":
        """Return the row that counts ∫ exposure Φ dE."""
        lg_energy = LG_EDGES[:-1, None] + STEP * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        return cls(tuple((INTENSITY_PER_DENSITY * exposure_at(lg_energy).mean(axis=1)).tolist()))


CASCADE = Tally(cascade=1e-15 / CASCADE_UNIT)
_Counted = Tally | PhotonBand  # a row that sums over the secondaries


def worth_of(rows: Sequence[Tally]) -> Worth:
    """Return some rows as arrays."""
    return Worth(*map(np.array, zip(*rows, strict=True)))


@dataclass(frozen=True)
class Tallied:
    """A window on the secondaries. It sees no cosmic ray, and no energy scale moves it."""

    tallies: tuple[_Counted, ...]
    reach: None = None

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.tallies)

    def weights(self, grid: Grid, heaviest: int, offset: float = 0.0) -> np.ndarray:
        """Return the weights on today's cosmic rays, which are zero."""
        return np.zeros((self.rows, heaviest, grid.nodes, grid.cells))

    def __call__(self, rows: Float[Array, " row"], offset: Array | float = 0.0) -> Array:
        """Return the rows, as those of a window with one weight."""
        return rows[None]


def tallied(model: Model, rows: Sequence[Tally]) -> Float[Array, " row"]:
    """Return some sums over the secondaries, from one solve."""
    worth = worth_of(rows)
    if worth.cascade.any() and model.propagation.cascade == "solved":
        model = model._reaching(LG_GAMMA_LEAST)
    worth.check_grid(model)
    rates = model.tables()
    with jax.ensure_compile_time_eval():
        tallies = Tallies.of(model, rates, NeutrinoYields(model), worth)
    return _totals(model.with_tables(rates), tallies)


@jax.jit
def _totals(model: Model, tallies: Tallies) -> Array:
    return totals(model.propagation, model.tables(), model.injection(), tallies)


def expected_events(model: Model, detector: Detector) -> Array:
    """Return the neutrinos that a detector should see, without its background.

    Args:
        model: Its grid must reach down to their parents; if not, the error says how far.
        detector: What `load_neutrinos` gave, or any object with its method `exposure_at`.
    """
    warn_of_z_max(model)
    return tallied(model, [Tally.of_events(detector.exposure_at)])[0]


def cascade_energy_density(model: Model) -> Array:
    """Return the energy density of the cascade today, in eV / cm³.

    Args:
        model: Its grid is continued down to all the parents. For the "universal" cascade it must
            itself reach Γ = 10^7, as with `lg_energy_min=15.9`, or with an environment 14.7.
    """
    return CASCADE_UNIT * tallied(model, [CASCADE])[0]


def cascade_flux(energy_density: Array | float, lg_edges: ArrayLike) -> Array | np.ndarray:
    """Return a cascade's flux in 1 / (eV km² sr yr), in the universal approximation.

    Args:
        energy_density: In eV / cm³.
        lg_edges: The edges of the bins, in lg(E / eV).
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    per_density = photons_between(edges[:-1], edges[1:]) * 1e10 * YEAR / np.diff(10**edges)
    return in_unit(energy_density, "eV / cm3", "energy_density") * per_density


def warn_of_z_max(model: Model) -> None:
    """Warn if sources beyond `z_max` would add many neutrinos, which nothing absorbs."""
    for text in _cut_off_by_z_max(model).values():
        warn(text)


def _cut_off_by_z_max(model: Model) -> dict[str, str]:
    propagation, found = model.propagation, {}
    for source in model.populations:
        if is_traced((source.placement, propagation)) or propagation.z_max >= FAR_REDSHIFT:
            continue
        with jax.ensure_compile_time_eval():
            share = source.placement.share_beyond(
                propagation.z_max, FAR_REDSHIFT, propagation.cosmology
            )
        if share > MOST_CUT_OFF:
            found[source.name] = (
                f"z_max = {propagation.z_max:g} cuts off much of the neutrino flux: if the "
                f'evolution of "{source.name}" went on to z = {FAR_REDSHIFT:g}, {share:.0%} of its '
                "particles would come from beyond. Raise z_max, unless the sources end there."
            )
    return found
