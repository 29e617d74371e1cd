"""The built-in source models: power laws with a cutoff, and a user's own function."""

import math
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Scalar, is_traced, option, parameter
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import overrides
from uhecr_jax.core.units import LG_EV, POWER_UNIT, in_unit
from uhecr_jax.physics.constants import ERG, INTENSITY_PER_DENSITY, LN10
from uhecr_jax.physics.nuclei import Nucleus
from uhecr_jax.sources.placement import Local, Placement
from uhecr_jax.sources.source import (
    EMISSIVITY_UNIT,
    Source,
    absence_flaw,
    cut_off_flaw,
    energy_by_node,
    shapes_on_grid,
)

NOTHING = -1e4  # the logarithm of zero, finite so that gradients are too
_LN_LARGEST = 30.0  # of x^sharpness: far enough for nothing to be left, and float32 holds it
PANEL_NODES = 24
SHARPEST_SMOOTH = 4.0  # a sharper cutoff needs the narrow cells of a jump
_SPREAD_TAIL = 1.7  # dex: the grid's last two decades then lie in the power law
_INDEX: dict[str, Any] = {"step": 0.1, "plausible": (-10, 10)}
_CUSTOM_KEYS = ("emissivity_above", "magnetic_horizon", "environment")  # besides a placement's


# Each gives ln(cutoff): a steep slope times a tiny cutoff then never overflows.
LN_CUTOFFS: dict[str, Callable[[Array], Array]] = {
    "sharp": lambda x: jnp.where(x < 1, 0.0, NOTHING),
    "exponential": lambda x: -x,
    "broken-exponential": lambda x: jnp.where(x < 1, 0.0, 1 - x),
    "sech": lambda x: jnp.log(2.0) - x - jnp.log1p(jnp.exp(-2 * x)),
}


class Cutoff(NamedTuple):
    """c(x^`sharpness`), averaged over sources whose limits y ≥ 1 are spread as y^-`spread_index`.

    None stands for a sharpness of 1, and for no spread.
    """

    name: str
    sharpness: Any = None
    spread_index: Any = None

    def ln(self, ln_x: Array, x: Array | None = None) -> Array:
        """Return the logarithm of the cutoff. Give x too if it is at hand."""
        if self.spread_index is not None:
            return self._ln_of_spread(ln_x)
        if self.sharpness is not None:
            return self._ln_of_one(ln_x)
        return LN_CUTOFFS[self.name](jnp.exp(ln_x) if x is None else x)

    def ln_end(self, ln_start: Array, slope: Any) -> Array:
        """Return the ln x beyond which x^`slope` cutoff(x) has died out, or become a power law."""
        if self.spread_index is not None:
            return jnp.where(ln_start > self._ln_tail_start, ln_start, self._ln_tail_start)
        if self.sharpness is None:
            return jnp.log(jnp.exp(ln_start) + 60)  # sixty e-folds of the cutoff further
        e_folds = 60 + 2 * jax.lax.stop_gradient(jnp.maximum(slope, 0.0) / self.sharpness)
        return jnp.logaddexp(self.sharpness * ln_start, jnp.log(e_folds)) / self.sharpness

    @property
    def _sharpness(self) -> Any:
        return 1.0 if self.sharpness is None else self.sharpness

    @property
    def _ln_tail_start(self) -> Array:
        """The ln x from which a spread falls as x^(1-β), to rounding."""
        e_folds = 40 + 3 * (self.spread_index - 1) / self._sharpness
        return jax.lax.stop_gradient(jnp.log(e_folds) / self._sharpness)

    def _ln_of_one(self, ln_x: Array) -> Array:
        return LN_CUTOFFS[self.name](jnp.exp(jnp.minimum(self._sharpness * ln_x, _LN_LARGEST)))

    def _ln_of_spread(self, ln_x: Array) -> Array:
        """Return ln of a x^-a ∫ e^(a t) c(e^(s t)) dt up to t = ln x, where a = β - 1.

        It is summed by quadrature, on each side of t = 0: the incomplete gamma function that it
        equals for one cutoff has no second derivative in JAX.
        """
        a, s = self.spread_index - 1, self._sharpness
        low = jnp.where(ln_x > 0, 0.0, ln_x)
        width = jnp.where(ln_x > self._ln_tail_start, self._ln_tail_start, ln_x - low)
        # The integrand's peak, taken out so that the sum neither overflows nor vanishes.
        peak = jax.lax.stop_gradient(jnp.minimum(ln_x, jnp.log(jnp.maximum(a / s, 1.0)) / s))

        nodes, weights = np.polynomial.laguerre.laggauss(12)
        lost = -jnp.expm1(self._ln_of_one(low[..., None] - nodes / (a + s)))  # goes as e^(s t)
        # Rounding would swamp what is lost at the last nodes, where it is next to nothing.
        gain = jnp.exp(jnp.minimum(nodes * s / (a + s), 15.0))
        below = jnp.exp(a * (low - peak)) * (1 - a / (a + s) * (weights * gain * lost).sum(axis=-1))

        nodes, weights = np.polynomial.legendre.leggauss(32)
        t = low[..., None] + width[..., None] * (nodes + 1) / 2
        integrand = jnp.exp(a * (t - peak[..., None]) + self._ln_of_one(t))
        above = a * width * (weights / 2 * integrand).sum(axis=-1)
        return a * (peak - ln_x) + jnp.log(below + above)


