"""What was measured, in the package's units, as NumPy arrays sorted by energy.

Each class of table has a `TableSchema`, which tells the reader its labels and its ranges.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.data.observatory import as_observatory
from uhecr_jax.physics.nuclei import AUGER_GROUPS, ELEMENTS

Floats = NDArray[np.float64]

EDGE_TOLERANCE = 5e-3  # in lg E: an edge at 10^18.7 eV may be typed as 5.0 EeV
FLUX_UNIT, EXPOSURE_UNIT, DEPTH_UNIT = "1 / (eV km2 sr yr)", "km2 sr yr", "g / cm2"
GROUPS = tuple(ELEMENTS)
TABLE_CLASSES: dict[str, type["Binned"]] = {}  # all with a schema, by their names in a saved table
LG_ENERGIES = (13.0, 22.0)  # of air showers
WELL_FILLED = 10  # events
LIMIT_OF_NO_EVENT = 1.29  # Feldman and Cousins (1998), Table II: 68% confidence


@dataclass(frozen=True)
class Quantity:
    """What is measured in each bin. Its errors are in columns such as NAME_err and NAME_sys_low."""

    name: str
    words: set[str] = field(default_factory=set)  # the meanings that name it; else its name does
    possible: tuple[float, float] = (-math.inf, math.inf)  # anything else is refused
    usual: tuple[float, float] = (-math.inf, math.inf)  # by which a bare column is guessed
    optional: bool = False
    systematic: bool = False  # whether its systematic errors are kept
    has_errors: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "words", self.words or {self.name})


@dataclass(frozen=True)
class TableSchema:
    """The columns of a kind of table. Without `quantities`, no labels are read as that kind."""

    name: str  # as in --kind
    title: str  # as in "the file holds ..."
    quantities: tuple[Quantity, ...] = ()
    unit: str | None = None  # of the quantities, if there is a usual one
    extras: tuple[str, ...] = ()  # columns without errors
    at_means: bool = True  # whether an energy is the mean of its bin's events, or the centre
    lg_energies: tuple[float, float] = LG_ENERGIES
    may_be_points: bool = False  # whether energies without edges are points, and not bins
    has_thresholds: bool = False  # whether a row without an upper edge counts all above it
    # Words of labels besides those in `reader.labels`, by their meaning; "" is for idle words.
    spellings: dict[str, str] = field(default_factory=dict)


def stem_of(column: str) -> str:
    """Return the quantity that a column is about: "flux" for "flux_err_low"."""
    return re.sub(r"(_err|_sys)?(_low|_high)?$", "", column)


def bin_width(lg_e_low: Floats, lg_e_high: Floats) -> Floats:
    """Return the width of each bin in eV."""
    return 10**lg_e_high - 10**lg_e_low


def effective_exposure(counts: Floats, integral_flux: Floats) -> Floats:
    """Return N / ∫J dE; an empty bin takes the value of the nearest well-filled one."""
    seen = (counts > 0) & (integral_flux > 0)
    exposure = np.divide(counts, integral_flux, out=np.zeros_like(counts), where=seen)
    filled = np.flatnonzero(seen & (counts >= min(WELL_FILLED, counts[seen].max())))
    nearest = filled[np.abs(np.arange(len(counts))[:, None] - filled).argmin(axis=1)]
    return np.where(seen, exposure, exposure[nearest])


def poisson_errors(counts: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper errors of the central 68% interval, or the limit of no event."""
    from scipy.special import gammaincinv, ndtr  # slow to import, and seldom needed

    low = gammaincinv(np.maximum(counts, 1), ndtr(-1))
    high = gammaincinv(counts + 1, ndtr(1))
    seen = counts > 0
    return np.where(seen, counts - low, 0.0), np.where(seen, high - counts, LIMIT_OF_NO_EVENT)


