"""`[data] xmax`: moments or histograms of Xmax, or moments of ln A."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import option
from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import DEPTH_UNIT, Binned, LnAMoments, XmaxDistributions
from uhecr_jax.measurements.air_showers import ShowerData
from uhecr_jax.measurements.systematics import (
    HADRONIC_MIX,
    WIDTH_SHIFT,
    XMAX_SHIFT,
    Role,
    ShiftParameter,
)
from uhecr_jax.measurements.term import (
    EMPTY,
    Gaussian,
    Points,
    ShowerTerm,
    Term,
    on_device,
    poisson_deviance,
    positive,
)
from uhecr_jax.model.model import Model
from uhecr_jax.observables.detector import TRUE_DEPTHS, depth_migration
from uhecr_jax.observables.hadronic import (
    HadronicModel,
    MixedModel,
    Pair,
    hadronic_model,
    members,
    model_of,
)
from uhecr_jax.observables.window import (
    MassWeights,
    ln_a_powers,
    mass_nodes,
    nodes_up_to,
    shower_weights,
)
from uhecr_jax.parameters.names import Ranges, Values
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.nuclei import IRON
from uhecr_jax.response.rows import Rows

# With larger errors a bin holds two or three events, and has no moments worth the name.
LARGEST_WIDTH_ERROR, LARGEST_LN_A_ERROR = 0.5, 1.0  # relative; absolute
LARGEST_MEAN_ERROR = 30.0  # g/cm²
XMAX_PARTS, LN_A_PARTS = ("xmax_mean", "xmax_width"), ("ln_a_mean", "ln_a_variance")


class XmaxData(ShowerData):
    """Moments or histograms of Xmax, or moments of ln A. A `resolution` is left in the widths."""

    key, measures_flux = "xmax", False

    resolution: float | None = option(None, unit=DEPTH_UNIT, limits=(1.0, 100.0))

    def loaded(self, block: str | None) -> Any:
        """A file of ln A may have a block for each hadronic model."""
        choice = self.common.hadronic_model
        return super().loaded(
            block or (choice.removesuffix("-2013") if isinstance(choice, str) else None)
        )

    @property
    def is_ln_a(self) -> bool:
        """Whether its prediction needs no hadronic model."""
        return isinstance(self.table, LnAMoments)

    @property
    def has_widths(self) -> bool:
        """Whether it has a column of σ(Xmax)."""
        return getattr(self.table, "sigma", None) is not None

    def shifts(self) -> list[ShiftParameter]:
        on_scale = super().shifts()
        return [self.shift(XMAX_SHIFT), *on_scale, self.shift(WIDTH_SHIFT), HADRONIC_MIX.shift()]

    def idle(self) -> dict[Role, str]:
        idle = super().idle()
        if self.table.mean_sys is None:
            idle[XMAX_SHIFT] = f'"{self.label}" has no systematic errors'
        if not self.has_widths or self.table.sigma_sys is None:
            idle[WIDTH_SHIFT] = f'"{self.label}" has no σ(Xmax) with systematic errors'
        if not isinstance(self.common.hadronic_model, Pair):
            idle[HADRONIC_MIX] = "hadronic_model does not list two models"
        elif self.is_ln_a:
            idle[HADRONIC_MIX] = "moments of ln A come with a hadronic model of their own"
        return idle

    def cautions(self, moved: Collection[ShiftParameter], model: Model) -> list[str]:
        if self.is_ln_a:
            return []
        choice, found = self.common.hadronic_model, []
        for member in members(choice):
            if terms := hadronic_model(member).terms_of_use:
                found.append(f'hadronic model "{member}": {terms}.')
        if model.injected_masses[0] > IRON.mass:
            found.append(
                "the parametrisations of Xmax end at iron, and are extrapolated beyond it."
            )
        if isinstance(choice, Pair) and HADRONIC_MIX.shift() not in moved:
            found.append(
                f'{HADRONIC_MIX.name} is 0, so only "{choice.first}" counts. Free it, or set it.'
            )
        return found

    def term(self, model: Model, ranges: Ranges, start: Values) -> Term:
        if self.resolution and not self.has_widths:
            raise InputError(
                f'a resolution widens σ(Xmax), of which "{self.label}" has no column. Leave it '
                "out: histograms bring their own."
            )
        if self.is_ln_a:
            return LnAMomentsTerm(self, ranges, start)
        hadronic = model_of(self.common.hadronic_model, model.injected_masses[0])
        if isinstance(self.table, XmaxDistributions):
            return XmaxHistogramsTerm(self, hadronic, ranges, start)
        return XmaxMomentsTerm(self, hadronic, ranges, start)

    def citations(self) -> list[str]:
        models = () if self.is_ln_a else map(hadronic_model, members(self.common.hadronic_model))
        histograms = isinstance(self.table, XmaxDistributions)
        return super().citations() + [model.citation_for(histograms) for model in models]


class Shown(NamedTuple):
    """Two moments as a picture shows them, moved by their shifts: values (or None), and errors."""

    values: tuple[Any, Any]
    errors: tuple[Any, Any]
    folded: Any = None  # the model's, through the detector
    remark: str = ""


def ln_a_averages(flux: Array, weights: MassWeights) -> Float[Array, "power bin"]:
    """Return the averages of all the weights but the first, which is 1.

    An empty bin counts as iron, which has the highest cutoff.
    """
    return _averages(flux, np.array(weights)[1:, IRON.mass - 1])


def _averages(flux: Array, if_empty: np.ndarray) -> Float[Array, "weight bin"]:
    """Return the later rows over the first, one by one: XLA is slow to sum over a short axis."""
    total, *weighted = jnp.unstack(flux)  # whose gradient is cheaper than that of indexing
    total = positive(total, EMPTY)
    rows = zip(weighted, if_empty.tolist(), strict=True)
    return jnp.stack([(row + EMPTY * fallback) / total for row, fallback in rows])


class CompositionTerm(ShowerTerm):
    """A term at each bin's mean energy, whose `shift` is in units of its `systematic` errors."""

    moments: ClassVar[tuple[str, str]] = XMAX_PARTS

    lg_energy: Float[Array, " bin"]
    systematic: Float[Array, " bin"]
    shift: str = eqx.field(static=True)

    def __init__(self, dataset: XmaxData) -> None:
        table = dataset.table
        self.scale, self.shift = dataset.scale, dataset.shift(XMAX_SHIFT).name
        self.lg_energy = jnp.asarray(table.lg_e)
        self.systematic = jnp.asarray(0 * table.lg_e if table.mean_sys is None else table.mean_sys)

    def true_lg_energy(self, values: Values) -> Array:
        """Return that of the showers in each bin."""
        return self.lg_energy + self.scale.lg_offset(values, self.lg_energy)

    def moved(self, values: Values) -> Array:
        """Return what the shift adds to each measured Xmax."""
        return values.get(self.shift, 0.0) * self.systematic


