"""Tracks, a lens and a lensed deviance, against one solve. Tracks and lens run on one core."""

import os
import subprocess
import sys
import time

import jax
import numpy as np
from deviance import deviances
from measure import FITS, report, seconds

import uhecr_jax as uj
from uhecr_jax.core.sphere import unit_vectors
from uhecr_jax.sky.backtracking import Starts, follow
from uhecr_jax.sky.lens import build_lens

jax.config.update("jax_enable_x64", True)
TRACKS, ONE_CORE = 20_000, "--one-core"


def one_solve() -> float:
    model, solve = uj.Analysis.load(FITS / "auger.toml").model(18.0), jax.jit(uj.Model.density)
    return seconds(lambda: solve(model), 20)


def on_one_core() -> None:
    solve, field = one_solve(), uj.GalacticField("base")
    share, sine = np.random.default_rng(0).random((2, TRACKS))
    arriving = 360 * share, np.degrees(np.arcsin(2 * sine - 1))
    each = seconds(lambda: uj.backtrack(field, *arriving, 19.0), 5) / TRACKS
    detail = f"{1e6 * each:.1f} µs and {1e3 * solve:.1f} ms"
    report("tracks in the time of one solve", solve / each, at_least=900, detail=detail)
    ones = np.ones(TRACKS)
    starts = Starts(unit_vectors(*arriving), ones, ones.astype("u4"), ones)
    exact = jax.jit(lambda starts: follow(field, starts, False, 1e-8))(starts).direction
    found = unit_vectors(*uj.backtrack(field, *arriving, 19.0)[:2])
    errors = np.degrees(np.linalg.norm(found - exact, axis=1))
    report("the error of 99% of them, in degrees", np.percentile(errors, 99), at_most=0.05)

    start = time.perf_counter()
    build_lens(field)
    spent = time.perf_counter() - start
    report(
        "a lens with its compilation, in solves",
        spent / solve,
        at_most=1500,
        detail=f"{spent:.0f} s",
    )


def main() -> None:
    if sys.argv[1:] == [ONE_CORE]:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # before JAX starts its threads
        on_one_core()
        return
    subprocess.run([sys.executable, __file__, ONE_CORE], check=True)
    analysis = uj.Analysis.load(FITS / "auger_starbursts_galaxy.toml")
    likelihood = analysis.likelihood(uj.default_directory())
    values = {name: likelihood.values()[name] for name in likelihood.free.names}
    own, solve = seconds(lambda: deviances(likelihood, values, 10), 3) / 10, one_solve()
    detail = f"{1e3 * own:.1f} ms and {1e3 * solve:.1f} ms"
    report("a lensed deviance and gradient, in solves", own / solve, at_most=1, detail=detail)


if __name__ == "__main__":
    main()
