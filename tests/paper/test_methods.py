import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, simpson

import uhecr_jax as uj
from uhecr_jax.paper.methods.trajectories import characteristic
from uhecr_jax.paper.study import EMISSIVITY, IRON, source
from uhecr_jax.physics.constants import ERG, LN10, MEGAPARSEC, NUCLEON_MASS
from uhecr_jax.physics.nuclei import lg_rest_energy

LOW, CRITICAL, HIGH = 40, 76, 128  # the study's points at lg Γ = 8.2, 9.1 and 10.4
ONE_LIFETIME = 1 - np.exp(-1)

pytestmark = pytest.mark.slow


def equation_15(lorentz_factor, gamma=2.3, mass=IRON):
    """Return Q per unit of Γ, km³ and Gyr."""
    emissivity = EMISSIVITY * ERG * 1e9 / MEGAPARSEC**3
    return (gamma - 2) * emissivity / (mass * NUCLEON_MASS) * lorentz_factor**-gamma


def secondaries(study, method, mass=24):
    return np.asarray(method.secondaries(source(IRON), study.lg_gamma))[
        study.losses.chain.row(mass)
    ]


@pytest.fixture(scope="module")
def counting(study):
    return uj.TrajectoryMethod(study.losses)


@pytest.mark.parametrize("gamma", [2.05, 2.7])
def test_the_injection_is_normalised_by_l0(gamma):
    lg_gamma = np.array([[6.0, 11.0]])
    injected = uj.PaperPopulation("N", gamma=gamma).spectrum(lg_gamma + lg_rest_energy(14))
    expected = 10**lg_gamma * equation_15(10**lg_gamma, gamma, 14)
    np.testing.assert_allclose(injected, expected, rtol=1e-6)


@pytest.mark.parametrize("primary", [2, 4, 9, 56])
def test_the_chain_frees_every_nucleon(study, primary):
    assert study.losses.chain.yields(primary)[1].sum() == primary


def test_secondaries_equal_their_integrals_written_out(study, counting):
    losses, lg_gamma = study.losses, study.lg_gamma[CRITICAL]
    z_min, z_next, z_primary = (limit[24][CRITICAL] for limit in study.secondary_limits)

    def integral(z_max, survival):
        z = np.append(np.linspace(0, z_min, 40, endpoint=False), np.linspace(z_min, z_max, 41))
        lg_then, jacobian = np.array([characteristic(losses, 24, lg_gamma, x, True) for x in z]).T
        dt_dz = 1 / ((1 + z) * losses.cosmology.hubble_rate(z))
        decay = losses.decay(losses.chain.row(24), LN10 * lg_then, np.log1p(z))
        weight = (
            dt_dz * jacobian * np.exp(-survival * cumulative_simpson(dt_dz * decay, x=z, initial=0))
        )
        paths = [
            uj.trajectory(losses, 25, lg, z=x) for lg, x in zip(lg_then[40:], z[40:], strict=True)
        ]
        generation = (1 + z[40:]) * [
            equation_15(10**p.lg_gamma_generation) * p.jacobian[-1, -1] / (1 + p.z_generation)
            for p in paths
        ]
        return 10**lg_gamma * simpson(weight[40:] * generation, x=z[40:])

    np.testing.assert_allclose(study.secondaries()[24][CRITICAL], integral(z_primary, 1), rtol=3e-3)
    np.testing.assert_allclose(
        secondaries(study, counting)[CRITICAL], integral(z_next, 0), rtol=3e-3
    )


def test_the_trial_limits_cut_off_one_and_many_lifetimes(study):
    full = study.secondaries()[24]
    near, far = (
        secondaries(study, uj.CombinedMethod(study.losses, upper_limit=limit)) / full
        for limit in ("next-mass", "primary")
    )
    np.testing.assert_allclose(near[HIGH], ONE_LIFETIME, rtol=1e-3)
    np.testing.assert_allclose(far[[LOW, CRITICAL, HIGH]], 1.0, rtol=3e-3)


def test_the_soft_cutoff_fills_in_below_the_sharp_one(study):
    soft = secondaries(study, uj.CombinedMethod(study.losses, soft=True), mass=9)
    sharp = study.secondaries()[9]
    np.testing.assert_allclose(soft[HIGH], sharp[HIGH], rtol=1e-6)
    assert soft[CRITICAL] > 1e3 * sharp[CRITICAL]
    assert soft[LOW] < 1e-4 * soft[CRITICAL]


def test_the_three_limits_of_the_primaries(study, counting):
    methods = (
        counting,
        *(
            uj.TrajectoryMethod(study.losses, primary_limit=limit)
            for limit in ("lifetime", "critical")
        ),
    )
    next_mass, lifetime, critical = (
        np.asarray(method.primaries(source(IRON), study.lg_gamma))[0] / study.primaries(IRON)
        for method in methods
    )
    np.testing.assert_allclose([next_mass[HIGH], lifetime[HIGH]], 1.0, rtol=1e-3)
    np.testing.assert_allclose([next_mass[LOW], critical[LOW]], 1.0, rtol=0.03)
    assert critical[HIGH] == 0
    assert critical[CRITICAL] < next_mass[CRITICAL] < lifetime[CRITICAL]


def test_a_proton_within_its_brothers_limits_is_as_rare_as_its_brother(study, counting):
    method = uj.TrajectoryMethod(study.losses, proton_limit="brother")
    protons = method.protons(source(IRON), study.lg_gamma)[study.losses.chain.row(24)]
    np.testing.assert_allclose(protons[HIGH], secondaries(study, counting)[HIGH], rtol=1e-3)


def test_the_protons_of_the_three_methods_meet_at_high_energy(study, counting):
    counted = counting.protons(source(IRON), study.lg_gamma).sum(axis=0)
    np.testing.assert_allclose(
        [counted[HIGH], study.protons(IRON)[HIGH]], study.cke()[1][HIGH], rtol=0.02
    )


def test_the_associated_protons_are_all_the_protons(study):
    np.testing.assert_allclose(sum(study.cke_protons.values()), study.cke()[1], rtol=1e-4)


def test_primaries_equal_those_of_cke(study):
    np.testing.assert_allclose(study.primaries(IRON)[:-4], study.cke()[IRON][:-4], rtol=3e-3)
