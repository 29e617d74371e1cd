"""A user's own measurement: the sums over the flux that it needs, its deviance, and its mocks."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from uhecr_jax.core.declaration import field_values, frozen, keys, option, require_declared
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.core.tracing import is_users
from uhecr_jax.measurements.dataset import Dataset
from uhecr_jax.measurements.term import (
    EMPTY,
    Points,
    Term,
    draw_poisson,
    poisson_deviance,
    positive,
)
from uhecr_jax.model.model import Model
from uhecr_jax.observables.window import Window
from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Ranges, Values, check_owner
from uhecr_jax.response.rows import Rows


class CustomTerm(Extensible):
    """A measurement of your own. Write `sums`, `expected`, `deviance` and `mock`.

    Declare its settings with `option`, and any nuisance parameters with `parameter`. Then list it
    in `Data(terms=...)`. `GaussianTerm` and `PoissonTerm` bring the usual deviances and mocks.

    Args:
        name: It names the term's part of the deviance, and starts the names of its parameters.
        **given: What was `observed`, one number or a list, and the fields that you declared.
    """

    data_key: ClassVar[str] = "terms"

    name: str = option()
    observed: Any = option()

    def __init__(self, name: str, **given: Any) -> None:
        check_owner(name, "term")
        require_declared(type(self))
        values = field_values(type(self), given | {"name": name}, f'term "{name}"')
        for key, value in values.items():
            setattr(self, key, value)
        self.require("observed", np.isfinite, "finite")

    @abc.abstractmethod
    def sums(self) -> Sequence[Window]:
        """Return a `flux_sum` for each argument of `expected`. It may read no parameter."""

    @abc.abstractmethod
    def expected(self, *sums: Array) -> ArrayLike:
        """Return what the model predicts for `observed`, from an array of bins for each sum."""

    @abc.abstractmethod
    def deviance(self, observed: Array, expected: Array) -> ArrayLike:
        """Return each point's -2 ln(likelihood over that of a perfect prediction)."""

    @abc.abstractmethod
    def mock(self, key: Array, expected: Array) -> ArrayLike:
        """Return a draw of `observed`."""

    def mean(self, expected: Array) -> Array:
        """Return the mean of `observed`, which `deviance` and `mock` get, from `expected`."""
        return expected

    def scaled(self, scale: float) -> Self:
        """Return the measurement as it would be with `scale` times the exposure."""
        if scale != 1:
            raise InputError(
                f'term "{self.name}" does not say how it changes with the exposure. Write its '
                "method scaled, or simulate at the data's own exposure."
            )
        return self

    def options(self) -> dict[str, Any]:
        """Return its settings and observations by their keys."""
        fields = keys(type(self)).items()
        found = {key: getattr(self, key) for key, field in fields if "option" in field.metadata}
        return {key: value for key, value in found.items() if value is not None}

    def with_options(self, **changes: Any) -> Self:
        """Return the term with other settings, or other observations."""
        changed = self.replaced(**{key: frozen(value) for key, value in changes.items()})
        Extensible.__check_init__(changed)
        return changed

    def require(self, key: str, holds: Any, wanted: str) -> None:
        """Refuse an option that is not one number, or one for each point, of which this holds."""
        try:
            numbers = np.asarray(getattr(self, key), float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        fits = numbers.shape in ((), np.shape(self.observed)) and numbers.size
        if not (fits and np.isfinite(numbers).all() and holds(numbers).all()):
            raise InputError(
                f'term "{self.name}": {key} is {getattr(self, key)!r:.60}. Give one number, or a '
                f"list with one for each point. Each must be {wanted}."
            )

    def probe(self, x: Array, z: Array) -> Any:
        term = Adapter(self)
        predicted = term.predict(jnp.full(sum(window.size for window in term.window), x), {})
        return predicted, term.deviances(predicted)


class _Unreadable:
    def __init__(self, name: str) -> None:
        self.name = name

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            f'term "{self.name}": sums reads a parameter, but the response is built only once. '
            "Make that an option, or apply it in expected."
        )

    __array__ = __float__ = __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __neg__ = __lt__ = __le__ = __gt__ = _refuse
    __ge__ = __bool__ = _refuse


class GaussianTerm(CustomTerm):
    """Measured numbers with normal errors. Write `sums` and `expected`.

    Args:
        name: It names the term's part of the deviance, and starts the names of its parameters.
        **given: `observed` and `error`, each a number or a list, and the fields that you declared.
    """

    error: Any = option()

    def __check_init__(self) -> None:
        self.require("error", lambda error: error > 0, "above 0")

    def deviance(self, observed: Array, expected: Array) -> Array:
        return ((observed - expected) / np.array(self.error)) ** 2

    def mock(self, key: Array, expected: Array) -> Array:
        return expected + np.array(self.error) * jax.random.normal(key, expected.shape)

    def scaled(self, scale: float) -> Self:
        return self.with_options(error=np.array(self.error) / scale**0.5)


