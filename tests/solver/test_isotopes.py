"""A small network of isotopes, written here: A ≤ 4, with tritium and helium-6."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy.table import Table
from scipy.integrate import quad
from support import COARSE, EDGES, central_difference, population

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.physics.constants import GIGAYEAR, INTENSITY_PER_DENSITY, LG_NUCLEON_MASS, YEAR
from uhecr_jax.physics.photon_fields import CMB, ScaledField, ebl_model
from uhecr_jax.secondaries.neutrinos import neutrino_density
from uhecr_jax.solver.network import scaled
from uhecr_jax.solver.rates import on_grid

ENERGY, SIGMA = np.array([5.0, 20.0, 30.0, 100.0]), np.array([0.0, 2.0, 1.0, 0.1])
CHANNELS = {  # Z, N and the digits of CRPropa's layout: n, p, d, t, He-3, He-4
    (1, 1, "100000"): 1.0, (1, 2, "100000"): 0.6, (1, 2, "200000"): 0.4, (2, 1, "010000"): 1.0,
    (2, 2, "100000"): 0.5, (2, 2, "010000"): 0.5, (3, 3, "000001"): 0.7, (3, 3, "100000"): 0.3,
    (2, 4, "200000"): 1.0,
}  # fmt: skip
TRITIUM = 12.32 * YEAR / np.log(2) / GIGAYEAR  # its mean life at rest, in Gyr
ALONE = {"ebl": "none", "photopion": "none", "pair_production": False, "cross_section_scale": 0.0}


def row(*start, sigma):
    return " ".join(map(str, [*start, *sigma]))


@pytest.fixture
def folder(tmp_path):
    """The listed channels hold only half of each total."""
    part = tmp_path / "own" / "PD_external"
    part.mkdir(parents=True)
    channels = [row(*key, sigma=share * SIGMA / 2) for key, share in CHANNELS.items()]
    totals = [row(*key, sigma=SIGMA) for key in dict.fromkeys(key[:2] for key in CHANNELS)]
    for name, lines in (("eps", map(str, ENERGY)), ("xs_excl", channels), ("xs_sum", totals)):
        (part / f"{name}.txt").write_text("\n".join(["# a heading", *lines]))
    return part.parent


@pytest.fixture(scope="module")
def network():
    particles = "n", "p", "D", "T", "He-3", "He"
    return uj.Isotopes(
        [
            uj.Reaction(
                (z + n, z),
                ENERGY,
                share * SIGMA,
                dict(zip(particles, map(int, digits), strict=True)),
            )
            for (z, n, digits), share in CHANNELS.items()
        ]
    )


@pytest.fixture(scope="module")
def lithium(network):
    source = population(fractions={"Li-6": 0.6, "He-6": 0.4}, lg_rigidity_cutoff=19.5)
    return uj.Model(source, uj.Propagation(network, z_max=1.0), COARSE, lg_energy_min=14.0)


def test_nucleons_are_conserved_through_reactions_and_decays(lithium):
    grid, clock, masses = lithium.grid, lithium.clock, lithium.injection().masses
    assert masses == (6, uj.Nucleus(6, 2))
    rate = jnp.broadcast_to(1.0 * (grid.lg_gamma > 9), (clock.steps + 1, 2, grid.nodes, grid.cells))
    density = uj.solve(lithium.propagation, lithium.rates, uj.Injection(rate, masses))
    found = np.einsum("a,apc,p->", density.masses, density.values, grid.weights)
    duration = np.sum(clock.durations / lithium.propagation.cosmology.hubble_rate(clock.z))
    assert found == pytest.approx(
        12 * float(duration * (grid.weights @ rate[0, 0]).sum()), rel=1e-7
    )


def test_tritium_decays_with_its_life_dilated(network):
    source = population(fractions={"T": 1.0}, gamma=2.5, lg_rigidity_cutoff=21.0)
    model = uj.Model(source, uj.Propagation(network, z_max=1.0, **ALONE), lg_energy_min=15.0)
    lg_gamma, density = np.array([6.0, 7.5, 8.3, 9.5]), model.density()
    rows = dict(
        zip(zip(density.masses, density.charges, strict=True), density.at(lg_gamma), strict=True)
    )

    def hubble(u):  # of u = ln(1 + z)
        return 70 / 3.08567758e19 * GIGAYEAR * np.sqrt(0.3 * np.exp(3 * u) + 0.7)

    def surviving(gamma):
        def arriving(u):
            proper_time = quad(lambda v: np.exp(-v) / hubble(v) / gamma, 0, u)[0]
            return np.exp(-1.5 * u - proper_time / TRITIUM) / hubble(u)

        return quad(arriving, 0, np.log(2), points=[1e-3, 1e-2])[0]

    expected = np.array([*map(surviving, 10**lg_gamma)]) / surviving(np.inf)
    assert expected[0] < 0.01 < 0.8 < expected[-1]
    np.testing.assert_allclose(rows[3, 1] / (rows[3, 1] + rows[3, 2]), expected, rtol=2e-3)


@pytest.mark.slow
def test_gradients_match_finite_differences(lithium):
    start = {"a.gamma": 2.0} | {
        f"propagation.{key}": 1.1 for key in ("ebl_scale", "cross_section_scale", "alpha_scale")
    }

    @jax.jit
    def ln_tritium(values, model):
        return jnp.log(uj.flux(model.with_values(values), EDGES).by_isotope["H-3"][4])

    gradient = jax.grad(ln_tritium)(start, lithium)
    for name, value in start.items():
        slope = central_difference(
            lambda x, n=name: ln_tritium(start | {n: x}, lithium), value, 1e-4
        )
        np.testing.assert_allclose(gradient[name], slope, rtol=1e-5)


def test_the_flux_is_given_by_mass_charge_and_isotope(lithium):
    flux = uj.flux(lithium, EDGES)
    assert flux.masses == (6, 4, 3, 2, 1)
    assert list(flux.by_isotope) == ["H-1", "H-2", "H-3", "He-3", "He-4", "He-6", "Li-6"]
    np.testing.assert_allclose(flux.group(3, 3), flux.by_isotope["H-3"] + flux.by_isotope["He-3"])
    np.testing.assert_allclose(flux.by_charge[3], flux.by_isotope["Li-6"])
    np.testing.assert_allclose(sum(flux.by_charge.values()), flux.total, rtol=1e-12)


@pytest.mark.slow
def test_the_response_tells_isobars_apart(lithium):
    data, free = uj.Data("auger-2020"), ["a.fractions"]
    response, solver = (
        uj.Likelihood(lithium, data, free, method=method).rows({})
        for method in ("response", "solver")
    )
    np.testing.assert_allclose(response, solver, rtol=1e-7)


@pytest.mark.parametrize(("name", "end"), [("He-6", 3.505e6), ("T", 18.6e3)])
def test_each_beta_decay_gives_one_neutrino_even_without_pions(network, name, end):
    def line(nucleus, lg_energy, z):
        return jnp.exp(-(((lg_energy - np.log10(nucleus.mass) - LG_NUCLEON_MASS - 5.5) / 0.2) ** 2))

    source = uj.CustomPopulation("a", line, nuclei=[name], emissivity=None)
    physics = uj.Propagation(network, z_max=0.5, **ALONE)
    model = uj.Model(
        source, physics, uj.Resolution(0.1, 3, 24), lg_energy_min=12.0, lg_gamma_max=7.0
    )
    edges = np.linspace(4.0, 14.0, 201)
    of_pions, above = neutrino_density(model, uj.NeutrinoYields(model), edges)
    durations = model.clock.durations / physics.cosmology.hubble_rate(model.clock.z)
    injected = np.einsum("t,tapc,p->t", durations, model.injection().rate, model.grid.weights)
    assert not of_pions.any()
    assert above[0] == pytest.approx(injected.sum(), rel=0.01)
    energy = -np.diff(above) @ 10 ** (edges[1:] - 0.025)
    at_rest = energy / (injected / (1 + model.clock.z)).sum() / 10**5.5
    assert 0.5 < at_rest / end < 0.75  # an allowed spectrum's mean: 1/2 if fast, 2/3 if slow


@pytest.mark.slow
def test_freed_neutrons_give_neutrinos_without_pions():
    source = population(fractions={"He": 1.0}, gamma=1.0, lg_rigidity_cutoff=19.7)
    model = uj.Model(source, uj.Propagation(photopion="none"), COARSE, lg_energy_min=13.5)
    edges = np.linspace(13.0, 19.0, 61)
    flux, density = uj.neutrino_flux(model, edges), model.density()
    nucleons = model.grid.weights @ density.values[-1].sum(axis=1)
    assert not flux.pions.any()
    counted = flux.neutron_decay @ np.diff(10**edges) / INTENSITY_PER_DENSITY
    assert 0.42 < counted / nucleons < 0.52  # helium-3 frees fewer neutrons than protons


def test_a_folder_is_the_same_network_with_its_channels_scaled_to_the_total(folder, network):
    read, own = (uj.lengths(uj.Propagation(each), "Li-6", EDGES) for each in (folder, network))
    np.testing.assert_allclose(read.loss["total"], own.loss["total"], rtol=1e-12)
    stored = uj.Propagation(str(folder))
    (folder / "decays.txt").write_text("1 2 stable")
    assert uj.Propagation(folder).physics != stored.physics
    assert np.isinf(uj.lengths(uj.Propagation(folder), "T", 18.0).interaction["decay"])


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "xs_excl",
            "1 2 200000 0.0 0.4",
            "1 2 200000 0.0 -0.4",
            "line 4: the value -0.4 is negative",
        ),
        ("xs_excl", "2 2 010000", "2 2 000000", "line 7: it leaves He-4 itself, which is a cycle"),
        ("xs_excl", "2 1 010000", "2 1 200000", "line 5: it emits more protons or neutrons"),
        ("xs_excl", "2 2 010000 0.0", "2 2 010000", "line 7: it has 3 values, where 4"),
        ("xs_sum", "\n2 1 ", "\n#", "xs_excl.txt, line 5: He-3 has no total"),
        ("eps", "30.0", "3.0", "line 4: the energies must rise"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(folder, file, old, new, message):
    path = folder / "PD_external" / f"{file}.txt"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(uj.InputError, match=message):
        uj.Propagation(folder).network()


def test_a_missing_product_and_a_cycle_of_decays_are_refused_with_their_lines(folder):
    (folder / "decays.txt").write_text("# Z N mode half-life energy\n2 1 B+ 100 0.1")
    with pytest.raises(uj.InputError, match=r"decays.txt, line 2: .* is a cycle of decays"):
        uj.Propagation(folder).network()
    (folder / "decays.txt").unlink()
    for path in folder.glob("*/xs_*"):
        path.write_text(path.read_text().replace("\n1 1 ", "\n#"))
    with pytest.raises(uj.InputError, match="line 3: it leaves H-2, which is stable and has no"):
        uj.Propagation(folder).network()


def test_a_nucleus_without_a_table_cannot_be_injected(network):
    with pytest.raises(uj.InputError, match='no nucleus "Li-7" in'):
        uj.Model(population(fractions={"Li": 1}), uj.Propagation(network))


def test_a_few_shapes_give_every_rate(small):
    rates, epoch = small.rates, 17
    masses = [nucleus.mass for nucleus in rates.nuclei]
    transitions = small.propagation.network().transitions(masses[0])
    ways, channels = transitions.photodisintegration()
    by_channel = on_grid(channels, small.propagation.photon_fields(), rates.grid, rates.clock)
    pions = rates.shapes[epoch, :, rates.network.spans["pion"].start]
    exact = np.multiply.outer(masses, pions.sum(axis=0))
    for way, rate in zip(ways, by_channel[epoch].sum(axis=0), strict=True):
        exact[rates.nuclei.index(way.parent)] += rate
    weights = scaled(rates.network.rates, small.propagation)[: len(masses)]
    found = np.tensordot(weights, rates.shapes[epoch].sum(axis=0), 1)
    np.testing.assert_allclose(found + 0.07, exact + 0.07, rtol=3e-4)


def test_the_scaled_ebl_keeps_todays_shape_and_the_true_number_of_photons():
    energy, ebl = np.geomspace(1e-6, 100, 4000), ebl_model("gilmore")
    np.testing.assert_allclose(ScaledField(CMB).tail(1e-3, 1.5), CMB.tail(1e-3, 1.5), rtol=1e-6)
    tail = ScaledField(ebl).tail(energy, 1.0)
    photons = np.trapezoid(ebl.proper_density(energy, 1.0), energy)
    assert 2 * np.trapezoid(energy * tail, energy) == pytest.approx(photons, rel=2e-3)
    np.testing.assert_allclose(
        tail / tail[0], ebl.tail(energy / 2, 0) / ebl.tail(0 * energy + 1e-9, 0)
    )


def test_lengths_are_those_of_the_rates(network):
    mpc = 306.601  # light travels so far in a Gyr
    tritium = uj.lengths(uj.Propagation(network), "T", LG_NUCLEON_MASS + np.log10(3e9), z=1.0)
    assert tritium.interaction["decay"] == pytest.approx(mpc * 1e9 * TRITIUM, rel=1e-4)
    assert tritium.loss["adiabatic"] == pytest.approx(4282.7 / 3.1**0.5, rel=1e-4)

    physics = uj.Propagation("psb-one-nucleon", cross_section_scale=2.0, ebl_scale=3.0)
    lg_gamma = np.array([9.0, 9.7, 10.5])
    iron = uj.lengths(physics, "Fe", lg_gamma + LG_NUCLEON_MASS + np.log10(56), z=0.5)
    rate = (
        physics.network()
        .disintegration([56])
        .total_rate(physics.photon_fields()[1:], lg_gamma, [0.5])
    )
    np.testing.assert_allclose(
        iron.interaction["disintegration_ebl"], mpc / 6 / rate[0, 0], rtol=1e-5
    )
    np.testing.assert_allclose(
        iron.loss["disintegration_ebl"], 56 * iron.interaction["disintegration_ebl"]
    )

    today, earlier = (uj.lengths(physics, "H", 20.5 - np.log10(1 + z), z) for z in (0, 1))
    assert 3 < today.interaction["pion_cmb"] < 5 < 15 < today.loss["pion_cmb"] < 25
    assert earlier.loss["pair_cmb"] == pytest.approx(today.loss["pair_cmb"] / 8, rel=1e-6)


def test_the_commands_take_a_folder(folder, tmp_path):
    file = tmp_path / "a.toml"
    file.write_text(
        "[propagation]\ncross_sections = 'own'\nebl_evolution = 'scaled'\n[[population]]\n"
        "gamma = 2.0\nlg_rigidity_cutoff = 19.0\nemissivity = 1e44\nfractions = { Li-6 = 1.0 }"
    )
    assert (
        main(["lengths", str(file), "--nuclei", "T", "He", "--z", "0", "1", "--out", str(tmp_path)])
        == 0
    )
    table = Table.read(tmp_path / "lengths.ecsv")
    own = table[(table["nucleus"] == "H-3") & (table["z"] == 1)]
    expected = uj.lengths(uj.Propagation(folder, ebl_evolution="scaled"), "T", own["lg_e"], 1.0)
    np.testing.assert_allclose(own["loss_total"], expected.loss["total"])
    assert str(folder) in table.meta["checksums"]
    assert main(["lengths", str(file), "--nuclei", "Fe", "--out", str(tmp_path / "b")]) == 2
