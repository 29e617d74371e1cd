"""A user's shape is traced for each nucleus, and compiled once for those that it treats alike."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uhecr_jax as uj
from uhecr_jax.core.alike import on_grids
from uhecr_jax.physics.nuclei import BY_MASS
from uhecr_jax.sources.source import shapes_on_grid

X, Y = np.linspace(0.5, 2.0, 3), np.array([0.0, 0.7])


def functions_of(p):
    """Some differ in a literal, an entry or a power, and some in all that they do."""
    return [
        lambda x, y: 2.0 * x ** p["a"][0] + y,
        lambda x, y: jnp.where(x > 1, p["b"], x) * 3,
        lambda x, y: 5.0 * x ** p["a"][1] + y,
        lambda x, y: p["b"] * x**2,
        lambda x, y: p["b"] * x**3,
        lambda x, y: jnp.exp(p["b"]),
        lambda x, y: jnp.where(x > 1.5, 0.1, x) * 4,
        lambda x, y: y + 2.0 * x ** p["a"][0],
        lambda x, y: jax.nn.relu(x - p["a"][1]) + jnp.interp(x, X, X * p["a"].sum()),
        lambda x, y: jax.nn.relu(x - p["b"]) + jnp.interp(x, X, X**2),
    ]


@given(order=st.lists(st.integers(0, 9), min_size=1, max_size=6))
def test_each_function_keeps_its_own_values(order):
    functions = [functions_of({"a": jnp.array([1.3, 0.6]), "b": 0.8})[i] for i in order]
    first = X + 0.1 * np.arange(len(order))[:, None]
    own = zip(functions, first, strict=True)
    expected = np.array([[[f(x, y) for x in xs] for y in Y] for f, xs in own]).swapaxes(0, 1)
    np.testing.assert_allclose(on_grids(functions, first, Y), expected, rtol=1e-13)


def test_and_its_own_gradient():
    first, p = np.tile(X, (10, 1)), {"a": jnp.array([1.3, 0.6]), "b": 0.8}
    found = jax.jit(jax.jacrev(lambda p: on_grids(functions_of(p), first, Y)[1, :, 2]))(p)
    expected = jax.jacrev(lambda p: jnp.array([f(X[2], Y[1]) for f in functions_of(p)]))(p)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-13), found, expected)


def test_a_call_to_python_is_never_taken_for_another():
    def scaled(factor):
        return lambda x, y: jax.pure_callback(lambda x: factor * x, x, x, vmap_method="sequential")

    found = on_grids([scaled(2.0), scaled(3.0)], np.tile(X, (2, 1)), Y)
    np.testing.assert_allclose(found[0], [2 * X, 3 * X])


@pytest.mark.parametrize("count", [4, 24])
def test_the_program_does_not_repeat_the_shape_for_each_nucleus(count):
    def shape(nucleus, lg_energy, z, shares):
        x = 10 ** (lg_energy - 18.5) / nucleus.charge
        return (2.0 if nucleus.charge % 2 else 1.0) * shares[nucleus.name] * jnp.exp(-x)

    nuclei = [BY_MASS[mass].name for mass in range(20, 20 + count)]
    parameters = {"shares": dict.fromkeys(nuclei, 1.0)}
    source = uj.CustomPopulation("a", shape, nuclei=nuclei, parameters=parameters)
    traced = jax.make_jaxpr(shapes_on_grid)(source, jnp.ones((count, 7)), jnp.zeros(1))
    assert [equation.primitive.name for equation in traced.eqns].count("exp") == 1
