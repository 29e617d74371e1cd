"""What all the tables of an analysis file have in common."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from uhecr_jax.core.errors import InputError, suggest

NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


def lower_keys(table: Any) -> Any:
    """Return a table with its keys in lower case, and anything else as it is."""
    if not isinstance(table, Mapping):
        return table
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError("a key is given twice, in different letter case. Keep one.")
    return lowered


class Section(BaseModel):
    """A table with known keys, in any letter case. Numbers are finite, and never given as text."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        table = lower_keys(table)
        for key in table if isinstance(table, Mapping) else ():
            if key not in cls.model_fields:
                raise UnknownKey(key, cls.model_fields)
        return table


class UnknownKey(InputError):
    """A key that its table does not have."""

    def __init__(self, key: str, known: Iterable[str]) -> None:
        super().__init__(f"no such key. {suggest(key, known)}")
        self.key = key


def _known(text: str, names: list[str]) -> str:
    for name in names:
        if name.lower() == text.strip().lower():
            return name
    raise InputError(f'there is no "{text}". {suggest(text, names)}')


def one_of(known: Iterable[str]) -> AfterValidator:
    """Return the check that a text is one of these names, in any letter case."""
    names = list(known)
    return AfterValidator(lambda text: _known(text, names))


def name_or_file(known: Iterable[str], or_folder: bool = False) -> AfterValidator:
    """Return the check that a text is one of these names, or a path, which it makes absolute."""
    names = list(known)

    def check(text: str, info: ValidationInfo) -> str:
        if text.strip().lower() in names:
            return _known(text, names)
        folder = Path(info.context["folder"] if info.context else "")
        try:
            for spelling in (text, text.replace("\\", "/")):
                path = folder / Path(spelling).expanduser()
                if path.is_file() or (or_folder and text.strip() and path.is_dir()):
                    return str(path.resolve())
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"{text!r} cannot be opened as a file ({error}). Check the path."
            ) from None
        if re.search(r"[/\\]|\.[A-Za-z]\w*$", text):
            raise InputError(
                f'there is no file "{path}". A path is taken from the analysis file\'s folder.'
            )
        return _known(text, names)

    return AfterValidator(check)


def text_or_table(text: Any, table: Any) -> Any:
    """Return the type of a key that takes either. Messages leave out the tags."""
    shape = Discriminator(lambda v: "<table>" if isinstance(v, Mapping | BaseModel) else "<text>")
    return Annotated[Annotated[text, Tag("<text>")] | Annotated[table, Tag("<table>")], shape]


def logarithm(low: float, high: float, unit: str) -> AfterValidator:
    """Return the check that a number is the log10 of a sensible value."""

    def check(value: float) -> float:
        if not low <= value <= high:
            meant = (
                f": did you mean {math.log10(value):.2f}?" if 10**low <= value <= 10**high else "."
            )
            raise InputError(
                f"{value:g} is not between {low:g} and {high:g}. "
                f"Give log10 of the value in {unit}{meant}"
            )
        return value

    return AfterValidator(check)


LgEnergy = Annotated[float, logarithm(15, 23, "eV")]


def as_list(given: Any) -> Any:
    """Return one table as a list of one, as if its brackets had been doubled."""
    return [given] if isinstance(given, Mapping) else given


def by_parameter(is_value: Callable[[Any], bool] = lambda _: False) -> BeforeValidator:
    """Return the step that joins nested keys, so that a parameter's name needs no quotes."""

    def flatten(table: Any, prefix: str = "") -> Any:
        if not isinstance(table, Mapping):
            return table
        flat: dict[str, Any] = {}
        for key, value in table.items():
            is_nested = isinstance(value, Mapping) and value and not is_value(value)
            flat |= flatten(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
        return flat

    return BeforeValidator(lambda table: flatten(table))


def has_plain_values(table: Mapping[str, Any]) -> bool:
    """Return whether a table is a setting of one parameter, and not a level of its name."""
    return not any(isinstance(value, Mapping) for value in table.values())
