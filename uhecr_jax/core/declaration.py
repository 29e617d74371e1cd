"""What a class says of a parameter or an option, once, beside its field."""

import dataclasses
import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import MISSING, Field, dataclass
from typing import Any, Literal, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.units import POWER_UNIT, in_unit

Scalar: TypeAlias = ArrayLike
Bounds = tuple[float, float]
Kind = Literal["plain", "power", "share"]

OPEN, NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)
SCALED = "_e44"
SLACK = 1e-4  # beyond a limit: room for rounding, and for a finite difference at the limit


@dataclass(frozen=True)
class Declaration:
    """All that is known of a parameter. `parameter` describes the first six fields."""

    range: Bounds | Callable[[float], Bounds] = OPEN
    unit: str = ""
    symbol: str = ""
    kind: Kind = "plain"
    limits: Bounds = OPEN
    step: float | None = None
    plausible: Bounds = OPEN  # in an analysis file, any other value is taken for a slip
    positive: bool = False  # zero is beyond its limits too
    scaled: bool = False  # its field is NAME_e44, and holds it in units of 1e44
    linear: bool = False  # it enters the flux through a source's amplitudes alone
    expanded: bool = False  # if it is free, the response is a polynomial over its bounds
    neutral: float | None = None  # what a field of None stands for; it then costs nothing
    angular: bool = False  # it moves arrival directions, and no flux
    # Of a power: the ends of its default prior, and its upper bound if only ratios are measured
    decades: Bounds | None = None

    @property
    def scale(self) -> float:
        """The unit in which its field holds it."""
        return POWER_UNIT if self.scaled else 1.0

    @property
    def unit_of_change(self) -> str:
        """The unit of an error or a step. That of a logarithm is dex."""
        return "dex" if self.unit.startswith("dex") else self.unit

    @property
    def notation(self) -> dict[str, str]:
        """Its symbol and its unit, as a result records them."""
        return {"symbol": self.symbol, "unit": self.unit}

    def is_neutral(self, value: Any) -> bool:
        """Return whether a value is that which stands for an option not in use."""
        return self.neutral is not None and bool(np.all(value == self.neutral))

    def stored_name(self, name: str) -> str:
        """Return the name under which it is given in that unit."""
        return name + SCALED if self.scaled else name

    def stored(self, value: Any, name: str) -> Any:
        """Return a user's value as its field holds it."""
        if value is None:
            return None
        if isinstance(value, Mapping):  # JAX would sort a plain dict by its keys
            return OrderedDict((key, self.stored(v, f"{name}.{key}")) for key, v in value.items())
        number = in_unit(value, self.unit, name)
        if isinstance(number, list | tuple):
            number = (jnp if is_traced(number) else np).asarray(number, float)
        if self.scaled and getattr(number, "dtype", None) == np.float32:
            raise InputError(
                "float32 cannot hold an emissivity or a luminosity. Give it in units of 1e44, as "
                'the parameter "NAME.emissivity_e44" or "NAME.luminosity_e44", or enable float64.'
            )
        return number / POWER_UNIT if self.scaled else number

    def is_beyond_limits(self, value: Any) -> Any:
        """Return where a value has no physical meaning."""
        low, high = self.limits
        slack = 0.0 if self.kind == "power" else SLACK
        is_low = value <= 0 if self.positive else value < low / self.scale - slack
        return is_low if high == math.inf else is_low | (value > high / self.scale + slack)

    def checked(self, value: Any, name: str) -> Any:
        """Refuse a stored value beyond the limits. If JAX is tracing it, it becomes NaN."""
        if self.limits == OPEN:
            return value
        if isinstance(value, jax.core.Tracer):
            return value + jnp.where(self.is_beyond_limits(value), jnp.nan, 0.0)
        numbers = np.asarray(value, float)
        if len(wrong := numbers[self.is_beyond_limits(numbers)]):
            raise InputError(f"{name} is {wrong[0] * self.scale:g}. It must be {self.allowed}.")
        return value

    @property
    def allowed(self) -> str:
        """The limits, in words."""
        low, high = self.limits
        if self.positive:
            return "above 0" + f" and up to {high:g}" * (high < math.inf)
        return f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"

    def check_logarithms(self, numbers: Iterable[float], what: str) -> None:
        """Refuse bounds on a logarithm that are not plausible: they are the values themselves."""
        low, high = self.plausible
        if self.unit.startswith("dex(") and not all(low <= number <= high for number in numbers):
            raise InputError(
                f"{what} has {numbers}. Give log10 of values in {self.unit[4:-1]}, from {low:g} "
                f"to {high:g}."
            )


