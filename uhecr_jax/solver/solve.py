"""The solver: from any injection to the density of every nucleus and of the nucleons."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import is_traced
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import in_unit
from uhecr_jax.parameters.names import checked
from uhecr_jax.physics.constants import GIGAYEAR, MEGAPARSEC
from uhecr_jax.physics.horizon import MagneticHorizon, mode_weights
from uhecr_jax.physics.nuclei import Nucleus, lg_rest_energy
from uhecr_jax.physics.propagation import Physics, Propagation
from uhecr_jax.solver.clock import Clock
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.nuclei import solve_nuclei
from uhecr_jax.solver.nucleons import solve_nucleons
from uhecr_jax.solver.rates import Rates


class Injection(eqx.Module):
    """What the sources inject, as `solve` takes it.

    Args:
        rate: dN/dlnΓ per comoving km³ and Gyr, at the solver's epochs and nodes.
        masses: For each row a `Nucleus`, or a mass number for its usual isotope.
        made_for: The grid and the clock, so that a solve can refuse others.
        local: A density that is added today as it is, like that of a Galactic component.
        behind: If not all of it is behind the propagation's horizon, each horizon with the part
            of `rate` that is behind it.
        events: The collisions and decays that the sources' environments add to the secondaries,
            in the unit of `rate`.
    """

    rate: Float[Array, "epoch mass node cell"] = eqx.field(
        converter=lambda rate: in_unit(rate, "1 / (km3 Gyr)", "rate")
    )
    masses: tuple[int | Nucleus, ...] = eqx.field(static=True)
    made_for: tuple[Grid, Clock] | None = eqx.field(static=True, default=None)
    local: Float[Array, "mass node cell"] | None = None
    behind: tuple[tuple[MagneticHorizon, Float[Array, "epoch mass node cell"]], ...] | None = None
    events: Float[Array, "epoch kind node cell"] | None = None


class Density(Module):
    """dn/dlnΓ per comoving km³, from the heaviest nucleus down to the nucleons.

    Args:
        values: The densities, at the nodes of each cell.
        masses: The mass number of each row.
        grid: The cells in Γ.
        charges: The charge of each row, which tells isotopes apart.
    """

    values: Float[Array, "*epoch mass node cell"]
    masses: tuple[int, ...] = eqx.field(static=True)
    grid: Grid = eqx.field(static=True)
    charges: tuple[int, ...] | None = eqx.field(static=True, default=None)

    @property
    def nuclei(self) -> tuple[Nucleus, ...]:
        """The nucleus of each row, if the `charges` are known."""
        return tuple(map(Nucleus, self.masses, self.charges or ()))

    def at(self, lg_gamma: Float[ArrayLike, " gamma"]) -> Float[Array, "*epoch mass gamma"]:
        """Return dn/dlnΓ of every row at these lg Γ. A traced one below the grid gives NaN."""
        grid = self.grid
        if is_traced(lg_gamma):
            place = jnp.asarray(lg_gamma)[..., None] / grid.width - grid.first
            cell = jnp.floor(place + 1e-9)
            basis = jnp.polyval(jnp.asarray(grid.polynomials[::-1]), place - cell)
            basis *= jnp.where(cell < 0, jnp.nan, 1.0)
            weights: Any = basis[..., None] * (cell[..., None] == np.arange(grid.cells))
        else:
            grid.require(np.asarray(lg_gamma))
            weights = grid.interpolation(np.asarray(lg_gamma))
        return jnp.einsum("...pc,gpc->...g", self.values, weights, precision="highest")


def check_rates(propagation: Propagation, rates: Rates) -> None:
    """Refuse rates that were not tabulated for this propagation."""
    if rates is None:
        raise InputError("a lazy model has no rates. Pass model.tables().")
    if rates.physics != propagation.physics:
        pairs = zip(Physics._fields, rates.physics, propagation.physics, strict=True)
        choices = " and ".join(name for name, made, needed in pairs if made != needed)
        raise InputError(
            f"the rates were tabulated for another {choices}. Take those of a Model with this "
            "propagation."
        )


def lg_rigidities(nuclei: Sequence[Nucleus], lg_gamma: np.ndarray) -> np.ndarray:
    """Return lg(R / V) of each nucleus at some Lorentz factors."""
    return np.add.outer([lg_rest_energy(a) - np.log10(z) for a, z in nuclei], lg_gamma)


def horizon_absorption(propagation: Propagation, rates: Rates) -> Float[Array, "mass node cell"]:
    """Return the rate of loss today that a horizon adds to a mode of unit wavenumber."""
    assert propagation.magnetic_horizon
    lg_rigidity = lg_rigidities(rates.followed, rates.grid.lg_gamma)
    hubble = propagation.cosmology.h0 * (GIGAYEAR / MEGAPARSEC)
    return propagation.magnetic_horizon.spreading(lg_rigidity) * hubble


def solve_mode(
    propagation: Propagation,
    rates: Rates,
    injection: Injection,
    every_epoch: bool,
    wavenumber_squared: Array | None = None,
) -> tuple[Float[Array, "*epoch nucleus node cell"], Float[Array, "epoch node cell"]]:
    """Return one Fourier mode of the diffusing nuclei, and of the nucleons at every epoch.

    With no wavenumber it is the average over the whole universe, which no magnetic field changes.
    """
    check_rates(propagation, rates)
    if injection.made_for not in (None, (rates.grid, rates.clock)):
        raise InputError("the injection and the rates are on different grids. Take one Model's.")
    of_nuclei = of_nucleons = None
    if wavenumber_squared is not None:
        absorption = wavenumber_squared * horizon_absorption(propagation, rates)
        of_nuclei, of_nucleons = absorption[:-1], absorption[-1]
    (propagation,) = checked({"propagation": propagation}).values()
    rate = injection.rate.at[0].set(0.0)  # the universe starts empty
    places = rates.places(injection.masses)
    is_nucleon = places == len(rates.nuclei)
    # Nucleons feed no nucleus, so the nuclei are solved first.
    if len(rows := np.flatnonzero(~is_nucleon)):
        nuclei, (freed, bound) = solve_nuclei(
            propagation, rates, places[rows], rate[:, rows], every_epoch, of_nuclei
        )
    else:
        today = len(rates.nuclei), *rate.shape[2:]
        nuclei = jnp.zeros((len(rate), *today) if every_epoch else today)
        freed = bound = jnp.zeros_like(rate[:, 0])
    protons = rate[:, is_nucleon].sum(axis=1)
    return nuclei, solve_nucleons(propagation, rates, protons + freed, bound, of_nucleons)


def _density_of_mode(
    propagation: Propagation, rates: Rates, injection: Injection, every_epoch: bool, mode: Any
) -> Float[Array, "*epoch mass node cell"]:
    nuclei, nucleons = solve_mode(propagation, rates, injection, every_epoch, mode)
    nucleons = nucleons if every_epoch else nucleons[-1]
    return jnp.concatenate([nuclei, nucleons[..., None, :, :]], axis=-3)


def _sum_of_modes(
    propagation: Propagation,
    rates: Rates,
    injection: Injection,
    every_epoch: bool,
    behind: Sequence[tuple[MagneticHorizon, Array]],
) -> Float[Array, "*epoch mass node cell"]:
    """Return the density without fields, plus the modes of each horizon for what is behind it."""
    horizons = [horizon for horizon, _ in behind]
    parts = jnp.stack([injection.rate, *(rate for _, rate in behind)])
    lg_critical = jnp.array(
        [horizon.lg_critical_rigidity for horizon in (horizons[0], *horizons)], float
    )

    def mode(chosen: tuple[Array, Array]) -> Array:
        part, wavenumber_squared = chosen
        horizon = horizons[0].replaced(lg_critical_rigidity=lg_critical[part])
        injected = Injection(parts[part], injection.masses, injection.made_for)
        physics = propagation.replaced(magnetic_horizon=horizon)
        return _density_of_mode(physics, rates, injected, every_epoch, wavenumber_squared)

    # One solve for all of the injection without fields, and one for each mode of each horizon
    weights = mode_weights()
    part = np.append(0, 1 + np.repeat(np.arange(len(horizons)), len(weights)))
    wavenumbers = jnp.concatenate(
        [jnp.zeros(1), *(horizon.wavenumbers_squared() for horizon in horizons)]
    )
    modes = jax.lax.map(jax.checkpoint(mode), (jnp.asarray(part), wavenumbers))
    return jnp.tensordot(
        np.append(1.0, np.tile(weights, len(horizons))), modes, 1, precision="highest"
    )


@partial(jax.jit, static_argnames="every_epoch")
def solve(
    propagation: Propagation, rates: Rates, injection: Injection, every_epoch: bool = False
) -> Density:
    """Return the density of every nucleus and of the nucleons.

    Args:
        propagation: The physics between the sources and Earth.
        rates: `model.tables()`, of a model with this propagation.
        injection: On the same grid, such as `model.injection()`.
        every_epoch: Whether to return every epoch of `rates.clock`, and not only today.
    """
    (propagation,) = checked({"propagation": propagation}).values()
    horizon, behind = propagation.magnetic_horizon, injection.behind
    if behind is None:
        behind = ((horizon, injection.rate),) if horizon else ()
    if behind:
        values = _sum_of_modes(propagation, rates, injection, every_epoch, behind)
    else:
        values = _density_of_mode(propagation, rates, injection, every_epoch, None)
    if injection.local is not None:
        rows = rates.places(injection.masses)
        values = values.at[(-1, rows) if every_epoch else rows].add(injection.local)
    masses, charges = zip(*rates.followed, strict=True)
    return Density(values, masses, rates.grid, charges)
