"""The Galaxy's fields and the tracks through them, against CRPropa and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.core import vector_math
from uhecr_jax.core.sphere import unit_vectors
from uhecr_jax.physics.galactic_field import FIELD_MODELS, UNGER_FARRAR, parameters_of

FIELDS, TRACKS = (
    Table.read(ROOT / f"tests/reference/galaxy_{name}.csv", format="ascii.csv", comment="#")
    for name in ("fields", "tracks")
)


class Uniform(uj.GalacticField):
    """Along z within 2 kpc of the Sun, which is at the centre. Beyond `hole` it is not a number."""

    strength: uj.Scalar = uj.parameter(1.0)
    hole: uj.Scalar = uj.parameter(9.0)
    sun, edge = 0.0, 2.0

    def at(self, x, y, z):
        return jnp.array([0, 0, jnp.where(x > self.hole, jnp.nan, self.strength)])

    def turbulence(self, x, y, z):
        return 5.0 + 0 * x


def apart(first, second):
    chord = np.linalg.norm(unit_vectors(*first[:2]) - unit_vectors(*second[:2]), axis=-1)
    return np.degrees(chord)


@given(st.floats(1e-12, 1e6), st.floats(-100, 100), st.floats(-1, 1), st.floats(-1, 1))
def test_the_polynomials_are_the_functions(positive, angle, x, y):
    x, y = round(x, 6) + 0.0, round(y, 6) + 0.0
    assert_allclose(vector_math.log(jnp.array(positive)), np.log(positive), atol=1e-9)
    assert_allclose(
        vector_math.cos_sin(jnp.array(angle)), [np.cos(angle), np.sin(angle)], atol=1e-9
    )
    assert_allclose(vector_math.arctan2(jnp.array(y), jnp.array(x)), np.arctan2(y, x), atol=1e-9)


@pytest.mark.parametrize("model", FIELD_MODELS)
def test_a_field_is_crpropas(model):
    rows, field = FIELDS[FIELDS["model"] == model], uj.GalacticField(model)
    place = [np.array(rows[axis]) for axis in "xyz"]
    expected = [rows[f"b_{axis}"] for axis in "xyz"]
    assert_allclose(jax.jit(field.at)(*place), expected, atol=1e-5, rtol=0)
    assert_allclose(field.turbulence(*place), rows["b_rms"], atol=1e-5, rtol=0)


@pytest.mark.parametrize("model", UNGER_FARRAR)
def test_a_field_has_no_sources_and_is_finite_on_its_axis_and_plane(model):
    field = uj.GalacticField(
        model, disc_b1=0.0, **{} if model == "spur" else {"disc_b2": 0, "disc_b3": 0}
    )
    slopes = jax.jit(jax.jacfwd(lambda place: jnp.array(field.at(*place))))
    assert abs(np.trace(slopes(np.array([3.0, -2.0, 1.5])))) < 1e-6
    assert np.isfinite([slopes(np.array(place)) for place in ([0, 0, 1.0], [4.0, 0, 0])]).all()


@pytest.mark.slow
def test_the_tracks_are_crpropas():
    errors = []
    for rows in TRACKS.group_by("model").groups:
        found = uj.backtrack(rows["model"][0], rows["l"], rows["b"], rows["lg_rigidity"])
        errors += [*apart(found, (rows["l_outside"], rows["b_outside"]))]
    assert len(errors) == 225
    assert np.percentile(errors, 95) < 0.1


def test_draws_scatter_as_the_covariance_says():
    drawn = Table([parameters_of("base", seed) for seed in range(3000)])
    assert np.std(drawn["disc_b1"]) == pytest.approx(0.1396, rel=0.05)
    assert np.cov(drawn["disc_b1"], drawn["disc_b2"])[0, 1] == pytest.approx(-0.00913, rel=0.2)
    assert np.mean(drawn["pitch"]) == pytest.approx(10.1069, abs=0.01)
    field = uj.GalacticField(draw=1, pitch=0.2 * u.rad)
    assert field.parameters["disc_b1"] == drawn["disc_b1"][1]
    assert field.parameters["pitch"] == pytest.approx(11.459, abs=1e-3)


def test_a_track_in_a_uniform_field_is_an_arc_or_is_reported_as_trapped():
    radii = np.array([10.81007, 3.0, 1.2, 0.9])
    with pytest.warns(UserWarning, match="1 of 4 tracks did not leave"):
        found = uj.backtrack(Uniform(), 0.0, 0.0, 19 + np.log10(radii / 10.81007))
    assert_allclose(found.l[:3], np.degrees(2 * np.arcsin(1 / radii[:3])), atol=0.02)
    assert found.is_trapped.tolist() == [False, False, False, True]
    assert np.isnan([found.l[3], found.b[3]]).all()
    with pytest.raises(uj.InputError, match=r"not finite at x = 1,"):
        uj.backtrack(Uniform(hole=1.0), 0.0, 0.0, np.full(4, 20.0))


def test_turbulence_diffuses_as_it_should():
    field, bending = Uniform(strength=0.0, coherence_length=100.0), 1 / 10.81007
    found = uj.backtrack(field, np.zeros(20_000), 0.0, 19.0, jax.random.key(0))
    expected = 0.1 * 2.0 * (5.0 * bending) ** 2 / 2
    assert np.mean(np.radians(apart(found, (0.0, 0.0))) ** 2) == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
def test_gradients_equal_finite_differences():
    def outside(given):
        field = uj.GalacticField("base", toroidal_north=given[3], scale=given[4])
        found = uj.backtrack(field, given[0] + np.array([0.0, 90.0]), given[1], given[2])
        return jnp.concatenate([found.l, found.b])

    slopes, steps = jax.jit(jax.jacrev(outside)), 1e-5 * np.eye(5)
    for point in np.array([[120, 30, 19.0, 3.2, 1], [200, -50, 19.4, 3.2, 1.2]]):
        differences = [(outside(point + step) - outside(point - step)) / 2e-5 for step in steps]
        assert_allclose(slopes(point), np.transpose(differences), rtol=1e-3, atol=2e-3)


@pytest.mark.slow
def test_second_derivatives_compile_and_are_right():
    def latitude(lg_rigidity):
        return uj.backtrack("base", 100.0, 40.0, lg_rigidity).b

    below, here, above = map(latitude, (19.49, 19.5, 19.51))
    assert_allclose(jax.hessian(latitude)(19.5), (below - 2 * here + above) / 1e-4, rtol=0.02)


@pytest.mark.slow
def test_a_batch_equals_a_loop():
    longitude, keys = np.linspace(0, 350, 150), jax.random.split(jax.random.key(1), 150)

    def one(longitude, key):
        return uj.backtrack("base", longitude, 20.0, 19.2, key)

    batch = jax.jit(jax.vmap(one))(longitude, keys)
    for place in (0, 70, 149):
        assert apart(one(longitude[place], keys[place]), [angle[place] for angle in batch]) < 1e-6

    strengths = np.array([0.5, 2.0])
    by_field = jax.vmap(lambda b: uj.backtrack(Uniform(strength=b), 0.0, 0.0, 19.0).l)(strengths)
    assert_allclose(by_field, np.degrees(2 * np.arcsin(strengths / 10.81007)), atol=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: uj.GalacticField("bse"), 'Did you mean "base"'),
        (lambda: uj.GalacticField(coherence_length=0.06), "in pc.*not in kpc"),
        (lambda: uj.GalacticField(disc_height=800), "Give it in kpc"),
        (lambda: uj.GalacticField("twistX", toroidal_north=1.0), 'no key "toroidal_north"'),
        (lambda: uj.GalacticField("jf12", draw=1), "covariance"),
        (lambda: uj.GalacticField(scale=-1.0), "0 or more"),
        (lambda: uj.GalacticField(pitch=np.nan), "finite"),
        (lambda: uj.backtrack("base", 0.0, 100.0, 19.0), "off the sphere"),
        (lambda: uj.backtrack("base", 0.0, 0.0, 1e19), "log10"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(uj.InputError, match=message):
        make()
