"""Likelihoods with the real parameters and priors, but a cheap formula in place of the physics."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.fitting.curvature import Quadratic


class NoObserver(eqx.Module):
    model: uj.Model


class Formula(uj.Likelihood):
    def _observer(self, model, rows, method):
        return NoObserver(model)


class TwoValleys(Formula):
    """Gamma is 0.7 N(-2, 0.1) + 0.3 N(2, 0.2), and knots[0] is N(gamma², 0.05). No more is seen."""

    def predictions(self, values):
        return {"gamma": values["nuclei.gamma"], "knot": values["own.knots"][0]}

    def pointwise(self, predicted):
        gamma, knot = predicted["gamma"], predicted["knot"]
        mixture = jnp.logaddexp(
            np.log(0.7 / 0.1) - ((gamma + 2) / 0.1) ** 2 / 2,
            np.log(0.3 / 0.2) - ((gamma - 2) / 0.2) ** 2 / 2,
        )
        return {"peaks": -2 * mixture, "valley": ((knot - gamma**2) / 0.05) ** 2}


class FewCounts(Formula):
    """Poisson counts that mix three slopes."""

    def predictions(self, values):
        x = np.linspace(0, 1, len(self.observed["spectrum"]))
        shapes = {"N": 1.0, "H": 3 * (1 - x) ** 4, "Fe": 3 * x**4}
        mixed = sum(values[f"nuclei.fractions.{name}"] * shape for name, shape in shapes.items())
        return {"spectrum": 40 * jnp.exp(-values["nuclei.gamma"] * x) * mixed}


class Undetected(Formula):
    """The data allow an emissivity of up to about 1e44, and do not need any."""

    def predictions(self, values):
        return {"signal": values["nuclei.emissivity"] / 1e44}

    def pointwise(self, predicted):
        return {"signal": predicted["signal"] ** 2}


def build(kind, free, emissivity=1e44, **options):
    fractions = {"N": 0.3, "H": 0.2, "Fe": 0.1, "He": 0.4}
    populations = [
        uj.Population(
            "nuclei", gamma=1.0, lg_rigidity_cutoff=18.6, fractions=fractions, emissivity=emissivity
        ),
        uj.CustomPopulation(
            "own",
            lambda _, lg_energy, z, knots: 100 ** (18 - lg_energy),
            nuclei=["H"],
            parameters={"knots": np.array([4.0, 1.0])},
        ),
    ]
    return kind(
        uj.Model(populations, lazy=True), uj.Data("auger-2020", "auger-2017"), free, **options
    )


THREE_FRACTIONS = [f"nuclei.fractions.{name}" for name in ("Fe", "H", "N")]


@pytest.fixture(scope="session")
def undetected_from():
    return lambda start: build(Undetected, ["nuclei.emissivity"], start)


@pytest.fixture(scope="session")
def valleys_with():
    return lambda free, **options: build(TwoValleys, free, **options)


@pytest.fixture(scope="session")
def valleys(valleys_with):
    powers, shift = ["nuclei.emissivity", "own.emissivity"], "systematics.xmax_shift"
    return valleys_with(
        ["nuclei.gamma", "own.knots", *powers, *THREE_FRACTIONS, shift],
        bounds={"own.knots": (0.0, 10.0)},
        priors={
            "nuclei.fractions": uj.Dirichlet((3.0, 0.7, 2.0)),  # N, H, Fe
            "own.emissivity": uj.Normal(1e44, 2e44),
        },
    )


@pytest.fixture(scope="session")
def valleys_fit(valleys):
    vectors = (valleys.free.pack(valleys.values() | {"nuclei.gamma": g}) for g in (-2.0, 2.0))
    return uj.Fit(tuple(uj.Minimum(Quadratic.at(valleys, vector)) for vector in vectors), 0)


@pytest.fixture(scope="session")
def valleys_posterior(valleys, valleys_fit):
    return uj.sample(valleys, valleys_fit, draws=1500)


@pytest.fixture(scope="session")
def few_counts():
    whole = build(FewCounts, ["nuclei.gamma", *THREE_FRACTIONS], bounds={"nuclei.gamma": (0, 2)})
    return eqx.tree_at(lambda likelihood: likelihood.terms, whole, whole.terms[:1])
