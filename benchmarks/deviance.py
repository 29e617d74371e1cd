"""The deviance and its gradient in a compiled loop, against two bare products; and from Python."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
from measure import FITS, MICRO, has_micro, report, seconds

import uhecr_jax as uj
from uhecr_jax.storage.cache import default_directory

jax.config.update("jax_enable_x64", True)
TURNS = 2000
TINY = 1e-300  # ties each turn to the one before, so that none can be left out
INLINE = "--inline"


@partial(jax.jit, static_argnums=2)
def deviances(likelihood: uj.Likelihood, values: dict, turns: int = TURNS) -> dict:
    def turn(_: int, values: dict) -> dict:
        deviance, gradient = jax.value_and_grad(likelihood.deviance)(values)
        return jax.tree.map(
            lambda value, slope: value + TINY * (slope + deviance), values, gradient
        )

    return jax.lax.fori_loop(0, turns, turn, values)


@jax.jit
def products(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    return jax.lax.fori_loop(0, TURNS, lambda _, v: v + TINY * ((matrix @ v) @ matrix), vector)


def in_a_loop(analysis: str | Path) -> tuple[uj.Likelihood, float]:
    likelihood = uj.Analysis.load(FITS / analysis).likelihood(default_directory())
    values = {name: likelihood.values()[name] for name in likelihood.free.names}
    return likelihood, seconds(lambda: deviances(likelihood, values), repeats=30) / TURNS


def from_python(function: Callable[[], object]) -> float:
    return seconds(lambda: [function() for _ in range(TURNS)][-1], repeats=10) / TURNS


def against_products(name: str, analysis: str | Path) -> tuple[uj.Likelihood, float]:
    likelihood, own = in_a_loop(analysis)
    matrices = likelihood.observer.matrices
    matrix = jax.numpy.hstack([each.reshape(each.shape[1], -1) for each in matrices])
    bare = seconds(lambda: products(matrix, matrix[0]), repeats=30) / TURNS
    detail = f"{1e6 * own:.1f} µs and {1e6 * bare:.1f} µs, matrix {matrix.shape}"
    report(f"{name} and gradient over two products", own / bare, at_most=3, detail=detail)
    return likelihood, own


def flat_against_loop(name: str, likelihood: uj.Likelihood, loop: float) -> tuple[uj.Flat, float]:
    flat, nothing = uj.Flat(likelihood), jax.jit(lambda x: x + 1)
    call = from_python(lambda: flat.value_and_gradient(flat.start))
    empty = from_python(lambda: np.array(nothing(flat.start)))
    detail = f"{1e6 * call:.1f} µs; the empty call takes {1e6 * empty:.1f} µs"
    what = f"{name} over the loop plus an empty call"
    report(what, call / (loop + empty), at_most=1.5, detail=detail)
    return flat, call


def main() -> None:
    if sys.argv[1:] == [INLINE]:
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        flat_against_loop("uj.Flat, dispatched inline,", *in_a_loop("auger.toml"))
        return
    if has_micro():
        against_products("MICRO's deviance", MICRO)
    likelihood, own = against_products("the standard deviance", "auger.toml")
    _, both = in_a_loop("auger_messengers.toml")
    report(
        "with both messengers over without", both / own, at_most=2, detail=f"{1e6 * both:.1f} µs"
    )

    flat, call = flat_against_loop("uj.Flat", likelihood, own)
    plain, values = jax.jit(jax.value_and_grad(likelihood.deviance)), flat.values(flat.start)
    general = jax.jit(jax.value_and_grad(uj.Likelihood.deviance, argnums=1))
    for what, function in (
        ("closed over", lambda: plain(values)),
        ("as an argument", lambda: general(likelihood, values)),
    ):
        spent = from_python(lambda function=function: jax.device_get(function()))
        report(f"a dict of values, the likelihood {what}, over uj.Flat", spent / call)
    subprocess.run([sys.executable, __file__, INLINE], check=True)  # JAX reads that option once


if __name__ == "__main__":
    main()
