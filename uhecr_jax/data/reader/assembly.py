"""From columns in the package's units to a measurement: its errors, its counts and its bins."""

from dataclasses import replace

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data import measurements
from uhecr_jax.data.measurements import GROUPS, Binned, Floats, Kind, Spectrum, bin_width, stem_of
from uhecr_jax.data.reader.checks import require, usable_rows
from uhecr_jax.data.reader.identifying import EVENTS

EXPOSURE_TOLERANCE = 0.01  # published fluxes and unfolding factors are rounded
NARROWEST_BIN = 0.015  # in lg E: rows of Xmax that lie closer are single showers
OPEN_EDGE = 20.5  # lg E at which an open last bin is closed
_SIDES = "_low", "_high"


def assemble(kind: Kind, values: dict[str, Floats], notes: list[str]) -> Binned:
    """Return the measurement that the columns describe, sorted by energy."""
    at_means = kind.schema.at_means
    is_bare = not {"lg_e_low", "lg_e_width", "lg_e_halfwidth", "sigma", "variance"} & set(values)
    if "mean" in values and is_bare and _are_single_showers(values["lg_e"]):
        raise InputError(EVENTS)
    if kind.schema.has_thresholds:
        low = values["lg_e_low" if "lg_e_low" in values else "lg_e"]
        high = values.get("lg_e_high", low)
        high = np.where(np.isfinite(high), high, low)
    elif kind.schema.may_be_points and is_bare:
        low = high = values["lg_e"]
    else:
        low, high = bin_edges(values, notes, means=at_means)
    if "lg_e" not in values and at_means:
        notes.append("no mean energies are given; the middle of each bin is taken.")
    order, edges = np.argsort(low, kind="stable"), {"lg_e_low": low, "lg_e_high": high}
    values = {"lg_e": np.round((low + high) / 2, 10)} | values | edges
    values = {role: column[order] for role, column in values.items()}
    measurement = _spectrum(values, notes) if kind is Spectrum else _measured(kind, values, notes)
    keep = usable_rows(measurement, values["lg_e"], notes)
    measurement = measurement.where(keep)
    if isinstance(measurement, Spectrum):
        return _with_counts(measurement, {role: c[keep] for role, c in values.items()}, notes)
    return measurement


def _are_single_showers(lg_e: Floats) -> bool:
    """Tell whether energies are crowded, or else in no order and on no grid."""
    steps = np.diff(np.unique(lg_e))
    if len(steps) < 3:
        return False
    is_shuffled = len(set(np.sign(np.diff(lg_e)))) > 1 and steps.max() > 2 * steps.min()
    return bool(is_shuffled or np.median(steps) < NARROWEST_BIN)


def _measured(kind: Kind, values: dict[str, Floats], notes: list[str]) -> Binned:
    """Offer each quantity's errors by side and averaged; the measurement takes those it keeps."""
    columns = {role: values[role] for role in ("lg_e", "lg_e_low", "lg_e_high")}
    # A fraction near zero lies between its two errors, so all groups together must show bounds.
    bounds = all(_is_enclosed(values, group) for group in GROUPS if group in values)
    for quantity in kind.schema.quantities:
        name = quantity.name
        if name not in values:
            continue
        missing = np.isnan(values[name]).mean()
        if quantity.optional and missing > 0.5 and (missing == 1 or name not in kind.with_gaps):
            notes.append(f"{name} is missing in most rows, so it is left out of all.")
            continue
        columns[name] = values[name]
        errors = _errors(values, name, bounds) if quantity.has_errors else None
        for stem, sides in (("err", errors), ("sys", _systematic(values, name))):
            if sides is not None:
                ends = {"": np.mean(sides, axis=0), "_low": sides[0], "_high": sides[1]}
                columns |= {f"{name}_{stem}{end}": column for end, column in ends.items()}
        upper = values.get(f"{name}_err_high", np.zeros(1))
        if 0 < np.sum(upper < 0) < len(upper) / 2:
            at = values["lg_e"][upper < 0][0]
            notes.append(f"at lg E = {at:.4g} {name} has a negative upper error: its size counts.")
        if name in kind.with_gaps:
            _leave_gaps(columns, name, notes)
    if len(columns) == 3:
        raise InputError("most rows have no values. Check the names of the columns.")
    return kind.from_table_columns(columns)


