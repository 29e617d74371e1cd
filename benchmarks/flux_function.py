"""`flux_function` and mocks of many truths, against the solves that they replace."""

import jax
import numpy as np
from measure import FITS, report, seconds

import uhecr_jax as uj

EDGES = np.linspace(18.5, 20.5, 21)
FREE = ["nuclei.gamma", "nuclei.lg_rigidity_cutoff", "nuclei.emissivity", "nuclei.fractions"]
FEW, MANY, MILLION = 32, 20_000, 1_000_000


def truths(count: int) -> dict[str, np.ndarray]:
    generator = np.random.default_rng(0)
    fractions = generator.dirichlet(np.ones(5), count).T
    return {
        "nuclei.gamma": generator.uniform(-2.0, 2.5, count),
        "nuclei.lg_rigidity_cutoff": generator.uniform(18.2, 20.0, count),
        "nuclei.emissivity": 10 ** generator.uniform(44, 45, count),
    } | {
        f"nuclei.fractions.{name}": share
        for name, share in zip(("H", "He", "N", "Si", "Fe"), fractions, strict=True)
    }


def everything(flux: uj.Flux | uj.GroupedFlux) -> list[jax.Array]:
    groups = (1, 1), (2, 4), (5, 22), (23, 38), (39, 56)
    return [flux.total, *(flux.group(*group) for group in groups), *flux.ln_a_moments()]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    analysis = uj.Analysis.load(FITS / "auger.toml")
    model = analysis.model(lg_energy_min=EDGES[0])
    few, many = truths(FEW), truths(MANY)

    def solved(model: uj.Model, values: dict) -> uj.Flux:
        return uj.flux(model.with_values(values), EDGES)

    once = jax.jit(lambda model: solved(model, {}).total)
    solve = seconds(lambda: once(model))
    solves = jax.jit(jax.vmap(lambda *given: everything(solved(*given)), (None, 0)))
    in_a_batch = seconds(lambda: solves(model, few), 3) / FEW
    building = seconds(lambda: uj.flux_function(model, EDGES, FREE), 3)
    report("building it, in solves", building / solve, at_most=50, detail=f"{building:.2f} s")

    flux_of = uj.flux_function(model, EDGES, FREE)
    for what, read, target in (("total", lambda f: f.total, 1000), ("all", everything, 500)):
        batch = jax.jit(jax.vmap(lambda f, values, read=read: read(f(values)), (None, 0)))
        each = seconds(lambda batch=batch: batch(flux_of, many), 5) / MANY
        detail = f"{1e6 * each:.1f} µs against {1e3 * in_a_batch:.1f} ms"
        report(
            f"{what}: speed over vmap(uj.flux)", in_a_batch / each, at_least=target, detail=detail
        )
        memory = batch.lower(flux_of, truths(MILLION)).compile().memory_analysis()
        report(f"{what}: GB beyond a million outputs", memory.temp_size_in_bytes / 1e9, at_most=1)

    # Far beyond the cutoff both fluxes are the ripples of the grid's polynomials.
    exact, quick = np.array(solves(model, few)), np.array(batch(flux_of, few))
    weighted = exact[0] * 1000 ** EDGES[1:]
    is_judged = weighted > 1e-3 * weighted.max(axis=1, keepdims=True)
    errors = abs(quick - exact) / np.array([exact[0]] * 6 + [np.ones_like(exact[0])] * 2)
    report("largest difference: total", errors[0, is_judged].max(), at_most=1e-6)
    report("largest difference: groups and moments", errors[1:, is_judged].max(), at_most=1e-6)

    likelihood, values = analysis.likelihood(), truths(100_000)
    drawing = seconds(lambda: uj.draw_mocks(likelihood, values), 1)
    detail = f"{drawing:.1f} s against {1e3 * solve:.0f} ms"
    report(
        "100,000 mocks of as many truths, in solves", drawing / solve, at_most=1000, detail=detail
    )


if __name__ == "__main__":
    main()
