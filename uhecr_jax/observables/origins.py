"""Where the flux at Earth comes from: which population, which element, and how far away."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import in_unit
from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import resolving
from uhecr_jax.observables.flux import Flux, binned, checked_masses, density_as_seen
from uhecr_jax.physics.nuclei import nucleus
from uhecr_jax.solver.solve import Density
from uhecr_jax.sources.placement import LEAST_DISTANCE


class Origins(Module):
    """The flux at Earth of each population's each nucleus, with all its fragments.

    Args:
        densities: One for each origin.
        origins: The population and the injected nucleus of each.
        lg_edges: The edges of the bins, in lg(E / eV).
    """

    densities: tuple[Density, ...]
    origins: tuple[tuple[str, str], ...] = eqx.field(static=True)
    lg_edges: tuple[float, ...] = eqx.field(static=True)

    @property
    def total(self) -> Flux:
        """The flux of them all."""
        return self._summed(lambda *_: "")[""]

    @property
    def parts(self) -> dict[str, Flux]:
        """The flux by names like "nuclei.Fe"."""
        return self._summed(lambda population, element: f"{population}.{element}")

    @property
    def by_population(self) -> dict[str, Flux]:
        """The flux by the population's name."""
        return self._summed(lambda population, _: population)

    @property
    def by_element(self) -> dict[str, Flux]:
        """The flux by the injected nucleus, from the lightest up, under its first spelling."""
        spelling = {nucleus(element): element for _, element in self.origins[::-1]}
        found = self._summed(lambda _, element: spelling[nucleus(element)])
        return {element: found[element] for element in sorted(found, key=nucleus)}

    def _summed(self, name_of: Callable[[str, str], str]) -> dict[str, Flux]:
        sums: dict[str, Density] = {}
        for origin, density in zip(self.origins, self.densities, strict=True):
            if (name := name_of(*origin)) in sums:
                density = density.replaced(values=sums[name].values + density.values)
            sums[name] = density
        return {name: binned(density, self.lg_edges) for name, density in sums.items()}


def flux_by_origin(model: Model, lg_edges: ArrayLike) -> Origins:
    """Return the flux by population and by injected element. Each nucleus costs one solve.

    Args:
        model: The sources and their propagation.
        lg_edges: The edges of the bins, in lg(E / eV).
    """
    model = model.resolved()
    model = model.with_tables(model.tables())
    origins = tuple(
        (source.name, name) for source in model.populations for name in source.nucleus_names
    )
    units = jnp.eye(len(origins))
    densities = tuple(density_as_seen(model, factors=unit) for unit in units)
    return Origins(densities, origins, binned(densities[0], lg_edges).lg_edges)


def share_within(
    model: Model, lg_edges: ArrayLike, distance: ArrayLike, masses: tuple[int, int] | None = None
) -> Float[Array, "... bin"]:
    """Return the share of each bin's flux that comes from within a distance; 0 in an empty bin.

    Args:
        model: The sources and their propagation.
        lg_edges: The edges of the bins, in lg(E / eV).
        distance: Comoving, in Mpc. With several, the result has a row for each.
        masses: The lightest and the heaviest mass number at Earth that count. By default all do,
            and at the highest energies most of them may be protons that a nucleus has shed.
    """
    counted = checked_masses(masses, model.injected_masses[0])
    distances = np.asarray(in_unit(distance, "Mpc", "distance"), float)
    if not distances.size or not (np.isfinite(distances) & (distances >= LEAST_DISTANCE)).all():
        raise InputError(f"a distance is {distances}. Give {LEAST_DISTANCE} Mpc or more.")
    if model.horizons():
        raise InputError("behind a magnetic horizon, the share by distance is not computed.")
    if model.is_lensed:
        raise InputError(
            "behind a galactic_field, the share by distance of sources with positions is not "
            "computed. Leave out the field."
        )
    model = model.resolved()
    model = model.replaced(clock=resolving(model.clock, float(distances.min())))
    model, cosmology = model.with_tables(model.tables()), model.propagation.cosmology

    def flux_beyond(least: Array) -> Array:
        sources = tuple(
            source.replaced(placement=source.placement.beyond(least, cosmology))
            for source in model.populations
        )
        return binned(model.replaced(populations=sources).density(), lg_edges).group(*counted)

    total = flux_beyond(jnp.zeros(()))
    farthest = cosmology.comoving_distance(model.propagation.z_max)
    beyond = jnp.stack([flux_beyond(jnp.minimum(radius, farthest)) for radius in distances.ravel()])
    shares = jnp.where(total > 0, 1 - beyond / jnp.where(total > 0, total, 1.0), 0.0 * total)
    return shares.clip(0, 1).reshape(*distances.shape, -1)
