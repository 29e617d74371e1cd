"""The Galaxy's magnetic field: a published model, a draw from its errors, or a user's own."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from uhecr_jax.core.declaration import (
    NOT_NEGATIVE,
    Scalar,
    field_values,
    is_traced,
    keys,
    option,
    parameter,
    refuse_unknown_keys,
)
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.fingerprint import ByDigest, fingerprint
from uhecr_jax.core.pytree import Extensible, overrides
from uhecr_jax.core.units import in_unit
from uhecr_jax.physics import galactic_models
from uhecr_jax.physics.galactic_models import Vector
from uhecr_jax.physics.tabulated import read_toml

UNGER_FARRAR = ("base", "neCL", "expX", "spur", "cre10", "synCG", "twistX", "nebCor")
FIELD_MODELS = dict.fromkeys(UNGER_FARRAR, "Unger and Farrar, ApJ 970 (2024) 95") | {
    "jf12": "Jansson and Farrar, ApJ 757 (2012) 14"
}
TURBULENCE_CITATION = f"{FIELD_MODELS['jf12']}; Planck Collaboration, A&A 596 (2016) A103"
_COHERENCE_LENGTHS = (1.0, 1000.0)  # pc
_LONGEST = 50.0  # kpc, of a model's lengths
_SUN = 8.2  # kpc from the centre


@cache
def _published() -> dict[str, Any]:
    return read_toml("galactic_fields")


def model_named(name: Any) -> str:
    """Return a published model's name, given in any letter case."""
    for known in FIELD_MODELS:
        if isinstance(name, str) and known.lower() == name.strip().lower():
            return known
    raise InputError(f'no Galactic field "{name!s:.40}". {suggest(str(name), FIELD_MODELS)}')


def parameters_of(model: str, draw: int | None = None) -> dict[str, float]:
    """Return a published model's best values, or a seeded draw from their covariance."""
    values = dict(_published()["best"][model])
    if draw is not None:
        rows = _published()["cholesky"][model]
        normals = np.random.default_rng(draw).standard_normal(len(rows))
        for name, row in rows.items():
            values[name] += float(normals[: len(row)] @ row)
        # A width that is known poorly may come out below 0, which would turn its halo inside out.
        values |= {name: abs(value) for name, value in values.items() if name.endswith("_width")}
    return values


