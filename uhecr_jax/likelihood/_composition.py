"""The terms of the composition: moments of Xmax or of ln A, and histograms of Xmax."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.errors import InputError
from uhecr_jax.data import measurements
from uhecr_jax.likelihood._moments import Moments, mean_systematic
from uhecr_jax.likelihood._shifts import OF_MIX, OF_WIDTH
from uhecr_jax.likelihood.term import (
    EMPTY,
    Points,
    Seen,
    Setting,
    Shifts,
    Term,
    on_device,
    poisson_deviance,
    positive,
)
from uhecr_jax.observables.detector import TRUE_DEPTHS, depth_migration
from uhecr_jax.observables.hadronic import HadronicModel, MixedModel
from uhecr_jax.observables.shower_window import ShowerWindow
from uhecr_jax.observables.window import (
    MassWeights,
    ln_a_powers,
    mass_nodes,
    nodes_up_to,
    shower_weights,
)
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.nuclei import IRON

# With larger errors a bin holds two or three events, and has no moments worth the name.
LARGEST_WIDTH_ERROR, LARGEST_LN_A_ERROR = 0.5, 1.0  # relative; absolute
LARGEST_MEAN_ERROR = 30.0  # g/cm²
XMAX_PARTS, LN_A_PARTS = ("xmax_mean", "xmax_width"), ("ln_a_mean", "ln_a_variance")


class Shown(NamedTuple):
    """Two moments as a picture shows them, moved by their shifts: values (or None), and errors."""

    values: tuple[np.ndarray, np.ndarray]
    errors: tuple[np.ndarray, np.ndarray]
    folded: tuple[np.ndarray, np.ndarray] | None = None  # the model's, through the detector
    remark: str = ""


def ln_a_averages(seen: Seen, weights: MassWeights) -> Float[Array, "power bin"]:
    """Return the averages of all the weights but the first, which is 1.

    An empty bin counts as iron, which has the highest cutoff.
    """
    return _averages(seen, np.array(weights)[1:, IRON.mass - 1])


def _averages(seen: Seen, if_empty: np.ndarray) -> Float[Array, "weight bin"]:
    """Return the later rows over the first, one by one: XLA is slow to sum over a short axis."""
    total, *weighted = jnp.unstack(seen)  # whose gradient is cheaper than that of indexing
    flux = positive(total, EMPTY)
    rows = zip(weighted, if_empty.tolist(), strict=True)
    return jnp.stack([(row + EMPTY * fallback) / flux for row, fallback in rows])


class XmaxMomentsTerm(Moments):
    """The mean and the width of Xmax. A detector's `resolution` adds to the width in quadrature."""

    moments: ClassVar[tuple[str, str]] = XMAX_PARTS

    width_systematic: Float[Array, " bin"]
    hadronic: HadronicModel = eqx.field(static=True)
    resolution: float | None = eqx.field(static=True)

    @classmethod
    def of(cls, data: measurements.XmaxMoments, setting: Setting) -> "XmaxMomentsTerm":
        """Return the term. These moments change slowly, so few nodes follow a shift of energy."""
        errors = data.mean_err, data.sigma_err
        arrays = cls._fields(
            data, setting, observed=(data.mean, data.sigma), errors_low=errors, errors_high=errors
        )
        hadronic, weights = setting.hadronic, shower_weights(setting.hadronic)
        static = setting.looking_at(data.lg_e_low, data.lg_e_high, weights, spacing=0.1)
        # At fixed energies, two rows of the showers' own moments replace the many powers of ln A.
        is_fixed = static["window"].reach is None
        is_plain = hadronic.heaviest == IRON.mass and not isinstance(hadronic, MixedModel)
        if hadronic.gumbel and len(weights) > 3 and is_fixed and is_plain:
            keys = vars(static["window"]) | {"mass_weights": weights[:3]}
            energies = tuple(data.lg_e.tolist())
            static["window"] = ShowerWindow(**keys, gumbel=hadronic.gumbel, lg_energy=energies)
        return cls(
            width_systematic=jnp.asarray(_width_systematic(data)),
            hadronic=hadronic,
            resolution=setting.resolution,
            **arrays,
            **static,
        )

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        lg_energy = self.lg_energy + shifts.lg_energy
        if isinstance(self.window, ShowerWindow):
            mean, width = self.window.gumbel.mixed(lg_energy, _averages(seen, np.zeros(2)))
        else:
            hadronic = self.hadronic.at(shifts.further.get(OF_MIX.key, 0.0))
            mean, width = hadronic.moments(lg_energy, ln_a_averages(seen, self.window.mass_weights))
        if self.resolution:
            width = jnp.sqrt(width**2 + self.resolution**2)
        if OF_WIDTH.key in shifts.further:
            width -= shifts.further[OF_WIDTH.key] * self.width_systematic
        return self._points(mean - shifts.xmax * self.systematic, width)

    def mock_of(self, measurement: Any, drawn: dict[str, np.ndarray]) -> Any:
        mean, width = self._columns(drawn)
        mock, has_mean = replace(measurement, mean=mean), measurement.mean_err < LARGEST_MEAN_ERROR
        if width is None:
            return _filled(mock, has_mean)
        has_width = measurement.sigma_err < LARGEST_WIDTH_ERROR * measurement.sigma
        mock = replace(mock, sigma=width.clip(min=1))
        return _filled(mock, np.where(np.isnan(width), has_mean, has_width))

    @staticmethod
    def shown(
        data: Any, energy_scale: Any, shift: float, predicted: Mapping, width_shift: float = 0.0
    ) -> Shown:
        """Return the points of a picture."""
        mean = data.mean + shift * mean_systematic(data)
        width = None if data.sigma is None else data.sigma + width_shift * _width_systematic(data)
        return Shown((mean, width), (data.mean_err, data.sigma_err))  # type: ignore[arg-type]


