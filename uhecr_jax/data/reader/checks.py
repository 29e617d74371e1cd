"""Whether what was read can be a measurement."""

from collections.abc import Iterator

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import (
    LG_ENERGIES,
    Binned,
    Floats,
    MassFractions,
    Spectrum,
    TableSchema,
    XmaxDistributions,
    stem_of,
)

SUSPECT_ORDERS = 1.0
IMPOSSIBLE_ORDERS = 3.0
_OVERLAP = 0.05  # of a bin's width: edges in eV are rounded

# lg(E³J / (eV² / km² sr yr)) against lg E: an outline of all measurements, good to a factor of 2
_OUTLINE = {13: 37.2, 15.5: 38.1, 17: 38.0, 18.7: 37.6, 19.6: 37.8, 20.2: 36.9, 22: 33.0}


def are_energies(lg_e: Floats | np.floating, span: tuple[float, float] = LG_ENERGIES) -> np.ndarray:
    """Tell which values of lg(E/eV) are in a range, by default that of air showers."""
    return np.asarray((span[0] <= lg_e) & (lg_e <= span[1]))


def orders_from_measured(lg_e: Floats, flux: Floats) -> Floats:
    """Return lg of the flux over the measured one; NaN where there is no flux."""
    outline = np.interp(lg_e, list(_OUTLINE), list(_OUTLINE.values())) - 3 * lg_e
    return np.log10(np.where(flux > 0, flux, np.nan)) - outline


def typical_orders(lg_e: Floats, flux: Floats) -> float:
    """Return the median of `orders_from_measured`, or 0 if no bin has a flux."""
    orders = orders_from_measured(lg_e, flux)
    return float(np.median(orders[np.isfinite(orders)])) if np.isfinite(orders).any() else 0.0


def describe_orders(orders: float) -> str:
    return (
        f"the flux is 10^{abs(orders):.1f} times {'above' if orders > 0 else 'below'} that of "
        "cosmic rays, which is likely a mistake of units"
    )


def require(lg_e: Floats, holds: np.ndarray, fault: str) -> None:
    """Refuse the first row in which something does not hold."""
    rows = np.reshape(holds, (len(lg_e), -1)).all(axis=1)
    if not rows.all():
        raise InputError(
            f"in the row at lg E = {lg_e[rows.argmin()]:.4g}, {fault}. Correct the row, or check "
            "the names and units of the columns."
        )


