"""Ties: their order, fractions, the ranges that a response must cover, and what is refused."""

import jax
import numpy as np
import pytest
from support import population

import uhecr_jax as uj
from uhecr_jax.parameters.ties import Ties

deviance = jax.jit(uj.Likelihood.deviance)


def test_a_chain_is_followed_in_any_order_and_by_the_model_too(build):
    ties = {"a.gamma": lambda values: 4 * values["bump.width"], "bump.width": "mass.offset"}
    with pytest.raises(uj.InputError, match=r"bump\.width is 0"):
        build(ties=ties)
    ties["bump.width"] = lambda values: values["bump.lg_peak"] - 18
    likelihood = build(["bump.lg_peak"], ties=ties)
    assert likelihood.values()["a.gamma"] == pytest.approx(2.0)
    moved = {"bump.lg_peak": 18.25}
    assert likelihood.model.with_values(moved).values()["a.gamma"] == pytest.approx(1.0)
    untied = moved | {"bump.width": 0.25, "a.gamma": 1.0}
    assert float(deviance(likelihood, moved)) == pytest.approx(float(deviance(build(), untied)))
    with pytest.warns(UserWarning, match='"a.gamma" is tied'):
        assert likelihood.complete(moved | {"a.gamma": 3.0})["a.gamma"] == pytest.approx(1.0)


def test_a_tied_parameter_is_not_free(build):
    ties = {"a.lg_rigidity_cutoff": "bump.lg_peak"}
    with pytest.warns(UserWarning, match="not free itself"):
        likelihood = build(["bump.lg_peak", "a.lg_rigidity_cutoff"], ties=ties)
    assert likelihood.free.names == ("bump.lg_peak",)
    with pytest.raises(uj.InputError, match=r"is tied\. Vary what it follows"):
        uj.scan(likelihood, {"a.lg_rigidity_cutoff": [18.0, 19.0]})


def test_fractions_follow_as_a_whole_or_one_by_one():
    three = population("c", fractions={"H": 0.2, "He": 0.2, "N": 0.6})
    ties = {"b.fractions": "a.fractions", "c.fractions.N": "a.fractions.H"}
    model = uj.Model(
        [population(), population("b", fractions={"N": 1, "H": 0}), three], lazy=True, ties=ties
    )
    values = model.with_shares({"a.fractions.H": 0.8}).values()
    assert [values[f"b.fractions.{each}"] for each in ("H", "N")] == pytest.approx([0.8, 0.2])
    assert [values[f"c.fractions.{n}"] for n in three.fractions] == pytest.approx([0.1, 0.1, 0.8])


@pytest.mark.parametrize(
    "leader", ["bump.evolution_index", lambda v: -(v["bump.evolution_index"] ** 2)]
)
@pytest.mark.slow
def test_the_response_covers_a_history_that_follows(build, leader):
    name = "bump.evolution_index"
    likelihood = build([name], bounds={name: (-2.0, 3.0)}, ties={"a.evolution_index": leader})
    expected = likelihood.model_at({name: 3.0})
    assert expected.values()["a.evolution_index"] in (3, -9)
    rows = jax.jit(uj.Likelihood.rows)(likelihood, {name: 3.0})
    edges = np.array([19.0, 19.1])
    np.testing.assert_allclose(rows[0], uj.flux(expected, edges).total * np.diff(10**edges), 1e-3)


@pytest.mark.parametrize(
    ("ties", "free", "message"),
    [
        ({"a.gamma": "a.gama"}, [], 'Did you mean "a.gamma"'),
        ({"a.gamma": "a.gamma"}, [], "which is a circle"),
        (
            {"a.gamma": "mass.offset", "mass.offset": lambda v: v["a.gamma"]},
            [],
            "which is a circle",
        ),
        ({"a.fractions.H": "a.fractions.N"}, [], "count as one parameter"),
        ({"a.emissivity": "a.gamma"}, [], "different units"),
        ({"a.fractions": "bump.fractions"}, [], "do not hold the same"),
        ({"a.gamma": 2.0}, [], "Give the name of a parameter"),
        ({"a.gamma": lambda v: np.ones(2)}, [], "has the shape"),
        ({"a.fractions.N": "bump.fractions.N"}, ["a.fractions.H"], "gives way to"),
    ],
)
def test_a_tie_that_cannot_hold_is_refused(build, ties, free, message):
    with pytest.raises(uj.InputError, match=message):
        build(free, ties=ties)


def test_a_group_may_repeat_the_ties_of_its_model_but_not_contradict_them(small):
    sources, ties = [population(), population("b")], {"b.fractions": "a.fractions"}
    model = uj.Model(sources, small.propagation, lg_energy_min=18.0, lazy=True, ties=ties)
    repeated = Ties.resolve(model.ties.leaders | ties, model.known)
    assert repeated.leaders == model.ties.leaders
    with pytest.raises(uj.InputError, match="tied twice"):
        Ties.resolve(ties | {"b.fractions.H": "a.fractions.N"}, model.known)
