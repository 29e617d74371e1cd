"""The tables [fit], [priors], [sample] and [output]."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from uhecr_jax.config.declared import section_of
from uhecr_jax.config.section import Pair, Positive, Section, Seed, by_parameter, logarithm, one_of
from uhecr_jax.core.errors import InputError
from uhecr_jax.fitting.fit import MAX_STEPS, STARTS
from uhecr_jax.parameters.priors import Dirichlet, LogUniform, Normal, Prior, Uniform
from uhecr_jax.sampling.plan import INTERVAL, Plan, interval_name

PRIORS = {"uniform": Uniform, "log-uniform": LogUniform, "normal": Normal, "dirichlet": Dirichlet}
BIN_LIMIT = 2000


class FitSection(Section):
    """[fit]"""

    free: list[str] = Field(default_factory=list)
    bounds: Annotated[dict[str, Pair], by_parameter()] = Field(default_factory=dict)
    starts: Annotated[int, Field(ge=1, le=10_000)] = STARTS
    max_steps: Annotated[int, Field(ge=1, le=1_000_000)] = MAX_STEPS
    seed: Seed = 0
    method: Annotated[str, one_of(["response", "solver"])] = "response"
    isotropy_mocks: Annotated[int | None, Field(ge=0, le=10_000_000)] = None
    sensitivities: Annotated[dict[str, float] | None, by_parameter()] = None


class PriorSection(Section):
    """One entry of [priors]. Without `distribution`, the other keys say which it is."""

    distribution: Annotated[str, one_of(PRIORS)] | None = None
    min: float | None = None
    max: float | None = None
    mean: float | None = None
    sigma: float | None = None
    concentration: float | list[float] | None = None

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        self.build()
        return self

    def build(self) -> Prior:
        """Return the prior."""
        given: dict[str, Any] = {
            key: tuple(v) if isinstance(v, list) else v for key, v in self if v is not None
        }
        name = given.pop("distribution", None)
        for candidate in [name] if name else PRIORS:
            keys = PRIORS[candidate].__dataclass_fields__  # type: ignore[attr-defined]
            if set(given) == set(keys) or (name == "dirichlet" and not given):
                return PRIORS[candidate](**given)
        raise InputError(
            "a uniform or log-uniform prior takes min and max, a normal one mean and sigma, and a "
            "Dirichlet one a concentration. Give just those."
        )


_PlanKeys: Any = section_of(Plan)


class SampleSection(_PlanKeys):
    """[sample]"""

    interval: float = INTERVAL

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        self.build()
        interval_name(self.interval)
        return self


class BinsSection(Section):
    """Equal bins of lg(E / eV)."""

    min: Annotated[float, logarithm(13, 23, "eV")]
    max: Annotated[float, logarithm(13, 23, "eV")]
    step: Positive = 0.1

    @model_validator(mode="after")
    def _has_whole_bins(self) -> Self:
        bins = (self.max - self.min) / self.step
        if bins > BIN_LIMIT:
            raise InputError(
                f"that is {bins:.0f} bins, and the limit is {BIN_LIMIT}. Take a larger step."
            )
        if bins < 0.5 or abs(bins - round(bins)) > 1e-3:
            raise InputError("max must lie a whole number of steps above min.")
        return self

    def edges(self) -> np.ndarray:
        """Return the edges."""
        bins = round((self.max - self.min) / self.step)
        return np.linspace(self.min, self.max, bins + 1).round(10)


class _PhotonBinsSection(BinsSection):
    min: Annotated[float, logarithm(5, 23, "eV")] = 8.0
    max: Annotated[float, logarithm(5, 23, "eV")] = 20.5
    step: Positive = 0.25


class OutputSection(Section):
    """[output]: the bins of `uhecr-jax spectrum`."""

    lg_energy: BinsSection = Field(default_factory=lambda: BinsSection(min=17.5, max=20.5))
    neutrino_lg_energy: BinsSection = Field(default_factory=lambda: BinsSection(min=15.0, max=20.5))
    photon_lg_energy: _PhotonBinsSection | None = None

    def photon_edges(self) -> np.ndarray:
        """Return those of the photons' bins."""
        return (self.photon_lg_energy or _PhotonBinsSection()).edges()