class LnAMomentsTerm(Moments):
    """The mean and the variance of ln A, which were inferred from Xmax at the measured energy.

    Xmax goes with E / A. So a deeper Xmax means lighter nuclei, and a higher energy heavier ones.
    """

    moments: ClassVar[tuple[str, str]] = LN_A_PARTS

    @classmethod
    def of(cls, data: measurements.LnAMoments, setting: Setting) -> "LnAMomentsTerm":
        """Return the term."""
        arrays = cls._fields(
            data,
            setting,
            observed=(data.mean, data.variance),
            errors_low=(data.mean_err, data.variance_err_low),
            errors_high=(data.mean_err, data.variance_err_high),
        )
        return cls(**arrays, **setting.looking_at(data.lg_e_low, data.lg_e_high, ln_a_powers(2)))

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        first, second = ln_a_averages(seen, self.window.mass_weights)
        mean = first + shifts.xmax * self.systematic - LN10 * shifts.lg_energy
        return self._points(mean, second - first**2)

    def mock_of(self, measurement: Any, drawn: dict[str, np.ndarray]) -> Any:
        mean, variance = self._columns(drawn)
        mock = replace(measurement, mean=mean, variance=variance)
        return _filled(mock, measurement.mean_err < LARGEST_LN_A_ERROR)

    @staticmethod
    def shown(
        data: Any, energy_scale: Any, shift: float, predicted: Mapping, width_shift: float = 0.0
    ) -> Shown:
        """Return the points of a picture."""
        mean = data.mean - shift * mean_systematic(data) + np.log(energy_scale)
        unequal = np.array([data.variance_err_low, data.variance_err_high])
        return Shown((mean, data.variance), (data.mean_err, unequal))


