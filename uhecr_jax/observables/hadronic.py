"""Air showers: the depth of their maximum, Xmax in g/cm², under each hadronic model."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import digamma, gammaln, polygamma
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import frozen
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.nuclei import HEAVIEST, IRON

Triples = tuple[tuple[float, float, float], ...]
_MOMENTS_CITATION = "Pierre Auger Collaboration, JCAP 02 (2013) 026"
_GUMBEL_CITATION = "De Domenico et al., JCAP 07 (2013) 050"
_UPDATED_GUMBEL = "updated coefficients as listed in astrotools"
_PLAUSIBLE = {
    "x0": (600, 1000), "d": (20, 120), "xi": (-15, 15), "delta": (-15, 15), "p0": (400, 15000),
    "p1": (-4000, 4000), "p2": (-2000, 2000), "a0": (-1, 0.5), "a1": (-0.5, 0.5), "b": (-0.5, 0.5),
}  # fmt: skip
_LN_A_NODES = np.log(IRON.mass) * (1 - np.cos(np.linspace(0, np.pi, 7))) / 2


@dataclass(frozen=True)
class Gumbel:
    """The generalised Gumbel distribution (De Domenico et al.).

    Each triple multiplies (1, ln A, ln² A), and successive triples 1, x, x², for x = lg E - 19.
    """

    location: Triples
    scale: Triples
    shape: Triples

    def _at(self, lg_energy: ArrayLike, ln_a: ArrayLike) -> list[Any]:
        x: Any = lg_energy - 19
        return [
            sum(x**power * (a + b * ln_a + c * ln_a**2) for power, (a, b, c) in enumerate(triples))
            for triples in (self.location, self.scale, self.shape)
        ]

    def density(self, depth: ArrayLike, lg_energy: ArrayLike, ln_a: ArrayLike) -> Array:
        """Return the probability per g/cm²."""
        location, scale, shape = self._at(jnp.asarray(lg_energy), ln_a)
        u = jnp.maximum((depth - location) / scale, -30.0)
        ln_norm = shape * jnp.log(shape) - gammaln(shape) - jnp.log(scale)
        return jnp.exp(ln_norm - shape * (u + jnp.exp(-u)))

    def mean_and_variance(self, lg_energy: ArrayLike, ln_a: ArrayLike) -> tuple[Array, Array]:
        """Return the moments of one element."""
        location, scale, shape = self._at(jnp.asarray(lg_energy), ln_a)
        return location + scale * (jnp.log(shape) - digamma(shape)), scale**2 * polygamma(1, shape)

    def beyond_iron(self, lg_energy: np.ndarray) -> Float[np.ndarray, "2 power bin"]:
        """Return, as polynomials in ln A, the mean and the square about iron's, less iron's."""
        from scipy import special  # slow to import, and most models have coefficients

        location, scale, shape = self._at(lg_energy, _LN_A_NODES[:, None])
        means = location + scale * (np.log(shape) - special.digamma(shape))
        squares = scale**2 * special.polygamma(1, shape) + (means - means[-1]) ** 2
        to_powers = np.linalg.inv(np.vander(_LN_A_NODES, increasing=True))
        return to_powers @ [means - means[-1], squares - squares[-1]]

    def mixed(self, lg_energy: ArrayLike, beyond: Float[Array, "2 bin"]) -> tuple[Array, Array]:
        """Return the mean and the width of a mixture, from its averages of `beyond_iron`."""
        mean, variance = self.mean_and_variance(lg_energy, _LN_A_NODES[-1])
        shift, square = jnp.unstack(beyond)
        return mean + shift, _root(variance + square - shift**2)


class Coefficients(NamedTuple):
    """Of the moments of Xmax (Auger, JCAP 02 (2013) 026), in g/cm², for x = lg(E / 10^19 eV).

    ⟨Xmax⟩ = x0 + d x + f ⟨ln A⟩ with f = xi - d / ln 10 + delta x, and its variance is
    (p0 + p1 x + p2 x²) (1 + (a0 + a1 x) ⟨ln A⟩ + b ⟨ln² A⟩) + f² V(ln A).
    """

    x0: float
    d: float
    xi: float
    delta: float
    p0: float
    p1: float
    p2: float
    a0: float
    a1: float
    b: float

    def __str__(self) -> str:
        return "own Xmax coefficients"


@dataclass(frozen=True)
class HadronicModel:
    """A model's distribution, the `Coefficients` of its moments, or both."""

    gumbel: Gumbel | None
    coefficients: tuple[float, ...] | None
    origin: str = ""  # of the `coefficients`
    gumbel_origin: str = _UPDATED_GUMBEL  # of those of the distribution, unless it is their paper
    terms_of_use: str = ""
    heaviest: int = IRON.mass  # of the nuclei whose showers are asked for

    @property
    def citation(self) -> str:
        """What to cite for both parametrisations."""
        used = self.citation_for(False), self.gumbel and self.citation_for(True)
        return "; ".join(dict.fromkeys(text for text in used if isinstance(text, str)))

    def citation_for(self, histograms: bool) -> str:
        """Return what to cite for the formula and the coefficients that such data use."""
        is_gumbel = histograms or self.coefficients is None
        used = (
            (_GUMBEL_CITATION, self.gumbel_origin)
            if is_gumbel
            else (_MOMENTS_CITATION, self.origin)
        )
        return "; ".join(filter(None, used))

    @property
    def powers(self) -> int:
        """How many `functions` of the mass there are."""
        return len(self.functions(np.zeros(1)))

    def functions(self, ln_a: np.ndarray) -> Float[np.ndarray, "power ..."]:
        """Return those whose averages `moments` needs: ln A, ln² A, and any further ones."""
        if self.coefficients is None:
            return np.array([ln_a**power for power in range(1, len(_LN_A_NODES))])
        beyond = np.maximum(ln_a - _LN_A_NODES[-1], 0.0)
        return np.array([ln_a, ln_a**2, *[beyond, beyond**2] * (self.heaviest > IRON.mass)])

    def at(self, mix: Any) -> "HadronicModel":
        """Return the model at a value of `hadronic_mix`, which moves only a mixture of two."""
        return self

    def of_elements(self, lg_energy: ArrayLike, ln_a: np.ndarray) -> tuple[Array, Array]:
        """Return the mean and the variance of Xmax for pure elements."""
        if self.coefficients is None:
            assert self.gumbel is not None
            return self.gumbel.mean_and_variance(lg_energy, ln_a)
        mean, width = self.moments(lg_energy, jnp.asarray(self.functions(ln_a)))
        return mean, width**2

    def moments(
        self, lg_energy: Float[ArrayLike, " bin"], ln_a_powers: Float[Array, "power bin"]
    ) -> tuple[Float[Array, " bin"], Float[Array, " bin"]]:
        """Return the mean and the width of Xmax of a mixture, from its means of `functions`."""
        if self.coefficients is None:
            return self._averaged(lg_energy, ln_a_powers)
        x0, d, xi, delta, p0, p1, p2, a0, a1, b = self.coefficients
        x, (first, second, *beyond) = jnp.asarray(lg_energy) - 19, ln_a_powers
        f = xi - d / LN10 + delta * x
        slope = a0 + a1 * x
        share = 1 + slope * first + b * second
        if beyond:  # that parabola would rise again, where showers go on getting narrower
            iron = _LN_A_NODES[-1]
            linear, square = self._narrowing(lg_energy) * (1 + slope * iron + b * iron**2)
            share += (linear - slope - 2 * b * iron) * beyond[0] + (square - b) * beyond[1]
        showers = (p0 + p1 * x + p2 * x**2) * share
        return x0 + d * x + f * first, _root(showers + f**2 * (second - first**2))

    def _narrowing(self, lg_energy: ArrayLike) -> Float[Array, "2 ..."]:
        """Return the terms in u and u² of the variance over iron's, for u = ln(A / 56) up to lead.

        They are those of the Gumbel distribution, or of EPOS-LHC's if the model has none.
        """
        gumbel = self.gumbel or HADRONIC_MODELS["epos-lhc"].gumbel
        assert gumbel is not None
        half = np.log(HEAVIEST.mass / IRON.mass) / 2
        iron, middle, lead = (
            gumbel.mean_and_variance(lg_energy, _LN_A_NODES[-1] + step * half)[1]
            for step in range(3)
        )
        square = (lead - 2 * middle + iron) / (2 * half**2)
        return jnp.stack([(middle - iron) / half - square * half, square]) / iron

    def _averaged(self, lg_energy: ArrayLike, ln_a_powers: Array) -> tuple[Array, Array]:
        """Average over the mixture through a polynomial in ln A, fixed by a few elements."""
        nodes = _LN_A_NODES * (np.log(self.heaviest) / np.log(IRON.mass))
        to_weights = np.linalg.inv(np.vander(nodes, increasing=True)).T
        weights = to_weights[:, :1] + jnp.dot(to_weights[:, 1:], ln_a_powers, precision="highest")
        means, variances = self.of_elements(lg_energy, nodes[:, None])
        mean = means[0] + (weights * (means - means[0])).sum(axis=0)
        return mean, _root((weights * (variances + (means - mean) ** 2)).sum(axis=0))


