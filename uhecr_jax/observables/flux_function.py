"""The flux as a quick function of named parameters: a response takes the place of each solve."""

from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.core.batching import in_chunks
from uhecr_jax.core.declaration import Bounds, is_traced
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import LG_EV
from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import lg_gamma_of_cutoffs
from uhecr_jax.observables.flux import SHOWN_GROUPS, over_total
from uhecr_jax.observables.secondaries import check_photon_edges, universal_flux
from uhecr_jax.observables.window import Window, ln_a_powers, mass_groups
from uhecr_jax.parameters import names
from uhecr_jax.parameters.free import Free, bounds_by_name
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.response.direct import with_parents_of_photons
from uhecr_jax.response.response import Response, recombined
from uhecr_jax.response.rows import CASCADE_UNIT, Rows

Particle = Literal["nuclei", "neutrinos", "photons"]
Groups = tuple[tuple[int, int], ...]


class GroupedFlux(Module):
    """What a `FluxFunction` returns: the flux in 1 / (eV km² sr yr), averaged over each bin.

    Args:
        total: The flux of all nuclei, of all flavours of neutrinos, or of the photons.
        by_group: For nuclei, the flux of each of the `groups`.
        moments: For nuclei, the mean and the variance of ln A.
        groups: The lightest and the heaviest mass number of each group that arrives.
    """

    total: Float[Array, " bin"]
    by_group: tuple[Float[Array, " bin"], ...] = ()
    moments: tuple[Float[Array, " bin"], Float[Array, " bin"]] | None = None
    groups: Groups = eqx.field(static=True, default=())

    def group(self, lightest: int, heaviest: int) -> Float[Array, " bin"]:
        """Return the flux of one usual mass group, or of several. Both ends are included."""
        if not self.groups:
            raise InputError("only nuclei have mass groups. Read .total.")
        is_inside = [lightest <= low and high <= heaviest for low, high in self.groups]
        is_touched = [lightest <= high and low <= heaviest for low, high in self.groups]
        if is_inside != is_touched or lightest > heaviest:
            usual = ", ".join(f"{low} to {high}" for low, high in self.groups)
            raise InputError(
                f"A = {lightest} to {heaviest} is not made of whole groups, which are {usual}. "
                "For other masses, use uj.flux."
            )
        first, *others = [*compress(self.by_group, is_inside)] or [0 * self.total]
        return sum(others, first)

    def ln_a_moments(self) -> tuple[Float[Array, " bin"], Float[Array, " bin"]]:
        """Return the mean and the variance of ln A in each bin, and zeros in an empty one."""
        if self.moments is None:
            raise InputError("only nuclei have moments of ln A. Read .total.")
        return self.moments


class FluxFunction(Module):
    """What `flux_function` returns. Call it with a dict of values, and pass it to `jit`.

    Args:
        of_total: The response of the total flux. It stands apart so that `jit` can drop the rest.
        of_masses: For nuclei, that of each group, and then of the flux times ln A and ln² A.
        per_row: The flux in each bin for a row of 1.
        groups: The lightest and the heaviest mass number of each group.
    """

    of_total: Response
    of_masses: Response | None
    per_row: Float[Array, " bin"]
    groups: Groups = eqx.field(static=True)

    def __call__(self, values: Values) -> GroupedFlux:
        """Return the flux at these values. Parameters that they lack keep the model's."""
        model = self.of_total.model
        values = names.plain(values, model.declarations)
        for name, count in names.batch_sizes(values, model.known({})).items():
            raise InputError(f'"{name}" holds {count} values. Map over them with jax.vmap.')
        if not is_traced((self, values)):  # compiled code could only answer with NaN
            self.of_total.check_values(values)
        return _compiled_flux(self, values)

    def __repr__(self) -> str:
        limits = (f", {a.name} from {a.low:g} to {a.high:g}" for a in self.of_total.limited)
        return f"FluxFunction in {np.size(self.per_row)} bins{''.join(limits)}"


