from dataclasses import replace

import jax
import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.paper.flux import METHODS
from uhecr_jax.paper.methods.cke import associated_protons, density_at
from uhecr_jax.physics.constants import LN10

EDGES = np.array([18.0, 18.5, 19.0, 19.6, 20.0, 20.3])
GAMMA, CUTOFF, STEP = 2.1, 19.833, 1e-3  # helium ends at 10^20.134 eV, inside the last bin
SPECTRUM = {"gamma": GAMMA, "lg_rigidity_cutoff": CUTOFF, "fractions": {"He": 0.7, "H": 0.3}}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def model():
    """Nothing in it is at the paper's value, so a setting that is ignored shows."""
    population = uj.Population(
        "light", **SPECTRUM, cutoff="sharp", evolution_index=-1.0, evolution=uj.StarFormation()
    )
    propagation = replace(
        uj.paper_propagation(z_max=1.0),
        cosmology=uj.Cosmology(60.0, 0.4, 0.6),
        cross_section_scale=2.0,
    )
    return uj.Model(population, propagation, lg_energy_min=18.0, lazy=True)


@pytest.fixture(scope="module")
def results(model):
    """Each method's flux and gradient at a point and its four neighbours, under jit and vmap."""
    points = np.array([GAMMA, CUTOFF]) + STEP * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])

    def run(method):
        def summary(point):
            values = {"light.gamma": point[0], "light.lg_rigidity_cutoff": point[1]}
            flux = uj.flux_by_method(model.with_values(values), EDGES, method)
            # Helium's last bin feels the cutoff through Γ alone, and the protons through z.
            return jax.numpy.log(flux.by_mass[0, -1] * flux.by_mass[-1, 2]), flux.by_mass

        return jax.jit(jax.vmap(jax.value_and_grad(summary, has_aux=True)))(points)

    return {method: run(method) for method in METHODS}


@pytest.mark.parametrize("method", METHODS)
def test_gradients_in_slope_and_cutoff_equal_differences(results, method):
    (values, _), gradients = results[method]
    np.testing.assert_allclose(gradients[0], (values[1::2] - values[2::2]) / (2 * STEP), rtol=5e-3)
    np.testing.assert_allclose(gradients[0], results["cke"][1][0], rtol=0.05)


def test_the_combined_method_honours_every_setting(results):
    combined, cke = (results[method][0][1][0] for method in ("combined", "cke"))
    np.testing.assert_allclose(combined[0], cke[0], rtol=5e-3)
    np.testing.assert_allclose(combined[-1, 2:4], cke[-1, 2:4], rtol=0.01)


def test_the_trajectory_method_is_near_where_the_limit_matters_little(results):
    trajectory, cke = (results[method][0][1][0] for method in ("trajectory", "cke"))
    np.testing.assert_allclose(trajectory[0, [0, 4]], cke[0, [0, 4]], rtol=0.02)


def test_short_lived_nuclei_follow_the_injection_at_any_redshift(model):
    z, lg_gamma, (population,) = np.array([0.0, 0.37]), np.array([10.2]), model.populations
    lg_energy = np.log10([[4 * 938.272e6], [938.272e6]]) + lg_gamma
    injection = population.spectrum(lg_energy)[0] * uj.StarFormation()(z) / (1 + z)
    decay = uj.Losses(model.propagation, 4).decay(0, LN10 * lg_gamma, np.log1p(z))
    np.testing.assert_allclose(
        density_at(model, z).at(lg_gamma)[:, 0, 0], injection / decay, rtol=0.02
    )
    with pytest.raises(uj.InputError, match="z_max"):
        density_at(model, 1.5)


@pytest.mark.parametrize("method", ["combined", "trajectory"])
@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"cross_sections": "psb"}, "psb-one-nucleon"),
        ({"cross_sections": "talys"}, "psb-one-nucleon"),
        ({"ebl": "gilmore"}, 'ebl = "none"'),
        ({"photopion": "stochastic"}, "continuous"),
    ],
)
def test_physics_outside_a_method_is_refused(method, change, remedy):
    model = uj.Model(uj.PaperPopulation("Fe"), replace(uj.paper_propagation(), **change), lazy=True)
    with pytest.raises(uj.InputError, match=remedy):
        uj.flux_by_method(model, EDGES, method)


def test_sources_at_a_distance_are_refused():
    near = uj.Population("far", **SPECTRUM, nearest_distance=10.0)
    for source in (near, uj.SingleSource("far", **SPECTRUM, distance=4.0, luminosity=1e40)):
        with pytest.raises(uj.InputError, match="fill the universe"):
            uj.flux_by_method(
                uj.Model(source, uj.paper_propagation(), lazy=True), EDGES, "combined"
            )


def test_wrong_choices_are_refused(model, study):
    stochastic = replace(uj.paper_propagation(), photopion="stochastic")
    for attempt, message in [
        (lambda: uj.flux_by_method(model, EDGES, "combine"), 'mean "combined"'),
        (lambda: uj.flux_by_method(model, np.linspace(18, 20, 5000), "combined"), "fewer bins"),
        (lambda: uj.CombinedMethod(study.losses, upper_limit="next"), "upper_limit"),
        (lambda: uj.TrajectoryMethod(study.losses, primary_limit="tau"), "primary_limit"),
        (lambda: uj.PaperPopulation("Fe", gamma=2.0), "more than 2"),
        (
            lambda: associated_protons(uj.Model(model.populations, stochastic, lazy=True)),
            "continuous",
        ),
    ]:
        with pytest.raises(uj.InputError, match=message):
            attempt()


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(uj.InputError, match="jax_enable_x64"):
        uj.Losses(uj.paper_propagation())
