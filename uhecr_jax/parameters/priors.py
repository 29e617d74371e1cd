"""What is known of a parameter before the data."""

import math
from dataclasses import dataclass, replace

from uhecr_jax.core.declaration import Declaration
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import in_unit, is_quantity


@dataclass(frozen=True)
class Uniform:
    """A flat prior. Its ends also bound a fit.

    Args:
        min: The lower end, in the parameter's unit.
        max: The upper end.
    """

    min: float
    max: float

    def __post_init__(self) -> None:
        if not _has_units(self) and not -math.inf < self.min < self.max < math.inf:
            raise InputError(
                f"a prior from {self.min:g} to {self.max:g} is empty. Make min less than max."
            )


@dataclass(frozen=True)
class LogUniform(Uniform):
    """A prior that is flat in the logarithm. Its ends also bound a fit.

    Args:
        min: The lower end, in the parameter's unit.
        max: The upper end.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _has_units(self) and self.min <= 0:
            raise InputError(
                f"a log-uniform prior cannot start at {self.min:g}. Make min positive."
            )


@dataclass(frozen=True)
class Normal:
    """A Gaussian, cut at the parameter's bounds. It adds ((x - mean) / sigma)² to the deviance.

    Args:
        mean: In the parameter's unit.
        sigma: The standard deviation; of a logarithm, in dex.
    """

    mean: float
    sigma: float

    def __post_init__(self) -> None:
        if not _has_units(self) and not (math.isfinite(self.mean) and 0 < self.sigma < math.inf):
            raise InputError(
                f"a normal prior needs a finite mean and a positive sigma, not {self}."
            )


@dataclass(frozen=True)
class Dirichlet:
    """The prior of a population's free fractions. A fit ignores it.

    Args:
        concentration: One for all, or one for each in the population's order. 1 is flat.
    """

    concentration: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        given = self.concentration
        numbers = given if isinstance(given, tuple) else (given,)
        if not numbers or not all(0 < value < math.inf for value in numbers):
            raise InputError(f"a Dirichlet prior needs positive concentrations, not {given}.")


Prior = Uniform | LogUniform | Normal | Dirichlet


def _has_units(prior: Prior) -> bool:
    """Such a prior is checked once it is known what to convert it to."""
    return any(map(is_quantity, vars(prior).values()))


def in_unit_of(prior: Prior, declared: Declaration, name: str) -> Prior:
    """Return a prior with its quantities as plain numbers in a parameter's unit."""
    if not isinstance(prior, Prior):
        raise InputError(f"priors: {name} is {prior!r:.60}. Give uj.Normal(...), say.")
    plain = {
        key: in_unit(value, declared.unit_of_change if key == "sigma" else declared.unit, name)
        for key, value in vars(prior).items()
    }
    return replace(prior, **plain)