def _leave_gaps(columns: dict[str, Floats], name: str, notes: list[str]) -> None:
    """Blank a second moment where it or its error is missing, so that the row's mean is kept."""
    error = np.minimum(columns[f"{name}_err_low"], columns[f"{name}_err_high"])
    is_odd = ~(np.isfinite(columns[name] + error) & (error > 0))
    for at in columns["lg_e"][is_odd]:
        notes.append(f"the row at lg E = {at:.4g} has no {name} with an error; its mean is kept.")
    for role in [role for role in columns if stem_of(role) == name]:
        columns[role] = np.where(is_odd, np.nan, np.nan_to_num(columns[role]))


def _systematic(values: dict[str, Floats], name: str) -> tuple[Floats, Floats] | None:
    given = {role: column for role, column in values.items() if role.startswith(f"{name}_sys")}
    if f"{name}_sys_low" in given and f"{name}_sys_high" in given:
        sides = {name + side: given[f"{name}_sys{side}"] for side in _SIDES}
        # A small fraction often lies between its two errors, and is never given with such bounds.
        if name == "mean":
            return _errors({"lg_e": values["lg_e"], name: values[name], **sides}, name)
        return np.abs(sides[f"{name}_low"]), np.abs(sides[f"{name}_high"])
    return next(((np.abs(column), np.abs(column)) for column in given.values()), None)


def _is_enclosed(values: dict[str, Floats], name: str) -> bool:
    low, high = (values.get(name + end, values.get(f"{name}_err{end}", np.nan)) for end in _SIDES)
    return bool(np.mean((low - values[name]) * (high - values[name]) <= 0) > 0.5)


def _errors(
    values: dict[str, Floats], name: str, may_be_bounds: bool = True
) -> tuple[Floats, Floats]:
    """Return the sizes of the lower and upper errors, from errors or from bounds."""
    value = values[name]
    for stem in (f"{name}_err", name):
        if f"{stem}_low" not in values or f"{stem}_high" not in values:
            continue
        low, high = values[f"{stem}_low"], values[f"{stem}_high"]
        telling = (value != 0) & np.isfinite(value + low + high) & (high != 0)
        between = (np.minimum(low, high) <= value) & (value <= np.maximum(low, high))
        between &= may_be_bounds
        if stem == name and between[telling].sum() > telling.sum() / 2:
            ordered = ~telling | ((low <= value) & (value <= high))
            require(values["lg_e"], ordered, f"{name} is not between its lower and upper bounds")
            return value - low, high - np.nan_to_num(value)
        if telling.sum() > 2 and between[telling].all():
            raise InputError(
                f"{name} lies between its two errors in every row, so they look like bounds. "
                f"If they are, name the columns {name}_low and {name}_high."
            )
        return np.abs(low), np.abs(high)
    error = values[f"{name}_err"]
    return error, error


