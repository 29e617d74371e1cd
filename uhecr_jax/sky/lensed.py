"""The sky of the sources that have positions, as it looks through the Galaxy's lens.

The flux is the sum of two parts. The lens's matrices take each source with a κ that is `softened`
until harmonics can hold it. At high rigidities the rays add what that left out: the source as it
is, less the softened one, both at the end of the ray.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.declaration import Declaration, is_traced
from uhecr_jax.core.fingerprint import ByDigest, fingerprint
from uhecr_jax.core.machine import in_threads, thread_count
from uhecr_jax.core.sphere import angles_of, unit_vectors
from uhecr_jax.data.observatory import Observatory
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.physics.galactic_field import HeldField
from uhecr_jax.sky.blurring import (
    DECLINATIONS,
    KAPPAS,
    Arriving,
    BlurredSky,
    damping,
    exposed_to,
    kernel_weights,
)
from uhecr_jax.sky.harmonics import degrees_of, gauss_grid, harmonics
from uhecr_jax.sky.lens import (
    L_EARTH,
    L_OUTSIDE,
    RAY_KNOTS,
    RAY_STEP,
    Knots,
    Lens,
    at_least,
    harmonics_at,
    harmonics_in_parts,
    lens_of,
    ray_grid,
    softened,
    spline_through,
)
from uhecr_jax.sources.placement import Sky

SCALE = "propagation.galactic_field.scale"
SHARP_SOURCES = 128  # of each population: only its brightest get rays
_SHAPES = 12  # whose sums give how any κ damps the harmonics
_COARSE = 17**2  # harmonics at Earth, for a fit's first steps
# The rays' means are also taken between the knots, or a caustic would make their spline ring.
_HALF_KNOTS = 2 * RAY_KNOTS - 1
_CELL = 1.0  # degrees, of the map from which mock directions are drawn
_DIRECTIONS_AT_ONCE = 256


class _Directions(NamedTuple):
    """What the lens needs of some arrival directions."""

    harmonics: Float[Array, "direction at_earth"]
    vectors: Float[Array, "direction 3"]
    rays: Float[Array, "direction coefficient 4"]


class _Factors(NamedTuple):
    """The flux at Earth. A `pair` is one part of one bin, if its rigidity may need rays."""

    harmonics: Float[Array, "bin at_earth"]
    of_rays: Float[Array, "pair coefficient"]
    fluxes: list[Float[Array, "pair source"]]  # of each population's brightest
    kappas: Float[Array, "population 2 pair"]  # as it is, and softened


class _Exposed(NamedTuple):
    """Each kernel's mean over an isotropic flux's events: by the harmonics, and by the rays."""

    smooth: Float[Array, "shell coefficient shape"]
    sharp: Float[Array, "shell coefficient kernel"]


class _Images(NamedTuple):
    """Each shell's harmonics at Earth, the rays, and each population's brightest sources."""

    harmonics: Float[Array, "shell*coefficient*shape at_earth"]
    rays: Float[Array, "dec ra coefficient 4"]
    brightest: list[tuple[Float[Array, "source 3"], Float[Array, "source shell"]]]


class LensedSky(BlurredSky):
    """The populations that have positions, behind the Galaxy. Only directions need its `images`."""

    scale: Array
    images: _Images | None = eqx.field(compare=False)
    declared: Declaration = eqx.field(static=True)  # of the scale
    knots: Knots = eqx.field(static=True, compare=False)
    sharp_parts: tuple[int, ...] = eqx.field(static=True, compare=False)  # the first, in each bin

    @property
    def entries(self) -> int:
        return (L_EARTH + 1) ** 2 + 4 * (RAY_KNOTS + 3)

    def with_values(self, values: Values) -> Self:
        sky = super().with_values(values)
        if SCALE not in values:
            return sky
        scale = self.declared.checked(self.declared.stored(values[SCALE], SCALE), SCALE)
        return sky.replaced(scale=jnp.asarray(scale, float))

    def bending(self, lg_rigidity: Any) -> Array:
        return self.scale * 10 ** (19 - lg_rigidity)

    def mean_exposure(self, exposed: _Exposed, lg_rigidity: Any) -> Float[Array, "shell ..."]:
        place = self.knots.place(self.bending(lg_rigidity))
        kappa = self.concentrations(lg_rigidity)
        return self._mean_exposure(exposed, kappa, place, self.knots.sharpness(place))

    def _mean_exposure(
        self, exposed: _Exposed, kappas: Array, place: Array, sharpness: Array
    ) -> Array:
        def summed(table: Array, weights: Array, by_kernel: Array) -> Array:
            of_knots = jnp.tensordot(by_kernel, table, (-1, 2), precision="highest")
            return (of_knots * weights[..., None, :]).sum(axis=-1)

        coarse, fine = self.knots.weights(place), self.knots.weights(2 * place, _HALF_KNOTS)
        found = []
        for kappa, smooth, sharp in zip(kappas, *map(self._by_population, exposed), strict=True):
            soft = kernel_weights(softened(kappa, sharpness))
            detail = sharpness[..., None] * (kernel_weights(kappa) - soft)
            found.append(summed(smooth, coarse, _as_shapes(soft)) + summed(sharp, fine, detail))
        return jnp.moveaxis(jnp.concatenate(found, axis=-1), -1, 0)

    def _placed(self, arriving: Arriving) -> tuple[Array, Array]:
        """Return each part's place among the knots, and how far its rays count."""
        place = self.knots.place(arriving.bending)
        has_rays = np.arange(len(place))[:, None] < self.sharp_parts
        return place, self.knots.sharpness(place) * has_rays

    def factors(self, arriving: Arriving) -> _Factors:
        assert self.images is not None
        place, sharpness = self._placed(arriving)
        soft = softened(arriving.kappa, sharpness)
        by_shell, of_knots = self._by_population(arriving.by_shell), self.knots.weights(place)
        weights = [
            jnp.einsum("kzb,zbc,zbs->bkcs", flux, of_knots, shapes, precision="highest")
            for flux, shapes in zip(by_shell, _as_shapes(kernel_weights(soft)), strict=True)
        ]
        flat = jnp.concatenate(weights, axis=1).reshape(len(self.sharp_parts), -1)
        bins, parts = np.nonzero(np.arange(len(place)) < np.array(self.sharp_parts)[:, None])
        fluxes = [
            jnp.matmul((flux * sharpness)[:, parts, bins].T, shares.T, precision="highest")
            for flux, (_, shares) in zip(by_shell, self.images.brightest, strict=True)
        ]
        return _Factors(
            jnp.matmul(flat, self.images.harmonics, precision="highest"),
            self.knots.weights(place[parts, bins], RAY_KNOTS),
            fluxes,
            jnp.stack([arriving.kappa, soft], axis=1)[..., parts, bins],
        )

    def table(self, ra: Array, dec: Array) -> _Directions:
        assert self.images is not None
        return _directions(self.images.rays, ra, dec)

    def at(self, table: _Directions, factors: _Factors, place: int) -> Float[Array, " direction"]:
        assert self.images is not None
        first = sum(self.sharp_parts[:place])
        pairs = slice(first, first + self.sharp_parts[place])
        flux = jnp.matmul(table.harmonics, factors.harmonics[place], precision="highest")
        if not self.sharp_parts[place]:
            return flux
        rays = jnp.einsum("pc,dci->ipd", factors.of_rays[pairs], table.rays, precision="highest")
        ends = _ends(table.vectors, rays)
        for (sources, _), fluxes, kappas in zip(
            self.images.brightest, factors.fluxes, factors.kappas, strict=True
        ):
            sharp, soft = (
                peak * _summed(sources, fluxes[pairs], ends, kappa)
                for kappa, peak in (_widened(kappa[pairs, None], rays) for kappa in kappas)
            )
            flux += (sharp - soft).sum(axis=0)
        return flux

    def coarse(self, tables: Any) -> tuple[Self, Any]:
        """Leave out the rays and the finer harmonics."""
        assert self.images is not None
        images = self.images._replace(harmonics=self.images.harmonics[:, :_COARSE])
        tables = tuple(table._replace(harmonics=table.harmonics[:, :_COARSE]) for table in tables)
        return self.replaced(images=images, sharp_parts=(0,) * len(self.sharp_parts)), tables

    def means(self, arriving: Arriving, factors: _Factors, exposed: _Exposed) -> Array:
        seen = self._mean_exposure(exposed, arriving.kappa, *self._placed(arriving))
        return (arriving.by_shell * seen).sum(axis=(0, 1))

    def whole(self, arriving: Arriving) -> Float[Array, " bin"]:
        return self.factors(arriving).harmonics[:, 0]

    @jax.jit
    def mapped(self, ra: Array, dec: Array, factors: _Factors) -> Float[Array, "direction bin"]:
        def of_some(angles: Array) -> Array:
            table = self.table(*angles)
            return jnp.stack([self.at(table, factors, n) for n in range(len(self.sharp_parts))], 1)

        size = min(len(ra), _DIRECTIONS_AT_ONCE)
        padded = jnp.pad(jnp.stack([ra, dec]), ((0, 0), (0, -len(ra) % size)))
        found = jax.lax.map(of_some, padded.reshape(2, -1, size).swapaxes(0, 1))
        return found.reshape(-1, len(self.sharp_parts))[: len(ra)]

    def draw(
        self, key: Array, arriving: Arriving, bins: Int[np.ndarray, " event"], exposure: Array
    ) -> Float[Array, "event 2"]:
        """Choose a cell of the sky's map for each event, and a place within it."""
        edges, around = np.arange(-90, 90.1, _CELL), round(360 / _CELL)
        ra, dec = np.meshgrid(_CELL * (np.arange(around) + 0.5), edges[1:] - _CELL / 2)
        wide_enough = at_least(arriving.kappa, math.radians(_CELL / 2) ** 2)
        factors = self.factors(arriving._replace(kappa=wide_enough))
        flux = (arriving.isotropic + self.mapped(ra.ravel(), dec.ravel(), factors)).clip(min=0)
        # A cell that the exposure's edge crosses gets no event.
        at_edges, sines = jnp.interp(edges, DECLINATIONS, exposure), np.sin(np.radians(edges))
        seen = jnp.interp(dec[:, 0], DECLINATIONS, exposure) * (at_edges[1:] * at_edges[:-1] > 0)
        cumulative = jnp.cumsum(flux * jnp.repeat(seen * np.diff(sines), around)[:, None], axis=0)
        cumulative = (cumulative / cumulative[-1] + 2 * np.arange(flux.shape[1])).T.ravel()
        choice, along, up = jax.random.uniform(key, (3, len(bins)), float)
        row, column = jnp.divmod(cumulative.searchsorted(2 * bins + choice) % len(flux), around)
        sine = jnp.interp(row + up, np.arange(len(sines)), sines)
        drawn = jnp.stack([_CELL * (column + along), jnp.degrees(jnp.arcsin(sine))], axis=1)
        return jnp.where(jnp.isfinite(cumulative).all(), drawn, jnp.nan)