@dataclass(frozen=True, eq=False, kw_only=True)
class Binned:
    """Bins of lg(E/eV), and where they came from. `checksum` is the SHA-256 of the file.

    A public release names its `experiment`. A subclass that declares a `schema` is known to the
    reader and the writer from then on. It has a field for each column that it keeps.
    """

    schema: ClassVar[TableSchema]
    data_key: ClassVar[str]  # under which `Data` and [data] take it
    units: ClassVar[dict[str, str]] = {}  # by the start of a column's name
    growing: ClassVar[tuple[str, ...]] = ()  # the columns that go with the exposure
    in_header: ClassVar[tuple[str, ...]] = ()  # the plain fields that a saved table keeps
    remarks: ClassVar[dict[str, str]] = {}  # on the columns of a saved table
    with_gaps: ClassVar[tuple[str, ...]] = ()  # a quantity that some rows may lack, as NaN

    lg_e_low: Floats
    lg_e_high: Floats
    name: str = ""
    citation: str = ""
    checksum: str = ""
    experiment: str = ""

    def __init_subclass__(cls) -> None:
        if "schema" in vars(cls):
            TABLE_CLASSES[re.sub(r"\B(?=[A-Z])", "-", cls.__name__).lower()] = cls

    def __post_init__(self) -> None:
        for name in (declared.name for declared in fields(self)):
            plain = in_unit(getattr(self, name), self.unit_of(name) or "", name)
            object.__setattr__(self, name, plain)

    @classmethod
    def unit_of(cls, column: str) -> str | None:
        """Return the unit in which a column is kept."""
        units = {"lg_e": LG_EV} | cls.units
        return next((unit for start, unit in units.items() if column.startswith(start)), None)

    def columns(self) -> dict[str, np.ndarray]:
        """Return, by name, the arrays whose first axis runs over the energy bins."""
        values = {declared.name: getattr(self, declared.name) for declared in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def table_columns(self) -> dict[str, np.ndarray]:
        """Return the columns as a table shows them."""
        return self.columns()

    @classmethod
    def from_table_columns(cls, columns: Mapping[str, Any]) -> Self:
        """Return the measurement that takes its fields from among these."""
        names = {declared.name for declared in fields(cls)}
        return cls(**{name: column for name, column in columns.items() if name in names})

    def may_be_exact(self, error: str) -> np.ndarray:
        """Tell in which rows a column of errors may be zero."""
        return np.zeros(len(self.lg_e_low), dtype=bool)

    def above(self, lg_energy: float) -> Self:
        """Keep the bins whose lower edge is at least `lg_energy`."""
        return self.where(self.lg_e_low >= in_unit(lg_energy, LG_EV, "lg_energy") - EDGE_TOLERANCE)

    def below(self, lg_energy: float) -> Self:
        """Keep the bins whose upper edge is at most `lg_energy`."""
        return self.where(self.lg_e_high <= in_unit(lg_energy, LG_EV, "lg_energy") + EDGE_TOLERANCE)

    def where(self, keep: NDArray[np.bool_]) -> Self:
        """Keep some of the bins."""
        kept: dict = {name: column[keep] for name, column in self.columns().items()}
        return replace(self, **kept)

    def scaled(self, scale: float) -> Self:
        """Return the errors and the exposure of `scale` times the statistics."""
        columns = self.columns()
        changed: dict[str, Any] = {n: c / scale**0.5 for n, c in columns.items() if "_err" in n}
        return replace(
            self, **changed, **{n: columns[n] * scale for n in self.growing if n in columns}
        )

    def as_mock(self) -> Self:
        """Return it marked as mock data."""
        citation = f"Mock data, in the bins of: {self.citation or self.name}"
        return replace(self, name="mock", citation=citation, checksum="", experiment="")

    def header(self) -> dict[str, Any]:
        """Return what was measured besides its columns."""
        return {key: getattr(self, key) for key in self.in_header}

    def context(self) -> dict[str, Any]:
        """Return what a saved table also holds: it says how to fit the measurement."""
        return {"experiment": self.experiment} if self.experiment else {}


@dataclass(frozen=True, eq=False, kw_only=True)
class SkyAverage(Binned):
    """An average over the sky that an `observatory` sees, within any band of `declination`.

    Without one, it is the mean over the whole sky.
    """

    in_header = ("observatory", "declination")

    observatory: Any = None
    declination: InitVar[Any] = None

    def __post_init__(self, declination: Any) -> None:  # type: ignore[override]
        super().__post_init__()
        object.__setattr__(self, "observatory", as_observatory(self.observatory, declination))

    def header(self) -> dict[str, Any]:
        return {}

    def context(self) -> dict[str, Any]:
        return super().context() | (self.observatory.header() if self.observatory else {})


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum(SkyAverage):
    """Flux averaged over each bin, in 1 / (eV km² sr yr).

    Where `upper_limit` is true, `flux` is 0 and `flux_err_high` is the limit. The Poisson mean of
    `counts` is `exposure` · ∫J dE / `unfolding`, with the exposure in km² sr yr and an unfolding
    of 1 where it is None. An effective exposure is N / ∫J dE, so it already holds the unfolding.
    """

    data_key = "spectrum"
    schema = TableSchema(
        "spectrum",
        "a spectrum",
        (Quantity("flux", {"mean", "value", "flux"}),),
        extras=("upper_limit", "counts", "exposure", "unfolding"),
        at_means=False,
    )
    units: ClassVar = {"flux": FLUX_UNIT, "exposure": EXPOSURE_UNIT}
    growing = ("exposure",)

    flux: Floats
    flux_err_low: Floats
    flux_err_high: Floats
    upper_limit: NDArray[np.bool_]
    counts: Floats | None = None
    exposure: Floats | None = None
    unfolding: Floats | None = None
    exposure_is_effective: bool = False

    def may_be_exact(self, error: str) -> np.ndarray:
        return np.asarray(self.upper_limit, dtype=bool) & (error == "flux_err_low")

    def header(self) -> dict[str, Any]:
        return {"exposure_is_effective": bool(self.exposure_is_effective)}


@dataclass(frozen=True, eq=False, kw_only=True)
class XmaxMoments(SkyAverage):
    """Mean and width of Xmax in g/cm², at each bin's mean lg E.

    `mean_sys` and `sigma_sys` are the average size of the upper and lower systematic errors.
    `sigma` and its errors are None where only means were published, and NaN in a row without one.
    """

    data_key = "xmax"
    schema = TableSchema(
        "xmax",
        "Xmax moments",
        (
            Quantity("mean", {"mean", "value", "xmax"}, (400, 1100), (500, 950), systematic=True),
            Quantity("sigma", {"spread", "width"}, (0, 200), (12, 120), True, systematic=True),
        ),
        unit=DEPTH_UNIT,
    )
    units: ClassVar = {"mean": DEPTH_UNIT, "sigma": DEPTH_UNIT}
    with_gaps = ("sigma",)

    lg_e: Floats
    mean: Floats
    mean_err: Floats
    sigma: Floats | None = None
    sigma_err: Floats | None = None
    mean_sys: Floats | None = None
    sigma_sys: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class LnAMoments(SkyAverage):
    """Mean and, if given, variance of ln A under one hadronic model, at each bin's mean lg E."""

    data_key = "xmax"
    schema = TableSchema(
        "ln-a",
        "ln A moments",
        (
            Quantity("mean", {"mean", "value", "lna"}, (-3, 8), (-1.5, 5.5), systematic=True),
            Quantity("variance", usual=(-5, 7), optional=True),
        ),
    )
    with_gaps = ("variance",)

    lg_e: Floats
    mean: Floats
    mean_err: Floats
    variance: Floats | None = None
    variance_err_low: Floats | None = None
    variance_err_high: Floats | None = None
    mean_sys: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class XmaxDistributions(SkyAverage):
    """Histograms of Xmax, `counts[energy, depth]`, with the detector that saw them, in g/cm².

    A row of `acceptance` is (x1, x2, l1, l2): 1 for a true Xmax between x1 and x2, falling as
    exp((X − x1) / l1) below and exp((x2 − X) / l2) above. A row of `resolution` is
    (sigma1, sigma2, k), the mixture k G(sigma1) + (1 − k) G(sigma2). `mean_sys` is the systematic
    error of the Xmax scale.
    """

    data_key = "xmax"
    schema = TableSchema("xmax", "Xmax moments")
    units: ClassVar = dict.fromkeys(("mean", "acceptance", "depth"), DEPTH_UNIT)
    growing = ("counts",)  # only the totals count, which a draw rounds
    remarks: ClassVar = {
        "counts": "events between the depth_edges, which are in g/cm2",
        "acceptance": "x1, x2, l1, l2",
        "resolution": "sigma1 and sigma2 in g/cm2, and the share k of the first",
    }

    lg_e: Floats
    depth_edges: Floats
    counts: Floats
    mean_sys: Floats
    acceptance: Floats
    resolution: Floats

    def columns(self) -> dict[str, np.ndarray]:
        return {name: column for name, column in super().columns().items() if name != "depth_edges"}

    def header(self) -> dict[str, Any]:
        return {"depth_edges": self.depth_edges.tolist()}


@dataclass(frozen=True, eq=False, kw_only=True)
class MassFractions(SkyAverage):
    """Shares of the flux, `fraction[bin, group]`, under one hadronic model.

    `groups` are among H, He, N, Si and Fe, and need not be all that were measured. An error may be
    zero, as where a fraction lies at 0 or 1. A table shows the columns H, H_err_low, and so on.
    `templates` are all the groups that were fitted to the showers, if only some are kept here.
    With `flux`, that of all particles, the measurement is of each group's flux.
    """

    data_key = "fractions"
    schema = TableSchema(
        "fractions",
        "mass fractions",
        tuple(Quantity(g, possible=(-0.5, 1.5), optional=True, systematic=True) for g in GROUPS),
    )
    units: ClassVar = {"flux": FLUX_UNIT}
    _ends: ClassVar[tuple[str, ...]] = ("", "_err_low", "_err_high", "_sys_low", "_sys_high")

    lg_e: Floats
    groups: tuple[str, ...]
    fraction: Floats
    fraction_err_low: Floats
    fraction_err_high: Floats
    fraction_sys_low: Floats | None = None
    fraction_sys_high: Floats | None = None
    templates: tuple[str, ...] = ()
    flux: Floats | None = None
    flux_err: Floats | None = None

    @property
    def all_groups(self) -> tuple[str, ...]:
        """The groups that together hold all the flux: these if they sum to 1, or else Auger's."""
        if self.templates:
            return self.templates
        if len(self.groups) > 1 and np.allclose(self.fraction.sum(axis=1), 1, atol=0.025):
            return self.groups
        return tuple(group for group in GROUPS if group in (*AUGER_GROUPS, *self.groups))

    def of_groups(self, groups: Sequence[str]) -> Self:
        """Keep some of the groups."""
        if not groups or set(groups) - set(self.groups):
            raise InputError(f"groups is {list(groups)}. Choose from: {', '.join(self.groups)}.")
        keep = np.isin(self.groups, groups)
        kept: dict = {
            name: column[:, keep] for name, column in self.columns().items() if column.ndim > 1
        }
        names = tuple(group for group in self.groups if group in groups)
        return replace(self, groups=names, templates=self.all_groups, **kept)

    def times(self, spectrum: Spectrum) -> Self:
        """Return it with the flux of a spectrum whose bins make up each of these."""
        inside = (spectrum.lg_e_low >= self.lg_e_low[:, None] - EDGE_TOLERANCE) & (
            spectrum.lg_e_high <= self.lg_e_high[:, None] + EDGE_TOLERANCE
        )
        covered = inside @ (spectrum.lg_e_high - spectrum.lg_e_low)
        missing = self.lg_e_high - self.lg_e_low - covered > 2 * EDGE_TOLERANCE
        weights = inside * bin_width(spectrum.lg_e_low, spectrum.lg_e_high)
        weights /= bin_width(self.lg_e_low, self.lg_e_high)[:, None]
        flux = weights @ spectrum.flux
        if (is_empty := missing | (flux <= 0)).any():
            low = self.lg_e_low[is_empty][0]
            raise InputError(
                f'times_spectrum: "{spectrum.name}" has no flux in whole bins that make up the '
                f"fractions' bin from lg E = {low:g}. Limit their range, or take another spectrum."
            )
        errors = (spectrum.flux_err_low + spectrum.flux_err_high) / 2
        return replace(self, flux=flux, flux_err=np.sqrt(weights**2 @ errors**2))

    def header(self) -> dict[str, Any]:
        return {"templates": list(self.templates)} if self.templates else {}

    def table_columns(self) -> dict[str, np.ndarray]:
        columns = self.columns()
        return {name: column for name, column in columns.items() if column.ndim == 1} | {
            group + end: columns[f"fraction{end}"][:, place]
            for place, group in enumerate(self.groups)
            for end in self._ends
            if f"fraction{end}" in columns
        }

    @classmethod
    def from_table_columns(cls, columns: Mapping[str, Any]) -> Self:
        groups = tuple(group for group in GROUPS if group in columns)
        stacked = {
            f"fraction{end}": np.stack([columns[group + end] for group in groups], axis=1)
            for end in cls._ends
            if all(group + end in columns for group in groups)
        }
        return super().from_table_columns({**columns, **stacked, "groups": groups})

    def may_be_exact(self, error: str) -> np.ndarray:
        return np.ones(len(self.lg_e_low), dtype=bool)


Xmax = XmaxMoments | LnAMoments | XmaxDistributions
Kind = type[Binned]


def labelled_kinds() -> dict[str, Kind]:
    """Return the classes that can be read from labelled columns, by their names in --kind."""
    return {kind.schema.name: kind for kind in TABLE_CLASSES.values() if kind.schema.quantities}
