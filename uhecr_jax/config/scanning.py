"""The table [scan]."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from uhecr_jax.config.measurements import DataSection
from uhecr_jax.config.propagation import PropagationSection
from uhecr_jax.config.section import Section, by_parameter
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.scanning.grid import ScanGrid, check_axis, check_size
from uhecr_jax.scanning.profile import MAX_STEPS

CHOICES: dict[str, type[Section]] = {
    "propagation.ebl": PropagationSection,
    "propagation.ebl_evolution": PropagationSection,
    "propagation.cross_sections": PropagationSection,
    "propagation.photopion": PropagationSection,
    "propagation.galactic_field.model": PropagationSection,
    "data.hadronic_model": DataSection,
}


class RangeSection(Section):
    """Evenly spaced numbers, with both ends."""

    min: float
    max: float
    points: Annotated[int, Field(ge=2)]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.min >= self.max:
            raise InputError(f"from {self.min:g} to {self.max:g} is empty. Make min less than max.")
        return self

    def values(self) -> np.ndarray:
        """Return the numbers, without the rounding errors that would spoil a look-up by label."""
        spaced = np.linspace(self.min, self.max, self.points)
        spaced[1:-1] = spaced[1:-1].round(12 - int(np.log10(self.max - self.min))) + 0.0
        return spaced


def _kind(axis: Any) -> str:
    if isinstance(axis, Mapping | BaseModel):
        return "<table>"
    return (
        "<names>" if isinstance(axis, list) and axis and isinstance(axis[0], str) else "<numbers>"
    )


def _is_list_of_values(values: list) -> list:
    check_axis(values)
    return values


Axis = Annotated[
    Annotated[RangeSection, Tag("<table>")]
    | Annotated[list[float], AfterValidator(_is_list_of_values), Tag("<numbers>")]
    | Annotated[list[str], AfterValidator(_is_list_of_values), Tag("<names>")],
    Discriminator(_kind),
]


def _choice(name: str, text: str, info: ValidationInfo) -> str:
    """Return a choice as its own table reads it: a known name, or an absolute path."""
    key = name.split(".")[1]
    try:
        chosen = getattr(CHOICES[name].model_validate({key: text}, context=info.context), key)
        return getattr(chosen, "model", chosen or text)
    except ValidationError as error:
        raise InputError(f"{name}: {error.errors()[0]['ctx']['error']}") from None


def _checked(axes: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    check_size(
        [axis.points if isinstance(axis, RangeSection) else len(axis) for axis in axes.values()]
    )
    for name, axis in axes.items():
        has_names = _kind(axis) == "<names>"
        if has_names and name not in CHOICES:
            raise InputError(
                f'"{name}" is not a choice, so it takes numbers. {suggest(name, CHOICES)}'
            )
        if name in CHOICES and not has_names:
            raise InputError(f'"{name}" is a choice. Give a list of names in quotes.')
        if has_names:
            axes[name] = [_choice(name, text, info) for text in axis]
    return axes


def _is_range(table: Mapping[str, Any]) -> bool:
    """Tell a range from a level of a parameter's name, whose entries are ranges or lists."""
    return not any(isinstance(value, Mapping | list) for value in table.values())


class ScanSection(Section):
    """[scan]"""

    axes: Annotated[dict[str, Axis], by_parameter(_is_range), AfterValidator(_checked)]
    starts: Annotated[int, Field(ge=1, le=10_000)] | None = None
    max_steps: Annotated[int, Field(ge=1, le=1_000_000)] = MAX_STEPS
    float32: bool = False
    chunk_size: Annotated[int, Field(ge=1, le=1_000_000)] | None = None

    def grid(self) -> ScanGrid:
        """Return the points."""
        return ScanGrid(
            {
                n: axis.values() if isinstance(axis, RangeSection) else axis
                for n, axis in self.axes.items()
            }
        )