class GalacticField(Extensible):
    """The Galaxy's magnetic field. To make your own, declare any parameters and write `at`.

    Args:
        model: "base", "neCL", "expX", "spur", "cre10", "synCG", "twistX" or "nebCor" of Unger and
            Farrar, or "jf12".
        **given: Any of the model's `parameters`, in kpc, µG, degrees and Myr. `coherence_length`
            is that of the turbulence in pc, where 0 turns it off. `scale` multiplies the whole
            field. `draw` seeds a draw from the model's covariance, and `seed` the turbulence of
            its lens.

    Examples:
        >>> import uhecr_jax as uj
        >>> b_x, b_y, b_z = uj.GalacticField("base").at(1.0, 3.0, 2.0)
        >>> print(f"{b_z:.2f}")
        0.66
    """

    model: str | None = option(None)
    coherence_length: float = option(60.0, unit="pc")
    scale: Scalar = parameter(
        1.0, range=(0.5, 2), symbol="k_B", limits=NOT_NEGATIVE, step=0.1, plausible=(0, 100),
        angular=True,
    )  # fmt: skip
    draw: int | None = option(None)
    seed: int = option(0)
    parameters: dict[str, Scalar] | None = eqx.field(default=None, metadata={"inline": True})

    def __init__(self, model: str | None = None, **given: Any) -> None:
        where, published = "galactic_field", {}
        if model is not None or not overrides(self, GalacticField, "at"):
            model = model_named("base" if model is None else model)
            known = parameters_of(model)
            refuse_unknown_keys(given, [*keys(type(self)), *known], where)
            published = {name: _checked(name, given.pop(name)) for name in known if name in given}
        for name, value in field_values(type(self), given | {"model": model}, where).items():
            setattr(self, name, value)
        self._check_options()
        self.parameters = model and parameters_of(model, self.draw) | published  # type: ignore[assignment]

    def _check_options(self) -> None:
        length, (shortest, longest) = self.coherence_length, _COHERENCE_LENGTHS
        if not (isinstance(length, int | float) and (length == 0 or shortest <= length <= longest)):
            raise InputError(
                f"coherence_length is {length!r:.40}. Give it in pc, from {shortest:g} to "
                f"{longest:g}, and not in kpc; or 0 for no turbulence."
            )
        for name, seed in (("seed", self.seed), ("draw", 0 if self.draw is None else self.draw)):
            if isinstance(seed, bool) or not (isinstance(seed, int) and seed >= 0):
                raise InputError(f"{name} is {seed!r:.40}. Give a whole number of 0 or more.")
        if self.draw is not None and self.model not in UNGER_FARRAR:
            raise InputError("only the models of Unger and Farrar have a covariance to draw from.")

    def at(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Vector:
        """Return the coherent field's three components in µG, at a place in kpc.

        The centre is the origin, l = 0 is +x and l = 90° is +y. A subclass gets one place at a
        time, and need not apply `scale`.
        """
        place = [in_unit(value, "kpc", "a place") for value in (x, y, z)]
        place = jnp.broadcast_arrays(*(1.0 * jnp.asarray(value) for value in place))
        assert self.parameters is not None
        if self.model == "jf12":
            b_x, b_y, b_z = galactic_models.jf12(self.parameters, *place)
        else:
            b_x, b_y, b_z = galactic_models.unger_farrar(str(self.model), self.parameters, *place)
        return self.scale * b_x, self.scale * b_y, self.scale * b_z

    def turbulence(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Any:
        """Return the turbulent field's rms in µG, before `scale`. Every model has that of JF12."""
        place = [1.0 * jnp.asarray(in_unit(value, "kpc", "a place")) for value in (x, y, z)]
        return jnp.sqrt(galactic_models.turbulence_squared(*place) + 1e-30)

    @property
    def sun(self) -> float:
        """The Sun's x, in kpc."""
        return -8.5 if self.model == "jf12" else -_SUN

    @property
    def edge(self) -> float:
        """The distance from the centre at which a track has left the Galaxy, in kpc."""
        is_jf12 = self.model == "jf12"
        return galactic_models.JF12_EDGE if is_jf12 else galactic_models.UNGER_FARRAR_EDGE

    def probe(self, x: Any, z: Any) -> Any:
        return self.at(x, -x, z), self.turbulence(x, -x, z), self.sun * x + self.edge * z


def _checked(name: str, given: Any) -> Any:
    unit = _published()["units"][name]
    value = in_unit(given, unit, f"galactic_field: {name}")
    if is_traced(value):
        return value
    if isinstance(value, str | bool | None) or np.ndim(value) or not np.isfinite(value):
        raise InputError(f"galactic_field: {name} is {given!r:.40}. Give a finite number.")
    if unit == "kpc" and not 0 < value <= _LONGEST:
        raise InputError(
            f"galactic_field: {name} is {value:g}. Give it in kpc, above 0 and up to {_LONGEST:g}."
        )
    return float(value)


class HeldField(GalacticField):
    """A model's field. Its lens is made for all but its `scale`, so JAX sees only that."""

    unscaled: ByDigest = eqx.field(static=True, default=None, init=False, repr=False)

    def __init__(self, field: GalacticField) -> None:
        unscaled = field.replaced(scale=1.0)
        if is_traced(unscaled):
            raise InputError(
                "of a model's galactic_field only the scale can be traced: its lens is made for "
                "the rest. uj.backtrack has gradients in them all."
            )
        field.require_unchanged("the Galactic field")
        numbers = [np.asarray(leaf, float) for leaf in jax.tree.leaves(unscaled)]
        options = field.model, float(field.coherence_length), field.seed
        self.unscaled = ByDigest(fingerprint((options, numbers, field.code_digest)), unscaled)
        self.model, self.coherence_length, self.seed = options
        self.scale, self.draw, self.parameters = field.scale, field.draw, None

    def at(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Vector:
        b_x, b_y, b_z = self.unscaled.value.at(x, y, z)
        return self.scale * b_x, self.scale * b_y, self.scale * b_z


def as_field(given: Any) -> GalacticField:
    """Return a field from a model's name, or from its keys, with its parameters open to JAX."""
    if isinstance(given, HeldField):
        return given.unscaled.value.replaced(scale=given.scale)
    if isinstance(given, Mapping):
        return GalacticField(**given)
    return given if isinstance(given, GalacticField) else GalacticField(model_named(given))


def as_held_field(given: Any) -> HeldField | None:
    """Return the `galactic_field` of a `Propagation`."""
    if given is None or given is False or (isinstance(given, str) and given.lower() == "none"):
        return None
    return HeldField(as_field(given))
