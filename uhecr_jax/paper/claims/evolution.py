"""The claims about single particles: critical Lorentz factors and trajectories (section 2)."""

from collections.abc import Iterator
from functools import partial

import jax

from uhecr_jax.paper.claims.claim import Claim, agree, near
from uhecr_jax.paper.methods.trajectories import characteristic
from uhecr_jax.paper.study import Study
from uhecr_jax.physics.nuclei import BY_MASS

TABLE_1 = {2: 4e8, 3: 1.2e9, 4: 4e9, 9: 3.8e8, 14: 2.2e9, 24: 2.1e9, 40: 2.3e9, 56: 1.9e9}


def critical_factors(study: Study) -> Iterator[Claim]:
    """Judge Table 1."""
    for mass, paper in TABLE_1.items():
        computed = 10 ** study.lg_critical(mass)
        yield near(f"Table 1: Gamma_c of {BY_MASS[mass].name}", paper, computed, 0.05)


def explosion(study: Study) -> Iterator[Claim]:
    """Judge the trajectory of Figure 6."""
    jump, continuous = (study.trajectory(24, 3e17, continuous) for continuous in (False, True))
    yield near("A = 24 at 3e17 eV: z_A", 5.58, jump.z_next, 0.02)
    yield near("A = 24 at 3e17 eV: z_g", 5.59, jump.z_generation, 0.02)
    ratios = (
        continuous.z_generation / jump.z_generation,
        10 ** (continuous.lg_gamma_generation - jump.lg_gamma_generation),
    )
    yield agree("A = 24 at 3e17 eV: A-continuous and A-jump give one z_g and Gamma_g", ratios, 0.02)


def jacobian(study: Study) -> Iterator[Claim]:
    """Judge Eq. 68, where pair losses or pions make it far more than 1 + z."""

    def ratio(mass: int, lg_gamma: float, z: float) -> jax.Array:
        then = partial(characteristic, study.losses, mass, z=z, forward_mode=True)
        (lg_gamma_then, formula), (slope, _) = jax.jvp(then, (lg_gamma,), (1.0,))
        return formula / (slope * 10 ** (lg_gamma_then - lg_gamma))

    cases = (56, 8.0, 1.5), (14, 9.0, 0.5), (4, 9.5, 0.3), (1, 9.0, 0.5), (1, 10.8, 0.05)
    ratios = [ratio(*case) for case in cases]
    yield agree(
        "dGamma_g/dGamma of Eq. 68 equals automatic differentiation, at fixed A", ratios, 1e-4
    )
