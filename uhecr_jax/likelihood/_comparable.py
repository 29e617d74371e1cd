"""The digests by which two runs are known to be on the same data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.tracing import Program, reads
from uhecr_jax.likelihood.dataset import Data
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.known import Known

_SINCE_0_2 = ("sigma_sys", "confidence")


def digests(data: Data) -> dict[str, str]:
    """Return the digest of the data, and what release 0.2 would have stored as that."""

    def known_then(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if name not in _SINCE_0_2}

    tables = [(known_then(t.columns()), known_then(t.header())) for t in data.measurements]
    as_in_0_2 = fingerprint((tables, [term.term().observed for term in data.custom]))
    return {"data_digest": data.digest, "tables_digest": as_in_0_2}


def extra_digests(likelihood: Likelihood) -> dict[str, str]:
    """Return a digest of each part of the deviance that is in no table and no term."""
    known = likelihood.complete({})
    found = {
        name: _Extra(likelihood.setup.extra[name], known).digest for name in likelihood.extra_names
    }
    kind = type(likelihood)
    if kind is not Likelihood:  # which may add to the deviance anywhere
        found[kind.__name__] = str(likelihood.code_digest)
    return found


@dataclass
class _Extra:
    function: Callable[[Known], Any]
    known: Known

    def _of(self, some: dict[str, Any]) -> Any:
        return self.function(Known({**self.known.stored, **some}, self.known.declared))

    @property
    def digest(self) -> str:
        """It covers the parameters that the function reads, and no others of the model."""
        stored = dict(sorted(self.known.stored.items()))
        is_read = reads(self._of, stored)
        read = {name: stored[name] for name, needed in zip(stored, is_read, strict=True) if needed}
        return fingerprint(([*read], Program.of(self._of, read).digest))