class Population(Source):
    """Identical sources that fill the universe, and inject a power law with a cutoff.

    dN/dE ∝ E^-γ cutoff(x^s), with x = E / (R Z^α A^β).

    Args:
        name: It starts the names of its parameters.
        gamma: The index γ.
        lg_rigidity_cutoff: lg(R / V).
        fractions: By nucleus, its share of the energy above `emissivity_above`.
        emissivity: The energy injected today, in erg / (Mpc³ yr). The default is 1e44.
        emissivity_above: The lg(E / eV) above which the power is counted, by default 17.8.
        cutoff: "broken-exponential" (the default), "exponential", "sech" or "sharp".
        evolution_index: m: at redshift z the emissivity is (1 + z)^m times today's. By default 0.
        evolution: A further factor: an `Evolution`, "sfr", "agn", or the fields of a
            `BrokenPowerLaw` as a dict.
        nearest_distance: No source is nearer than this, in comoving Mpc.
        **given: `cutoff_sharpness`, `charge_index` and `mass_index` are s, α and β, by default 1, 1
            and 0. With a `rigidity_spread_index`, the sources' limits are spread above R as
            R^-index. `fractions_at` makes the fractions shares of the number at that lg(E / eV).
            A `luminosity` with a `distance` or a `redshift` makes it one source, and with
            a `catalogue` several, whose arrival directions have a `blurring` and a
            `blurring_index`. A `source_density`, per Mpc³, is for realisations. A
            `magnetic_horizon`, or False, replaces that of the propagation. An `environment` lies
            between the accelerator and the propagation.

    Examples:
        >>> import uhecr_jax as uj
        >>> fractions = {"He": 0.4, "N": 0.6}
        >>> source = uj.Population("a", gamma=-1.0, lg_rigidity_cutoff=18.2, fractions=fractions)
        >>> [nucleus.charge for nucleus in source.nuclei]
        [2, 7]
    """

    gamma: Scalar = parameter(range=(-4, 4), symbol=r"\gamma", step=0.1, plausible=(-15, 15))
    lg_rigidity_cutoff: Scalar = parameter(
        range=(17.5, 21), unit="dex(V)", symbol=r"\lg R", step=0.1, plausible=(16, 23)
    )
    cutoff: str = option("broken-exponential", choices=LN_CUTOFFS)
    cutoff_sharpness: Scalar | None = parameter(
        None, range=(0.5, 4), symbol=r"\Delta", limits=(0.1, 50), step=0.1, neutral=1.0
    )
    charge_index: Scalar | None = parameter(
        None, range=(0, 2), symbol=r"\alpha_Z", neutral=1.0, **_INDEX
    )
    mass_index: Scalar | None = parameter(
        None, range=(-1, 1), symbol=r"\alpha_A", neutral=0.0, **_INDEX
    )
    rigidity_spread_index: Scalar | None = parameter(
        None, range=(4, 12), symbol=r"\beta_\mathrm{pop}", limits=(1.01, 100), step=0.5
    )

    def __init__(self, name: str, **given: Any) -> None:
        # Without this, a type checker would take the fields for the arguments.
        super().__init__(name, **given)

    def shape(self, nucleus: Nucleus, lg_energy: Array, z: Array) -> Array:
        lg_break = self.lg_rigidity_cutoff + self._lg_scaling([nucleus])[0]
        ln_x = LN10 * (lg_energy - lg_break)
        return jnp.exp((1 - self.gamma) * ln_x + self._cutoff.ln(ln_x))

    @property
    def has_sharp_edge(self) -> bool:
        sharpness = self._cutoff.sharpness
        is_steep = not (sharpness is None or is_traced(sharpness)) and sharpness > SHARPEST_SMOOTH
        return self.rigidity_spread_index is None and (self.cutoff == "sharp" or bool(is_steep))

    def lg_rigidity_end(self) -> Scalar:
        return self.lg_rigidity_cutoff

    def lg_tail(self) -> float | None:
        _, sharpness, spread = self._cutoff
        if all(
            setting is None for setting in (sharpness, spread, self.charge_index, self.mass_index)
        ):
            return None
        if is_traced((sharpness, self.charge_index, self.mass_index)):
            return 0.0
        # The grid is in Γ, so what counts is the cutoff per nucleon.
        per_nucleon = self._lg_scaling(self.nuclei) - np.log10([n.mass for n in self.nuclei])
        softer = 0.0 if sharpness is None else max(1.4 / float(sharpness) - 1.4, 0.0)
        return max(*np.asarray(per_nucleon), 0.0) + softer + _SPREAD_TAIL * (spread is not None)

    def idle_parameters(self) -> dict[str, str]:
        idle = {}
        if self.cutoff == "sharp":
            idle["cutoff_sharpness"] = "the cutoff is sharp"
        if all(nucleus.mass == 1 for nucleus in self.nuclei):
            idle |= dict.fromkeys(("charge_index", "mass_index"), "only protons are injected")
        return {} if self._has_own_shape else idle

    def check_values(self) -> None:
        if self.rigidity_spread_index is None or is_traced(slope := self._tail_slope):
            return
        if np.any(slope <= 0):
            raise InputError(
                f'population "{self.name}": gamma + rigidity_spread_index is {np.min(slope) + 3:g}'
                ", so the emissivity diverges. Their sum must be above 3."
            )

    def flaw(self) -> str | None:
        if self._has_own_shape:
            return super().flaw()
        _, sharpness, spread = self._cutoff
        reach = 0.0 if self.cutoff == "sharp" else 1.3 / (sharpness or 1.0)  # twenty e-folds
        if spread is not None:
            reach = max(reach, 20 / LN10 / self._tail_slope)
        ends = np.asarray(self.lg_rigidity_cutoff) + self._lg_scaling(self.nuclei) + reach
        for (name, share), end in zip(self.fractions.items(), ends, strict=True):
            if share and end <= self.emissivity_above:
                return cut_off_flaw(self, name)
            if share and self.fractions_at is not None and end <= self.fractions_at:
                return absence_flaw(self, name)
        return None

    def lg_break(self) -> Float[Array, " nucleus"]:
        """Return lg(R Z^α A^β), where the spectrum may have a kink or a jump."""
        return jnp.asarray(self._lg_scaling(self.nuclei)) + self.lg_rigidity_cutoff

    def unit_spectrum(
        self, lg_energy: Float[Array, "nucleus energy"], z: Float[Array, " z"]
    ) -> Float[Array, "#z nucleus energy"]:
        """Return dN/dlnE with 1e44 erg / (Mpc³ yr) above the bound in each nucleus."""
        if self._has_own_shape:
            return super().unit_spectrum(lg_energy, z)
        lg_break = self.lg_break()[:, None]
        ln_x = LN10 * (lg_energy - lg_break)
        # On a fixed grid the first factor is a constant, which halves the exponentials.
        x = jnp.exp(LN10 * (lg_energy - 18)) * jnp.exp(LN10 * (18 - lg_break))
        ln_shape = (1 - self.gamma) * ln_x + self._cutoff.ln(ln_x, x)
        return jnp.exp(_ln_scale(self)[:, None] + ln_shape)[None]

    @property
    def _cutoff(self) -> Cutoff:
        sharpness = None if self.cutoff == "sharp" else self.cutoff_sharpness
        return Cutoff(self.cutoff, sharpness, self.rigidity_spread_index)

    @property
    def _tail_slope(self) -> Any:
        """Far above the cutoff, a spread's energy per decade falls with this power of E."""
        return self.gamma + self._cutoff.spread_index - 3

    def _lg_scaling(self, nuclei: Sequence[Nucleus]) -> Any:
        """Return lg(Z^α A^β) of each nucleus."""
        lg_mass, lg_charge = np.log10(nuclei).T
        scaling = lg_charge if self.charge_index is None else self.charge_index * lg_charge
        return scaling if self.mass_index is None else scaling + self.mass_index * lg_mass

    @property
    def _has_own_shape(self) -> bool:
        """Whether a subclass has changed the shape, for which the quicker sum below is made."""
        return overrides(self, Population, "shape")

    def _ln_scale(self) -> Float[Array, " nucleus"]:
        """Return the logarithm of the factor that gives each nucleus a unit emissivity.

        The energy above the bound, ∫ x^(1-γ) cutoff(x) dx, is summed on each side of x = 1.
        """
        lg_break, cutoff, slope = self.lg_break(), self._cutoff, 2 - self.gamma
        # These are made anew, because JAX keeps a lasting array in the precision of its first use.
        nodes, weights = np.polynomial.legendre.leggauss(PANEL_NODES)
        nodes, weights = np.tile((nodes + 1) / 2, 2), np.tile(weights / 2, 2)
        is_above = np.repeat([False, True], PANEL_NODES)
        ln_bound = LN10 * (self.emissivity_above - lg_break)[:, None]
        middle = jnp.where(ln_bound > 0, ln_bound, 0.0)
        end = cutoff.ln_end(middle, slope)
        start = jnp.where(is_above, middle, ln_bound)
        width = jnp.where(is_above, end - middle, middle - ln_bound)
        ln_x = start + width * nodes
        # Near its largest value, and taken out so that the sum neither overflows nor vanishes.
        ln_size = jnp.maximum(slope * ln_bound, slope * middle) + cutoff.ln(middle - 1e-3)
        ln_size = jax.lax.stop_gradient(ln_size)
        integral = (width * weights * jnp.exp(slope * ln_x + cutoff.ln(ln_x) - ln_size)).sum(axis=1)
        if cutoff.spread_index is not None:  # the power law beyond, if it converges
            last = jnp.exp(slope * end + cutoff.ln(end) - ln_size)[:, 0]
            integral += last / jnp.where(self._tail_slope > 0, self._tail_slope, jnp.nan)
        # A nucleus with no energy above the bound cannot carry a share of it, and is left out.
        has_power = ln_size[:, 0] > NOTHING / 2
        ln_power = ln_size[:, 0] + jnp.log(jnp.where(has_power, integral, 1.0))
        ln_scale = math.log(EMISSIVITY_UNIT) - LN10 * lg_break - ln_power
        # The cap binds only if the bound is far above the cutoff, which no finite source can meet.
        return jnp.where(has_power, jnp.where(ln_scale > 10, 10.0, ln_scale), NOTHING)


