"""Arrival directions and realisations, against one solve of the standard fit's sources."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from deviance import deviances
from measure import BYTES_PER_UNIT, FITS, report, seconds

import uhecr_jax as uj

jax.config.update("jax_enable_x64", True)
TURNS, MANY = 10, "--many"
STARBURSTS = FITS / "auger_starbursts.toml"


def in_solves(what: str, work, turns: int, at_most: float) -> None:
    model, solve = uj.Analysis.load(FITS / "auger.toml").model(18.0), jax.jit(uj.Model.density)
    pairs = [(seconds(work, 2) / turns, seconds(lambda: solve(model), 5)) for _ in range(3)]
    own, one_solve = np.min(pairs, axis=0)
    detail = f"{1e3 * own:.1f} ms and {1e3 * one_solve:.1f} ms"
    report(f"{what}, in solves", own / one_solve, at_most=at_most, detail=detail)


def deviance_of(analysis: uj.Analysis, sources: str, at_most: float) -> None:
    start = time.perf_counter()
    likelihood = jax.block_until_ready(analysis.likelihood())
    report(f"{sources} sources: building the likelihood, seconds", time.perf_counter() - start)
    values = {name: likelihood.values()[name] for name in likelihood.free.names}
    what = f"{sources} sources, 2,635 events: deviance and gradient"
    in_solves(what, lambda: deviances(likelihood, values, TURNS), TURNS, at_most)


def of_many_sources() -> None:
    """They lie evenly in volume, from 2 to 250 Mpc."""
    ra, sine, volume, flux = np.random.default_rng(0).random((4, 44_000))
    distance = np.append(2.0, 250 * volume[1:] ** (1 / 3))
    catalogue = uj.Catalogue(360 * ra, np.degrees(np.arcsin(2 * sine - 1)), distance, flux)
    with tempfile.TemporaryDirectory() as folder:
        uj.write(catalogue, path := Path(folder, "many.ecsv"))
        analysis = uj.Analysis.load(STARBURSTS).with_values({"starbursts.catalogue": str(path)})
        deviance_of(analysis, "44,000", at_most=20)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_UNIT / 1e9
    report("44,000 sources: peak memory, GB", peak, at_most=2)


def main() -> None:
    if sys.argv[1:] == [MANY]:
        of_many_sources()
        return
    subprocess.run([sys.executable, __file__, MANY], check=True)  # for a peak of its own
    deviance_of(uj.Analysis.load(STARBURSTS), "44", at_most=1)
    sparse = uj.Analysis.load(FITS / "auger.toml").with_values({"nuclei.source_density": 1e-4})
    model, edges = sparse.model(18.0), np.linspace(18.0, 20.5, 26)
    in_solves("1,000 realisations", lambda: uj.realisations(model, edges, 1000), 1, at_most=100)


if __name__ == "__main__":
    main()