class PoissonTerm(CustomTerm):
    """Counts whose mean is `exposure` times `expected`, plus `background`.

    Write `sums` and `expected`.

    Args:
        name: It names the term's part of the deviance, and starts the names of its parameters.
        **given: `observed`, `exposure` in km² sr yr and `background` in events, each a number or
            a list, and the fields that you declared.
    """

    exposure: Any = option(unit="km2 sr yr")
    background: Any = option(0.0)

    def __check_init__(self) -> None:
        self.require("observed", lambda counts: counts >= 0, "0 or more")
        self.require("exposure", lambda exposure: exposure > 0, "above 0")
        self.require("background", lambda events: events >= 0, "0 or more")

    def mean(self, expected: Array) -> Array:
        return np.array(self.exposure) * positive(expected, EMPTY) + np.array(self.background)

    def deviance(self, observed: Array, expected: Array) -> Array:
        return poisson_deviance(observed, expected)

    def mock(self, key: Array, expected: Array) -> Array:
        return draw_poisson(key, expected)

    def scaled(self, scale: float) -> Self:
        exposure, background = np.array(self.exposure), np.array(self.background)
        return self.with_options(exposure=scale * exposure, background=scale * background)


class CustomData(Dataset):
    """`[[data.terms]]`: a user's term holds its name, its settings and its parameters itself."""

    key, is_table = "terms", False

    def __init__(self, entry: Any, *others: Any) -> None:
        if not isinstance(entry, CustomTerm):
            raise InputError(f"terms: {entry!r:.60} is no instance of a uj.CustomTerm.")
        super().__init__(entry, *others)

    def read(self) -> None:
        self.table, self.label = self.file, self.file.name

    def entry_for(self, table: Any) -> Any:
        return table

    def shares_events_with(self, other: Dataset) -> bool:
        return False

    def measured(self) -> Any:
        # Stored digests hold the sums under these names.
        keys = "lg_low", "lg_high", "mass_weights", "reach", "spacing"
        sums = [("Window", {key: getattr(w, key) for key in keys}) for w in windows_of(self.table)]
        return self.table.options(), ("Sums", {"windows": sums, "reach": None})

    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        return Adapter(self.table)

    def lg_energy_lowest(self) -> float | None:
        return min((window.lg_low[0] for window in windows_of(self.table)), default=None)

    def citations(self) -> list[str]:
        return []


def windows_of(custom: CustomTerm) -> tuple[Window, ...]:
    """Return a term's sums, which are fixed before any parameter is known."""
    windows = jax.tree.map(lambda _: _Unreadable(custom.name), custom).sums()
    windows = [windows] if isinstance(windows, Window) else windows
    if not all(isinstance(window, Window) for window in windows):
        raise InputError(f'term "{custom.name}": sums must return a list of uj.flux_sum(...).')
    return tuple(windows)


class Adapter(Term):
    """A `CustomTerm` as a term. Its parameters travel with its predictions, for its deviance."""

    custom: CustomTerm

    def __init__(self, custom: CustomTerm) -> None:
        self.observed = {custom.name: jnp.atleast_1d(jnp.asarray(custom.observed, float))}
        self.window, self.custom = windows_of(custom), custom

    def rows(self, model: Model, shifts: Values) -> Rows:
        return Rows.concatenate(window.rows(model) for window in self.window)

    def nuisances(self) -> dict[str, Any]:
        return {self.custom.name: self.custom}

    def with_values(self, values: Values) -> Self:
        changes = {key: values[key] for key in names.leaves(self.nuisances()) if key in values}
        (custom,) = names.replace(self.nuisances(), changes).values()
        return eqx.tree_at(lambda term: term.custom, self, custom) if changes else self

    def predict(self, rows: Array, values: Values) -> Points:
        sums = jnp.split(rows, np.cumsum([window.size for window in self.window], dtype=int))[:-1]
        term = self.with_values(values)
        custom = term._observing()
        expected = custom.mean(self._by_point(custom.expected(*sums), "expected"))
        return {custom.name: expected} | jax.tree.map(jnp.asarray, names.read(term.nuisances()))

    def deviances(self, predicted: Points) -> Points:
        custom = self.with_values(predicted)._observing()
        deviances = custom.deviance(custom.observed, predicted[custom.name])
        return {custom.name: self._by_point(deviances, "deviance")}

    def variances(self, predicted: Points) -> Points:
        name, author = self.custom.name, _author(self.custom, "deviance")
        if author is PoissonTerm:
            return {name: predicted[name]}
        if author is GaussianTerm:
            return {name: jnp.square(jnp.asarray(self.custom.options()["error"], float))}
        return super().variances(predicted)

    def lg_energy_lowest(self, shifts: Values) -> float:
        return min((window.lg_low[0] for window in self.window), default=np.inf)

    def draw(self, key: Array, predicted: Points) -> Points:
        custom = self.with_values(predicted)._observing()
        if is_users(_author(custom, "deviance")) and not is_users(_author(custom, "mock")):
            raise InputError(
                f'term "{custom.name}" has a deviance of its own, so it needs its own method mock.'
            )
        return {custom.name: self._by_point(custom.mock(key, predicted[custom.name]), "mock")}

    def mock_of(self, table: CustomTerm, drawn: dict[str, np.ndarray]) -> CustomTerm:
        return table.with_options(observed=drawn[table.name].reshape(np.shape(table.observed)))

    def _observing(self) -> CustomTerm:
        return self.custom.replaced(observed=self.observed[self.custom.name])

    def _by_point(self, result: Any, method: str) -> Array:
        points, wanted = jnp.asarray(result, float), self.observed[self.custom.name].shape
        if jnp.squeeze(points).shape != tuple(size for size in wanted if size != 1):
            raise InputError(
                f'term "{self.custom.name}": {method} returns the shape {points.shape}, and '
                f"observed has {wanted}. Give one number for each point."
            )
        return points.reshape(wanted)


def _author(custom: CustomTerm, method: str) -> type:
    return next(kind for kind in type(custom).__mro__ if method in vars(kind))
