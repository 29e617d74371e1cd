"""The settings of a run, with their defaults and limits."""

import math
from dataclasses import dataclass

from uhecr_jax.core.errors import InputError

CHAINS, WARMUP, DRAWS, TARGET_ACCEPTANCE, INTERVAL = 4, 500, 1000, 0.99, 0.68
DRAW_LIMIT = 200_000  # in all chains together
SEGMENT = 25  # draws, between which the sampler adapts, reports and may be interrupted


@dataclass(frozen=True)
class Plan:
    """How long to sample. `warmup` and `draws` are for each chain.

    A checkpoint's key holds the names of this class and its fields.
    """

    chains: int = CHAINS
    warmup: int = WARMUP
    draws: int = DRAWS
    target_acceptance: float = TARGET_ACCEPTANCE
    seed: int = 0

    def __post_init__(self) -> None:
        limits = {
            "chains": (2, 64),
            "warmup": (100, DRAW_LIMIT // max(self.chains, 1)),
            "draws": (10, DRAW_LIMIT // max(self.chains, 1)),
            "target_acceptance": (0.5, 0.999),
            "seed": (0, 2**32 - 1),
        }
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(
                    f"{name} = {getattr(self, name)} will not do. Take {low} to {high}."
                )

    @property
    def warmup_segments(self) -> int:
        """The number of segments that are thrown away."""
        return math.ceil(self.warmup / SEGMENT)

    @property
    def segments(self) -> int:
        """The number of all segments."""
        return self.warmup_segments + math.ceil(self.draws / SEGMENT)


def interval_name(probability: float) -> str:
    """Return the words for the interval that is quoted and drawn."""
    if not 0 < probability < 1:
        raise InputError(f"an interval of {probability} is no probability. Take one like 0.68.")
    return f"central {100 * probability:g}% credible interval"
