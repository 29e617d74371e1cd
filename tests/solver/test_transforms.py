"""The solver under JAX's transformations, in both precisions and for a GPU."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import COARSE, EDGES, central_difference, population

import uhecr_jax as uj


def ln_flux(values, model):
    return jnp.log(uj.flux(model.with_values(values), EDGES).total[:8]).sum()


value_of, gradient_of = jax.jit(ln_flux), jax.jit(jax.grad(ln_flux))


@pytest.mark.slow
def test_the_gradient_in_every_parameter_matches_finite_differences(small):
    values = small.values()
    assert {"propagation.alpha_scale", "propagation.cosmology.h0", "a.fractions.N"} < set(values)
    for name, slope in gradient_of(values, small).items():
        step = 1e-5 * (values[name] or 1)
        expected = central_difference(
            lambda x, name=name: value_of(values | {name: x}, small), values[name], step
        )
        np.testing.assert_allclose(slope, expected, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize(
    "change",
    [
        {"a.gamma": -4.0, "a.lg_rigidity_cutoff": 21.0},
        {"a.gamma": 4.0, "a.evolution_index": 10.0},
        {"a.fractions.H": 0.0, "propagation.alpha_scale": 0.0, "propagation.ebl_scale": 0.0},
        {"a.fractions.N": 0.0, "propagation.cross_section_scale": 0.0},
    ],
    ids=str,
)
@pytest.mark.slow
def test_gradients_are_finite_at_the_bounds(small, change):
    assert np.isfinite(list(gradient_of(small.values() | change, small).values())).all()


@pytest.mark.slow
def test_vmap_jacfwd_and_hessian_agree_with_grad():
    model = uj.Model(
        population(fractions={"He": 1.0}), resolution=uj.Resolution(0.2, 1, 8), lg_energy_min=18.0
    )

    def of(x):
        return ln_flux({"a.lg_rigidity_cutoff": x[0], "propagation.ebl_scale": x[1]}, model)

    x, steps = jnp.array([19.23, 1.0]), 1e-5 * jnp.eye(2)
    here, *around = jax.vmap(jax.grad(of))(jnp.concatenate([x[None], x + steps, x - steps]))
    np.testing.assert_allclose(jax.jacfwd(of)(x), here, rtol=1e-9)
    expected = (np.array(around[:2]) - np.array(around[2:])) / 2e-5
    np.testing.assert_allclose(jax.hessian(of)(x), expected, rtol=1e-4)


@pytest.mark.slow
def test_float32_stays_within_a_thousandth():
    def solve():
        source = population(
            gamma=1.4, lg_rigidity_cutoff=18.7, emissivity=5e44, fractions={"He": 0.6, "Fe": 0.4}
        )
        model = uj.Model(source, lg_energy_min=18.0, float32=True)
        return uj.flux(model, np.linspace(18, 20.4, 25)).total

    with jax.enable_x64(False):
        single = solve()
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, solve(), rtol=1e-3)


@pytest.mark.slow
def test_float32_gradients_agree_and_an_emissivity_cannot_overflow_in_silence(small):
    values = {
        "a.gamma": 2.0,
        "a.lg_rigidity_cutoff": 19.23,
        "a.emissivity_e44": 1.0,
        "propagation.ebl_scale": 1.0,
    }
    expected = gradient_of(small.values(), small)
    expected["a.emissivity_e44"] = expected["a.emissivity"] * 1e44
    with jax.enable_x64(False):
        model = uj.Model(
            small.populations, small.propagation, COARSE, lg_energy_min=18.0, float32=True
        )
        for name, slope in gradient_of(values, model).items():
            np.testing.assert_allclose(slope, expected[name], rtol=1e-3)
        with pytest.raises(uj.InputError, match="emissivity_e44"):
            model.with_values({"a.emissivity": jnp.ones(())})


@pytest.mark.slow
@pytest.mark.parametrize("float32", [True, False], ids=["float32", "float64"])
def test_a_wide_batch_equals_a_loop(float32):
    """jaxlib 0.10.2 miscompiles some sums beyond their first 128 KiB: here from index 112 on."""

    def with_slope(point, model):
        def total(point):
            values = {"a.gamma": point[0], "a.lg_rigidity_cutoff": point[1]}
            flux = uj.flux(model.with_values(values), EDGES).total
            return jnp.log(flux).sum(), flux

        return jax.grad(total, has_aux=True)(point)

    points = np.random.default_rng(0).uniform([-1, 19.0], [2.5, 20.5], (200, 2))
    with jax.enable_x64(not float32):
        source = population(fractions={"H": 0.3, "He": 0.7})
        model = uj.Model(source, uj.Propagation(z_max=2.5), lg_energy_min=18.0, float32=float32)
        slopes, fluxes = jax.jit(jax.vmap(with_slope, (0, None)))(points, model)
        one = jax.jit(with_slope)
        for index in range(0, len(points), 7):
            slope, flux = one(points[index], model)
            np.testing.assert_allclose(fluxes[index], flux, rtol=1e-4 if float32 else 1e-10)
            np.testing.assert_allclose(slopes[index], slope, atol=1e-3 if float32 else 1e-9)


@pytest.mark.parametrize("function", [ln_flux, jax.grad(ln_flux)], ids=["solver", "gradient"])
def test_the_solver_lowers_for_cuda_and_never_calls_the_host(small, function):
    leaves, tree = jax.tree.flatten((small.values(), small))
    flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    assert "custom_call" not in text  # which is how a callback would appear


@pytest.mark.slow
def test_importing_sets_no_option_and_makes_no_array():
    code = (
        "import jax, uhecr_jax as uj; [getattr(uj, name) for name in uj.__all__]; "
        "assert not jax.config.jax_enable_x64 and not jax.live_arrays(); print('clean')"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "clean\n"


def test_a_density_is_read_at_traced_lorentz_factors(small):
    density, lg_gamma = small.density(), np.array([8.5, 9.0, 9.73, 20.0])
    at = jax.jit(lambda density, lg_gamma: density.at(lg_gamma))
    np.testing.assert_allclose(at(density, lg_gamma), density.at(lg_gamma), rtol=1e-10)
    constant = jax.numpy.asarray(lg_gamma)
    np.testing.assert_allclose(jax.jit(lambda d: d.at(constant))(density), density.at(lg_gamma))
    assert np.isnan(at(density, lg_gamma - 5)[:, 0]).all()
