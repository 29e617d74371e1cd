"""A digest of all that decides a likelihood's deviance, for the files that a long run keeps."""

from dataclasses import fields
from typing import Any

import jax
import numpy as np

from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.likelihood.likelihood import Likelihood


def deviance_tolerance(deviance: Any) -> Any:
    """Return by how much two releases that compute the same may differ in a deviance.

    Sums over a few shapes give the flux to about 3e-6. With 1e5 events, that moves a pull by 1e-3.
    """
    return 2e-3 * np.sqrt(np.maximum(abs(deviance), 1.0)) + 5e-6 * abs(deviance)


def likelihood_digest(likelihood: Likelihood) -> str:
    """Return a digest that holds within one release. The response follows from what it covers."""
    model = likelihood.model
    physics = model.populations, model.propagation.contents(), model.grid, model.clock
    # A subclass may have fields of its own.
    rest = {
        field.name: getattr(likelihood, field.name) for field in fields(likelihood) if field.compare
    }
    rest["exposures"] = [dataset.observatory for dataset in likelihood.setup.data.datasets]
    rest |= {"observer": physics, "setup": likelihood.setup.ranges}
    return fingerprint((rest, _programs(likelihood)), is_code_known=True)


def _programs(tree: Any) -> list[str | None]:
    """Return the digest of every piece of a user's code in a pytree."""

    def is_inner(node: Any) -> bool:
        return node is not tree and isinstance(node, Extensible)

    inner = filter(is_inner, jax.tree.leaves(tree, is_leaf=is_inner))
    return [tree.code_digest, *(digest for node in inner for digest in _programs(node))]