@cache
def _shapes() -> Float[np.ndarray, "shape degree"]:
    """Return a few functions of l whose sums give each kernel's damping. The first is l = 0."""
    degrees = np.arange(L_OUTSIDE + 1)
    vectors = np.linalg.svd(damping(degrees[1:]), full_matrices=False)[2][: _SHAPES - 1]
    return np.vstack([degrees == 0, np.pad(vectors, ((0, 0), (1, 0)))])


def _as_shapes(by_kernel: Float[Array, "... kernel"]) -> Float[Array, "... shape"]:
    # The kernels give isotropy only to 1e-5, so that error is taken out.
    table, is_monopole = damping(np.arange(L_OUTSIDE + 1)) @ _shapes().T, np.arange(_SHAPES) == 0
    differences = by_kernel - kernel_weights(jnp.zeros(()))
    return jnp.matmul(differences, table, precision="highest") + is_monopole


@jax.jit
def _directions(rays: Array, ra: Array, dec: Array) -> _Directions:
    vectors = unit_vectors(ra, dec, jnp)
    places = (dec + 90) / RAY_STEP, ra % 360 / RAY_STEP
    row, column = (jnp.floor(x).clip(0, n - 2) for x, n in zip(places, rays.shape, strict=False))
    up, along = (places[0] - row)[:, None, None], (places[1] - column)[:, None, None]
    between = sum(
        abs(1 - i - up) * abs(1 - j - along) * rays[row.astype(int) + i, column.astype(int) + j]
        for i, j in np.ndindex(2, 2)
    )
    return _Directions(harmonics(vectors, L_EARTH).T, vectors, between)  # type: ignore[arg-type]


