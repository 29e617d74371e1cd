"""What a likelihood refuses when it is built."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.likelihood.dataset import Data
from uhecr_jax.likelihood.setup import Extra
from uhecr_jax.likelihood.term import Term
from uhecr_jax.model.injection import lg_gamma_needed
from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import lg_rigidity_ends
from uhecr_jax.parameters.names import Ranges
from uhecr_jax.parameters.ties import Ties

OTHER = "other terms"  # the part of a deviance that has no name of its own


def check_names(
    model: Model, terms: Sequence[Term], extra: Extra, nuisances: Iterable[str]
) -> None:
    """Refuse a user's term or extra whose name would hide another part, or a population."""
    for name, function in extra.items():
        if not callable(function):
            raise InputError(f'extra: "{name}" is {function!r:.60}. Give a function of the values.')
    parts = [OTHER, *(key for term in terms for key in term.observed), *extra]
    parts += [*model.declarations(), *nuisances]  # each may have a prior
    owners = [*(source.name for source in model.populations), *model.propagation._owners]
    owners += [name for term in terms for name in term.nuisances()]
    for listed in (parts, owners):
        if twice := [name for name, count in Counter(listed).items() if count > 1]:
            raise InputError(f'"{twice[0]}" names two parts of the analysis. Rename your own.')


def check_owners(model: Model, data: Data) -> None:
    """Refuse a measurement that has the name of a population, or of a user's own term."""
    taken = {source.name for source in model.populations} | {term.name for term in data.custom}
    taken.update(model.propagation._owners)
    for dataset in data.datasets:
        if dataset.name in taken:
            raise InputError(f'"{dataset.name}" names two parts of the analysis. Rename one.')


def check_sources(model: Model, data: Data) -> None:
    is_alone = len({dataset.key for dataset in data.datasets}) == 1
    for dataset in data.datasets:
        dataset.check_sources(model.populations, is_alone)


def caution(data: Data, moving: Collection[str], heaviest: int) -> None:
    """Give each measurement's warnings, for a fit in which these parameters move."""
    moved = [shift for shift in data.systematics if shift.name in moving]
    texts = (text for dataset in data.datasets for text in dataset.cautions(moved, heaviest))
    for text in dict.fromkeys(texts):
        warn(text)


def check_tied_bounds(ties: Ties, bounds: Ranges) -> None:
    """Warn of bounds that a tie overrides."""
    for tie in ties:
        if tie.is_plain and tie.name in bounds:
            warn(f'the bounds on "{tie.name}" have no effect: it has those of "{tie.leader}".')


def check_cutoffs(model: Model, ranges: Ranges) -> None:
    """Refuse bounds that let a cutoff leave the grid."""
    for name, end in lg_rigidity_ends(model.populations, ranges).items():
        if lg_gamma_needed(end) > model.grid.lg_edges[-1] + 1e-6:
            raise InputError(
                f"bounds: {name} may take the cutoff to {end:g}, beyond the model's grid. Narrow "
                f"them, or build the model with lg_gamma_max = {lg_gamma_needed(end) + 0.05:.1f}."
            )


def as_deviance(result: Any, name: str) -> Array:
    """Return what a function of `extra` gave, if it is numbers."""
    if result is None or isinstance(result, dict | str):
        raise InputError(f'extra: "{name}" returns {result!r:.60}. Return a number, or an array.')
    return jnp.asarray(result, float)