def _odd_values(measurement: Binned) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each way in which a value or an error may be lacking, with the rows in which it is."""
    columns = measurement.table_columns()
    for name, column in columns.items():
        is_gap = stem_of(name) in measurement.with_gaps and np.isnan(columns[stem_of(name)])
        yield f"{name} is missing or not finite", ~(np.isfinite(column) | is_gap)
        if "_err" in name:
            is_exact = (column == 0) & measurement.may_be_exact(name)
            yield f"{name} is not above zero", (column <= 0) & ~is_exact


def usable_rows(measurement: Binned, lg_e: Floats, notes: list[str]) -> np.ndarray:
    """Return the rows to keep. If over half are odd the columns are at fault, and all are kept."""
    odd = [*_odd_values(measurement)][::-1]
    faults = {n: why for why, rows in odd if why[:4] != "lg_e" for n in np.flatnonzero(rows)}
    left = sorted(faults) if 2 * len(faults) <= len(lg_e) else []
    notes += [f"the row at lg E = {lg_e[row]:.4g} is left out: {faults[row]}." for row in left]
    return ~np.isin(np.arange(len(lg_e)), left)


def check(measurement: Binned, notes: list[str]) -> None:
    """Refuse what cannot be right, and note what is unlikely."""
    low, high = measurement.lg_e_low, measurement.lg_e_high
    lg_e = getattr(measurement, "lg_e", (low + high) / 2)
    schema, columns = measurement.schema, measurement.table_columns()
    for fault, rows in _odd_values(measurement):
        require(lg_e, ~rows, fault)
    for name, column in columns.items():
        if name in ("unfolding", "sigma") or (name == "exposure" and "flux" in columns):
            require(lg_e, ~(column <= 0), f"{name} is not above zero")
        elif name in ("flux", "intensity", "counts", "mean_sys"):
            require(lg_e, column >= 0, f"{name} is negative")
    span = schema.lg_energies
    is_inside = are_energies(low, span) & are_energies(high, span)
    require(lg_e, is_inside, "the energy is not from 1e{:g} to 1e{:g} eV".format(*span))
    is_points = schema.may_be_points and len(low) > 1 and (low == high).all()
    is_points = is_points or (schema.has_thresholds and (low <= high).all())
    require(lg_e, (low < high) | is_points, "the upper edge is not above the lower")
    require(lg_e, np.append(True, np.diff(low) > 0), "the energy is that of another row")
    slack = _OVERLAP * (high - low)
    require(lg_e, (low - slack <= lg_e) & (lg_e <= high + slack), "the energy is outside its bin")
    is_apart = np.append(True, low[1:] >= (high - slack)[:-1])
    require(lg_e, is_apart | schema.has_thresholds, "the bin overlaps another")
    if len(low) > 2 and not is_points and np.all(low[1:] > (high + slack)[:-1]):
        notes.append("no two bins meet. If the widths are half-widths, name them lg_e_halfwidth.")
    _check_ranges(schema, columns, lg_e)
    match measurement:
        case Spectrum():
            _check_spectrum(measurement, lg_e, notes)
        case MassFractions():
            _check_fractions(measurement, notes)
        case XmaxDistributions():
            _check_distributions(measurement)


def _check_ranges(schema: TableSchema, columns: dict[str, np.ndarray], lg_e: Floats) -> None:
    what = schema.title + (f" in {schema.unit}" if schema.unit else "")
    for quantity in schema.quantities:
        name, (least, most) = quantity.name, quantity.possible
        if name in columns:
            within = ~((columns[name] < least) | (columns[name] > most))
            require(lg_e, within, f"{name} is outside {least:g} to {most:g}, the range of {what}")
            if schema.may_be_points and not columns[name].any():
                raise InputError(f"{name} is 0 in every row. Check the names of the columns.")
        for error in (column for column in columns if column.startswith(f"{name}_err")):
            require(lg_e, ~(columns[error] >= most - least), f"{error} is too large for {what}")


def _check_fractions(data: MassFractions, notes: list[str]) -> None:
    if data.fraction.max() < 1e-3:
        raise InputError(
            "no value reaches 0.001, so these are fluxes of single elements and not fractions. "
            "Divide them by the flux of all particles."
        )
    total = data.fraction.sum(axis=1)
    if total.max() > 1.1:
        notes.append(
            f"the fractions at lg E = {data.lg_e[total.argmax()]:.4g} add up to {total.max():.2f}."
        )


def _check_spectrum(spectrum: Spectrum, lg_e: Floats, notes: list[str]) -> None:
    limit = spectrum.upper_limit
    too_low = spectrum.flux_err_low > np.maximum(1.02 * spectrum.flux, spectrum.flux_err_high)
    if too_low.any():
        notes.append(
            f"at lg E = {lg_e[too_low][0]:.4g} the lower error exceeds the flux. Check that the "
            "two errors are not swapped."
        )
    require(lg_e, ~limit | (spectrum.flux == 0), "an upper limit has a flux")
    if spectrum.counts is not None and spectrum.exposure is None:
        raise InputError("the table has counts but no exposure. Add that column.")
    typical = typical_orders(lg_e, spectrum.flux)
    if abs(typical) > SUSPECT_ORDERS:
        notes.append(f"{describe_orders(typical)}.")
    outliers = np.abs(orders_from_measured(lg_e, spectrum.flux) - typical) > IMPOSSIBLE_ORDERS - 1
    if outliers.any():
        notes.append(
            f"the flux at lg E = {lg_e[outliers][0]:.4g} is orders of magnitude out of line with "
            "the other rows. Check its exponent."
        )


def _check_distributions(data: XmaxDistributions) -> None:
    edges = data.depth_edges
    shapes = (data.counts.shape[1:], data.acceptance.shape[1:], data.resolution.shape[1:])
    if shapes != ((edges.size - 1,), (4,), (3,)) or not np.all(np.diff(edges) > 0):
        raise InputError(
            "each row needs one count between each pair of rising depth_edges, four numbers of "
            "acceptance and three of resolution."
        )
    require(data.lg_e, data.acceptance[:, 2:] > 0, "a slope of the acceptance is not above zero")
    require(data.lg_e, data.resolution[:, :2] > 0, "a width of the resolution is not above zero")
    share = data.resolution[:, 2]
    require(data.lg_e, (share >= 0) & (share <= 1), "the resolution's k is not between 0 and 1")
