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
from uhecr_jax.physics.nuclei import PROTON, Nucleus
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.clock import Clock
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.nuclei import Fragments, solve_nuclei
from uhecr_jax.solver.nucleons import solve_nucleons
from uhecr_jax.solver.rates import Rates
from uhecr_jax.solver.selection import lg_rigidities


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
        if is_traced(lg_gamma):
            weights: Any = self.grid._traced_interpolation(jnp.asarray(lg_gamma))
        else:
            self.grid.require(np.asarray(lg_gamma))
            weights = self.grid.interpolation(np.asarray(lg_gamma))
        return jnp.einsum("...pc,gpc->...g", self.values, weights, precision="highest")


def check_rates(propagation: Propagation, rates: Rates) -> None:
    if rates is None:
        raise InputError("a lazy model has no rates. Pass model.tables().")
    if rates.physics is not None and not rates.are_for(propagation):
        raise InputError(
            f"the rates were tabulated for another {rates.physics.differences(propagation.physics)}"
            ". Take those of a Model with this propagation."
        )


def _check_together(propagation: Propagation, rates: Rates, injection: Injection) -> None:
    check_rates(propagation, rates)
    if injection.made_for not in (None, (rates.grid, rates.clock)):
        raise InputError("the injection and the rates are on different grids. Take one Model's.")


def solve_with_fragments(
    propagation: Propagation,
    rates: Rates,
    injection: Injection,
    every_epoch: bool,
    absorption: Float[Array, "row node cell"] | None = None,
) -> tuple[Array, Float[Array, "epoch node cell"], Fragments]:
    """Return the nuclei, the nucleons at every epoch, and what the first give to the second.

    These are averages over the whole universe, which no magnetic field changes.
    """
    of_nuclei = None if absorption is None else absorption[:-1]
    of_nucleons = None if absorption is None else absorption[-1]
    _check_together(propagation, rates, injection)
    (propagation,) = checked({"propagation": propagation}).values()
    rate = injection.rate.at[0].set(0.0)  # the universe starts empty
    is_nucleon = rates.places(injection.masses) == len(rates.nuclei)
    rows, nothing = np.flatnonzero(~is_nucleon), jnp.zeros_like(rate[:, 0])
    # Nucleons feed no nucleus, so the nuclei are solved first.
    if len(rows):
        masses = tuple(injection.masses[row] for row in rows)
        nuclei, fragments = solve_nuclei(
            propagation, rates, masses, rate[:, rows], every_epoch, of_nuclei
        )
    else:
        today = len(rates.masses), *rate.shape[2:]
        shape = (len(rate), *today) if every_epoch else today
        nuclei, fragments = jnp.zeros(shape), Fragments(nothing, nothing)
    protons = rate[:, is_nucleon].sum(axis=1)
    nucleons = solve_nucleons(
        propagation, rates, protons + fragments.freed, fragments.bound, of_nucleons
    )
    return nuclei, nucleons, fragments


def horizon_absorption(propagation: Propagation, rates: Rates) -> Float[Array, "mass node cell"]:
    """Return the rate of loss today that a horizon adds to a mode of unit wavenumber."""
    assert propagation.magnetic_horizon
    lg_rigidity = lg_rigidities((*rates.nuclei, PROTON), rates.grid.lg_gamma)
    hubble = propagation.cosmology.h0 * (GIGAYEAR / MEGAPARSEC)
    return propagation.magnetic_horizon.spreading(lg_rigidity) * hubble


def solve_mode(
    propagation: Propagation,
    rates: Rates,
    injection: Injection,
    every_epoch: bool,
    wavenumber_squared: Array | None = None,
) -> Float[Array, "*epoch mass node cell"]:
    """Return one Fourier mode of the diffusing density, or with None that without fields."""
    absorption = None
    if wavenumber_squared is not None and propagation.magnetic_horizon:
        absorption = wavenumber_squared * horizon_absorption(propagation, rates)
    nuclei, nucleons, _ = solve_with_fragments(
        propagation, rates, injection, every_epoch, absorption
    )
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
    lg_rigidities = jnp.array(
        [horizon.lg_critical_rigidity for horizon in (horizons[0], *horizons)], float
    )

    def mode(chosen: tuple[Array, Array]) -> Array:
        part, wavenumber_squared = chosen
        horizon = horizons[0].replaced(lg_critical_rigidity=lg_rigidities[part])
        injected = Injection(parts[part], injection.masses, injection.made_for)
        physics = propagation.replaced(magnetic_horizon=horizon)
        return solve_mode(physics, rates, injected, every_epoch, wavenumber_squared)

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
        values = solve_mode(propagation, rates, injection, every_epoch)
    if injection.local is not None:
        rows = rates.places(injection.masses)
        values = values.at[(-1, rows) if every_epoch else rows].add(injection.local)
    masses, charges = zip(*rates.nuclei, PROTON, strict=True)
    return Density(values, masses, rates.grid, charges)