_ln_scale = jax.jit(Population._ln_scale, inline=True)  # traced once for all its uses


class SingleSource(Population):
    """One steady source of a power law with a cutoff. Its flux is averaged over the whole sky.

    Args:
        name: It starts the names of its parameters.
        luminosity: The energy injected, in erg / s.
        distance: Comoving, in Mpc.
        redshift: In place of the distance.
        **given: `gamma`, `lg_rigidity_cutoff`, `fractions`, the other keys of the spectrum and an
            `environment` are as in a `Population`. `ra` and `dec`, in degrees, place it on the sky,
            where it has a `blurring` and a `blurring_index`.
    """

    def __init__(self, name: str, *, luminosity: ArrayLike, **given: Any) -> None:
        super().__init__(name, luminosity=luminosity, **given)


class Galactic(Population):
    """J = `flux` × share × (E / 10^`flux_at`)^-γ cutoff(E / Z R) at Earth, for each nucleus.

    Args:
        name: It starts the names of the parameters.
        gamma: The index γ.
        lg_rigidity_cutoff: lg(R / V).
        fractions: By nucleus, its share of `flux`.
        flux: Of the power law without its cutoff, in 1 / (eV km² sr yr).
        flux_at: The lg(E / eV) at which it has that flux.
        cutoff: As in a `Population`.
        **given: The other keys of a population's cutoff, such as `cutoff_sharpness`.
    """

    placements: ClassVar[tuple[type[Placement], ...]] = (Local,)
    unused_keys: ClassVar[tuple[str, ...]] = (
        "emissivity_above", "fractions_at", "magnetic_horizon", "environment"
    )  # fmt: skip

    gamma: Scalar = parameter(range=(1, 5), symbol=r"\gamma", step=0.1, plausible=(-15, 15))
    lg_rigidity_cutoff: Scalar = parameter(
        range=(15.5, 19), unit="dex(V)", symbol=r"\lg R", step=0.1, plausible=(14, 23)
    )
    flux_at: float = option(unit=LG_EV, plausible=(12, 22))
    flux = property(attrgetter("placement.flux"))

    def __init__(self, name: str, **given: Any) -> None:
        if unused := sorted(given.keys() & self.unused_keys):
            raise InputError(f'"{name}": a Galactic component has no {unused[0]}. Leave it out.')
        super().__init__(name, **given)

    def unit_spectrum(
        self, lg_energy: Float[Array, "nucleus energy"], z: Float[Array, " z"]
    ) -> Float[Array, "#z nucleus energy"]:
        """Return dn/dlnE per km³ of each nucleus, for a flux of 1."""
        ln_scale = LN10 * self.flux_at - math.log(INTENSITY_PER_DENSITY)
        ln_power_law = (1 - self.gamma) * LN10 * (lg_energy - self.flux_at)
        ln_cutoff = self._cutoff.ln(LN10 * (lg_energy - self.lg_break()[:, None]))
        return jnp.exp(ln_scale + ln_power_law + ln_cutoff)[None]

    def check_values(self) -> None:
        """Its flux is finite whatever its energy sums to."""
        if self._has_own_shape:
            raise InputError("a Galactic component keeps its shape. Write unit_spectrum instead.")

    def flaw(self) -> None:
        return None


