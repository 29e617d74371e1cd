"""The cutoffs in rigidity that end a power law."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

NOTHING = -1e4  # the logarithm of zero, finite so that gradients are too
_LN_LARGEST = 30.0  # of x^sharpness: far enough for nothing to be left, and float32 holds it

# Each gives ln(cutoff): a steep slope times a tiny cutoff then never overflows.
LN_CUTOFFS: dict[str, Callable[[Array], Array]] = {
    "sharp": lambda x: jnp.where(x < 1, 0.0, NOTHING),
    "exponential": lambda x: -x,
    "broken-exponential": lambda x: jnp.where(x < 1, 0.0, 1 - x),
    "sech": lambda x: jnp.log(2.0) - x - jnp.log1p(jnp.exp(-2 * x)),
}


class Cutoff(NamedTuple):
    """c(x^`sharpness`), averaged over sources whose limits y ≥ 1 are spread as y^-`spread_index`.

    None stands for a sharpness of 1, and for no spread.
    """

    name: str
    sharpness: Any = None
    spread_index: Any = None

    def ln(self, ln_x: Array, x: Array | None = None) -> Array:
        """Return the logarithm of the cutoff. Give x too if it is at hand."""
        if self.spread_index is not None:
            return self._ln_of_spread(ln_x)
        if self.sharpness is not None:
            return self._ln_of_one(ln_x)
        return LN_CUTOFFS[self.name](jnp.exp(ln_x) if x is None else x)

    def ln_end(self, ln_start: Array, slope: Any) -> Array:
        """Return the ln x beyond which x^`slope` cutoff(x) has died out, or become a power law."""
        if self.spread_index is not None:
            return jnp.where(ln_start > self._ln_tail_start, ln_start, self._ln_tail_start)
        if self.sharpness is None:
            return jnp.log(jnp.exp(ln_start) + 60)  # sixty e-folds of the cutoff further
        e_folds = 60 + 2 * jax.lax.stop_gradient(jnp.maximum(slope, 0.0) / self.sharpness)
        return jnp.logaddexp(self.sharpness * ln_start, jnp.log(e_folds)) / self.sharpness

    @property
    def _sharpness(self) -> Any:
        return 1.0 if self.sharpness is None else self.sharpness

    @property
    def _ln_tail_start(self) -> Array:
        """The ln x from which a spread falls as x^(1-β), to rounding."""
        e_folds = 40 + 3 * (self.spread_index - 1) / self._sharpness
        return jax.lax.stop_gradient(jnp.log(e_folds) / self._sharpness)

    def _ln_of_one(self, ln_x: Array) -> Array:
        return LN_CUTOFFS[self.name](jnp.exp(jnp.minimum(self._sharpness * ln_x, _LN_LARGEST)))

    def _ln_of_spread(self, ln_x: Array) -> Array:
        """Return ln of a x^-a ∫ e^(a t) c(e^(s t)) dt up to t = ln x, where a = β - 1.

        It is summed by quadrature, on each side of t = 0: the incomplete gamma function that it
        equals for one cutoff has no second derivative in JAX.
        """
        a, s = self.spread_index - 1, self._sharpness
        low = jnp.where(ln_x > 0, 0.0, ln_x)
        width = jnp.where(ln_x > self._ln_tail_start, self._ln_tail_start, ln_x - low)
        # The integrand's peak, taken out so that the sum neither overflows nor vanishes.
        peak = jax.lax.stop_gradient(jnp.minimum(ln_x, jnp.log(jnp.maximum(a / s, 1.0)) / s))

        nodes, weights = np.polynomial.laguerre.laggauss(12)
        lost = -jnp.expm1(self._ln_of_one(low[..., None] - nodes / (a + s)))  # goes as e^(s t)
        # Rounding would swamp what is lost at the last nodes, where it is next to nothing.
        gain = jnp.exp(jnp.minimum(nodes * s / (a + s), 15.0))
        below = jnp.exp(a * (low - peak)) * (1 - a / (a + s) * (weights * gain * lost).sum(axis=-1))

        nodes, weights = np.polynomial.legendre.leggauss(32)
        t = low[..., None] + width[..., None] * (nodes + 1) / 2
        integrand = jnp.exp(a * (t - peak[..., None]) + self._ln_of_one(t))
        above = a * width * (weights / 2 * integrand).sum(axis=-1)
        return a * (peak - ln_x) + jnp.log(below + above)
