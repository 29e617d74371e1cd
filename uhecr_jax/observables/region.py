"""Where on the sky one event's source lies: the share of its tracks that leave each way."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.progress import working
from uhecr_jax.core.sphere import angles_of, galactic_axes, unit_vectors
from uhecr_jax.physics.galactic_field import GalacticField
from uhecr_jax.sky.backtracking import LEFT, count_trapped
from uhecr_jax.sky.blurring import draw_around
from uhecr_jax.sky.lens import LG_RIGIDITY_MIN, follow_all, starts_of

TRACKS = 130_000  # of all the fields and rigidities together
_CELLS, _FINEST_CELL = 1500, math.radians(0.2)  # into which a region is cut, to find its area
_PAIRS = 3e8  # of a track and a source
_LEAST_BLURRING = math.radians(1.0)  # of a source, for the tracks round it to be many


class Region(NamedTuple):
    """The part of the sky outside the Galaxy from which an event came.

    Args:
        l: The Galactic longitude of its mean direction, in degrees.
        b: The latitude.
        area_90: The least area that holds 90% of the probability, in deg².
        directions: Some tracks' Galactic unit vectors.
        weights: Their probabilities.
    """

    l: float  # noqa: E741
    b: float
    area_90: float
    directions: Float[np.ndarray, "track 3"]
    weights: Float[np.ndarray, " track"]

    @classmethod
    def of(cls, directions: np.ndarray, weights: np.ndarray) -> "Region":
        """Return that of some equatorial directions."""
        directions, weights = directions @ galactic_axes().T, weights / weights.sum()
        longitude, latitude = map(float, angles_of(weights @ directions))
        # Equal areas in a frame whose equator passes through the mean, where they are squares
        frame = unit_vectors(
            longitude + np.array([0, 90, 0]), np.array([latitude, 0, latitude + 90])
        )
        ahead, sideways, up = frame @ directions.T
        places, cell, area = np.array([np.arctan2(sideways, ahead), up]), 0.1, 0.0
        cells = min(_CELLS, 0.04 / (weights**2).sum())  # so that each holds some 25 tracks
        for _ in range(5):
            row, column = np.floor(places / cell).astype(int)
            held = np.bincount(np.unique(row * 10_000 + column, return_inverse=True)[1], weights)
            area = cell**2 * (1 + np.searchsorted(np.sort(held)[::-1].cumsum(), 0.9))
            cell = max(math.sqrt(area / cells), _FINEST_CELL)
        return cls(longitude, latitude, float(area * math.degrees(1) ** 2), directions, weights)


class EventTracks(NamedTuple):
    """One event's tracks that left, each at one of some rigidities. They are equatorial."""

    directions: Float[np.ndarray, "track 3"]
    rigidity: Int[np.ndarray, " track"]  # its index
    shares: Float[np.ndarray, " track"]  # of the tracks of its rigidity

    @classmethod
    def of(
        cls,
        fields: Sequence[GalacticField],
        ra: float,
        dec: float,
        lg_rigidity: np.ndarray,
        chances: np.ndarray,
    ) -> "EventTracks":
        """Follow some through each field. A likelier rigidity gets more of them."""
        wanted = np.sqrt(chances / chances.max())
        counts = np.ceil(TRACKS / len(fields) * wanted / wanted.sum()).astype(int)
        index, ends = np.repeat(np.arange(len(counts)), counts), []
        arriving = np.tile(unit_vectors(ra, dec), (len(index), 1))
        with working("Following the event through the Galaxy", total=len(fields)) as show:
            for number, field in enumerate(fields):
                bending = float(field.scale) * 10 ** (19 - lg_rigidity[index])  # type: ignore[arg-type]
                bending = bending.clip(max=10 ** (19 - LG_RIGIDITY_MIN))
                seeds = np.random.default_rng([field.seed, number]).integers(2**32, size=len(index))
                ends += follow_all(
                    field.replaced(scale=1.0), [starts_of(arriving, bending, seeds, 1.0)]
                )
                show(number + 1)
        has_left = np.concatenate([part.fate == LEFT for part in ends])
        if not has_left.any():
            raise InputError(
                "no track of this event leaves the Galaxy. Check the field's strength."
            )
        if trapped := sum(map(count_trapped, ends)):
            warn(
                f"{trapped:,} of {len(has_left):,} tracks never left the Galaxy, and do not count."
            )
        index = np.tile(index, len(fields))[has_left]
        directions = np.concatenate([part.direction for part in ends])[has_left]
        return cls(directions, index, 1 / np.bincount(index)[index])

    def densities(
        self, sources: np.ndarray, kappa: np.ndarray
    ) -> Float[np.ndarray, "source rigidity"]:
        """Return each blurred source's flux from the event's direction, over its mean outside."""
        found, most = np.zeros((len(sources), len(kappa))), int(_PAIRS / len(sources) / len(kappa))
        for index, width in enumerate(np.minimum(kappa, _LEAST_BLURRING**-2)):
            tracks = self.directions[self.rigidity == index]
            if len(tracks := tracks[:: 1 + len(tracks) // max(most, 1)]):
                kernels = np.exp((width * (sources @ tracks.T - 1)).clip(min=-300))
                found[:, index] = -2 * width / np.expm1(-2 * width) * kernels.mean(axis=1)
        return found

    def region(self, chances: np.ndarray, kappa: np.ndarray | None = None) -> Region:
        """Return where the source lies, given each rigidity's probability and any blurring."""
        directions = self.directions
        if kappa is not None:
            directions = np.asarray(_blurred(*angles_of(directions), kappa[self.rigidity]))
        return Region.of(directions, chances[self.rigidity] * self.shares)


@jax.jit
def _blurred(ra: np.ndarray, dec: np.ndarray, kappa: np.ndarray) -> jax.Array:
    return draw_around(jax.random.key(0), ra, dec, kappa)  # type: ignore[arg-type]
