import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import (
    COARSE,
    EDGES,
    REFERENCE,
    assert_matches_reference,
    assert_nuclei_match,
    population,
    read_reference,
    with_source,
)

import uhecr_jax as uj
from uhecr_jax.observables.flux import MASS_GROUPS
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.physics.photon_fields import CMB
from uhecr_jax.solver.substitution import inflows_in_parallel, inflows_in_turn

H0 = 70 / 3.08567758e19 * 3.15576e7  # per year
IRON = population(fractions={"Fe": 1.0}, lg_rigidity_cutoff=20.5)


def hubble(z):
    return H0 * np.sqrt(0.3 * (1 + z) ** 3 + 0.7)


def groups_and_reference(case):
    analysis = uj.Analysis.load(REFERENCE / f"{case}.toml")
    flux = uj.flux(analysis.model(), analysis.settings.output.lg_energy.edges())
    groups = np.array([flux.group(*masses) for masses in MASS_GROUPS])
    return groups, read_reference(REFERENCE / f"{case}.csv")


# For nuclei, what the README and the manual claim. That solver's nucleons make simpler pions.
@pytest.mark.parametrize(
    ("case", "of_nuclei", "of_nucleons"),
    [
        ("paper_iron", 1e-3, 0.01),
        ("paper_nitrogen", 1e-3, 0.01),
        ("mixed_psb", 1e-3, 0.03),
        ("two_populations_talys", 1e-3, 0.03),
        ("shapes", 1e-3, 0.03),
        ("horizon_mixed", 8e-3, 0.03),
        ("environment_mixed", 2e-3, 0.03),
        ("environment_pions", 3e-3, 0.03),
    ],
)
@pytest.mark.slow
def test_the_default_resolution_matches_a_brute_force_solver(case, of_nuclei, of_nucleons):
    groups, reference = groups_and_reference(case)
    assert_matches_reference(groups, reference, of_nucleons)
    assert_nuclei_match(groups, reference, of_nuclei)


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [
        ("simprop_iron", 0.10),
        ("crpropa_proton", 0.05),
        ("crpropa_nitrogen", 0.30),
        ("crpropa_iron", 0.35),
    ],
)
@pytest.mark.slow
def test_the_default_resolution_matches_the_monte_carlo_codes(case, tolerance):
    assert_matches_reference(*groups_and_reference(case), tolerance)


@pytest.mark.parametrize(("cross_sections", "cell_width"), [("psb", 0.2), ("talys", 0.035)])
def test_nucleons_are_conserved(cross_sections, cell_width):
    resolution = uj.Resolution(cell_width, nodes=2, steps=24)
    model = uj.Model(
        IRON, uj.Propagation(cross_sections, z_max=1.0), resolution, lg_energy_min=15.0
    )
    grid, clock = model.grid, model.clock
    # Nothing is injected near the grid's lower edge, so nothing leaves through it.
    rate = jnp.broadcast_to(1.0 * (grid.lg_gamma > 9), (clock.steps + 1, 1, grid.nodes, grid.cells))
    density = uj.solve(model.propagation, model.rates, uj.Injection(rate, (56,)))
    found = np.einsum("a,apc,p->", density.masses, density.values, grid.weights)
    per_gyr = 56 * np.einsum("pc,p->", rate[0, 0], grid.weights)
    assert found == pytest.approx(
        per_gyr * np.sum(clock.durations / hubble(clock.z)) / 1e9, rel=1e-7
    )
    assert found == pytest.approx(
        per_gyr * quad(lambda z: 1e-9 / (1 + z) / hubble(z), 0, 1)[0], rel=1e-3
    )


def free_streaming(resolution=None):
    source = population(
        fractions={"He": 1.0}, gamma=2.3, cutoff="exponential", evolution_index=2.0, emissivity=5e44
    )
    propagation = uj.Propagation(
        ebl="none", photopion="none", pair_production=False, cross_section_scale=0.0
    )
    return uj.flux(uj.Model(source, propagation, resolution, lg_energy_min=18.0), EDGES).total


@pytest.fixture(scope="module")
def analytic():
    """J = c / 4π ∫ dz Q((1 + z) E, z) / H, from the numbers alone."""

    def shape(energy):
        return energy**-2.3 * np.exp(-energy / (2 * 10**19.23))

    power = quad(lambda t: np.exp(2 * t) * shape(np.exp(t)), np.log(10**17.8), 52, epsabs=0)[0]
    scale = 5e44 * 6.241509e11 / power / 3.08567758e19**3 * 9.4607305e12 / (4 * np.pi)

    def at(energy):
        def injected(z):
            return shape((1 + z) * energy) * (1 + z) ** 2 / hubble(z)

        return scale * quad(injected, 0, 6.0, epsabs=0)[0]

    bins = zip(10 ** EDGES[:-1], 10 ** EDGES[1:], strict=True)
    return np.array([quad(at, low, high, epsabs=0)[0] / (high - low) for low, high in bins])


def test_without_interactions_the_flux_is_the_analytic_one(analytic):
    np.testing.assert_allclose(free_streaming(), analytic, rtol=3e-4)


def test_the_error_falls_at_least_as_the_square_of_the_step(analytic):
    coarse, fine = (
        abs(free_streaming(uj.Resolution(steps=n)) / analytic - 1).max() for n in (24, 48)
    )
    assert np.log2(coarse / fine) > 2