class CustomPopulation(Source):
    """A population that injects any JAX function. A subclass of `Source` can do more.

    Args:
        name: It starts the names of its parameters.
        function: `function(nucleus, lg_energy, z, **parameters)` gets one `Nucleus`, lg(E / eV) and
            a redshift, and returns dN/dlnE.
        nuclei: The names of those that are injected.
        parameters: By name, any pytree of arrays, such as the weights of a neural network.
        **further: The sum over the nuclei at z = 0 is scaled to the `emissivity`, by default 1e44
            erg / (Mpc³ yr). With None, the function is the number per Mpc³ and year, in units of
            1e38. `emissivity_above`, `evolution_index`, `evolution`, `nearest_distance` and
            `magnetic_horizon` are as in a `Population`. A `luminosity` in erg / s with a `distance`
            or a `redshift` makes one source. With an `environment`, the function gives what is
            accelerated.
    """

    parameters: dict[str, Any] = eqx.field(kw_only=True, metadata={"inline": True})
    function: Callable[..., ArrayLike] = eqx.field(static=True, kw_only=True, compare=False)
    constants: Any = eqx.field(static=True, kw_only=True, compare=False)  # no arrays: activations
    injected: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        name: str,
        function: Callable[..., ArrayLike],
        *,
        nuclei: Sequence[str],
        parameters: Mapping[str, Any] | None = None,
        **further: Any,
    ) -> None:
        if unknown := further.keys() - {*_CUSTOM_KEYS, *self.placement_keys()}:
            raise InputError(
                f'population "{name}": no key "{min(unknown)}". A function\'s go in parameters.'
            )
        arrays, constants = eqx.partition(dict(parameters or {}), eqx.is_array_like)
        leaves, structure = jax.tree.flatten(constants)
        super().__init__(
            name, function=function, constants=(structure, tuple(leaves)), injected=tuple(nuclei),
            fractions={}, **further,
        )  # fmt: skip
        self.parameters = jax.tree.map(lambda x: in_unit(x, "", f'a parameter of "{name}"'), arrays)

    @property
    def nucleus_names(self) -> tuple[str, ...]:
        return self.injected

    def has_users_code(self) -> bool:
        return True

    def shape(self, nucleus: Nucleus, lg_energy: Array, z: Array) -> ArrayLike:
        parameters = eqx.combine(self.parameters, jax.tree.unflatten(*self.constants))
        return self.function(nucleus, lg_energy, z, **parameters)

    def amplitudes(self) -> Float[Array, " nucleus"]:
        """Return the emissivity in 1e44 erg / (Mpc³ yr), which all the nuclei share."""
        power = self.placement.power
        return jnp.full(len(self.nuclei), 1.0 if power is None else power)

    def unit_spectrum(
        self, lg_energy: Float[Array, "nucleus energy"], z: Float[Array, " z"]
    ) -> Float[Array, "z nucleus energy"]:
        """Return the function's values per km³ and Gyr."""
        if self.placement.power is None:
            return shapes_on_grid(self, lg_energy, z) * (1e38 / POWER_UNIT * EMISSIVITY_UNIT / ERG)
        power_eev = energy_by_node(self)[1].sum()
        return shapes_on_grid(self, lg_energy, z) / power_eev * (EMISSIVITY_UNIT / 1e18)

    def flaw(self) -> str | None:
        return None if self.placement.power is None else super().flaw()
