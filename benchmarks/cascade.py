"""The solved cascade: a fit with it against one with the universal approximation, and one solve."""

import os
import tempfile
from pathlib import Path

import jax
import numpy as np
from measure import COMMAND, FITS, report, run, seconds

import uhecr_jax as uj
from uhecr_jax.storage.downloads import data_directory

jax.config.update("jax_enable_x64", True)
REPEATS = 3


def fits(folder: Path) -> None:
    analysis, usage = uj.Analysis.load(FITS / "auger_messengers.toml"), {}
    for _ in range(1 + REPEATS):
        for cascade in ("solved", "universal"):
            file, cache = folder / f"{cascade}.toml", folder / cascade
            file.write_text(analysis.with_values({"propagation.cascade": cascade}).to_toml())
            command = [*COMMAND, "fit", file, "--out", folder / "out", "--overwrite"]
            usage.setdefault(cascade, []).append(run(command, cache))
    times = np.array([[own.seconds for own in runs] for runs in usage.values()])
    for what, pair, at_most in (("first", times[:, 0], 2), ("repeated", times[:, 1:].min(1), 1.1)):
        detail = "{:.1f} s and {:.1f} s".format(*pair)
        what = f"auger_messengers.toml, solved over universal: {what}"
        report(what, pair[0] / pair[1], at_most=at_most, detail=detail)
    report("its peak memory, GB", max(own.gigabytes for own in usage["solved"]), at_most=1.5)


def one_solve() -> None:
    model, edges = uj.Analysis.load(FITS / "auger.toml").model(18.0), np.linspace(8, 20.5, 51)
    photons, solve = jax.jit(lambda own: uj.photon_flux(own, edges)), jax.jit(uj.Model.density)
    own, plain = seconds(lambda: photons(model), 3), seconds(lambda: solve(model))
    report("the photons' spectrum, compiled, in solves", own / plain, detail=f"{own:.2f} s")


if __name__ == "__main__":
    os.environ["UHECR_JAX_DATA"] = str(data_directory())  # which an empty cache must not lose
    with tempfile.TemporaryDirectory() as name:
        fits(Path(name))
    one_solve()
