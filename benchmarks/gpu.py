"""The accelerator against the CPU: the same numbers, and how much sooner.

Each device runs in a process of its own, so that the package sizes its work for that device alone.
Without an accelerator, the CPU is set against itself. The exit code is 1 if any numbers differ.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measure import FITS, report

EDGES = np.linspace(18.5, 20.5, 21)
AXES = {
    "nuclei.gamma": np.linspace(-2, 2.5, 100),
    "nuclei.lg_rigidity_cutoff": np.linspace(18, 20, 100),
}
# Of the largest value. Chains part after a few steps, so their medians agree only to their noise.
TOLERANCES = {"solve": 1e-8, "response": 1e-8, "flux_function": 1e-8, "scan": 1e-4, "NUTS": 0.2}


def work() -> Iterator[tuple[str, Callable[[], Any]]]:
    import jax
    from flux_function import FREE, truths

    import uhecr_jax as uj

    analysis = uj.Analysis.load(FITS / "auger.toml")
    model, solve = analysis.model(EDGES[0]), jax.jit(lambda model: uj.flux(model, EDGES).total)
    yield "solve", lambda: solve(model) * 1000 ** EDGES[1:]
    likelihood = analysis.likelihood()
    yield "response", lambda: likelihood.rebuilt({}).rows({})
    flux_of, many = uj.flux_function(model, EDGES, FREE), jax.device_put(truths(200_000))
    batch = jax.jit(jax.vmap(lambda function, values: function(values).total, (None, 0)))
    yield "flux_function", lambda: batch(flux_of, many) * 1000 ** EDGES[1:]
    yield "scan", lambda: np.log(uj.scan(likelihood, AXES)["deviance"].values)
    minima = uj.fit(likelihood)

    def medians() -> np.ndarray:
        """Return them in units of the fit's errors, beside a 1 that sets the tolerance's scale."""
        draws, best = uj.sample(likelihood, minima, draws=500).vectors, minima.best.quadratic
        return np.append((np.median(draws, axis=(0, 1)) - best.vector) / best.errors, 1.0)

    yield "NUTS", medians


def on_this_device(path: str) -> None:
    """Store each result, and the seconds of its first call and of its second."""
    import jax

    jax.config.update("jax_enable_x64", True)
    found: dict[str, Any] = {"device": jax.devices()[0].device_kind}
    for name, function in work():
        found[f"{name} seconds"] = times = []
        for _ in range(2):
            start = time.perf_counter()
            found[name] = jax.block_until_ready(function())
            times.append(time.perf_counter() - start)
    np.savez(path, **found)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "cpu.npz"), Path(folder, "default.npz")
        for path, variables in zip(paths, ({"JAX_PLATFORMS": "cpu"}, {}), strict=True):
            subprocess.run([sys.executable, __file__, path], env=os.environ | variables, check=True)
        cpu, device = (dict(np.load(path)) for path in paths)
    print(f"{device['device']} against {os.cpu_count()} cores")
    are_right = []
    for name, tolerance in TOLERANCES.items():
        (first, again), (cpu_first, cpu_again) = device[f"{name} seconds"], cpu[f"{name} seconds"]
        detail = (
            f"{again:.3g} s and {cpu_again:.3g} s; at first {first:.3g} s and {cpu_first:.3g} s"
        )
        report(f"{name}: speed over the CPU", cpu_again / again, detail=detail)
        difference = abs(device[name] - cpu[name]).max() / abs(cpu[name]).max()
        report(f"{name}: difference", difference, at_most=tolerance)
        are_right.append(difference <= tolerance)
    return int(not all(are_right))


if __name__ == "__main__":
    sys.exit(on_this_device(sys.argv[1]) if sys.argv[1:] else main())
