"""The chains so far, on disk as plain arrays."""

from pathlib import Path

import jax
import numpy as np
from jaxtyping import Array

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.fingerprint import fingerprint, release
from uhecr_jax.likelihood.digests import deviance_tolerance, likelihood_digest
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.sampling.chains import Atlas, Chains, Draws
from uhecr_jax.sampling.chart import Chart
from uhecr_jax.sampling.plan import Plan
from uhecr_jax.sampling.space import Space
from uhecr_jax.storage.archives import Arrays, read_arrays, write_arrays
from uhecr_jax.storage.folders import set_aside

FORMAT_VERSION = 1


class ForeignCheckpoint(InputError):
    """A checkpoint of another analysis."""


def read_checkpoint(path: Path) -> Arrays | None:
    """Return the stored arrays, or None if there are none that can be read."""
    if not path.exists():
        return None
    arrays = read_arrays(path) or {}
    if "key" not in arrays:
        warn(f"{path} is damaged, so the chains start afresh.")
        set_aside(path.parent, [path])  # it may be another program's
        return None
    if arrays.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path} is in a newer format. Upgrade uhecr-jax.")
    if "release" not in arrays:
        raise ForeignCheckpoint(
            f"{path} is an unfinished run of release 0.1, which stored too little to check it. "
            "Move it away, or write somewhere else."
        )
    return arrays


class Checkpoint:
    """A file, and the `key` of the one run that it may hold.

    The key covers the settings and what was observed, and holds from release to release. The model
    is known by its `digest` within a release, and beyond one by the deviance at stored draws.
    """

    def __init__(self, path: Path, likelihood: Likelihood, space: Space, plan: Plan) -> None:
        self.path, self.likelihood, self.space = path, likelihood, space
        free = [parameter[:5] for parameter in likelihood.free.parameters]
        self.key = fingerprint((free, space.embedding, space.exponents, likelihood.observed, plan))
        self.digest = likelihood_digest(likelihood)

    def write(self, chains: Chains) -> None:
        """Store the chains atomically."""
        (atlas, segments), free = chains, self.likelihood.free.parameters
        arrays = atlas.charts._asdict() | {"weights": atlas.weights, "steps": atlas.step_sizes}
        arrays |= dict(zip(Draws._fields, map(np.stack, zip(*segments, strict=True)), strict=True))
        marks = {"key": self.key, "digest": self.digest, "release": release()}
        arrays["has_fixed_priors"] = any(parameter.declared.decades for parameter in free)
        arrays["deviances"] = self._deviances(arrays["y"])
        write_arrays(self.path, arrays | marks | {"format_version": FORMAT_VERSION})

    def chains(self, stored: Arrays) -> Chains:
        """Return the stored chains. Refuse those of any other run."""
        is_same_release = stored["release"] == release()
        is_same_run = stored["key"] == self.key
        if is_same_run and is_same_release:
            is_same_run = stored["digest"] == self.digest
        elif is_same_run:
            now = self._deviances(stored["y"])
            is_same_run = (abs(now - stored["deviances"]) <= deviance_tolerance(now)).all()
        if not is_same_run:
            or_release = "" if is_same_release else ", or by a release that computes other numbers"
            raise ForeignCheckpoint(
                f"{self.path} is an unfinished run of another analysis, or with other settings"
                f"{or_release}. Move it away, or write somewhere else."
            )
        charts = Chart(*(stored[name] for name in Chart._fields))
        segments = map(Draws, *(stored[name] for name in Draws._fields))
        return Chains(Atlas(charts, stored["weights"], stored["steps"]), tuple(segments))

    def _deviances(self, y: np.ndarray) -> np.ndarray:
        """Return the deviance at each chain's last draw of the first, middle and last segment."""
        vectors = self.space.vector(y[[0, len(y) // 2, -1], :, -1].reshape(-1, y.shape[-1]), np)
        return np.array([_deviance(self.likelihood, vector) for vector in vectors])


@jax.jit
def _deviance(likelihood: Likelihood, vector: Array) -> Array:
    return likelihood.deviance(likelihood.free.unpack(vector))