def _root(variance: Array) -> Array:
    return jnp.sqrt(jnp.maximum(variance, 1.0))  # binds only in a bin that a model leaves empty


def _from_table(table: dict[str, Any]) -> HadronicModel:
    triples = {key: frozen(value) for key, value in table.pop("gumbel", {}).items()}
    coefficients = frozen(table.pop("coefficients", None))
    return HadronicModel(Gumbel(**triples) if triples else None, coefficients, **table)


_TABLES = tomllib.loads(Path(__file__).with_name("hadronic_models.toml").read_text("utf-8"))
HADRONIC_MODELS = {name: _from_table(table) for name, table in _TABLES.items()}


def hadronic_name(name: str) -> str:
    """Return a model's name as it is listed, whatever the letter case and the hyphens."""
    for known in HADRONIC_MODELS:
        if list(filter(str.isalnum, known)) == list(filter(str.isalnum, name.lower())):
            return known
    advice = suggest(name, HADRONIC_MODELS)
    if "".join(filter(str.isalnum, name.lower())) in ("eposlhcr", "sibyll23e"):
        advice = "Auger's 2025 mass fractions are for it: give those as fractions."
    raise InputError(f'no hadronic model "{name}". {advice}')


def hadronic_choice(given: str | Mapping[str, float] | Sequence[float]) -> str | Coefficients:
    """Return a listed name, or a user's own coefficients once they are checked."""
    if isinstance(given, str):
        return hadronic_name(given)
    try:
        chosen = Coefficients(**given) if isinstance(given, Mapping) else Coefficients(*given)
        chosen = Coefficients(*map(float, chosen))
    except (TypeError, ValueError):
        keys = ", ".join(Coefficients._fields)
        raise InputError(f"give a hadronic model's name, or the ten numbers {keys}.") from None
    for key, (low, high) in _PLAUSIBLE.items():
        if not low < (value := getattr(chosen, key)) < high:
            raise InputError(
                f"the Xmax coefficient {key} is {value:g}, and not between {low:g} and "
                f"{high:g}. Check the order, and that they are for g/cm² and 10^19 eV."
            )
    return chosen


