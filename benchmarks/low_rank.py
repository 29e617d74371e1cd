"""What a response of low rank gains: in a loop, in a scan's table, and in a fit's descents."""

import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
from deviance import TURNS, deviances
from measure import FITS, MICRO, has_micro, report, seconds

import uhecr_jax as uj
from uhecr_jax.fitting.descents import _descend, _samples, starting_points
from uhecr_jax.fitting.fit import MAX_STEPS, STARTS
from uhecr_jax.parameters.free import Coordinates
from uhecr_jax.response.response import at_low_rank

jax.config.update("jax_enable_x64", True)


def whole_and_thin(path: Path) -> tuple[uj.Likelihood, uj.Likelihood, str]:
    whole = uj.Analysis.load(path).likelihood(uj.default_directory())
    start = time.perf_counter()
    thin = whole.replaced(observer=at_low_rank(whole.observer, _samples(whole), least=0))
    spent = time.perf_counter() - start
    ranks = [matrix.values.shape[1] for matrix in thin.observer._matrices]
    return whole, thin, f"ranks {ranks}, found in {spent:.1f} s"


def compare(what: str, path: Path, work, repeats: int) -> None:
    *both, detail = whole_and_thin(path)
    turns = [[seconds(partial(work, own), repeats) for own in both] for _ in range(2)]
    whole, thin = np.min(turns, axis=0)
    report(f"speed-up at low rank of {what}", whole / thin, detail=detail)


def in_a_loop(likelihood: uj.Likelihood) -> dict:
    values = {name: likelihood.values()[name] for name in likelihood.free.names}
    return deviances(likelihood, values, TURNS)


@jax.jit
def tables(likelihood: uj.Likelihood) -> jax.Array:
    def table(gamma: jax.Array) -> jax.Array:
        return likelihood.observer.by_nucleus({"nuclei.gamma": gamma}).sum()

    return jax.lax.map(table, np.linspace(-2, 2.5, 680), batch_size=68)


def descents(likelihood: uj.Likelihood) -> object:
    coordinates = Coordinates(likelihood.free, likelihood.values())
    return _descend(likelihood, coordinates, starting_points(likelihood, STARTS, 0), MAX_STEPS // 5)


def main() -> None:
    if has_micro():
        compare("MICRO's deviance in a loop", MICRO, in_a_loop, 10)
    compare("a scan's rows", FITS / "auger_scan_3d.toml", tables, 10)
    compare("the horizon's descents", FITS / "auger_horizon.toml", descents, 1)


if __name__ == "__main__":
    main()
