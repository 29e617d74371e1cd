"""Nuclei that break up round their source."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from own_code import Bump, Glow
from support import COARSE, EDGES, ROOT, central_difference, heavy_folder, population

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.observables.flux import MASS_GROUPS
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LG_NUCLEON_MASS
from uhecr_jax.physics.nuclei import IRON, lg_rest_energy
from uhecr_jax.physics.photon_fields import BOLTZMANN, BlackBody
from uhecr_jax.physics.photopion import sophia
from uhecr_jax.response.direct import solve_secondaries
from uhecr_jax.response.rows import CASCADE_UNIT, Rows

ESCAPE = {"lg_escape_ratio": 2.0, "escape_index": -0.7}
WARM, PEAKED = ESCAPE | {"temperature": 600.0}, ESCAPE | {"peak_energy": 0.1}
AT = "a.environment."
TALYS = uj.Propagation("talys")


def model_of(environment=WARM, physics=TALYS, resolution=COARSE, lazy=True, lowest=16.0, **source):
    source = population(environment=environment, **{"gamma": 1.0} | source)
    return uj.Model(source, physics, resolution, lg_energy_min=lowest, lazy=lazy)


@pytest.fixture(scope="module")
def warm():
    return model_of(lazy=False)


@jax.jit
def today(model):
    """Return the nucleons and the energy that are injected, and the events in the sources."""
    injection, grid = model.injection(), model.grid
    masses = np.array([getattr(own, "mass", own) for own in injection.masses])
    nucleons = jnp.tensordot(masses, injection.rate[-1], 1) * grid.weights[:, None]
    events = None if injection.events is None else injection.events[-1] * grid.weights[:, None]
    return nucleons.sum(), (nucleons * 10**grid.lg_gamma).sum(), events


def bare(model):
    return model.replaced(populations=(model.populations[0].replaced(environment=None),))


@given(lg_t=st.floats(1.5, 4.0), ratio=st.floats(-2, 6), index=st.floats(-2, 0.5))
def test_nucleons_are_conserved(warm, lg_t, ratio, index):
    values = {"temperature": 10**lg_t, "lg_escape_ratio": ratio, "escape_index": index}
    model = warm.with_values({AT + key: value for key, value in values.items()})
    # A few in a hot source lose so much in one collision that they leave the grid.
    tolerance = 1e-9 if lg_t < 2 else 1e-3
    assert_allclose(today(model)[0], today(bare(warm))[0], rtol=tolerance)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:beyond iron")
@pytest.mark.parametrize("case", ["psb", "no pions", "narrow cells", "protons", "lead", "own"])
def test_also_with_other_physics(case, tmp_path):
    cold = ESCAPE | {"temperature": 80.0}
    heavy = uj.Propagation("talys", heavy_cross_sections=heavy_folder(tmp_path))
    keys = {
        "psb": {"physics": uj.Propagation("psb"), "fractions": {"Fe": 1.0}},
        "no pions": {"physics": uj.Propagation("talys", photopion="none")},
        "narrow cells": {"resolution": uj.Resolution(0.033, 2, 8), "lowest": 16.04},
        "protons": {"fractions": {"H": 1.0}},
        "lead": {"physics": heavy, "fractions": {"Pb": 1.0}, "lowest": 17.0},
        "own": {"environment": Glow(lg_peak=-2.0, **ESCAPE)},
    }[case]
    model = model_of(**{"environment": cold} | keys)
    (nucleons, energy, _), before = today(model), today(bare(model))
    assert_allclose(nucleons, before[0], rtol=1e-7)
    assert energy < 0.999 * before[1] or case == "no pions"


def test_the_energy_that_is_lost_is_that_of_the_pions(warm):
    (_, energy, events), before = today(warm), today(bare(warm))[1]
    taken = 1 - sophia().nucleon.energy_share
    in_pions = np.tensordot(taken, events[: len(taken)] * 10**warm.grid.lg_gamma, 1).sum()
    assert in_pions > 0.01 * before
    assert_allclose(before - energy, in_pions, rtol=5e-3)


def test_a_very_small_ratio_gives_the_bare_population(warm):
    thin = uj.flux(warm.with_values({AT + "lg_escape_ratio": -12.0}), EDGES).by_mass
    expected = uj.flux(bare(warm), EDGES).by_mass
    assert_allclose(thin, expected, rtol=1e-6, atol=1e-12 * expected.max())
    assert uj.flux(warm, EDGES).group(5, 22)[3] < 0.5 * uj.flux(bare(warm), EDGES).group(5, 22)[3]


def as_table(density):
    energy = np.geomspace(1e-6, 100, 1601)
    return uj.TabulatedField(np.array([0.0, 1.0]), energy, np.array([density(energy)] * 2), False)


POWER_LAW = as_table(lambda e: (e / 0.1) ** np.where(e < 0.1, 1.5, -2.0))
LINE = as_table(lambda e: np.exp(-((np.log10(e / 0.3) / 0.05) ** 2) / 2))
FIELDS = {
    "black body": (WARM, BlackBody(600.0, 1.0)),
    "the coldest": (ESCAPE | {"temperature": 30.0}, BlackBody(30.0, 1.0)),
    "power law": (PEAKED, POWER_LAW),
    "table": (ESCAPE | {"file": POWER_LAW}, POWER_LAW),
    "line": (ESCAPE | {"file": LINE}, LINE),
}


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.slow
def test_the_times_are_those_of_the_propagations_own_integral(name):
    environment, field = FIELDS[name]
    model = model_of(environment, resolution=uj.Resolution(), fractions={"N": 0.5, "Fe": 0.5})
    edges = np.linspace(17.95, 20.45, 26)
    found, lg_energy = uj.escaping(model, edges), edges[:-1] + 0.05
    network = TALYS.network()

    def rate(mass):
        lg_gamma = lg_energy - lg_rest_energy(mass)
        pions = mass * sophia().weighted().total_rate([field], lg_gamma)
        return (pions + network.disintegration([mass]).total_rate([field], lg_gamma))[0, 0]

    unit = 100 / rate(IRON.mass)[10]
    assert found.escape_time["Fe"][10] == pytest.approx(1.0, rel=1e-5)
    assert_allclose(found.escape_time["N"], (10 ** (lg_energy - 19) * 26 / 7) ** -0.7, rtol=1e-4)
    for element, mass in {"H": 1, "N": 14, "Fe": 56}.items():
        expected = unit * rate(mass)
        judged = expected > 1e-2 * expected.max()
        assert_allclose(1 / found.interaction_time[element][judged], expected[judged], rtol=0.02)


def test_what_escapes_is_the_share_that_the_times_give():
    model = model_of(resolution=uj.Resolution(), fractions={"N": 1.0}, emissivity=3e44)
    edges = np.linspace(17.8, 21.8, 401)
    found, energy = uj.escaping(model, edges), 10 ** (edges[:-1] + 0.005)
    assert found.accelerated.total @ (energy * np.diff(10**edges)) == pytest.approx(3e44, rel=1e-3)
    share = 1 / (1 + found.escape_time["N"] / found.interaction_time["N"])
    ratio = found.escaping.group(14, 14) / found.accelerated.total
    assert_allclose(ratio[:250], share[:250], rtol=5e-3)


@pytest.mark.slow
def test_the_default_cells_resolve_the_largest_ratio():
    def groups(width):
        thick = WARM | {"lg_escape_ratio": 6.0, "temperature": 100.0}
        model = model_of(thick, resolution=uj.Resolution(width), fractions={"Fe": 1.0})
        found = uj.escaping(model, np.linspace(17.5, 20.5, 31)).escaping
        return np.array([found.group(*masses) for masses in MASS_GROUPS])

    usual, fine = groups(0.1), groups(0.02)
    judged = fine > 0.02 * fine.sum(axis=0)
    assert_allclose(usual[judged], fine[judged], rtol=0.01)


@pytest.mark.parametrize(
    "environment",
    [
        WARM,
        pytest.param(PEAKED | {"peak_energy": 4.0, "index_above": -1.2}, marks=pytest.mark.slow),
        pytest.param(Glow(lg_peak=-1.0, **ESCAPE), marks=pytest.mark.slow),
    ],
    ids=["black body", "power law", "own"],
)
@pytest.mark.slow
def test_gradients_equal_finite_differences(warm, environment):
    model = model_of(environment).with_tables(warm.rates)
    names = [name for name in model.values() if name.startswith(AT) or "cross_section" in name]
    start = {name: 1.0 * model.values()[name] for name in names}

    @jax.jit
    def observable(values, model):
        flux = uj.flux(model.with_values(values), EDGES)
        return jnp.log(flux.total).sum() + flux.ln_a_moments()[0].sum()

    for name, slope in jax.grad(observable)(start, model).items():
        expected = central_difference(
            lambda x, name=name: observable(start | {name: x}, model),
            start[name],
            1e-6 * abs(start[name]),
        )
        assert abs(expected * start[name]) > 1e-3
        assert_allclose(slope, expected, rtol=1e-5, err_msg=name)


def test_the_slope_in_the_temperature_has_no_kinks(warm):
    def escaping(temperature):
        return today(warm.with_values({AT + "temperature": temperature}))[1]

    slopes = jax.vmap(lambda t: jax.jvp(escaping, (t,), (t,))[1])(jnp.linspace(600, 700, 41))
    assert abs(np.diff(slopes, 2)).max() < 2e-4 * abs(slopes).max()


@pytest.mark.slow
def test_the_sources_neutrinos_and_photons_carry_their_shares_of_the_pions():
    model = model_of(
        physics=uj.Propagation("talys", pair_production=False, z_max=2.5), lowest=13.0, lazy=False
    )
    edges, photopion = np.linspace(13.0, 21.0, 161), sophia()
    flux = uj.neutrino_flux(model, edges)
    assert flux._fields == ("pions", "neutron_decay", "sources")
    events = today(model)[2][:55] * 10 ** (model.grid.lg_gamma + LG_NUCLEON_MASS)
    z = np.linspace(0, model.propagation.z_max, 5001)
    time = np.trapezoid(1 / ((1 + z) ** 2 * model.propagation.cosmology.hubble_rate(z)), z)
    power = events.sum(axis=(1, 2))
    number = flux.sources * np.diff(10**edges) / INTENSITY_PER_DENSITY
    # The neutrons' decays add a little.
    ratio = number @ 10 ** (edges[:-1] + 0.025) / (time * power @ photopion.neutrinos.energy_share)
    assert 0.995 < ratio < 1.02
    (counted,) = solve_secondaries(
        model, Rows.of_neutrinos(lambda lg_energy: 1.0 * (lg_energy > 16))
    )
    assert_allclose(counted, (flux.total * np.diff(10**edges))[60:].sum(), rtol=2e-3)
    assert flux.sources[70] > 0.3 * flux.total[70]  # so that the count has tested them

    thick = model.with_values({AT + "lg_escape_ratio": 6.0})  # so little is left to propagate
    power = (today(thick)[2][:55] * 10 ** (model.grid.lg_gamma + LG_NUCLEON_MASS)).sum(axis=(1, 2))
    inside = 1e-15 * time * power @ photopion.electromagnetic_share
    assert inside > 1e-3 * CASCADE_UNIT
    assert 0.995 < uj.cascade_energy_density(thick) / inside < 1.1


def test_without_an_environment_the_neutrinos_stay_a_pair():
    assert not uj.NeutrinoFlux(np.ones(2), np.ones(2)).sources.any()
    assert len(uj.NeutrinoFlux._fields) == 2


@pytest.mark.slow
def test_its_numbers_are_free_tied_and_scanned_without_a_solve(warm, tmp_path):
    def cooling(nucleus, lg_energy, z, slope):
        return 10 ** ((1 - slope - 0.2 * z) * (lg_energy - 18)) * jnp.exp(
            -(10 ** (lg_energy - 19.8))
        )

    sources = [
        Bump("a", lg_peak=18.4, fractions={"N": 1.0}, environment=WARM),
        uj.CustomPopulation(
            "b", cooling, nuclei=["He"], parameters={"slope": 1.5}, environment=WARM
        ),
    ]
    model = uj.Model(sources, TALYS, COARSE, lg_energy_min=18.0)
    likelihood = uj.Likelihood(
        model,
        uj.Data("auger-2020"),
        [AT + "temperature", AT + "lg_escape_ratio", "a.emissivity"],
        ties={"b.environment.temperature": AT + "temperature"},
    )
    assert likelihood.has_plain_response
    values = {AT + "temperature": 150.0, AT + "lg_escape_ratio": 1.2, AT + "escape_index": -0.4}
    rows = jax.jit(uj.Likelihood.rows)
    exact = rows(likelihood.rebuilt({}, "solver"), values)
    assert_allclose(rows(likelihood, values), exact, rtol=1e-4, atol=1e-9 * exact.max())
    axes = {AT + "temperature": [150.0, 400.0], AT + "lg_escape_ratio": [1.2, 1.5]}
    scan = uj.scan(likelihood, axes, starts=1)
    best = {name: scan[name].values.ravel()[0] for name in likelihood.free.names}
    found = jax.jit(uj.Likelihood.deviance)(likelihood, best)
    assert found == pytest.approx(scan["deviance"].values.ravel()[0], rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (ESCAPE, "give its photons in one way"),
        (WARM | PEAKED, "give its photons in one way"),
        (WARM | {"index_below": 1.0}, "go with a peak_energy"),
        ({"temperature": 500.0, "lg_escape_ratio": 2.0}, "escape_index is missing"),
        (WARM | {"temperature": 5.0}, "temperature is 5. It must be from 30 to 100000"),
        (WARM | {"lg_escape_ratio": 440.0}, "lg_escape_ratio is 440. It must be from -20 to 6"),
        (PEAKED | {"peak_energy": 110.0}, "It must be from 0.002 to 9"),
        (WARM | {"temprature": 5.0}, 'no key "temprature"'),
        (ESCAPE | {"file": "photons.txt"}, "uj.TabulatedField"),
        (ESCAPE | {"file": replace(LINE, energy=LINE.energy / 1e3)}, '"a": .* none of its photons'),
        (3.0, "give a uj.Environment"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(uj.InputError, match=message):
        model_of(keys)


def test_so_are_a_users_impossible_values_and_other_combinations(warm):
    class Dark(uj.Environment):
        def photons(self, energy):
            return 1 - energy

    with pytest.raises(uj.InputError, match="photons are negative"):
        model_of(Dark(**ESCAPE))
    with pytest.raises(uj.InputError, match="escape_time must be finite and above 0"):
        model_of(Glow(lg_peak=-1.0, floor=-0.1, **ESCAPE))
    with pytest.raises(uj.InputError, match="a Galactic component has no environment"):
        keys = {"gamma": 3.0, "lg_rigidity_cutoff": 17.0, "flux": 1e-13, "flux_at": 17.0}
        uj.Galactic("g", fractions={"N": 1.0}, environment=WARM, **keys)
    with pytest.raises(uj.InputError, match='an environment needs the method "cke"'):
        uj.flux_by_method(warm, EDGES, "combined")
    with pytest.raises(uj.InputError, match="no population has an environment"):
        uj.escaping(bare(warm), EDGES)
    short = model_of(lowest=17.0)
    universal = short.replaced(propagation=short.propagation.replaced(cascade="universal"))
    with pytest.raises(uj.InputError, match=r"below the model's grid.*lg_energy_min = 15\.9"):
        uj.cascade_energy_density(universal)
    too_cold = jax.jit(lambda t: today(warm.with_values({AT + "temperature": t}))[0])(5.0)
    assert np.isnan(too_cold)


def test_a_table_gives_its_own_photons():
    tabulated, analytic = uj.Environment(file=POWER_LAW, **ESCAPE), uj.Environment(**PEAKED)
    energy = jnp.array([1e-3, 0.05, 7.0, 200.0])
    assert_allclose(tabulated.photons(energy), analytic.photons(energy), rtol=1e-9)


def test_quantities_are_converted():
    found = uj.Environment(peak_energy=110 * u.meV, **ESCAPE)
    assert found.peak_energy == pytest.approx(0.11)


FILE = """
[propagation]
cross_sections = "talys"
[resolution]
cell_width = 0.2
nodes = 2
steps = 24
[output]
lg_energy = {{ min = 18.0, max = 20.0, step = 0.2 }}
[[population]]
name = "a"
gamma = 1.0
lg_rigidity_cutoff = 19.23
emissivity = 1e44
fractions = {{ H = 0.3, N = 0.7 }}
environment = {{ lg_escape_ratio = 2.0, escape_index = -0.7, {} }}
"""


@pytest.mark.slow
def test_spectrum_writes_what_escapes_and_the_sources_neutrinos(warm, tmp_path):
    energy = np.geomspace(1e-5, 3, 400)
    planck = energy**2 / np.expm1(energy / (600 * BOLTZMANN))
    np.savetxt(tmp_path / "dust.txt", np.c_[energy, planck], header="energy_ev density")
    (tmp_path / "a.toml").write_text(FILE.format('file = "dust.txt"'))
    assert main(["spectrum", str(tmp_path / "a.toml"), "--neutrinos", "--out", str(tmp_path)]) == 0
    table, expected = Table.read(tmp_path / "escaping.ecsv"), uj.escaping(warm, EDGES)
    assert table["escaping"].unit == u.Unit("erg / (Mpc3 yr)")
    squared = 10 ** (EDGES[1:] + EDGES[:-1])
    assert_allclose(table["escaping_A2_4"], squared * expected.escaping.group(2, 4), rtol=0.01)
    assert_allclose(table["accelerated"], squared * expected.accelerated.total, rtol=1e-9)
    assert_allclose(table["interaction_time_N"], expected.interaction_time["N"], rtol=0.01)
    assert any(name.endswith("dust.txt") for name in table.meta["checksums"])
    assert any("Unger" in text for text in table.meta["cite"])
    neutrinos = Table.read(tmp_path / "neutrinos.ecsv")
    parts = [neutrinos[f"flux_{origin}"] for origin in ("pions", "neutron_decay", "sources")]
    assert_allclose(neutrinos["flux"], sum(parts))
    assert "from the sources" in Table.read(tmp_path / "neutrinos-curves.ecsv")["curve"]
    assert (tmp_path / "escaping.png").is_file()


def test_a_file_names_a_users_class_and_keeps_it(tmp_path):
    (tmp_path / "a.toml").write_text(FILE.format('model = "Glow", lg_peak = -1.0'))
    with pytest.raises(uj.InputError, match='there is no environment "Glow"'):
        uj.Analysis.load(tmp_path / "a.toml")
    analysis = uj.Analysis.load(tmp_path / "a.toml", [ROOT / "tests/own_code.py"])
    changed = analysis.with_values({AT + "floor": 0.2})
    assert changed.values()[AT + "floor"] == 0.2
    assert 'model = "Glow"' in changed.to_toml()
    (tmp_path / "a.toml").write_text(FILE.format("temperature = 3.0"))
    with pytest.raises(uj.InputError, match=r"environment\.temperature.* 30"):
        uj.Analysis.load(tmp_path / "a.toml")
