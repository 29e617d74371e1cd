"""A response: its time against the number of its rows, and its kernels against a solve's."""

import re

import jax
import numpy as np
from measure import FITS, report, seconds

import uhecr_jax as uj
from uhecr_jax.response import adjoint
from uhecr_jax.response.rows import Rows

jax.config.update("jax_enable_x64", True)
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}  # which run no kernel


def standard() -> tuple[uj.Model, np.ndarray]:
    likelihood = uj.Analysis.load(FITS / "auger.toml").likelihood(uj.default_directory())
    model = likelihood.model.with_tables(likelihood.model.tables())
    return model, np.concatenate([term.rows(model, {}).weights for term in likelihood.terms])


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
    model, weights = standard()
    solve = jax.jit(uj.Model.density).lower(model).compile()
    own, one_solve = building(model, weights, 10), seconds(lambda: solve(model), 30)
    report("a response of 44 rows, in solves", own / one_solve, detail=f"{1e3 * own:.0f} ms")
    tenfold = np.concatenate([(1 + copy / 10) * weights for copy in range(10)])
    report("ten times the rows: time", building(model, tenfold, 4) / own, at_most=10)

    rates, (distinct, _) = model.rates, Rows.of_flux(weights).distinct(model)
    rows = distinct.on_nuclei(rates.followed, model.grid)
    bases = [adjoint.InjectionBasis(np.ones((1, model.clock.steps + 1)), model.injected)]
    (case,) = adjoint.fourier_modes(model.propagation, rates)
    width = adjoint._batch(rates, bases, len(rows), 1).rows
    program = adjoint._one_case.lower(case, rates, rows[:width], bases).compile()
    calls, of_adjoint, of_solve = (
        -(-len(rows) // width),
        *(kernels(p.as_text()) for p in (program, solve)),
    )
    detail = f"{calls} adjoint solves of {of_adjoint:,} kernels, and {of_solve:,}"
    report("its kernels, in solves", calls * of_adjoint / of_solve, at_most=3, detail=detail)


if __name__ == "__main__":
    main()