def _spectrum(values: dict[str, Floats], notes: list[str]) -> Spectrum:
    low, high = values["lg_e_low"], values["lg_e_high"]
    counts, width = values.get("counts"), bin_width(low, high)
    if counts is not None:
        whole = np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts))
        require(values["lg_e"], whole, "the counts are not a whole number of events")
    if counts is None or any(role.startswith("flux_") for role in values):
        flux, (below, above) = values["flux"], _errors(values, "flux")
        if counts is not None and (bare := (counts > 0) & (flux > 0) & ~(above > 0)).any():
            at = values["lg_e"][bare][0]
            notes.append(f"the row at lg E = {at:.4g} has no errors; it takes those of its counts.")
            of_counts = np.array(measurements.poisson_errors(counts)) * flux / counts
            below, above = np.where(bare, of_counts, [below, above])
    else:
        if "flux" in values:
            exposure = _derived_exposure(values["lg_e"], counts, values["flux"] * width)
        else:
            exposure = values["exposure"] / values.get("unfolding", 1.0)
        per_event = 1 / (exposure * width)
        flux = values.get("flux", counts * per_event)
        below, above = (error * per_event for error in measurements.poisson_errors(counts))
    is_limit, limit = _limits(values, flux, above)
    return Spectrum(
        lg_e_low=low,
        lg_e_high=high,
        flux=np.where(is_limit, 0.0, flux),
        flux_err_low=np.where(is_limit, 0.0, below),
        flux_err_high=np.where(is_limit, limit, above),
        upper_limit=is_limit,
    )


def _limits(values: dict[str, Floats], flux: Floats, above: Floats) -> tuple[np.ndarray, Floats]:
    """Return which rows are upper limits, and the limits, however the table marks them."""
    column = values.get("upper_limit", np.zeros_like(flux))
    marked = (column == 1) | (values.get("written_as_limit", 0) == 1)
    stated = (column > 0) & (column != 1)
    is_limit = marked | (flux == 0) | (np.isnan(flux) & stated)
    return is_limit, np.select([stated, flux > 0], [column, flux], above)


def _derived_exposure(lg_e: Floats, counts: Floats, integral_flux: Floats) -> Floats:
    agree = (counts > 0) == (integral_flux > 0)
    require(lg_e, agree, "only one of the counts and the flux is zero")
    if not counts.any():
        raise InputError("no bin has an event, so the counts tell no exposure. Give the exposure.")
    return measurements.effective_exposure(counts, integral_flux)


def _with_counts(spectrum: Spectrum, values: dict[str, Floats], notes: list[str]) -> Spectrum:
    """Add the counts, with the stated exposure if it links them to the flux, else N / ∫J dE."""
    counts, exposure, unfolding = (values.get(role) for role in ("counts", "exposure", "unfolding"))
    if counts is None:
        if exposure is not None:
            notes.append("the exposure is not used, since the table has no counts.")
        return spectrum
    integral_flux = spectrum.flux * bin_width(spectrum.lg_e_low, spectrum.lg_e_high)
    if exposure is not None:
        expected = exposure * integral_flux / (1.0 if unfolding is None else unfolding)
        if np.allclose(expected, counts, rtol=EXPOSURE_TOLERANCE, atol=0):
            return replace(spectrum, counts=counts, exposure=exposure, unfolding=unfolding)
        notes.append(
            "the exposure and the flux do not give the counts in every bin, so each bin's own "
            "N / ∫J dE is taken as its exposure."
        )
    exposure = _derived_exposure(values["lg_e"], counts, integral_flux)
    return replace(spectrum, counts=counts, exposure=exposure, exposure_is_effective=True)


def bin_edges(
    values: dict[str, Floats], notes: list[str], means: bool = False
) -> tuple[Floats, Floats]:
    """Return the lower and upper edges in lg E.

    With `means`, lg_e is the mean of a bin's events: it lies off the centre, and far off in an
    open last bin.
    """
    low, high, centre = (values.get(role) for role in ("lg_e_low", "lg_e_high", "lg_e"))
    if low is not None and high is not None:
        return low, np.where(means & (np.isnan(high) | np.isposinf(high)), OPEN_EDGE, high)
    width, linear_width = (_width(values, stem) for stem in ("lg_e", "energy"))
    if low is not None and width is not None:
        return low, _tidy(low + width)
    if low is not None and linear_width is not None:
        return low, np.log10(10**low + linear_width)
    if centre is not None and width is not None:
        edges = _tidy(centre - width / 2), _tidy(centre + width / 2)
        if not means or _mismatch(edges) < 1e-6:
            return edges
    if centre is not None and linear_width is not None and not means:
        return _around_linear(10**centre, linear_width)
    known = values["lg_e"] if low is None else low
    if len(known) < 2:
        raise InputError("one row does not tell the width of its bin. Add lg_e_low and lg_e_high.")
    ordered, place = np.unique(known, return_inverse=True)
    if len(ordered) < len(known):
        repeated = ordered[np.bincount(place).argmax()]
        raise InputError(f"two rows are at lg E = {repeated:g}. Keep one row for each energy.")
    if low is not None:
        notes.append("only lower edges are given; each bin is taken to end where the next begins.")
        last = 2 * ordered[-1] - ordered[-2]
        return low, _tidy(np.append(ordered[1:], last))[place]
    low, high = _from_means(ordered, notes) if means else _from_centres(ordered, notes)
    return _tidy(low)[place], _tidy(high)[place]