@pytest.mark.slow
def test_the_error_falls_with_the_order_of_the_cells(analytic):
    coarse, fine = (
        abs(free_streaming(uj.Resolution(width, 2, 200)) / analytic - 1).max()
        for width in (0.05, 0.0125)
    )
    assert np.log2(coarse / fine) / 2 > 2


def test_a_short_lived_nucleus_has_n_equal_to_q_tau():
    propagation = uj.Propagation("psb-one-nucleon", "none", "continuous")
    lg_gamma, masses = np.linspace(10.3, 11, 8), range(56, 46, -1)
    density = uj.Model(IRON, propagation, lg_energy_min=19.5).density().at(lg_gamma)
    lifetime = 1 / propagation.network().disintegration(masses).total_rate([CMB], lg_gamma)[0]
    injected = jax.jit(uj.Population.spectrum)(
        IRON, np.log10(56) + LG_NUCLEON_MASS + lg_gamma[None]
    )
    np.testing.assert_allclose(density[: len(masses)], injected * lifetime, rtol=1e-2)


def test_processors_and_accelerators_pass_on_the_same_currents():
    made, passed = np.random.default_rng(0).random((2, 21))
    found = jax.jit(inflows_in_parallel)(made, passed)
    np.testing.assert_allclose(found, inflows_in_turn(made, passed), rtol=1e-12)


@pytest.mark.slow
def test_the_default_resolution_is_converged_for_a_hard_narrow_spectrum():
    source = population(
        gamma=-1.5, lg_rigidity_cutoff=18.2, fractions={"H": 0.2, "He": 0.4, "N": 0.4}
    )
    default, fine = (
        uj.flux(
            uj.Model(source, resolution=resolution, lg_energy_min=18.0), np.linspace(18, 19.8, 19)
        )
        for resolution in (None, uj.Resolution(0.05, 4, 144))
    )
    for masses in MASS_GROUPS[:3]:
        judged = fine.group(*masses) > 0.02 * fine.total
        np.testing.assert_allclose(
            default.group(*masses)[judged], fine.group(*masses)[judged], rtol=3e-3
        )


@given(seed=st.integers(0, 1000), factor=st.floats(-3, 3))
def test_the_solver_is_linear_in_any_injection(small, seed, factor):
    first, second = np.random.default_rng(seed).random(
        (2, *jax.eval_shape(small.injection).rate.shape)
    )

    def solve(rate):
        return uj.solve(
            small.propagation, small.rates, uj.Injection(rate, small.injected_masses)
        ).values

    expected = solve(first) + factor * solve(second)
    np.testing.assert_allclose(
        solve(first + factor * second), expected, rtol=1e-8, atol=1e-12 * abs(expected).max()
    )


def test_populations_add(small):
    other = population(
        "b", gamma=-1.0, fractions={"He": 0.5, "N": 0.5}, evolution=uj.StarFormation()
    )
    first, second, both = (
        uj.flux(with_source(small, *sources), EDGES).total
        for sources in (small.populations, [other], [*small.populations, other])
    )
    np.testing.assert_allclose(both, first + second, rtol=1e-6)


PROPAGATIONS = [
    {"cross_sections": "psb"},
    {"cross_sections": "psb-one-nucleon"},
    {"photopion": "continuous"},
    {"pair_production": False},
    {"z_max": 0.5},
    {"ebl": "none"},
    {"ebl": "kneiske"},
]


@pytest.mark.parametrize("change", PROPAGATIONS, ids=str)
def test_each_choice_of_propagation_changes_the_flux(small, change):
    propagation = uj.Propagation(**{"cross_sections": "talys"} | change)
    changed = uj.flux(uj.Model(small.populations, propagation, COARSE, lg_energy_min=18.0), EDGES)
    assert abs(changed.total / uj.flux(small, EDGES).total - 1).max() > 0.01


def test_each_parameter_changes_the_flux(small):
    before = uj.flux(small, EDGES).total
    for name, value in small.values().items():
        after = uj.flux(small.with_values({name: value + 0.03 * (value or 1)}), EDGES).total
        assert abs(after / before - 1).max() > 1e-3, name


@pytest.mark.parametrize(
    "change",
    [{"cutoff": cutoff} for cutoff in ("sharp", "exponential", "sech")]
    + [{"emissivity_above": 18.5}, {"evolution": uj.ActiveGalaxies()}, {"nearest_distance": 100.0}],
    ids=str,
)
def test_each_choice_of_source_changes_the_injection(small, change):
    before, after = (
        jax.jit(uj.Model.injection)(each).rate
        for each in (small, with_source(small, population(**change)))
    )
    assert abs(after[before > 1e-20] / before[before > 1e-20] - 1).max() > 0.1


def test_nothing_is_taken_from_beyond_the_grid(small):
    assert np.isnan(uj.flux(small.with_values({"a.lg_rigidity_cutoff": 22.0}), EDGES).total).all()
    with pytest.raises(uj.InputError, match="lg_energy_min"):
        uj.flux(small, [17.0, 18.0])
    with pytest.raises(uj.InputError, match=r'Did you mean "a\.gamma"'):
        small.with_values({"a.gama": 1.0})
