"""A user's own source model, terms and processes. The tests also give this file to `--plugin`."""

import jax
import jax.numpy as jnp
import numpy as np

import uhecr_jax as uj


class Bump(uj.Source):
    """A Gaussian in lg rigidity."""

    citation = "The tests of uhecr-jax"

    lg_peak: uj.Scalar = uj.parameter(range=(17.0, 20.0), unit="dex(V)", symbol=r"\lg R_0")
    width: uj.Scalar = uj.parameter(0.3, range=(0.1, 1.0), limits=(0.01, 5.0), unit="dex")

    def shape(self, nucleus, lg_energy, z):
        lg_rigidity = lg_energy - np.log10(nucleus.charge)
        return jnp.exp(-(((lg_rigidity - self.lg_peak) / self.width) ** 2) / 2)


class MeanLnA(uj.GaussianTerm):
    """The mean of ln A in some bins, with an offset that they have in common."""

    lg_edges: list = uj.option()
    offset: uj.Scalar = uj.parameter(0.0, range=(-1.0, 1.0))

    def sums(self):
        return [uj.flux_sum(self.lg_edges, weight=np.log), uj.flux_sum(self.lg_edges)]

    def expected(self, weighted, total):
        return weighted / total + self.offset


class Events(uj.PoissonTerm):
    """The events above an energy."""

    lg_energy: float = uj.option(unit="dex(eV)")

    def sums(self):
        return [uj.flux_sum(self.lg_energy)]

    def expected(self, flux):
        return flux


class Scattered(uj.CustomTerm):
    """Numbers around zero, whose scatter is to be found. It looks at no flux."""

    sigma: uj.Scalar = uj.parameter(1.0, range=(0.1, 10.0))

    def sums(self):
        return []

    def expected(self):
        return jnp.zeros(len(self.observed))

    def deviance(self, observed, expected):
        return ((observed - expected) / self.sigma) ** 2 + 2 * jnp.log(self.sigma)

    def mock(self, key, expected):
        return expected + self.sigma * jax.random.normal(key, expected.shape)


class Drag(uj.EnergyLoss):
    """The same loss at every energy."""

    length: uj.Scalar = uj.parameter(range=(1e3, 1e5), unit="Mpc")

    def rate(self, nucleus, lg_gamma, z):
        return 1 / self.length


class Leak(uj.Sink):
    """It removes nuclei faster than nucleons, by a branch in Python."""

    length: uj.Scalar = uj.parameter(range=(1e3, 1e5), unit="Mpc")

    def rate(self, nucleus, lg_gamma, z):
        return (1 if nucleus.mass == 1 else 2) / self.length


class Scaled(uj.Modifier):
    """A factor on one process."""

    process: str = uj.option()
    size: uj.Scalar = uj.parameter(range=(0.5, 2.0))

    def factor(self, process, nucleus, lg_gamma, z):
        return self.size if process == self.process else 1.0


class NoPions(uj.Modifier):
    """No pions above a Lorentz factor."""

    lg_limit: uj.Scalar = uj.parameter(range=(10.0, 12.0))

    def factor(self, process, nucleus, lg_gamma, z):
        return jax.nn.sigmoid((self.lg_limit - lg_gamma) / 0.1) if process == "pion" else 1.0


class Glow(uj.Environment):
    """Photons with a Gaussian in lg ε, from which all nuclei escape at the speed of light too."""

    lg_peak: uj.Scalar = uj.parameter(range=(-2.0, 0.0))
    floor: uj.Scalar = uj.parameter(0.1, range=(0.01, 1.0))

    def photons(self, energy):
        return jnp.exp(-(((jnp.log10(energy) - self.lg_peak) / 0.3) ** 2) / 2) / energy

    def escape_time(self, nucleus, lg_energy):
        return self.floor + (10 ** (lg_energy - 18) / nucleus.charge) ** self.escape_index
