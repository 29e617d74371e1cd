"""How the response of the populations behind one horizon follows the propagation's parameters."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from uhecr_jax.parameters.names import Values, declarations
from uhecr_jax.transport import expansion
from uhecr_jax.transport.expansion import Axis
from uhecr_jax.transport.model import Model
from uhecr_jax.transport.modes import SPACING, Ladder

HORIZON = "propagation.magnetic_horizon."


class Group(NamedTuple):
    """The `places` of the populations that share the horizon of an `owner`, or have none."""

    owner: str | None
    places: tuple[int, ...]

    def alone(self, model: Model) -> Model:
        """Return the model of these populations, with their horizon as the propagation's."""
        horizon = model._horizons()[self.owner].horizon if self.owner else None
        sources = [
            model.populations[place].replaced(magnetic_horizon=None) for place in self.places
        ]
        propagation = model.propagation.replaced(magnetic_horizon=horizon)
        return model.replaced(populations=tuple(sources), propagation=propagation)

    def parameters(self, model: Model) -> dict[str, str]:
        """Return the whole model's name for each parameter of the propagation of `alone`."""
        declared = declarations({"propagation": self.alone(model).propagation})
        return {name: name.replace(HORIZON, f"{self.owner}.magnetic_horizon.") for name in declared}


def groups_of(model: Model) -> list[Group]:
    """Return the populations by horizon. Those that are not propagated join the first group."""
    owner_of = {
        name: owner for owner, behind in model._horizons().items() for name in behind.populations
    }
    travelling = [source.name for source in model.populations if source.placement.is_propagated]
    first = owner_of.get(travelling[0]) if travelling else None
    owners = [owner_of.get(s.name) if s.name in travelling else first for s in model.populations]
    return [
        Group(owner, tuple(place for place, other in enumerate(owners) if other == owner))
        for owner in dict.fromkeys(owners)
    ]


class Polynomial(eqx.Module):
    """The weights of a group's matrices.

    `names` pairs each free parameter's name in the group with its name in the whole model.
    """

    degrees: Int[Array, "degree axis"]
    mixing: Float[Array, "term degree*mode"] | None  # with the sources' spacing free
    ladder: Ladder | None = eqx.field(static=True)
    axes: tuple[Axis, ...] = eqx.field(static=True)
    names: tuple[tuple[str, str], ...] = eqx.field(static=True)
    places: tuple[int, ...] = eqx.field(static=True)

    def terms(self, values: Values) -> Float[Array, " term"]:
        """Return the weight of each term."""
        on_axes = {name: values[in_model] for name, in_model in self.names}
        terms = expansion.terms(self.axes, self.degrees, on_axes)
        if self.ladder is None or self.mixing is None:
            return terms
        by_mode = jnp.outer(terms, self.ladder.weights(on_axes[SPACING])).ravel()
        return jnp.dot(self.mixing, by_mode, precision="highest")
