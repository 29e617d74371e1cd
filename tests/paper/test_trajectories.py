import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.paper.methods.characteristics import PIECES
from uhecr_jax.paper.methods.trajectories import characteristic
from uhecr_jax.paper.study import IRON
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.photon_fields import CMB


def test_scaled_lifetimes_equal_those_on_a_hotter_cmb(study):
    lg_gamma = np.array([8.813, 9.377, 10.941])
    direct = (
        uj.paper_propagation().network().disintegration([24]).total_rate([CMB], lg_gamma, [2.0])
    )
    scaled = study.losses.decay(study.losses.chain.row(24), LN10 * lg_gamma, np.log(3.0))
    np.testing.assert_allclose(scaled, direct[0, 0], rtol=1e-5)


def test_below_every_threshold_only_the_expansion_acts(study):
    lg_gamma, jacobian = characteristic(study.losses, IRON, 6.0, 2.0, forward_mode=True)
    np.testing.assert_allclose([10**lg_gamma, jacobian], [3e6, 3.0], rtol=1e-7)


def test_a_trajectory_that_leaves_the_tables_gives_no_number(study):
    assert np.isnan(characteristic(study.losses, 1, 9.0, 1.0, forward_mode=True)).all()


@pytest.mark.parametrize("z", [0.0, 2.0])
def test_decay_balances_slowing_down_at_the_critical_factor(study, z):
    losses = study.losses
    place = losses.chain.row(40), np.log(uj.critical_lorentz_factor(losses, 40, z)), np.log1p(z)
    slowing = losses.loss(*place)[0] + losses.hubble(place[2])
    np.testing.assert_allclose(losses.decay(*place), slowing, rtol=2e-3)


@pytest.mark.parametrize("point", [8, 50, 75])
@pytest.mark.slow
def test_the_limits_lie_on_the_trajectory(study, point):
    z_min, z_next, z_primary = (limit[24][point] for limit in study.secondary_limits)
    lg_gamma = study.lg_gamma[point]
    path = uj.trajectory(study.losses, 24, lg_gamma)
    np.testing.assert_allclose([z_next, z_primary], [path.z_next, path.z_generation], rtol=2e-3)
    lg_gamma_then, _ = characteristic(study.losses, 24, lg_gamma, z_min, forward_mode=True)
    critical = uj.critical_lorentz_factor(study.losses, 25, z_min)
    np.testing.assert_allclose(10**lg_gamma_then, critical, rtol=2e-3)


@pytest.mark.parametrize(
    ("mass", "lg_gamma", "z"), [(2, 8.7, 0.5), (9, 8.6, 0.0), (24, 9.35, 0.0), (40, 8.8, 3.0)]
)
@pytest.mark.slow
def test_joined_links_equal_the_integrated_trajectory(study, mass, lg_gamma, z):
    path = uj.trajectory(study.losses, mass, lg_gamma, z=z)
    shape = len(study.combined.parents), len(study.lg_gamma), PIECES + 1
    start = np.full(shape, np.log1p(z)), np.full(shape, LN10 * lg_gamma)
    shift = [
        each[study.losses.chain.row(mass), 0, 0] for each in study.combined.shift(IRON, *start)
    ]
    gain = LN10 * (path.lg_gamma_generation - lg_gamma)
    expected = np.log((1 + path.z_generation) / (1 + z)), gain, np.log(path.jacobian[-1, -1]) - gain
    np.testing.assert_allclose(shift, expected, rtol=5e-3)


def test_a_stable_parent_holds_a_trajectory_back(study):
    path = uj.trajectory(study.losses, 3, 9.3)
    critical = uj.critical_lorentz_factor(study.losses, 4, path.z_next)
    np.testing.assert_allclose(10 ** path.lg_gamma[0, -1], critical, rtol=1e-5)


def test_a_trajectory_above_the_highest_lorentz_factor_is_forbidden(study):
    end = float(uj.trajectory(study.losses, 14, 9.5).lg_gamma_generation)
    assert uj.trajectory(study.losses, 14, 9.5, lg_gamma_max=end + 0.01).allowed
    assert not uj.trajectory(study.losses, 14, 9.5, lg_gamma_max=end - 0.01).allowed


@pytest.mark.parametrize(("mass", "primary"), [(56, 24), (1, 56), (7, 56)])
def test_a_trajectory_needs_a_nucleus_below_its_primary(study, mass, primary):
    with pytest.raises(uj.InputError, match=str(mass)):
        uj.trajectory(study.losses, mass, 9.0, primary)
