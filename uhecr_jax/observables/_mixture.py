"""Showers between those of two hadronic models.

The parametrisations are mixed. Mixing two populations of showers would add a spread.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from uhecr_jax.observables.hadronic import (
    Coefficients,
    Gumbel,
    HadronicModel,
    hadronic_choice,
    hadronic_model,
)
from uhecr_jax.physics.nuclei import IRON
from uhecr_jax.support.errors import InputError


class Pair(NamedTuple):
    """The choice of the two models that are mixed."""

    first: str | Coefficients
    second: str | Coefficients

    def __str__(self) -> str:
        return f"{self.first} mixed with {self.second}"


Choice = str | Coefficients | Pair


@dataclass(frozen=True)
class MixedModel(HadronicModel):
    """1 − `mix` of the first of two `models`, and `mix` of the second."""

    models: tuple[HadronicModel, HadronicModel] = field(kw_only=True)
    mix: Any = field(kw_only=True)

    @classmethod
    def of(cls, first: HadronicModel, second: HadronicModel, mix: Any = 0.0) -> "MixedModel":
        """Return the mixture, with each parametrisation that both models have."""
        gumbel = coefficients = None
        if first.gumbel and second.gumbel:
            gumbel = Gumbel(*_between(astuple(first.gumbel), astuple(second.gumbel), mix))
        if first.coefficients and second.coefficients:
            coefficients = _between((*first.coefficients,), (*second.coefficients,), mix)
        return cls(gumbel, coefficients, heaviest=first.heaviest, models=(first, second), mix=mix)

    def at(self, mix: Any) -> "MixedModel":
        return self.of(*self.models, mix)

    def of_elements(self, lg_energy: ArrayLike, ln_a: np.ndarray) -> tuple[Array, Array]:
        """Mix each element's moments, which two different parametrisations have in common."""
        first, second = (model.of_elements(lg_energy, ln_a) for model in self.models)
        return _between(first, second, self.mix)


def _between(first: Any, second: Any, mix: Any) -> Any:
    return jax.tree.map(lambda one, other: one + mix * (other - one), first, second)


def choice_of(given: Any) -> Choice:
    """Return a checked name, a user's own coefficients, or a pair of those."""
    is_list = isinstance(given, Sequence) and not isinstance(given, str)
    if not (is_list and any(isinstance(model, str | Mapping | Sequence) for model in given)):
        return hadronic_choice(given)
    chosen = [hadronic_choice(model) for model in given]
    if len(chosen) > 2 or len(set(chosen)) < len(chosen):
        raise InputError("give one hadronic model, or two different ones to mix.")
    return Pair(*chosen) if len(chosen) == 2 else chosen[0]


def members(choice: Choice) -> tuple[str | Coefficients, ...]:
    """Return the one model, or the two."""
    return tuple(choice) if isinstance(choice, Pair) else (choice,)


def model_of(choice: Choice, heaviest: int = IRON.mass) -> HadronicModel:
    """Return the model of a choice. That of a pair is the first, until it is asked `at` a mix."""
    reach = max(heaviest, IRON.mass)
    models = [replace(hadronic_model(member), heaviest=reach) for member in members(choice)]
    return MixedModel.of(*models) if len(models) == 2 else models[0]