_RayEnds = tuple[Float[Array, "pair direction"], ...]  # x, y and z


def _ends(
    arriving: Float[Array, "direction 3"], rays: Float[Array, "4 pair direction"]
) -> _RayEnds:
    x, y, z = (arriving[:, axis] + rays[axis] for axis in range(3))
    norm = jax.lax.rsqrt(x * x + y * y + z * z)
    return x * norm, y * norm, z * norm


def _widened(kappa: Array, rays: Float[Array, "4 pair direction"]) -> tuple[Array, Array]:
    """Return a κ after the turbulence along some rays, and the peak of its distribution."""
    kappa = kappa / (1 + kappa * rays[3] ** 2) + 1e-12
    return kappa, -2 * kappa / jnp.expm1(-2 * kappa)


def _profiles(
    sources: Array, ends: _RayEnds, kappa: Array
) -> Float[Array, "pair source direction"]:
    cosine = sum(end[:, None] * sources[:, axis, None] for axis, end in enumerate(ends))
    return jnp.exp(jnp.maximum(kappa[:, None] * (cosine - 1), -80))


@jax.custom_jvp
def _summed(
    sources: Array, fluxes: Array, ends: _RayEnds, kappa: Array
) -> Float[Array, "pair direction"]:
    """Return Σ flux exp(κ (cos θ - 1)) over the sources, which are constants."""
    return (fluxes[..., None] * _profiles(sources, ends, kappa)).sum(axis=1)


