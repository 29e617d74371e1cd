"""The tables whose keys are those that a class declares, such as a source's or a term's."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, Field
from functools import cache
from typing import Annotated, Any, ClassVar, get_args

import pydantic
from pydantic import ValidationInfo, create_model

from uhecr_jax.config.plugins import Plugins
from uhecr_jax.config.section import NonNegative, Section, logarithm, lower_keys, one_of
from uhecr_jax.core.declaration import Declaration, Scalar, default_of, frozen, keys
from uhecr_jax.core.errors import InputError
from uhecr_jax.parameters.shares import EXACT, ROUNDING

LEAST_POWER = 1e20  # a smaller emissivity or luminosity is taken for a logarithm
_PLAIN_TYPES: dict[Any, Any] = {
    name: kind for kind in (float, int, bool, str) for name in (kind, kind | None, kind.__name__)
} | {list[str] | None: list[str]}


def number(declared: Declaration, key: str = "", kind: type = float) -> Any:
    """Return the type of a number that is within its limits, and plausible."""
    low = max(declared.plausible[0], declared.limits[0])
    high = min(declared.plausible[1], declared.limits[1])
    if declared.unit.startswith("dex(") and math.isfinite(high - low):
        return Annotated[float, logarithm(low, high, declared.unit[4:-1])]

    def is_no_logarithm(value: float) -> float:
        if declared.scaled and 0 < value < LEAST_POWER:
            raise InputError(
                f"{key} = {value:g} is far too low. Give the value, as in 5e44, not its logarithm."
            )
        return value

    ends = {"gt" if declared.positive and low == 0 else "ge": low, "le": high}
    finite: dict[str, Any] = {side: end for side, end in ends.items() if math.isfinite(end)}
    return Annotated[kind, pydantic.Field(**finite), pydantic.AfterValidator(is_no_logarithm)]


def summing_to_one(shares: dict[str, float]) -> dict[str, float]:
    """Return shares whose sum is within the rounding of published ones, rescaled."""
    total = sum(shares.values())
    if abs(total - 1) > ROUNDING:
        raise InputError(f"they sum to {total:g}. Give shares, which sum to 1.")
    return shares if abs(total - 1) < EXACT else {key: v / total for key, v in shares.items()}


def _type(key: str, field: Field) -> Any:
    about = field.metadata
    if about.get("choices"):
        text = Annotated[str, one_of(about["choices"])]
        is_list = field.type == list[str] | None
        return Annotated[list[text], pydantic.Field(min_length=1)] if is_list else text  # type: ignore[valid-type]
    if "option" in about or about.get("static") or field.type is int:
        plain = _PLAIN_TYPES.get(field.type, Any)
        is_number = plain in (float, int)
        return number(about.get("option", Declaration()), key, plain) if is_number else plain
    declared = about.get("declared", Declaration())
    if declared.kind == "share":
        return Annotated[dict[str, NonNegative], pydantic.AfterValidator(summing_to_one)]
    single = number(declared, key)
    is_single = field.type in (Scalar, float, "Scalar", "float") or float in get_args(field.type)
    return single if is_single else single | list[single] | list[list[single]]  # type: ignore[valid-type]


def table_fields(fields: Mapping[str, Field], optional: bool = False) -> dict[str, Any]:
    """Return the type and the default of each key, in lower case, for `pydantic.create_model`."""
    found: dict[str, Any] = {}
    for key, field in fields.items():
        kind, default = _type(key, field), default_of(field)
        if optional or default is None:
            found[key.lower()] = kind | None if kind is not Any else kind, None
        else:
            found[key.lower()] = kind, ... if default is MISSING else as_written(default)
    if len(found) < len(fields):
        raise InputError("two keys differ only in letter case, which a file ignores. Rename one.")
    return found


def as_written(value: Any) -> Any:
    """Return a value as TOML holds it."""
    if isinstance(value, Mapping):
        return {key: as_written(member) for key, member in value.items()}
    value = frozen(value)
    return [*map(as_written, value)] if isinstance(value, tuple) else value


def arguments(table: pydantic.BaseModel, fields: Mapping[str, Field]) -> dict[str, Any]:
    """Return the keys that a table gives, as its class spells them."""
    given = {key: getattr(table, key.lower()) for key in fields}
    return {key: value for key, value in given.items() if value is not None}


class DeclaredSection(Section):
    """A table whose keys are the arguments of the class that it builds."""

    built: ClassVar[Any]

    def build(self) -> Any:
        """Return the instance."""
        return self.built(**arguments(self, keys(self.built)))


class ClassSection(DeclaredSection):
    """Such a table, whose `model` may name a user's class."""

    base: ClassVar[type]  # of the classes that it may name
    default: ClassVar[type | None] = None  # if it names none

    model: str | None = None

    @classmethod
    def keys_of(cls, built: Any) -> dict[str, Any]:
        """Return the type and the default of each key that a class adds to this table."""
        if "model" in map(str.lower, keys(built)):
            raise InputError(f'{built.__name__} declares "model", which names the class in a file.')
        return table_fields({k: f for k, f in keys(built).items() if k not in cls.model_fields})

    @classmethod
    @cache
    def for_class(cls, built: type) -> Any:
        """Return the table of one class."""
        section = create_model(f"{built.__name__}Section", __base__=cls, **cls.keys_of(built))
        section.built = built
        return section

    @classmethod
    def any_class(cls) -> Any:
        """Return the type of a table that is checked against the class that it names."""

        def checked(table: Any, info: ValidationInfo) -> Any:
            if not isinstance(table, Mapping):
                return table
            name = lower_keys(table).get("model")
            plugins = (info.context or {}).get("plugins") or Plugins()
            built = cls.default if name is None and cls.default else plugins.find(name, cls.base)
            return cls.for_class(built).model_validate(table, context=info.context)

        return Annotated[pydantic.SerializeAsAny[cls], pydantic.BeforeValidator(checked)]  # type: ignore[misc, valid-type]


def section_of(built: type) -> Any:
    """Return the table of one of the package's classes."""
    fields = table_fields(keys(built))
    section: Any = create_model(f"{built.__name__}Section", __base__=DeclaredSection, **fields)
    section.built = built
    return section
