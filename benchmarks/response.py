"""A response: its time against the number of its rows, and its kernels against a solve's."""

import re

import jax
import numpy as np
from measure import FITS, report, seconds

import uhecr_jax as uj

jax.config.update("jax_enable_x64", True)
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}  # which run no kernel


def standard() -> tuple[uj.Model, np.ndarray]:
    likelihood = uj.Analysis.load(FITS / "auger.toml").likelihood(uj.default_directory())
    model = likelihood.model.with_tables(likelihood.setup.rates)
    return model, np.concatenate([term.window.weights(model.grid, 56) for term in likelihood.terms])


def building(model: uj.Model, weights: np.ndarray, repeats: int) -> float:
    return seconds(lambda: uj.Response(model, weights, tables=lambda: model.rates), repeats)


def standard_response() -> float:
    return building(*standard(), repeats=10)


def kernels(program: str) -> int:
    """Return how many kernels a compiled program runs. A loop that XLA has fused is one."""
    bodies = dict(re.findall(r"^(ENTRY|%\S+) [^\n]*\{\n(.*?)^\}", program, re.S | re.M))

    def count(name: str) -> int:
        total = 0
        for line in bodies[name].splitlines():
            operation = re.search(r" ([a-z-]+)\(", line.partition(" = ")[2])[1]
            if operation == "while":
                turns = int(re.search(r'known_trip_count":\{"n":"(\d+)', line)[1])
                total += turns * count(re.search(r"body=(%[^,\s]+)", line)[1])
            elif operation == "call" and "xla_cpu_small_call" not in line:
                total += count(re.search(r"to_apply=(%[^,\s]+)", line)[1])
            else:
                total += operation not in FREE
        return total

    return count("ENTRY")


def main() -> None:
    from uhecr_jax.response import sweep as transpose
    from uhecr_jax.response.rows import RowSet
    from uhecr_jax.response.sweep import Fold

    model, weights = standard()
    solve = jax.jit(uj.Model.density).lower(model).compile()
    own, one_solve = building(model, weights, 10), seconds(lambda: solve(model), 30)
    report("a response of 44 rows, in solves", own / one_solve, detail=f"{1e3 * own:.0f} ms")
    tenfold = np.concatenate([(1 + copy / 10) * weights for copy in range(10)])
    report("ten times the rows: time", building(model, tenfold, 4) / own, at_most=10)

    rates, rows = model.rates, model.rates.followed(weights[RowSet(weights).distinct()[0]])
    folds = [Fold(np.ones((1, model.clock.steps + 1)), model.injected)]
    (case,) = transpose._modes(model.propagation, rates, [0.0])
    width = transpose._batch(rates, folds, len(rows), 1).rows
    sweep = transpose._one_case.lower(case, rates, rows[:width], folds).compile()
    sweeps, (of_sweep, of_solve) = (
        -(-len(rows) // width),
        (kernels(p.as_text()) for p in (sweep, solve)),
    )
    detail = f"{sweeps} sweeps of {of_sweep:,} kernels, and {of_solve:,}"
    report("its kernels, in solves", sweeps * of_sweep / of_solve, at_most=3, detail=detail)


if __name__ == "__main__":
    main()
