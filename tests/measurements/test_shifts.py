"""The energy scale as a free parameter, and gradients where a model leaves bins empty."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import terms_of

from uhecr_jax.core.errors import InputError
from uhecr_jax.likelihood.data import Data

ENERGY_SHIFT = "systematics.energy_shift"
KINDS = ["counts", "folded", "fluxes", "moments", "sibyll", "ln_a", "histograms"]
FREE = {ENERGY_SHIFT: (-3.0, 3.0)}
NUCLEI = ["H", "He", "N", "Si", "Fe"]


def pure(element):
    return {f"nuclei.fractions.{name}": float(name == element) for name in NUCLEI}


def test_a_positive_shift_raises_the_true_energies(sky, kinds):
    (term,), (spectrum,) = terms_of(kinds["fluxes"]), kinds["fluxes"].spectra
    edges = np.append(spectrum.lg_e_low, spectrum.lg_e_high[-1]) + np.log10(1.14)
    expected = sky.flux(spectrum, np.log10(1.14)).total * np.diff(10**edges)
    assert_allclose(sky.predict(term, 1.0)["spectrum"], expected, rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_free_shift_equals_an_exact_one(sky, kinds, kind):
    (fixed,), (free,) = terms_of(kinds[kind]), terms_of(kinds[kind], FREE)
    rows = sky.rows(free)
    for shift in (-3.0, -1.3, 0.37, 1.0, 3.0):
        exact, found = sky.predict(fixed, shift), sky.predict(free, shift, rows=rows)
        for name, points in exact.items():
            # Bins of a histogram that expect less than one event are judged against one event.
            floor = 1e-3 if kind == "histograms" else 0
            assert_allclose(found[name], points, rtol=1e-3, atol=floor, err_msg=f"{name}, {shift}")


def test_the_slope_in_the_shift_has_no_jump(sky, kinds):
    (term,) = terms_of(kinds["counts"], FREE)
    rows = sky.rows(term)

    def ln_counts(shift):
        return jnp.log(sky.predict(term, shift, rows=rows)["spectrum"])

    slopes = jax.jit(jax.vmap(jax.jacfwd(ln_counts)))(np.linspace(-2.9, 2.9, 5801))
    assert np.abs(np.diff(slopes, axis=0) / slopes[1:]).max() < 1e-3
    assert np.isnan(ln_counts(3.1)).all()


def test_each_spectrum_has_its_own_shift_and_xmax_moves_with_the_first():
    data = Data(["auger-2020", "ta-2017"], "auger-2017")
    terms = terms_of(data, {f"{ENERGY_SHIFT}_2": (-1.0, 1.0)})
    assert [t.scale.shift for t in terms] == [ENERGY_SHIFT, f"{ENERGY_SHIFT}_2", ENERGY_SHIFT]
    assert [t.window.reach is None for t in terms] == [True, False, True]
    assert [*terms[0].observed, *terms[1].observed] == ["spectrum", "spectrum_2"]
    assert_allclose(
        [t.scale.factor({t.scale.shift: 1.0}, 19.0) for t in terms], [1.14, 1.21, 1.14], rtol=1e-12
    )


@pytest.mark.parametrize("errors", [[14.0], [0.14, 0.21]])
def test_impossible_energy_errors_are_refused(errors):
    with pytest.raises(InputError, match="one relative error"):
        Data("auger-2020", energy_errors=errors)


@pytest.fixture(scope="module")
def extremes(sky):
    corners = [
        (-4.0, 17.5, "H", 4e44),
        (4.0, 21.0, "Fe", 4e44),
        (-4.0, 17.5, "Fe", 4e44),
        (2.0, 19.0, "N", 0.0),
    ]
    names = "nuclei.gamma", "nuclei.lg_rigidity_cutoff", "nuclei.emissivity"
    return [
        sky.model.with_values(
            dict(zip(names, (gamma, cutoff, power), strict=True)) | pure(element)
        ).density()
        for gamma, cutoff, element, power in corners
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_every_term_has_finite_gradients_where_bins_are_empty(sky, kinds, extremes, kind):
    (term,) = terms_of(kinds[kind], FREE)

    @jax.jit
    @jax.value_and_grad
    def deviance(inputs):
        return sum(map(jnp.sum, term.deviances(sky.predict(term, *inputs)).values()))

    for density in extremes:
        rows = sky.rows(term, density=density)
        for shifts in [(-3.0, 6.0), (3.0, -6.0)]:
            assert all(np.isfinite(a).all() for a in jax.tree.leaves(deviance((*shifts, rows))))


def test_the_standard_gradient_is_finite_at_every_corner_of_the_bounds(auger):
    gradient = jax.jit(jax.value_and_grad(auger.deviance))
    spans = {n: np.clip(s, None, 1e46) for n, s in auger.ranges.items() if "fractions" not in n}
    for element, *corner in itertools.product(NUCLEI, *spans.values()):
        values = dict(zip(spans, corner, strict=True)) | pure(element)
        assert np.isfinite(jax.tree.leaves(gradient(values))).all(), values
