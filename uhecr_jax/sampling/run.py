"""Sample a likelihood's posterior, with the chains so far on disk as plain arrays."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.fingerprint import fingerprint, release
from uhecr_jax.fitting.fit import Fit, check_fittable, fit
from uhecr_jax.likelihood.digests import deviance_tolerance, likelihood_digest
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.migrations import free_as_in_checkpoint
from uhecr_jax.sampling.chains import Atlas, Chains, Draws
from uhecr_jax.sampling.chart import Chart, weights_of_minima
from uhecr_jax.sampling.model import stated_priors
from uhecr_jax.sampling.plan import CHAINS, DRAWS, SEGMENT, TARGET_ACCEPTANCE, WARMUP, Plan
from uhecr_jax.sampling.posterior import Posterior
from uhecr_jax.sampling.space import Space
from uhecr_jax.storage.archives import Arrays, read_arrays, write_arrays
from uhecr_jax.storage.folders import set_aside

SECONDS_BETWEEN_CHECKPOINTS = 2.0
FORMAT_VERSION = 1  # of a checkpoint


def check_samplable(likelihood: Likelihood) -> None:
    """Refuse a likelihood that cannot be fitted, or that has an improper prior."""
    check_fittable(likelihood)
    stated_priors(likelihood)


def sample(
    likelihood: Likelihood,
    minima: Fit | None = None,
    *,
    chains: int = CHAINS,
    warmup: int = WARMUP,
    draws: int = DRAWS,
    target_acceptance: float = TARGET_ACCEPTANCE,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    progress: Callable[[int], object] | None = None,
) -> Posterior:
    """Return draws from the posterior, by NUTS. Check `problems` of the result.

    Args:
        likelihood: The model, the data and what is free.
        minima: A fit, from whose minima the chains start. By default one is made.
        chains: Their number.
        warmup: The draws of each chain that adapt the sampler, and are thrown away.
        draws: The draws of each chain that are kept.
        target_acceptance: A lower one is faster, and diverges more often.
        seed: Of the random numbers.
        checkpoint: A file that keeps the chains, from which the same call goes on to the same
            result.
        progress: It is told how many draws each chain has made, warm-up included.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> likelihood = uj.Analysis.load("fits/auger.toml").likelihood(uj.default_directory())
        >>> posterior = uj.sample(likelihood, draws=300)
        >>> posterior.draws["nuclei.gamma"].shape
        (4, 300)
    """
    plan = Plan(chains, warmup, draws, target_acceptance, seed)
    check_samplable(likelihood)
    minima = minima or fit(likelihood)
    if stored := read_checkpoint(Path(checkpoint)) if checkpoint else None:
        likelihood = likelihood.replaced(free=free_as_in_checkpoint(likelihood.free, stored))
    space = Space(likelihood, minima.best.quadratic)
    store = Checkpoint(Path(checkpoint), likelihood, space, plan) if checkpoint else None
    state = store.chains(stored) if store and stored else Chains.at_minima(space, minima, plan)
    written = time.monotonic()
    try:
        while len(state.segments) < plan.segments:
            state = state.advanced(likelihood, space, plan)
            if store and time.monotonic() - written > SECONDS_BETWEEN_CHECKPOINTS:
                store.write(state)
                written = time.monotonic()
            if progress:
                progress(min(len(state.segments) * SEGMENT, warmup + draws))
    finally:  # after an interrupt too
        if store and state.segments:
            store.write(state)
    # Drop the warm-up, and turn the coordinates back into parameters.
    kept = jax.tree.map(lambda column: column[:, :draws], state.draws(plan.warmup_segments))
    statistics = kept._asdict()
    vectors = np.stack([space.vector(chain, np) for chain in statistics.pop("y")])
    weights = weights_of_minima(space, minima)
    return Posterior(likelihood, vectors, statistics, minima, weights, seed)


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
        deviance = partial(jax.jit(type(self.likelihood).deviance), self.likelihood)
        return np.array([deviance(self.likelihood.free.unpack(vector)) for vector in vectors])