class XmaxHistogramsTerm(Term):
    """Histograms of Xmax, multinomial in each bin of energy."""

    moments: ClassVar[tuple[str, str]] = XMAX_PARTS

    lg_energy: Float[Array, " bin"]
    systematic: Float[Array, " bin"]
    migration: Float[Array, "bin measured true"]
    hadronic: HadronicModel = eqx.field(static=True)

    @classmethod
    def of(cls, data: measurements.XmaxDistributions, setting: Setting) -> "XmaxHistogramsTerm":
        """Return the term."""
        if setting.hadronic.gumbel is None:
            raise InputError(
                f'"{data.name}" holds histograms of Xmax, but this hadronic model has only the '
                "moments. Fit moments, or take another model."
            )
        arrays = on_device(
            observed={setting.part("xmax_histograms"): data.counts},
            lg_energy=data.lg_e,
            systematic=mean_systematic(data),
            migration=depth_migration(data.depth_edges, data.acceptance, data.resolution),
        )
        weights = mass_nodes(nodes_up_to(setting.hadronic.heaviest))
        window = setting.looking_at(data.lg_e_low, data.lg_e_high, weights)
        return cls(hadronic=setting.hadronic, **arrays, **window)

    def predict(self, seen: Seen, shifts: Shifts) -> Points:
        # Each mass's share of the flux, with an empty bin counted as the heaviest
        numbers = jnp.maximum(seen, 0.0).at[-1].add(EMPTY)
        depth = TRUE_DEPTHS.copy() + shifts.xmax * self.systematic[:, None]
        lg_energy = (self.lg_energy + shifts.lg_energy)[:, None]
        ln_a = jnp.asarray(np.log(nodes_up_to(self.hadronic.heaviest))[:, None, None])
        gumbel = self.hadronic.at(shifts.further.get(OF_MIX.key, 0.0)).gumbel
        assert gumbel is not None
        # Mix their distributions of Xmax, pass that through the detector, and scale it to the
        # events that were seen.
        shapes = gumbel.density(depth, lg_energy, ln_a)
        mixture = ((numbers / numbers.sum(axis=0))[..., None] * shapes).sum(axis=0)
        measured = jnp.einsum("bmt,bt->bm", self.migration, mixture, precision="highest") + 1e-16
        ((part, counts),) = self.observed.items()
        events = counts.sum(axis=1, keepdims=True)
        return {part: events * measured / measured.sum(axis=1, keepdims=True)}

    def lg_energies(self) -> Array:
        return self.lg_energy

    def deviances(self, predicted: Points) -> Points:
        # The totals agree, so the Poisson form, never negative, sums to the multinomial one.
        return {
            key: poisson_deviance(n, predicted[key] + 1e-20) for key, n in self.observed.items()
        }

    def draw(self, key: Array, predicted: Points) -> Points:
        def one(mean: Array) -> Array:
            events = mean.sum(axis=1)
            shares = mean / jnp.where(events > 0, events, 1.0)[:, None]
            return jax.random.multinomial(key, events.round(), shares)

        return jax.tree.map(one, predicted)

    def mock_of(self, measurement: Any, drawn: dict[str, np.ndarray]) -> Any:
        (counts,) = drawn.values()
        return _filled(replace(measurement, counts=counts), counts.sum(axis=1) > 0)

    def count_points(self) -> int:
        """A histogram counts its filled bins, less one for its total."""
        (counts,) = self.observed.values()
        return int(np.count_nonzero(counts)) - len(counts)

    @staticmethod
    def shown(
        data: Any, energy_scale: Any, shift: float, predicted: Mapping, width_shift: float = 0.0
    ) -> Shown:
        """Return the histograms' moments. They hold the detector's effect, as `folded` does."""
        moved = shift * mean_systematic(data)
        mean, width, errors = _histogram_moments(data.depth_edges, data.counts)
        expected = _histogram_moments(data.depth_edges, predicted["xmax_histograms"])
        return Shown(
            (mean + moved, width),
            (errors[0], errors[1]),
            (expected[0] + moved, expected[1]),
            ", moments of the histograms",
        )


def _width_systematic(data: measurements.XmaxMoments) -> np.ndarray:
    return np.zeros_like(data.lg_e) if data.sigma_sys is None else np.nan_to_num(data.sigma_sys)


def _filled(mock: measurements.Binned, is_filled: np.ndarray) -> Any:
    if not is_filled.any():
        raise InputError("no bin of Xmax has enough events at this exposure. Raise it.")
    return mock.where(is_filled)


def _histogram_moments(
    edges: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean, the width, and the statistical errors of both."""
    depth, events = (edges[1:] + edges[:-1]) / 2, counts.sum(axis=1).clip(min=1)
    mean = counts @ depth / events
    second, fourth = (
        (counts * (depth - mean[:, None]) ** power).sum(axis=1) / events for power in (2, 4)
    )
    variances = np.array([second, (fourth - second**2) / (4 * second.clip(min=1))]) / events
    return mean, np.sqrt(second), np.sqrt(variances.clip(min=0))