def _tidy(lg_e: Floats) -> Floats:
    """Round off the last bits, so that 19.05 − 0.05 is 19."""
    return np.round(lg_e, 10)


def _width(values: dict[str, Floats], stem: str) -> Floats | None:
    half = values.get(f"{stem}_halfwidth")
    return values.get(f"{stem}_width") if half is None else 2 * half


def _around_linear(energy: Floats, width: Floats) -> tuple[Floats, Floats]:
    """The centre may be arithmetic or geometric: take the one with which the bins meet."""
    middles = (np.hypot(energy, width / 2), energy)
    edges = [(np.log10(middle - width / 2), np.log10(middle + width / 2)) for middle in middles]
    return min(edges, key=_mismatch)


def _mismatch(edges: tuple[Floats, Floats]) -> float:
    """Return the sum of the gaps and overlaps between neighbouring bins."""
    low, high = map(np.sort, edges)
    return float(np.abs(low[1:] - high[:-1]).sum())


def _grid(lg_e: Floats, scatter: float, offset: float) -> tuple[Floats, Floats] | None:
    """Return regular bins if the points are within `scatter` of their centres, in bin widths.

    The grid moves to round edges if that is by less than `offset` bin widths. A step that is not
    round must fit closely, or bins that widen would pass for scatter.
    """
    steps = np.diff(lg_e)
    shortest = steps[steps < 1.5 * steps.min()]
    index = np.append(0, np.cumsum(np.round(steps / np.median(shortest))))
    fitted = (lg_e[-1] - lg_e[0]) / index[-1]
    for step in (np.round(fitted * 20) / 20, np.round(fitted, 3), fitted):
        start = np.median(lg_e - step * index)
        round_start = np.round(2 * start / step) * step / 2
        if abs(round_start - start) < offset * step:
            start = round_start
        centres = start + step * index
        if np.all(np.abs(lg_e - centres) < scatter * step):
            return centres - step / 2, centres + step / 2
        scatter = min(scatter, 0.05)
    return None


def _from_centres(
    lg_e: Floats, notes: list[str], scatter: float = 0.03, offset: float = 0.01
) -> tuple[Floats, Floats]:
    grid = _grid(lg_e, scatter, offset)
    if grid is not None and _mismatch(grid) < 1e-6:
        return grid
    notes.append(
        "the energies are not evenly spaced and no edges are given; each bin is centred on its "
        "point, as wide as the closer spacing allows. Add lg_e_low and lg_e_high to be exact."
    )
    steps = np.diff(lg_e)
    half = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) / 2
    return grid or (lg_e - half, lg_e + half)


def _from_means(lg_e: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    steps = np.diff(lg_e)
    is_open = len(steps) > 1 and steps[-1] > 1.3 * steps[-2] and lg_e[-1] > 19
    low, high = _from_centres(lg_e[:-1] if is_open else lg_e, notes, scatter=0.25, offset=0.2)
    if is_open:
        notes.append(f"no edges are given; the last bin is taken as open from lg E = {high[-1]:g}.")
        return np.append(low, high[-1]), np.append(high, OPEN_EDGE)
    return low, high
