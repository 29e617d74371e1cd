"""A likelihood as plain functions of one vector, for SciPy, iminuit, emcee and nested samplers."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy import special

from uhecr_jax.core.errors import InputError
from uhecr_jax.fitting.fit import check_fittable
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Values
from uhecr_jax.parameters.priors import LogUniform, Normal, Uniform
from uhecr_jax.sampling.model import concentrations, stated_prior

Vector = Float[np.ndarray, "*batch entry"]


class Flat:
    """The deviance as a compiled function of a NumPy vector whose entries have plain bounds.

    An emissivity is in units of 1e44, and so is named "NAME.emissivity_e44". Of n free fractions
    the first n - 1 are entries: each is its share of what the earlier ones leave, from 0 to 1, and
    is named "NAME.fractions.He/rest". `values` gives the parameters themselves.

    Args:
        likelihood: The model, the data and what is free.

    Attributes:
        names: Of the entries.
        bounds: A lower and an upper one for each entry. They may be infinite.
        start: The likelihood's starting values, as a vector.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> likelihood = uj.Analysis.load("fits/auger.toml").likelihood(uj.default_directory())
        >>> flat = uj.Flat(likelihood)
        >>> deviance, gradient = flat.value_and_gradient(flat.start)
        >>> len(flat.names), gradient.shape
        (8, (8,))
    """

    def __init__(self, likelihood: Likelihood) -> None:
        check_fittable(likelihood)
        self.likelihood, free = likelihood, likelihood.free
        self._groups = [*free.simplexes.values()]
        last = [members[-1] for members in self._groups]
        self._kept = [index for index in range(len(free.entries)) if index not in last]
        entries = [free.entries[index] for index in self._kept]
        self._scales = np.array([entry.declared.scale for entry in entries])
        self._start_of_all = free.pack(likelihood.values())
        self.names = []
        for index, entry in zip(self._kept, entries, strict=True):
            name = entry.declared.stored_name(free.labels[index])
            self.names.append(f"{name}/rest" if entry.simplex else name)
        self.bounds = (np.array(free.limits)[:, self._kept] / self._scales).T
        self.start = self.vector({})
        # The tables are closed over: as arguments, they would be looked through at every call.
        self._deviance = jax.jit(self._traced)
        self._both = jax.jit(lambda x: jnp.append(*jax.value_and_grad(self._traced)(x)))
        self._ln_likelihood = jax.jit(lambda x: (self._penalties(x) - self._traced(x)) / 2)

    def __call__(self, vector: Vector) -> float:
        """Return the deviance, with the penalties of the normal priors."""
        return float(np.asarray(self._deviance(np.asarray(vector, float))))

    def value_and_gradient(self, vector: Vector) -> tuple[float, Vector]:
        """Return the deviance and its gradient."""
        both = np.array(self._both(np.asarray(vector, float)))
        return float(both[0]), both[1:]

    def ln_likelihood(self, vector: Vector) -> float:
        """Return minus half of the deviance, less the penalties that `prior_transform` holds."""
        return float(np.asarray(self._ln_likelihood(np.asarray(vector, float))))

    def prior_transform(self, cube: ArrayLike) -> Vector:
        """Return the vectors that follow the priors of `sample`, from points of the unit cube.

        A normal prior on one fraction or on a tied parameter is left in `ln_likelihood`.
        """
        vector = np.array(cube, float)
        for place, quantile in enumerate(self._quantiles):
            vector[..., place] = quantile(vector[..., place])
        return vector / self._scales

    def values(self, vector: Vector | Array) -> dict[str, Any]:
        """Return the free parameters of one vector by name, in their physical units."""
        xp: Any = jnp if isinstance(vector, jax.Array) else np
        if np.shape(vector) != (len(self.names),):
            raise InputError(f"a vector has the shape {np.shape(vector)}. Give {self.names}.")
        entries = dict(zip(self._kept, vector * self._scales, strict=True))
        # Stick-breaking: each fraction takes its share of the rest, and the last keeps that.
        for *members, last in self._groups:
            entries[last] = self._start_of_all[[*members, last]].sum()
            for index in members:
                entries[index] = entries[index] * entries[last]
                entries[last] = entries[last] - entries[index]
        return self.likelihood.free.unpack(xp.stack([entries[i] for i in sorted(entries)]))

    def vector(self, values: Values) -> Vector:
        """Return the vector of these values, such as a fit's. The others keep their start."""
        whole = self.likelihood.free.pack(self.likelihood.complete(self.likelihood.plain(values)))
        for members in self._groups:
            rest = np.cumsum(whole[members][::-1])[::-1]
            whole[members] /= np.where(rest > 0, rest, 1.0)
        return whole[self._kept] / self._scales

    def _traced(self, vector: Array) -> Array:
        return self.likelihood.deviance(self.values(vector))

    def _penalties(self, vector: Array) -> Array:
        """Return the penalties that `prior_transform` accounts for, and those that are constant."""
        free, penalties = self.likelihood.free, self.likelihood.penalties(self.values(vector))
        shares = [parameter.name for parameter in free.parameters if parameter.simplex]
        left = {*shares, *self.likelihood.ties.following(free.names)}
        return sum((penalties[name] for name in penalties if name not in left), jnp.zeros(()))

    @cached_property
    def _quantiles(self) -> list[Any]:
        return [self._quantile(index) for index in self._kept]

    def _quantile(self, index: int) -> Any:
        """Return the inverse of an entry's cumulative prior."""
        free = self.likelihood.free
        entry = free.entries[index]
        if entry.simplex:  # a Dirichlet prior breaks its stick by beta distributions
            place = free.simplexes[entry.simplex].index(index)
            first, *later = concentrations(self.likelihood, entry.simplex)[place:]
            return lambda u: special.betaincinv(first, sum(later), u)
        prior = stated_prior(self.likelihood, entry)
        if isinstance(prior, Normal):
            low, high = special.ndtr((np.array([entry.low, entry.high]) - prior.mean) / prior.sigma)
            return lambda u: prior.mean + prior.sigma * special.ndtri(low + (high - low) * u)
        assert isinstance(prior, Uniform)
        if isinstance(prior, LogUniform):
            return lambda u: prior.min * (prior.max / prior.min) ** u
        return lambda u: prior.min + (prior.max - prior.min) * u
