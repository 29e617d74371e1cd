"""The digests by which two runs are known to be on the same data, or on the same likelihood."""

from dataclasses import fields
from typing import Any

import jax
import numpy as np

from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.core.tracing import Program, reads
from uhecr_jax.likelihood.data import Data
from uhecr_jax.likelihood.likelihood import Likelihood, extra_of
from uhecr_jax.measurements.custom import Adapter
from uhecr_jax.parameters.names import Known

_SINCE_0_2 = ("sigma_sys", "confidence")


def digests(data: Data) -> dict[str, str]:
    """Return the digest of the data, and what release 0.2 would have stored as that."""

    def known_then(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if name not in _SINCE_0_2}

    tables = [(known_then(t.columns()), known_then(t.header())) for t in data.measurements]
    as_in_0_2 = fingerprint((tables, [Adapter(term).observed for term in data.custom]))
    return {"data_digest": data.digest, "tables_digest": as_in_0_2}


def extra_digests(likelihood: Likelihood) -> dict[str, str]:
    """Return a digest of each part of the deviance that is in no table and no term."""
    known = likelihood.complete({})
    found = {name: _digest_of(function, known) for name, function in extra_of(likelihood).items()}
    if type(likelihood) is not Likelihood:  # which may add to the deviance anywhere
        found[type(likelihood).__name__] = str(likelihood.code_digest)
    return found


def _digest_of(function: Any, known: Known) -> str:
    """Return one that covers the parameters that the function reads, and no others."""

    def with_some(some: dict[str, Any]) -> Any:
        return function(Known({**known.stored, **some}, known.declared))

    stored = dict(sorted(known.stored.items()))
    is_read = reads(with_some, stored)
    read = {name: stored[name] for name, needed in zip(stored, is_read, strict=True) if needed}
    return fingerprint(([*read], Program.of(with_some, read).digest))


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
    rest["weighting"] = [dataset.seen_by for dataset in likelihood.data.datasets]
    rest |= {"observer": physics, "_inputs": likelihood.varied}
    return fingerprint((rest, _programs(likelihood)), is_code_known=True)


def _programs(tree: Any) -> list[str | None]:
    """Return the digest of every piece of a user's code in a pytree."""

    def is_inner(node: Any) -> bool:
        return node is not tree and isinstance(node, Extensible)

    inner = filter(is_inner, jax.tree.leaves(tree, is_leaf=is_inner))
    return [tree.code_digest, *(digest for node in inner for digest in _programs(node))]
