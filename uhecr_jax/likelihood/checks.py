"""What a likelihood refuses when it is built."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.likelihood.data import Data
from uhecr_jax.measurements.systematics import Systematics
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.parameters.ties import Ties
from uhecr_jax.physics.propagation import parameter_owners

OTHER = "other terms"  # the part of a deviance that has no name of its own
Extra = Mapping[str, Callable[[Values], Any]]


def check_distinct(names: Iterable[str]) -> None:
    """Refuse a name that would hide another."""
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f'"{twice[0]}" names two parts of the analysis. Rename one.')


def check_owners(model: Model, data: Data, extra: Extra) -> None:
    """Refuse a measurement with the name of a population or a process, and a faulty `extra`."""
    for name, function in extra.items():
        if not callable(function):
            raise InputError(f'extra: "{name}" is {function!r:.60}. Give a function of the values.')
    owners = [*(source.name for source in model.populations), *parameter_owners(model.propagation)]
    tables = {dataset.name for dataset in data.datasets if dataset.name}  # which may share one
    check_distinct([*owners, *(term.name for term in data.custom), *tables])


def idle_parameters(model: Model, data: Data) -> dict[str, str]:
    """Return the parameters that change no prediction, each with the reason."""
    idle = model.idle_parameters() | Systematics.of(data.datasets).idle(data.datasets)
    has_observatory = any(dataset.seen_by for dataset in data.datasets)
    if not (data.of_kind("directions") or has_observatory or model.is_lensed):
        reason = "no arrival directions are fitted, and no table has an observatory"
        idle |= {name: reason for name, about in model.declarations().items() if about.angular}
    return idle


def caution(model: Model, data: Data, moving: Collection[str]) -> None:
    """Give each measurement's warnings, for a fit in which these parameters move."""
    moved = [shift for shift in Systematics.of(data.datasets) if shift.name in moving]
    texts = (text for dataset in data.datasets for text in dataset.cautions(moved, model))
    for text in dict.fromkeys(texts):
        warn(text)


def check_tied_bounds(ties: Ties, bounds: Ranges) -> None:
    """Warn of bounds that a tie overrides."""
    for tie in ties:
        if tie.is_plain and tie.name in bounds:
            warn(f'the bounds on "{tie.name}" have no effect: it has those of "{tie.leader}".')


def as_deviance(result: Any, name: str) -> Array:
    """Return what a function of `extra` gave, if it is numbers."""
    if result is None or isinstance(result, dict | str):
        raise InputError(f'extra: "{name}" returns {result!r:.60}. Return a number, or an array.')
    return jnp.asarray(result, float)