def hadronic_model(name: str | Coefficients) -> HadronicModel:
    """Return a model by its name, or that of a user's own coefficients."""
    choice = hadronic_choice(name)
    return HADRONIC_MODELS[choice] if isinstance(choice, str) else HadronicModel(None, choice)


class Pair(NamedTuple):
    """The choice of the two models that are mixed."""

    first: str | Coefficients
    second: str | Coefficients

    def __str__(self) -> str:
        return f"{self.first} mixed with {self.second}"


Choice = str | Coefficients | Pair


@dataclass(frozen=True)
class MixedModel(HadronicModel):
    """1 − `mix` of the first of two `models`, and `mix` of the second.

    The parametrisations are mixed. Mixing two populations of showers would add a spread.
    """

    models: tuple[HadronicModel, HadronicModel] = field(kw_only=True)
    mix: Any = field(kw_only=True)

    @classmethod
    def of(cls, first: HadronicModel, second: HadronicModel, mix: Any = 0.0) -> "MixedModel":
        """Return the mixture, with each parametrisation that both models have."""
        gumbel = coefficients = None
        if first.gumbel and second.gumbel:
            gumbel = Gumbel(*_between(astuple(first.gumbel), astuple(second.gumbel), mix))
        if first.coefficients and second.coefficients:
            coefficients = _between((*first.coefficients,), (*second.coefficients,), mix)
        return cls(gumbel, coefficients, heaviest=first.heaviest, models=(first, second), mix=mix)

    def at(self, mix: Any) -> "MixedModel":
        return self.of(*self.models, mix)

    def of_elements(self, lg_energy: ArrayLike, ln_a: np.ndarray) -> tuple[Array, Array]:
        """Mix each element's moments, which two different parametrisations have in common."""
        first, second = (model.of_elements(lg_energy, ln_a) for model in self.models)
        return _between(first, second, self.mix)


def _between(first: Any, second: Any, mix: Any) -> Any:
    return jax.tree.map(lambda start, end: start + mix * (end - start), first, second)


def choice_of(given: Any) -> Choice:
    """Return a checked name, a user's own coefficients, or a pair of those."""
    is_list = isinstance(given, Sequence) and not isinstance(given, str)
    if not (is_list and any(isinstance(model, str | Mapping | Sequence) for model in given)):
        return hadronic_choice(given)
    chosen = [hadronic_choice(model) for model in given]
    if len(chosen) > 2 or len(set(chosen)) < len(chosen):
        raise InputError("give one hadronic model, or two different ones to mix.")
    return Pair(*chosen) if len(chosen) == 2 else chosen[0]


def members(choice: Choice) -> tuple[str | Coefficients, ...]:
    """Return the one model, or the two."""
    return tuple(choice) if isinstance(choice, Pair) else (choice,)


def model_of(choice: Choice, heaviest: int = IRON.mass) -> HadronicModel:
    """Return the model of a choice. That of a pair is the first, until it is asked `at` a mix."""
    reach = max(heaviest, IRON.mass)
    models = [replace(hadronic_model(member), heaviest=reach) for member in members(choice)]
    return MixedModel.of(*models) if len(models) == 2 else models[0]
