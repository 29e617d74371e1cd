"""The flux from each direction of the sky."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.observables._blurred import Arriving, BlurredSky
from uhecr_jax.observables._sky_window import SkyWindow
from uhecr_jax.observables.window import Window, ln_a_powers
from uhecr_jax.physics.samples import increasing
from uhecr_jax.support._sphere import check_positions
from uhecr_jax.support.units import LG_EV, in_unit
from uhecr_jax.transport._direct import DirectSolve
from uhecr_jax.transport._sky_rows import SkyRows
from uhecr_jax.transport.model import Model


class _Seen(NamedTuple):
    """A model's sky, and what arrives in some bins of energy."""

    sky: BlurredSky
    arriving: Arriving

    @classmethod
    def of(cls, model: Model, edges: np.ndarray) -> "_Seen":
        plain = Window(tuple(edges[:-1].tolist()), tuple(edges[1:].tolist()), ln_a_powers(0))
        window, sky = SkyWindow.of(plain, model.populations), BlurredSky.of(model.populations)
        weights = window.weights(model.grid, model.injected_masses[0])
        rows = DirectSolve(model, weights, sky=SkyRows((range(len(weights)),), window.charges))({})
        return cls(sky, sky.arriving(window(rows), (edges[1:] + edges[:-1]) / 2))

    def towards(self, ra: Any, dec: Any) -> Float[Array, "direction bin"]:
        """Return ∫ J dE in each bin."""
        return _towards(self, jnp.asarray(ra, float), jnp.asarray(dec, float))


@jax.jit
def _towards(seen: _Seen, ra: Array, dec: Array) -> Array:
    blurred = seen.sky.table(ra, dec, seen.sky.on_rungs(seen.arriving))
    return seen.arriving.isotropic + blurred.clip(min=0)


def sky_flux(
    model: Model, lg_edges: ArrayLike, ra: ArrayLike, dec: ArrayLike
) -> Float[Array, "*direction bin"]:
    """Return the flux from some directions, in 1 / (eV km² sr yr). Its mean is `flux(...).total`.

    Args:
        model: The sources and their propagation. Sources without positions are isotropic.
        lg_edges: The edges of the bins, in lg(E / eV). Each bin is blurred as its centre is.
        ra: Right ascensions, in degrees.
        dec: Declinations.
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    ra, dec = np.broadcast_arrays(in_unit(ra, "deg", "ra"), in_unit(dec, "deg", "dec"))
    check_positions(ra.ravel(), dec.ravel(), "direction")
    found = _Seen.of(model, edges).towards(ra.ravel(), dec.ravel()) / np.diff(10**edges)
    return found.reshape(*ra.shape, -1)