def is_traced(tree: Any) -> bool:
    """Return whether JAX is tracing any of these values, so that Python cannot look at them."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def parameter(
    default: Any = MISSING,
    *,
    range: Bounds | Callable[[float], Bounds] | None = None,
    unit: str = "",
    symbol: str = "",
    kind: Kind = "plain",
    limits: Bounds | None = None,
    step: float | None = None,
    **further: Any,
) -> Any:
    """Declare a field of a source, an evolution or a term as a parameter.

    Args:
        default: Its value if none is given.
        range: The bounds of a fit and of the default prior, unless others are given. They are
            widened to hold the start. It may be a function of the start.
        unit: As Astropy writes it. A quantity is converted to it.
        symbol: In LaTeX, without dollar signs.
        kind: "plain"; "power" for a strength that may span decades, whose default prior is
            log-uniform; or "share" for a dict of numbers that sum to 1.
        limits: Beyond these it has no meaning. Such a value is refused, or gives NaN under `jit`.
        step: The change for which a fit reports its sensitivity. The default is a tenth of it.
        **further: The other fields of a `Declaration`.
    """
    if kind not in get_args(Kind):
        raise InputError(f'no kind of parameter "{kind}". {suggest(kind, get_args(Kind))}')
    if limits is None:
        limits = NOT_NEGATIVE if kind != "plain" or further.get("positive") else OPEN
    limits = _pair(limits, unit, "limits")
    if not callable(range):
        range = limits if range is None else _pair(range, unit, "range")
        if range[0] < limits[0] or range[1] > limits[1]:
            raise InputError(f"a range of {range} reaches beyond the limits {limits}. Narrow it.")
    declared = Declaration(range, unit, symbol, kind, limits, step, **further)
    metadata: dict[str, Any] = {"declared": declared}
    if not declared.scaled:
        metadata["converter"] = lambda value: declared.stored(value, symbol or "a parameter")
    return _field(default, metadata)


def option(
    default: Any = MISSING,
    *,
    choices: Iterable[str] = (),
    unit: str = "",
    plausible: Bounds = OPEN,
    **further: Any,
) -> Any:
    """Declare a field of a source or a term as a plain Python value, which no fit varies.

    Args:
        default: Its value if none is given.
        choices: The texts that it may be.
        unit: As Astropy writes it. A quantity is converted to it.
        plausible: In an analysis file, a number beyond these is taken for a slip.
        **further: The `limits` of a measurement's number, and whether it must be `positive`.
    """
    declared = Declaration(unit=unit, plausible=plausible, **further)
    return _field(default, {"static": True, "option": declared, "choices": tuple(choices)})


def _field(default: Any, metadata: dict[str, Any]) -> Any:
    if isinstance(default, list | dict | np.ndarray | jax.Array):  # which a dataclass refuses
        return dataclasses.field(default_factory=lambda: default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def _pair(bounds: Any, unit: str, what: str) -> Bounds:
    low, high = map(float, in_unit(bounds, unit, what))
    if not low < high:
        raise InputError(f"{what} is {bounds}. Put the lower end first.")
    return low, high


def keys(kind: type) -> dict[str, Field]:
    """Return the fields that a user gives, by their keys in Python and in an analysis file."""
    found = {}
    for field in dataclasses.fields(kind):
        if field.init and not field.metadata.get("inline"):
            is_scaled = field.metadata.get("declared", Declaration()).scaled
            found[field.name.removesuffix(SCALED) if is_scaled else field.name] = field
    return found


def require_declared(kind: type) -> None:
    """Refuse a user's class with a field that is neither a parameter nor an option."""
    for key, field in keys(kind).items():
        if not {"declared", "option"} & field.metadata.keys():
            raise InputError(
                f"{kind.__name__}.{key} is not declared. Set it to uj.option(), or to "
                "uj.parameter() if a fit may vary it."
            )


def default_of(field: Field) -> Any:
    """Return a field's default, or MISSING."""
    return field.default if field.default_factory is MISSING else field.default_factory()


def refuse_unknown_keys(given: Iterable[str], known: Collection[str], where: str) -> None:
    """Refuse a user's key that is not known, and suggest the nearest one."""
    if unknown := sorted(set(given).difference(known)):
        raise InputError(f'{where}: no key "{unknown[0]}". {suggest(unknown[0], known)}')


def field_values(kind: type, given: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return the value of each field from a user's keys: converted, checked or by default."""
    known, values = keys(kind), {}
    refuse_unknown_keys(given, known, where)
    for key, field in known.items():
        value, about = given.get(key, default_of(field)), field.metadata
        if value is MISSING:
            raise InputError(f"{where}: {key} is missing. Give it.")
        if "declared" in about:
            value = about["declared"].stored(value, f"{where}: {key}")
            check_field(field, value, f"{where}: {key}")
        else:
            value = in_unit(value, about.get("option", Declaration()).unit, f"{where}: {key}")
        if about.get("choices") and value not in about["choices"]:
            raise InputError(f'no {key} "{value}". {suggest(str(value), about["choices"])}')
        values[field.name] = frozen(value) if "option" in about else value
    return values


def frozen(value: Any) -> Any:
    """Return an option as a static field can hold it: lists and arrays become tuples."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value


def check_field(field: Field, value: Any, name: str) -> None:
    """Refuse the stored value of a parameter's field if it is known to be beyond its limits."""
    if isinstance(value, Mapping):
        for key, member in value.items():
            check_field(field, member, f"{name}.{key}")
    elif isinstance(value, str):
        raise InputError(f'{name} is the text "{value}". Give a number.')
    elif value is not None and not is_traced(value):
        field.metadata["declared"].checked(value, name)