class Moments(CompositionTerm, Gaussian):
    """Two moments in each bin. Only the bins `with_second` have the second."""

    parts: tuple[str, str] = eqx.field(static=True)
    with_second: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, dataset: XmaxData, second: Any, low: Any, high: Any) -> None:
        """Take the means from the table, and this second moment with its errors."""
        super().__init__(dataset)
        self.parts = dataset.part(self.moments[0]), dataset.part(self.moments[1])
        bins = [] if second is None else np.flatnonzero(np.isfinite(second)).tolist()
        self.with_second = tuple(bins)

        def by_part(first: np.ndarray, second: np.ndarray) -> Points:
            points = {self.parts[0]: first} | ({self.parts[1]: second[bins]} if bins else {})
            return on_device(**points)

        self.observed = by_part(dataset.table.mean, second)
        self.errors_low = by_part(dataset.table.mean_err, low)
        self.errors_high = by_part(dataset.table.mean_err, high)

    def bins_of(self, part: str) -> Any:
        is_whole = part == self.parts[0] or len(self.with_second) == len(self.lg_energy)
        return slice(None) if is_whole else np.array(self.with_second)

    def _points(self, *moments: Array) -> Points:
        both = dict(zip(self.parts, moments, strict=True))
        return {part: both[part][self.bins_of(part)] for part in self.observed}

    def _columns(self, points: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the points of both moments as columns of the table."""
        first, second = self.parts
        if not self.with_second:
            return points[first], None
        column = np.full_like(points[first], np.nan)
        column[self.bins_of(second)] = points[second]
        return points[first], column


class XmaxMomentsTerm(Moments):
    """The mean and the width of Xmax. A detector's `resolution` adds to the width in quadrature."""

    width_systematic: Float[Array, " bin"]
    width_shift: str = eqx.field(static=True)
    hadronic: HadronicModel = eqx.field(static=True)
    resolution: float | None = eqx.field(static=True)
    # At fixed energies, two rows of the showers' own moments replace the many powers of ln A.
    has_shower_rows: bool = eqx.field(static=True)

    def __init__(
        self, dataset: XmaxData, hadronic: HadronicModel, ranges: Ranges, start: Values
    ) -> None:
        table, weights = dataset.table, shower_weights(hadronic)
        super().__init__(dataset, table.sigma, table.sigma_err, table.sigma_err)
        width_errors = 0 * table.lg_e if table.sigma_sys is None else np.nan_to_num(table.sigma_sys)
        self.width_systematic = jnp.asarray(width_errors)
        self.width_shift = dataset.shift(WIDTH_SHIFT).name
        self.hadronic, self.resolution = hadronic, dataset.resolution
        # These moments change slowly, so few nodes follow a shift of energy.
        window = dataset.window(weights, ranges, start, spacing=0.1)
        is_plain = hadronic.heaviest == IRON.mass and not isinstance(hadronic, MixedModel)
        self.has_shower_rows = is_plain and len(weights) > 3 and window.reach is None
        self.window = replace(window, mass_weights=weights[:3]) if self.has_shower_rows else window

    def rows(self, model: Model, shifts: Values) -> Rows:
        if not (self.has_shower_rows and self.hadronic.gumbel):
            return super().rows(model, shifts)
        window, offsets = self.window, self.edge_offsets(shifts, np)
        low, high = window.row_bins(offsets)  # which a tilt moves by different amounts
        place = (np.asarray(self.lg_energy) - window.lg_low) / np.subtract(
            window.lg_high, window.lg_low
        )
        factors = self.hadronic.gumbel.beyond_iron(low + place * (high - low))
        window = replace(window, mass_weights=ln_a_powers(factors.shape[1] - 1))
        powers = window.weights(model.grid, model.injected_masses[0], offsets)
        powers = powers.reshape(*factors.shape[1:], *powers.shape[1:])
        moments = np.einsum("kpb,pbanc->kbanc", factors, powers)
        return Rows.of_flux(np.concatenate([powers[0], *moments]))

    def predict(self, rows: Array, values: Values) -> Points:
        flux, lg_energy = self.flux(rows, values), self.true_lg_energy(values)
        if self.has_shower_rows and self.hadronic.gumbel:
            mean, width = self.hadronic.gumbel.mixed(lg_energy, _averages(flux, np.zeros(2)))
        else:
            hadronic = self.hadronic.at(values.get(HADRONIC_MIX.name, 0.0))
            mean, width = hadronic.moments(lg_energy, ln_a_averages(flux, self.window.mass_weights))
        if self.resolution:
            width = jnp.sqrt(width**2 + self.resolution**2)
        if self.width_shift in values:
            width -= values[self.width_shift] * self.width_systematic
        return self._points(mean - self.moved(values), width)

    def mock_of(self, table: Any, drawn: dict[str, np.ndarray]) -> Any:
        mean, width = self._columns(drawn)
        mock, has_mean = replace(table, mean=mean), table.mean_err < LARGEST_MEAN_ERROR
        if width is None:
            return _filled(mock, has_mean)
        has_width = table.sigma_err < LARGEST_WIDTH_ERROR * table.sigma
        mock = replace(mock, sigma=width.clip(min=1))
        return _filled(mock, np.where(np.isnan(width), has_mean, has_width))

    def shown(self, table: Any, shifts: Values, predicted: Points) -> Shown:
        """Return the points of a picture. They hold any resolution, and the model's curve none."""
        moves = self.moved(shifts), shifts.get(self.width_shift, 0.0) * self.width_systematic

        def moved(*columns: Any) -> Any:
            return [
                c if c is None else c + np.asarray(by) for c, by in zip(columns, moves, strict=True)
            ]

        folded = moved(*self._columns(predicted)) if self.resolution else None
        return Shown(moved(table.mean, table.sigma), (table.mean_err, table.sigma_err), folded)


class LnAMomentsTerm(Moments):
    """The mean and the variance of ln A, which were inferred from Xmax at the measured energy.

    Xmax goes with E / A. So a deeper Xmax means lighter nuclei, and a higher energy heavier ones.
    """

    moments: ClassVar[tuple[str, str]] = LN_A_PARTS

    def __init__(self, dataset: XmaxData, ranges: Ranges, start: Values) -> None:
        table = dataset.table
        super().__init__(dataset, table.variance, table.variance_err_low, table.variance_err_high)
        self.window = dataset.window(ln_a_powers(2), ranges, start)

    def moved(self, values: Values) -> Array:
        return LN10 * self.scale.lg_offset(values, self.lg_energy) - super().moved(values)

    def predict(self, rows: Array, values: Values) -> Points:
        first, second = ln_a_averages(self.flux(rows, values), self.window.mass_weights)
        return self._points(first - self.moved(values), second - first**2)

    def mock_of(self, table: Any, drawn: dict[str, np.ndarray]) -> Any:
        mean, variance = self._columns(drawn)
        mock = replace(table, mean=mean, variance=variance)
        return _filled(mock, table.mean_err < LARGEST_LN_A_ERROR)

    def shown(self, table: Any, shifts: Values, predicted: Points) -> Shown:
        """Return the points of a picture."""
        mean = table.mean + np.asarray(self.moved(shifts))
        unequal = np.array([table.variance_err_low, table.variance_err_high])
        return Shown((mean, table.variance), (table.mean_err, unequal))


class XmaxHistogramsTerm(CompositionTerm):
    """Histograms of Xmax, multinomial in each bin of energy."""

    migration: Float[Array, "bin measured true"]
    hadronic: HadronicModel = eqx.field(static=True)

    def __init__(
        self, dataset: XmaxData, hadronic: HadronicModel, ranges: Ranges, start: Values
    ) -> None:
        table = dataset.table
        if hadronic.gumbel is None:
            raise InputError(
                f'"{table.name}" holds histograms of Xmax, but this hadronic model has only the '
                "moments. Fit moments, or take another model."
            )
        super().__init__(dataset)
        self.observed = {dataset.part("xmax_histograms"): jnp.asarray(table.counts)}
        migration = depth_migration(table.depth_edges, table.acceptance, table.resolution)
        self.migration, self.hadronic = jnp.asarray(migration), hadronic
        self.window = dataset.window(mass_nodes(nodes_up_to(hadronic.heaviest)), ranges, start)

    def predict(self, rows: Array, values: Values) -> Points:
        # Each mass's share of the flux, with an empty bin counted as the heaviest
        numbers = jnp.maximum(self.flux(rows, values), 0.0).at[-1].add(EMPTY)
        depth = TRUE_DEPTHS.copy() + self.moved(values)[:, None]
        ln_a = jnp.asarray(np.log(nodes_up_to(self.hadronic.heaviest))[:, None, None])
        gumbel = self.hadronic.at(values.get(HADRONIC_MIX.name, 0.0)).gumbel
        assert gumbel is not None

        # Mix their distributions of Xmax, pass that through the detector, and scale it to the
        # events that were seen.
        shapes = gumbel.density(depth, self.true_lg_energy(values)[:, None], ln_a)
        mixture = ((numbers / numbers.sum(axis=0))[..., None] * shapes).sum(axis=0)
        measured = jnp.einsum("bmt,bt->bm", self.migration, mixture, precision="highest") + 1e-16
        ((part, counts),) = self.observed.items()
        events = counts.sum(axis=1, keepdims=True)
        return {part: events * measured / measured.sum(axis=1, keepdims=True)}

    def deviances(self, predicted: Points) -> Points:
        # The totals agree, so the Poisson form, never negative, sums to the multinomial one.
        ((part, counts),) = self.observed.items()
        return {part: poisson_deviance(counts, predicted[part] + 1e-20)}

    def variances(self, predicted: Points) -> Points:
        return {part: predicted[part] + 1e-20 for part in self.observed}

    def draw(self, key: Array, predicted: Points) -> Points:
        (part,) = self.observed
        events = predicted[part].sum(axis=1)
        shares = predicted[part] / jnp.where(events > 0, events, 1.0)[:, None]
        return {part: jax.random.multinomial(key, events.round(), shares)}

    def mock_of(self, table: Any, drawn: dict[str, np.ndarray]) -> Any:
        (counts,) = drawn.values()
        return _filled(replace(table, counts=counts), counts.sum(axis=1) > 0)

    def count_points(self) -> int:
        """A histogram counts its filled bins, less one for its total."""
        (counts,) = self.observed.values()
        return int(np.count_nonzero(counts)) - len(counts)

    def shown(self, table: Any, shifts: Values, predicted: Points) -> Shown:
        """Return the histograms' moments. They hold the detector's effect, as `folded` does."""
        (part,), moved = self.observed, np.asarray(self.moved(shifts))
        mean, width, errors = _histogram_moments(table.depth_edges, table.counts)
        expected = _histogram_moments(table.depth_edges, np.asarray(predicted[part]))
        folded = expected[0] + moved, expected[1]
        return Shown((mean + moved, width), (*errors,), folded, ", moments of the histograms")


def _filled(mock: Binned, is_filled: np.ndarray) -> Any:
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
