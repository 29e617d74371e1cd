import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import lsq_linear

from uhecr_jax.scanning.newton import LocalDeviance, descend


def least_squares(residuals, start, low, high, max_steps=200):
    def local(x):
        def total(x):
            return (residuals(x) ** 2).sum()

        jacobian = jax.jacfwd(residuals)(x)
        return LocalDeviance(
            total(x), jax.grad(total)(x), jax.hessian(total)(x), 2 * jacobian.T @ jacobian
        )

    return descend(local, start, low, high, max_steps)


def test_bounded_linear_problems_agree_with_scipy_whatever_their_scales():
    generator = np.random.default_rng(0)
    scales = 10 ** generator.uniform(-6, 6, (100, 6))
    matrices, targets = generator.normal(size=(100, 9, 6)), 3 * generator.normal(size=(100, 9))

    def solve(matrix, target, scale):
        return least_squares(lambda x: matrix @ (x / scale) - target, scale / 2, 0 * scale, scale)

    found = jax.jit(jax.vmap(solve))(matrices, targets, scales)
    exact = [lsq_linear(*each, (0, 1), "bvls") for each in zip(matrices, targets, strict=True)]
    assert found.converged.all()
    assert ((found.vector >= 0) & (found.vector <= scales)).all()
    np.testing.assert_allclose(found.deviance, [2 * each.cost for each in exact], atol=2e-4)


def test_only_a_descent_that_reaches_the_minimum_has_converged():
    @jax.jit
    def rosenbrock(start, max_steps):
        def residuals(x):
            return jnp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

        return least_squares(
            residuals, start, jnp.full(2, -jnp.inf), jnp.full(2, jnp.inf), max_steps
        )

    start = jnp.array([-1.2, 1.0])
    assert rosenbrock(start, 200).converged
    assert rosenbrock(start, 200).deviance < 1e-3
    assert not rosenbrock(start, 5).converged
    assert not rosenbrock(start * jnp.nan, 200).converged
