"""The deviance and gradient of a fit with an environment, against one solve of its sources."""

import jax
from deviance import deviances
from measure import FITS, report, seconds

import uhecr_jax as uj

jax.config.update("jax_enable_x64", True)
TURNS = 20


def main() -> None:
    likelihood = uj.Analysis.load(FITS / "auger_environment.toml").likelihood(
        uj.default_directory()
    )
    values = {name: likelihood.values()[name] for name in likelihood.free.names}
    model = likelihood.model.with_tables(likelihood.model.tables())
    solve = jax.jit(uj.Model.density)
    pairs = [
        (
            seconds(lambda: deviances(likelihood, values, TURNS), 3) / TURNS,
            seconds(lambda: solve(model), 5),
        )
        for _ in range(4)
    ]
    own, one_solve = map(min, zip(*pairs, strict=True))
    detail = f"{1e3 * own:.2f} ms and {1e3 * one_solve:.1f} ms"
    report(
        "an environment's deviance and gradient, in solves",
        own / one_solve,
        at_most=0.2,
        detail=detail,
    )


if __name__ == "__main__":
    main()
