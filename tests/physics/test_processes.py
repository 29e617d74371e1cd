"""Further photon fields, and a user's own losses, sinks and modifiers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from own_code import Drag, Leak, NoPions, Scaled
from scipy.integrate import cumulative_trapezoid
from support import COARSE, EDGES, ROOT, central_difference, population

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.observables.window import Window, mass_groups
from uhecr_jax.physics.photon_fields import ebl_model
from uhecr_jax.physics.processes import MPC_PER_GYR
from uhecr_jax.plots.lengths import plot_lengths
from uhecr_jax.response import expansion

WINDOW = Window(tuple(EDGES[:-1]), tuple(EDGES[1:]), mass_groups()[:3])
NEUTRINO_EDGES = [16.6, 17.2, 17.8, 18.4, 19.0]


def model_of(source=None, lg_energy_min=18.0, resolution=COARSE, **physics):
    propagation = uj.Propagation("talys", **{"z_max": 2.5} | physics)
    return uj.Model(source or population(), propagation, resolution, lg_energy_min=lg_energy_min)


def by_solver(model):
    groups = np.array([uj.flux(model, EDGES).group(*g) for g in ((1, 1), (2, 4), (5, 22))])
    return (groups * np.diff(10**EDGES)).ravel()


def response_of(model, ranges=None):
    return uj.Response(model, WINDOW.weights(model.grid, model.injected_masses[0]), ranges)


def assert_same(found, expected, tolerance):
    """Judge each group against the flux of all particles in its bin."""
    total = np.reshape(expected, (3, -1)).sum(axis=0)
    assert_allclose(
        np.reshape(found, (3, -1)).clip(min=0) / total,
        expected.reshape(3, -1) / total,
        atol=tolerance,
    )


EQUALS = {
    "a second EBL": ({"fields": ["gilmore"]}, {"ebl_scale": 2.0}),
    "a table as a field": (
        {"ebl": "none", "fields": [{"file": ebl_model("gilmore"), "scale": 0.7}]},
        {"ebl_scale": 0.7},
    ),
    "a modifier": (
        {"processes": [Scaled("more", process="disintegration", size=1.7)]},
        {"cross_section_scale": 1.7},
    ),
    "no pairs": (
        {"processes": [Scaled("x", process="pair", size=0.0)]},
        {"pair_production": False},
    ),
    "no pions": ({"processes": [Scaled("x", process="pion", size=0.0)]}, {"photopion": "none"}),
    "no loss to pions": (
        {"photopion": "continuous", "processes": [Scaled("x", process="pion", size=0.0)]},
        {"photopion": "none"},
    ),
    "a second CMB": (
        {"ebl": "none", "fields": [{"temperature": 2.726, "dilution": 0.5, "scale": 2.0}]},
        {
            "ebl": "none",
            "processes": [
                Scaled(p, process=p, size=2.0) for p in ("pion", "pair", "disintegration")
            ],
        },
    ),
}
QUICK = ("a second EBL", "a modifier")
ALL = [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in EQUALS]


@pytest.mark.parametrize("name", ALL)
def test_two_ways_to_say_the_same_give_the_same_flux(name):
    source = population(lg_rigidity_cutoff=20.3)
    one, other = (model_of(source, **physics) for physics in EQUALS[name])
    assert_same(by_solver(one), by_solver(other), 2e-4)  # the tables' own tolerance


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a second EBL", "a modifier", "a second CMB"])
def test_they_give_the_same_response_neutrinos_and_cascade(name):
    source = population(lg_rigidity_cutoff=20.3)
    one, other = (model_of(source, 15.9, **physics) for physics in EQUALS[name])
    assert_same(response_of(one)({}), by_solver(other), 2e-4)
    assert_allclose(*(uj.neutrino_flux(m, NEUTRINO_EDGES) for m in (one, other)), rtol=1e-3)
    assert_allclose(*map(uj.cascade_energy_density, (one, other)), rtol=1e-3)


@pytest.mark.slow
def test_a_constant_loss_and_a_sink_give_their_analytic_fluxes():
    source = population(lg_rigidity_cutoff=21.0, fractions={"H": 0.5, "He": 0.5}, gamma=2.5)
    empty = {
        "photopion": "none",
        "pair_production": False,
        "cross_section_scale": 0.0,
        "z_max": 1.0,
    }
    processes = [Drag("drag", length=8e3), Leak("leak", length=5e3)]
    free, model = (model_of(source, 18, None, **empty, processes=p) for p in ([], processes))
    z = np.linspace(0, 1, 4001)
    per_z = 1 / ((1 + z) * np.asarray(model.propagation.cosmology.hubble_rate(z)))
    path = MPC_PER_GYR * cumulative_trapezoid(per_z, z, initial=0)

    def expected(drag, leak):
        redshifted = per_z * (1 + z) ** -1.5
        kept = [np.exp(-1.5 * path / drag - number * path / leak) for number in (1, 2, 0)]
        shares = np.trapezoid(kept * redshifted, z) / np.trapezoid(redshifted, z)
        return (shares[:, None] * by_solver(free).reshape(3, -1)).ravel()

    assert_same(by_solver(model), expected(8e3, 5e3), 1e-4)
    response = response_of(model, {"drag.length": (4e3, 2e4), "leak.length": (3e3, 1e4)})
    assert_same(response({"drag.length": 5e3, "leak.length": 7e3}), expected(5e3, 7e3), 5e-4)


class Uneven(uj.Modifier):
    size: uj.Scalar = uj.parameter(0.5)

    def factor(self, process, nucleus, lg_gamma, z):
        return 1 + self.size * jnp.sin(len(process) * nucleus.mass + 2 * lg_gamma + z)


@pytest.mark.slow
def test_nucleons_are_conserved_whatever_a_modifier_makes_of_each_nucleus():
    model = model_of(population(gamma=0.0), 13.0, processes=[Uneven("uneven")])
    injection, clock = model.injection(), model.clock
    rate = injection.rate * (model.grid.lg_gamma > 9)  # so that none leaves the grid
    density = uj.solve(model.propagation, model.tables(), uj.Injection(rate, injection.masses))
    time = clock.durations / model.propagation.cosmology.hubble_rate(clock.z)
    injected = np.einsum("t,a,tapc,p->", time, injection.masses, rate, model.grid.weights)
    arrived = np.einsum("a,apc,p->", density.masses, density.values, model.grid.weights)
    assert arrived == pytest.approx(injected, rel=1e-6)


class OnlyNitrogen(uj.Modifier):
    def factor(self, process, nucleus, lg_gamma, z):
        return float(nucleus.name == "N-14" and process == "disintegration")


@pytest.mark.slow
def test_a_modifier_tells_the_parents_apart():
    model = model_of(population(fractions={"N": 1.0}), processes=[OnlyNitrogen("only")])
    flux = uj.flux(model, EDGES)
    arriving = {mass for mass, row in zip(flux.masses, flux.by_mass, strict=True) if row.any()}
    assert arriving == {14, 13, 10, 4, 1}


@pytest.mark.slow
def test_a_modifier_of_pions_changes_the_neutrinos_and_has_exact_gradients():
    source = population(lg_rigidity_cutoff=20.5)
    processes = [NoPions("liv", lg_limit=10.7), Drag("drag", length=1e4), Leak("leak", length=1e4)]
    model = model_of(
        source, 17.2, processes=processes, fields=[{"temperature": 40, "dilution": 1e-6}]
    )
    yields = uj.NeutrinoYields(model)

    @jax.jit
    def summary(values, model):
        changed = model.with_values(values)
        neutrinos = uj.neutrino_flux(changed, NEUTRINO_EDGES, yields).pions
        return jnp.log(jnp.array([neutrinos[-1], uj.flux(changed, EDGES).total[-1]]))

    start = {"liv.lg_limit": 10.7, "drag.length": 1e4, "leak.length": 1e4, "field_1.scale": 1.0}
    neutrinos, flux = summary(start, model) - summary(start | {"liv.lg_limit": 14.0}, model)
    assert neutrinos < np.log(0.5)
    assert flux > 0.3
    jacobian = jax.jacrev(summary)(start, model)
    for name, value in start.items():
        along = lambda x, name=name: summary(start | {name: x}, model)  # noqa: E731
        assert_allclose(jacobian[name], central_difference(along, value, 1e-5 * value), rtol=1e-4)


def test_they_show_in_the_lengths():
    lg_energy, plain = np.array([19.0, 20.0, 20.5]), uj.Propagation()
    processes = [
        Drag("my_drag", length=3e3),
        Leak("leak", length=1e3),
        NoPions("liv", lg_limit=10.0),
    ]
    own = uj.Propagation(processes=processes, fields=[{"file": "gilmore", "scale": 0.5}])
    found, usual = (uj.lengths(each, "N", lg_energy) for each in (own, plain))
    assert_allclose(found.loss["my_drag"], 3e3)
    assert_allclose([found.interaction["leak"], found.loss["leak"]], 500)
    assert "my_drag" not in found.interaction
    assert_allclose(found.loss["pair_gilmore"], 2 * usual.loss["pair_ebl"])
    allowed = jax.nn.sigmoid((10 - lg_energy + np.log10(14 * 0.939e9)) / 0.1)
    assert_allclose(
        found.interaction["pion_ebl"] * allowed, usual.interaction["pion_ebl"], rtol=0.01
    )
    others = [length for name, length in found.loss.items() if name != "total"]
    assert_allclose(1 / found.loss["total"], sum(1 / length for length in others))
    (legend,) = plot_lengths({"N": lg_energy}, {"N": found}).legends
    assert {"my_drag", "leak", "on gilmore"} < {text.get_text() for text in legend.texts}


class Gain(uj.EnergyLoss):
    lg_turn: uj.Scalar = uj.parameter(range=(9.0, 20.0))

    def rate(self, nucleus, lg_gamma, z):
        return 1e-4 * jnp.where((nucleus.mass == 12) & (z > 1), self.lg_turn - lg_gamma, 1.0)


def test_an_impossible_rate_is_refused_with_where_it_happens():
    where = r'process "gain": its rate is -.* for C-12 at lg Γ = 11\.0\d and z = 1\.\d'
    with pytest.raises(uj.InputError, match=where):
        model_of(processes=[Gain("gain", lg_turn=11.0)])
    model = model_of(processes=[Gain("gain", lg_turn=20.0)])
    with pytest.raises(uj.InputError, match=where):
        uj.flux(model.with_values({"gain.lg_turn": 11.0}), EDGES)
    with pytest.raises(uj.InputError, match=r'at gain\.lg_turn = 9.*"gain": its rate is -'):
        response_of(model, {"gain.lg_turn": (9.0, 9.5)})
    with pytest.raises(uj.InputError, match='its factor on "pair" is inf for H-1'):
        model_of(processes=[Scaled("x", process="pair", size=np.inf)])


@pytest.mark.slow
def test_under_jit_an_impossible_rate_gives_nan():
    model = model_of(processes=[Gain("gain", lg_turn=20.0)])
    flux = jax.jit(lambda x: uj.flux(model.with_values({"gain.lg_turn": x}), EDGES).total)
    assert np.isfinite(flux(20.0)).all()
    assert np.isnan(flux(11.0)).all()


def test_a_polynomial_does_not_end_on_a_plateau_and_says_when_it_cannot_follow():
    axes = (expansion.Axis("x", 10.0, 12.0),)

    def size(error, exact):
        return abs(error / exact).max()

    def step(width):
        return lambda values: 1 + jax.nn.sigmoid(np.array([values["x"] - 11.9]) / width)

    degrees, coefficients = expansion.expand(
        axes, lambda points: map(step(0.1), points), size, ["x"]
    )
    for x in (10.3, 11.5, 11.95):
        found = (
            expansion.Polynomial(degrees, None, None, axes, ()).components({"x": x}) @ coefficients
        )
        assert_allclose(found, step(0.1)({"x": x}), rtol=4e-3)
    with pytest.raises(uj.InputError, match='method = "solver"'):
        expansion.expand(axes, lambda points: map(step(0.005), points), size, ["x"])


@pytest.mark.parametrize(
    ("physics", "message"),
    [
        ({"processes": [Drag]}, "is no uj.EnergyLoss"),
        ({"processes": [Drag("a", length=1e4)]}, '"a" names a population'),
        ({"processes": [Drag("x", length=1e4), Leak("x", length=1e4)]}, '"x" is taken'),
        ({"processes": [Drag("total", length=1e4)]}, '"total" is taken'),
        ({"fields": ["gilmor"]}, 'Did you mean "gilmore"'),
        ({"fields": [{"file": "gilmore", "temperature": 30}]}, "either its file, or"),
        ({"fields": [{"temperature": -30}]}, "give a temperature from"),
        ({"fields": [{"temperature": 30, "scale": -1}]}, "0 or more"),
        ({"fields": ["dominguez"], "z_max": 5.0}, '"dominguez" ends at z = 3.9'),
    ],
)
def test_what_cannot_work_is_refused(physics, message):
    with pytest.raises(uj.InputError, match=message):
        uj.Model(population(), uj.Propagation(**physics), lazy=True)


@pytest.mark.parametrize(
    "physics", [{"fields": ["gilmore"]}, {"processes": [Drag("d", length=1e4)]}]
)
def test_the_papers_methods_refuse_them(physics):
    propagation = uj.paper_propagation().replaced(
        **vars(uj.Propagation(**physics)) | {"ebl": "none"}
    )
    with pytest.raises(uj.InputError, match="the paper's methods have no"):
        uj.Losses(propagation)


def test_stale_tables_and_code_are_not_used(small):
    other = small.replaced(propagation=uj.Propagation("talys", fields=["gilmore"]))
    with pytest.raises(uj.InputError, match="tabulated for another fields"):
        uj.solve(other.propagation, small.rates, small.injection())
    length = [1e4]

    class Outer(uj.Sink):
        def rate(self, nucleus, lg_gamma, z):
            return 1 / length[0]

    propagation = uj.Propagation(processes=[Outer("outer")])
    length[0] = 1e3
    with pytest.raises(uj.InputError, match='process "outer" no longer computes'):
        uj.lengths(propagation, "H", [19.0])


def test_an_analysis_file_has_them_and_their_parameters(tmp_path):
    table = ROOT / "tests/data/awkward/ebl_control.txt"
    (tmp_path / "a.toml").write_text(f"""
