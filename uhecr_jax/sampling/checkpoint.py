"""The chains so far, on disk as plain arrays."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.fingerprint import fingerprint, release
from uhecr_jax.fitting.fit import Fit
from uhecr_jax.likelihood.digests import deviance_tolerance, likelihood_digest
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.free import Free, Parameter
from uhecr_jax.sampling.chains import Chains
from uhecr_jax.sampling.chart import Chart
from uhecr_jax.sampling.kernel import Atlas, Draws
from uhecr_jax.sampling.plan import Plan
from uhecr_jax.sampling.space import Space
from uhecr_jax.storage.archives import Arrays, read_arrays, write_arrays
from uhecr_jax.storage.files import set_aside

FORMAT_VERSION = 1


class ForeignCheckpoint(InputError):
    """A checkpoint of another analysis."""


@dataclass(frozen=True)
class Checkpoint:
    """A file, and the key of the one run that it may hold.

    The key covers the settings and what was observed, and holds from release to release. The model
    is known by its `digest` within a release, and beyond one by the deviance at stored draws.
    """

    path: Path
    key: str
    digest: str = ""
    keys_of_release_0_1: Callable[[], Iterable[str]] = tuple
    deviances: Callable[[np.ndarray], np.ndarray] = lambda y: np.zeros(0)
    has_fixed_priors: bool = True  # up to release 0.3, that of a power lay round its start

    @classmethod
    def of_run(
        cls, path: Path, likelihood: Likelihood, fit: Fit, space: Space, plan: Plan
    ) -> "Checkpoint":
        """Return the checkpoint of this run."""
        free = [parameter[:5] for parameter in likelihood.free.parameters]
        run = free, space.embedding, space.exponents, likelihood.observed, plan

        def deviances(y: np.ndarray) -> np.ndarray:
            return np.array([_deviance(likelihood, vector) for vector in space.vector(y, np)])

        def first_keys() -> Iterator[str]:
            """Release 0.1 stored no deviance but the lowest, and that as a part of its key."""
            declared = likelihood.declarations()
            priors = ("Free", {"parameters": free}), space.embedding
            values = {n: v for n, v in likelihood.values().items() if not declared[n].is_neutral(v)}
            reach = min(deviance_tolerance(fit.best.deviance), 0.1)
            for lowest in fit.best.deviance + np.arange(-reach, reach, 1e-4):
                problem = values, likelihood.observed, f"{lowest:.4f}"
                yield fingerprint((1, "0.1.0", problem, priors, plan))

        is_fixed = any(parameter.declared.decades for parameter in likelihood.free.parameters)
        digest = likelihood_digest(likelihood)
        return cls(path, fingerprint(run), digest, first_keys, deviances, is_fixed)

    def write(self, chains: Chains) -> None:
        """Store the chains atomically."""
        atlas, blocks = chains
        arrays = atlas.charts._asdict() | {"weights": atlas.weights, "steps": atlas.step_sizes}
        arrays |= dict(zip(Draws._fields, map(np.stack, zip(*blocks, strict=True)), strict=True))
        marks = {"key": self.key, "digest": self.digest, "release": release()}
        arrays["has_fixed_priors"] = self.has_fixed_priors
        arrays["deviances"] = self.deviances(_checked_draws(arrays))
        write_arrays(self.path, arrays | marks | {"format_version": FORMAT_VERSION})

    def read(self) -> Chains | None:
        """Return the stored chains, or None if there are none that can be read."""
        if not self.path.exists():
            return None
        arrays = read_arrays(self.path) or {}
        if "key" not in arrays:
            warn(f"{self.path} is damaged, so the chains start afresh.")
            set_aside(self.path.parent, [self.path])  # it may be another program's
            return None
        if arrays.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"{self.path} is in a newer format. Upgrade uhecr-jax.")
        if not self._is_own(arrays):
            is_same_release = str(arrays.get("release")) == release()
            or_release = "" if is_same_release else ", or by a release that computes other numbers"
            raise ForeignCheckpoint(
                f"{self.path} is an unfinished run of another analysis, or with other settings"
                f"{or_release}. Move it away, or write somewhere else."
            )
        charts = Chart(*(arrays[name] for name in Chart._fields))
        blocks = map(Draws, *(arrays[name] for name in Draws._fields))
        return Chains(Atlas(charts, arrays["weights"], arrays["steps"]), tuple(blocks))

    def _is_own(self, arrays: Arrays) -> bool:
        if arrays["key"] != self.key:
            return str(arrays["key"]) in self.keys_of_release_0_1()
        if arrays["release"] == release():
            return bool(arrays["digest"] == self.digest)
        now = self.deviances(_checked_draws(arrays))
        return bool((abs(now - arrays["deviances"]) <= deviance_tolerance(now)).all())


def with_priors_of(path: Path, likelihood: Likelihood) -> Likelihood:
    """Return the likelihood with the default priors under which any stored chains began."""
    arrays = (read_arrays(path) if path.is_file() else None) or {}
    if "key" not in arrays or arrays.get("has_fixed_priors", False):
        return likelihood

    def as_then(parameter: Parameter) -> Parameter:
        high, declared = parameter.high, parameter.declared
        high = (
            np.inf
            if declared.decades and high == declared.decades[1] and not parameter.prior
            else high
        )
        return parameter._replace(high=high, declared=replace(declared, decades=None))

    return likelihood.replaced(free=Free(tuple(map(as_then, likelihood.free.parameters))))


def _checked_draws(arrays: Any) -> np.ndarray:
    """Return each chain's last draw in the first, the middle and the last block."""
    y = arrays["y"]
    return y[[0, len(y) // 2, -1], :, -1].reshape(-1, y.shape[-1])


@jax.jit
def _deviance(likelihood: Likelihood, vector: Array) -> Array:
    return likelihood.deviance(likelihood.free.unpack(vector))