@_summed.defjvp
def _with_slopes(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # One product gives the sum and its slopes. JAX would keep ten arrays of the profiles' size.
    (sources, fluxes, ends, kappa), (_, of_fluxes, of_ends, of_kappa) = primals, tangents
    profiles, axes = _profiles(sources, ends, kappa), jnp.vstack([1 + 0 * sources[:, 0], sources.T])
    total, *moments = jnp.einsum(
        "pis,psd->ipd", fluxes[:, None] * axes, profiles, precision="highest"
    )
    change = jnp.einsum("ps,psd->pd", of_fluxes, profiles, precision="highest") - total * of_kappa
    for moment, end, of_end in zip(moments, ends, of_ends, strict=True):
        change += moment * end * of_kappa + moment * kappa * of_end
    return total, change


def lens_in(model: Model) -> Lens | None:
    """Return the lens through which a model's sources are seen, if any has a position."""
    field = model.propagation.galactic_field
    return lens_of(field) if field is not None and model.is_lensed else None


def sky_of(
    model: Model, lg_rigidity: np.ndarray | None = None, ranges: Ranges | None = None
) -> BlurredSky:
    """Return a model's sky. For directions, give the falling rigidities of each bin's parts."""
    sky, field = BlurredSky.of(model.populations), model.propagation.galactic_field
    if field is None or (lens := lens_in(model)) is None:
        return sky
    images, sharp_parts = None, ()
    if lg_rigidity is not None:
        least = 0.0 if is_traced(field.scale) else float(np.asarray(field.scale))
        least = min(least, (ranges or {}).get(SCALE, [least])[0])
        is_sharp = least * 10 ** (19 - lg_rigidity) < lens.knots.sharp_bending
        images = jax.tree.map(lambda table: jnp.asarray(table, float), _images(_seen(model, field)))
        sharp_parts = tuple(is_sharp.sum(axis=0).tolist())
    scale, declared = jnp.asarray(field.scale, float), model.declarations()[SCALE]
    return LensedSky(sky.populations, scale, images, declared, lens.knots, sharp_parts)


def exposed_in(model: Model, observatory: Observatory | None) -> Any:
    """Return what a model's sky needs for its means over an observatory's events, or the sky."""
    field = model.propagation.galactic_field
    if field is None or lens_in(model) is None:
        return exposed_to(observatory, _skies(model))
    return _exposed(_seen(model, field), observatory)


def _skies(model: Model) -> list[Sky]:
    return [s.placement.sky for s in model.populations if s.placement.has_directions]


def _seen(model: Model, field: HeldField) -> ByDigest:
    """Return the lens and the populations' skies, as a key under which their tables are kept."""
    skies = _skies(model)
    places = [(sky.ra, sky.dec, sky.weights, sky.fluxes) for sky in skies]
    return ByDigest(fingerprint((field.unscaled, places)), (lens_of(field), skies))


@lru_cache(maxsize=1)
def _outside(seen: ByDigest) -> Float[np.ndarray, "shell shape outside"]:
    """Return the harmonics of each shell outside the Galaxy, damped by each shape."""
    by_shell = []
    for sky in seen.value[1]:
        found, done = 0.0, 0
        for part in harmonics_in_parts(unit_vectors(sky.ra, sky.dec), L_OUTSIDE):
            found = found + part @ sky.weights[done : done + part.shape[1]]
            done += part.shape[1]
        by_shell.append(found)
    return np.hstack(by_shell).T[:, None] * _shapes()[:, degrees_of(L_OUTSIDE)]


def _brightest(sky: Sky) -> Sky:
    kept = np.argsort(-sky.fluxes, kind="stable")[:SHARP_SOURCES]
    return Sky(sky.ra[kept], sky.dec[kept], (), sky.weights[kept], sky.fluxes[kept])


@lru_cache(maxsize=1)
def _images(seen: ByDigest) -> _Images:
    (lens, skies), outside = seen.value, _outside(seen)
    at_earth = np.stack([np.tensordot(outside, matrix.T, 1) for matrix in lens.matrices], axis=1)
    brightest = [(unit_vectors(sky.ra, sky.dec), sky.weights) for sky in map(_brightest, skies)]
    return _Images(at_earth.reshape(-1, at_earth.shape[-1]), lens.rays, brightest)  # type: ignore[arg-type]


@lru_cache(maxsize=8)
def _exposed(seen: ByDigest, observatory: Observatory | None) -> _Exposed:
    def exposure(vectors: np.ndarray) -> np.ndarray:
        dec = angles_of(vectors)[1]
        return np.ones_like(dec) if observatory is None else observatory.exposure(dec)

    # An exposure has only harmonics of m = 0, for which one meridian is enough.
    (lens, skies), (grid, weights) = seen.value, gauss_grid(720)
    zonal = np.arange(L_EARTH + 1) * np.arange(1, L_EARTH + 2)
    at_earth = harmonics_at(grid[:, 0], L_EARTH)[zonal] @ (weights * exposure(grid[:, 0]))
    seen_outside = at_earth / at_earth[0] @ lens.matrices[:, zonal]
    smooth = np.einsum("kso,co->kcs", _outside(seen), seen_outside)

    arriving, bright = ray_grid()[:, 1:].reshape(-1, 3), [*map(_brightest, skies)]
    areas = exposure(arriving) * np.hypot(*arriving.T[:2])
    sharp = np.concatenate(
        [_along_rays(lens, sky, arriving, areas / areas.sum()) for sky in bright], 1
    )
    # The first knot has no field, so there the exact mean is known. Its gap mends the grid's error.
    sharp += exposed_to(observatory, bright).reshape(-1, len(KAPPAS)) - sharp[0]
    return _Exposed(smooth, spline_through(sharp).swapaxes(0, 1))  # type: ignore[arg-type]


def _along_rays(
    lens: Lens, sky: Sky, arriving: np.ndarray, areas: np.ndarray
) -> Float[np.ndarray, "knot shell kernel"]:
    """Return each kernel's sum over the rays. One narrower than they are apart is widened."""
    rays = lens.rays[:, 1:].reshape(len(arriving), -1, 4)
    on_knots = (rays[:, :-2] + 4 * rays[:, 1:-1] + rays[:, 2:]) / 6
    between = (rays[:, :-3] + 23 * (rays[:, 1:-2] + rays[:, 2:-1]) + rays[:, 3:]) / 48
    at_knots = np.insert(on_knots, np.arange(1, RAY_KNOTS), between, axis=1).T
    kappas = at_least(KAPPAS, math.radians(RAY_STEP) ** 2)
    distinct = kappas[kappas < 0.999 * kappas[-1]]
    given = arriving, unit_vectors(sky.ra, sky.dec), distinct, areas
    given = jax.tree.map(np.float32, given)
    sums = np.array(
        [
            *in_threads(
                lambda n: _ray_sums(at_knots[:, n], *given), range(_HALF_KNOTS), thread_count()
            )
        ]
    )
    by_kernel = sums[:, np.arange(len(KAPPAS)).clip(max=len(distinct) - 1)]
    return (by_kernel @ sky.weights).swapaxes(1, 2)


@jax.jit
def _ray_sums(rays: Array, arriving: Array, sources: Array, kappas: Array, areas: Array) -> Array:
    ends = _ends(arriving, rays[:, None])

    def of_kernel(kappa: Array) -> Array:
        kappa, peak = _widened(kappa, rays[:, None])
        return jnp.matmul(_profiles(sources, ends, kappa)[0], peak[0] * areas, precision="highest")

    return jax.lax.map(of_kernel, kappas)


def magnification(
    field: Any, vectors: Float[np.ndarray, "source 3"], lg_rigidity: np.ndarray, kappa: Any = 1e6
) -> Float[np.ndarray, "source rigidity"]:
    """Return the whole sky's flux from sources in some directions, over that without a field."""
    if field is None or (lens := lens_of(field)) is None:
        return np.ones((len(vectors), len(lg_rigidity)))
    bending = float(field.scale) * 10 ** (19 - lg_rigidity)
    factors = np.asarray(_monopoles(lens.knots, lens.matrices[:, 0], bending, kappa))
    parts = [factors @ part for part in harmonics_in_parts(vectors, L_OUTSIDE)]
    return np.hstack(parts).T.clip(min=0)


@eqx.filter_jit
def _monopoles(knots: Knots, monopoles: Any, bending: Any, kappa: Any) -> Array:
    place = knots.place(bending)
    soft = softened(kappa, knots.sharpness(place))
    return (knots.weights(place) @ monopoles) * (
        kernel_weights(soft) @ damping(degrees_of(L_OUTSIDE))
    )