[propagation]
z_max = 1.0
fields = ["gilmore", {{ name = "dust", temperature = 40.0, dilution = 1e-6 }}, "{table}"]
[[propagation.processes]]
model = "Drag"
name = "drag"
length = 1e4
[[population]]
gamma = 2.0
lg_rigidity_cutoff = 19.0
emissivity = 1e44
fractions = {{ He = 1.0 }}
""")
    plugin = ROOT / "tests/own_code.py"
    analysis = uj.Analysis.load(tmp_path / "a.toml", [plugin])
    changes = {
        "gilmore.scale": 2.0,
        "dust.scale": 3.0,
        "ebl_control.scale": 0.5,
        "drag.length": 2e4,
    }
    (tmp_path / "b.toml").write_text(analysis.with_values(changes).to_toml())
    values = uj.Analysis.load(tmp_path / "b.toml", [plugin]).model(lazy=True).values()
    assert {name: values[name] for name in changes} == changes
    arguments = ["lengths", str(tmp_path / "b.toml"), "--out", str(tmp_path)]
    assert main(arguments) == 2
    assert main([*arguments, "--plugin", str(plugin)]) == 0
    text = (tmp_path / "lengths.ecsv").read_text()
    assert all(word in text for word in ("loss_drag", "interaction_pion_dust", "ebl_control.txt"))
