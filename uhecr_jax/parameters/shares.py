"""Shares: parameters that sum to 1, like the fractions of a population."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from uhecr_jax.core.declaration import SLACK, Declaration, is_traced
from uhecr_jax.core.errors import InputError, warn

ROUNDING = 0.021  # published fractions have two digits
EXACT = 1e-12  # a sum this close to 1 is left alone, so that values read back to the last digit


def group_of(name: str, declared: Declaration) -> str | None:
    """Return the name of the dict that holds a share, and None for any other parameter."""
    return name.rpartition(".")[0] if declared.kind == "share" else None


def groups(declared: Mapping[str, Declaration]) -> dict[str, list[str]]:
    """Return the members of each group that is declared to sum to 1."""
    found: dict[str, list[str]] = {}
    for name, about in declared.items():
        if group := group_of(name, about):
            found.setdefault(group, []).append(name)
    return found


def rescaled(shares: Mapping[str, Any], group: str, quiet: bool = False) -> dict[str, Any]:
    """Return the shares over their sum. One that is known to be far from 1 gets a warning."""
    total = sum(shares.values())
    if not is_traced(total):
        if np.any(total <= 0):
            raise InputError(f"{group} are all zero. Give shares that sum to 1.")
        if np.all(abs(total - 1) < EXACT):
            return dict(shares)
        if not quiet and np.any(abs(total - 1) > ROUNDING):
            warn(
                f"{group} sum to {np.round(total, 4)}, so each is divided by that. To set one "
                "share and let the others give way, use Model.with_shares."
            )
    return {name: share / total for name, share in shares.items()}


def giving_way(shares: Mapping[str, Any], kept: Container[str], group: str) -> dict[str, Any]:
    """Return shares that sum to 1: those not `kept` share the rest in their present proportions."""
    left = 1 - sum(share for name, share in shares.items() if name in kept)
    others = {name: share for name, share in shares.items() if name not in kept}
    total = sum(others.values())
    if not is_traced((left, total)):
        if np.any(left < -SLACK):
            raise InputError(f"{group}: the shares that are set sum to {1 - left:g}. Lower them.")
        if np.any((total <= 0) & (left > SLACK)):
            raise InputError(
                f"{group}: no other share is above zero to take up the remaining {left:g}. "
                "Set another too."
            )
    return {**shares, **{n: share * left / (total + (total == 0)) for n, share in others.items()}}