def _flux(function: FluxFunction, values: Values) -> GroupedFlux:
    def as_flux(rows: Array) -> Array:
        # Where a flux ends abruptly the polynomials dip below zero, by a tiny share of its peak.
        return jnp.where(rows < 0, 0.0, rows) * function.per_row

    total = as_flux(function.of_total(values))
    if function.of_masses is None:
        return GroupedFlux(total)
    by_weight = as_flux(function.of_masses(values).reshape(-1, len(total)))
    mean, mean_square = over_total(by_weight[-2:], total)
    variance = mean_square - mean**2
    moments = mean, jnp.where(variance < 0, 0.0, variance)
    return GroupedFlux(total, tuple(by_weight[:-2]), moments, function.groups)


_compiled_flux = jax.jit(in_chunks(_flux))


def flux_function(
    model: Model,
    lg_edges: ArrayLike,
    free: Sequence[str],
    bounds: Mapping[str, Bounds] | None = None,
    particle: Particle = "nuclei",
    *,
    cache_directory: Path | None = None,
) -> FluxFunction:
    """Return the function from named values to the flux, which needs no further solve.

    Args:
        model: The sources and their propagation. The flux is that of the whole sky.
        lg_edges: The edges of the bins, in lg(E / eV).
        free: The names of the parameters that vary. Each of the evolution or the propagation makes
            the function slower, and is refused unless it is listed.
        bounds: A lower and an upper bound by name, in place of the declared range. Beyond those of
            the evolution or the propagation a value is refused, or gives NaN under `jit` or `vmap`.
        particle: "nuclei", "neutrinos" of all flavours, or "photons".
        cache_directory: Where to keep the response.
    """
    if particle not in get_args(Particle):
        raise InputError(f'no particle "{particle}". {suggest(particle, get_args(Particle))}')
    if is_traced(model):
        raise InputError("build a flux function once, outside jit, vmap and grad, and pass it in.")
    edges, ranges = increasing(lg_edges, "lg_edges", LG_EV), _ranges(model, free, bounds or {})
    model = model.widened(lg_gamma_max=lg_gamma_of_cutoffs(model.populations, ranges))
    per_row = 1 / np.diff(10**edges)

    if particle == "nuclei":
        if model.is_lensed:
            raise InputError(
                "a flux function does not see sources with positions through a galactic_field. "
                "Use uj.flux, or leave out the field."
            )
        model, heaviest = model.resolved(ranges), model.injected_masses[0]
        groups = tuple((low, min(high, heaviest)) for low, high in SHOWN_GROUPS if low <= heaviest)
        rows = Window.between(edges, mass_groups(groups) + ln_a_powers(2)[1:]).rows(model)
        of_masses = Response(model, rows, ranges, cache_directory)
        sum_of_groups = np.kron([1.0] * len(groups) + [0.0, 0.0], np.eye(len(per_row)))
        of_total = recombined(of_masses, sum_of_groups)
        return FluxFunction(of_total, of_masses, jnp.asarray(per_row), groups)

    if particle == "neutrinos":
        rows = Rows.of_neutrinos_between(edges)
        model = model.for_secondaries(rows.lg_gamma_for_neutrinos)
    else:
        check_photon_edges(edges)
        rows = Rows.of_photons(edges[:-1], edges[1:])
        if model.propagation.cascade == "universal":  # whose one row scales a fixed spectrum
            rows, per_row = Rows.of_cascade(), universal_flux(CASCADE_UNIT, edges)
        model = with_parents_of_photons(model, rows)
    of_total = Response(model.resolved(ranges), rows, ranges, cache_directory)
    return FluxFunction(of_total, None, jnp.asarray(per_row), ())


def _ranges(model: Model, free: Sequence[str], bounds: Mapping[str, Bounds]) -> Ranges:
    """Return the bounds of the free parameters, and of those that are tied to them."""
    if isinstance(free, str):
        raise InputError(f'free is the text "{free}". Give a list, as in ["{free}"].')
    start, declared, ties = model.values(), model.declarations(), model.ties
    listed = [member for name in free for member in names.expand(name, start, "free")]
    # No optimiser has to keep the fractions' sum here, so one of them may vary alone.
    leading = {name for tie in ties for name in tie.inputs}
    listed = [name for name in listed if declared[name].kind != "share" or name in leading]
    resolved = Free.resolve(start, listed, bounds, {}, declared, ties.leaders)
    return resolved.ranges | ties.ranges(resolved, bounds_by_name(bounds, declared), model.known)
