"""Guesses from the values alone. They are shown to the user, and never applied."""

from collections.abc import Collection

import numpy as np

from uhecr_jax.data.measurements import (
    Floats,
    Kind,
    LnAMoments,
    MassFractions,
    Quantity,
    Spectrum,
    XmaxMoments,
)
from uhecr_jax.data.reader.cells import Sheet
from uhecr_jax.data.reader.checks import are_energies, orders_from_measured, typical_orders
from uhecr_jax.data.reader.labels import SKIP, Header, recognise
from uhecr_jax.data.reader.units import Unit, parse_unit, to_flux, to_lg_e

Left = dict[int, Floats]  # the columns that have no name yet, by their places
_USUAL_GROUPS = (("H", "He", "N", "Fe"), ("H", "He", "N", "Si", "Fe"))
NEAR = 0.7  # orders of magnitude from the measured flux, past which a unit is no guess at all
_ENERGY_UNITS = ("eV", "GeV", "EeV")
_FLUX_UNITS = [
    f"{above} / ({below}{aperture})"
    for aperture in ("km2 sr yr", "m2 s sr", "cm2 s sr")
    for above, below in [
        ("1", ""),
        *(("1", f"{energy} ") for energy in _ENERGY_UNITS),
        *((energy + power, "") for energy in _ENERGY_UNITS for power in ("", "2")),
    ]
] + ["1e24 eV2 / (m2 s sr)"]


def guess_energy_unit(values: Floats, is_log: bool) -> str | None:
    """Return the unit that brings the energies nearest to 10^18.5 eV, if any makes showers."""
    middles = {name: np.median(to_lg_e(values, parse_unit(name), is_log)) for name in _ENERGY_UNITS}
    nearest = min(middles, key=lambda name: abs(middles[name] - 18.5))
    return nearest if are_energies(middles[nearest]) else None


def flux_offset(values: Floats, unit: Unit, lg_e: Floats) -> float:
    """Return by how many orders of magnitude a row is off the measured flux, on average."""
    return float(np.nanmean(np.abs(orders_from_measured(lg_e, to_flux(values, unit, lg_e)))))


def guess_flux_unit(values: Floats, lg_e: Floats, failed: Unit | None = None) -> str | None:
    """Return the unit that brings the flux nearest to the measured one, if any brings it near."""
    units = {name: parse_unit(name) for name in _FLUX_UNITS}
    offsets = {n: flux_offset(values, unit, lg_e) for n, unit in units.items() if unit != failed}
    nearest = min(offsets, key=offsets.__getitem__)
    return nearest if offsets[nearest] < NEAR else None


def guess_exposure(counts: Floats, lg_e: Floats) -> float:
    """Return, to one digit, the exposure with which the counts would give the measured flux."""
    width = np.log(10) * 10**lg_e * np.median(np.abs(np.diff(lg_e)))
    exposure = np.power(10, typical_orders(lg_e, counts / width))
    return float(f"{exposure:.0e}")


def guess_kind(sheet: Sheet, among: Collection[Kind]) -> Kind | None:
    """Return the kind that the values show, or None if they could be of two.

    Numbers near 1 may be ln A, fractions, or E³J in units of 10^24.
    """
    energies, left = _energies_and_rest(sheet, None)
    places = [n for n, name in energies.items() if name != SKIP and "width" not in name]
    is_log = bool(places) and energies[places[0]].startswith("lg")
    if not places or (unit := guess_energy_unit(sheet.numbers(places[0]), is_log)) is None:
        return None  # these are no energies of showers
    lg_e = np.mean([to_lg_e(sheet.numbers(n), parse_unit(unit), is_log) for n in places], axis=0)
    if "mean_err" in _moments(left, XmaxMoments).values():
        return XmaxMoments
    if Spectrum not in among:
        return LnAMoments if LnAMoments in among and _moments(left, LnAMoments) else None
    names = {name: n for n, name in _spectrum(left, sheet, None).items()}
    if "flux" not in names:
        counts = left.get(names.get("counts", -1), np.zeros(1))
        return Spectrum if np.nanmax(counts) > 10 else None
    if guess_flux_unit(left[names["flux"]], lg_e) is None:
        return None
    sizes = [np.nanmedian(np.abs(v)) for n, v in left.items() if not _are_counts(sheet, n)]
    is_extreme = not 1e-9 < np.nanmax(left[names["flux"]]) < 1e4
    return Spectrum if is_extreme or not any(0.02 < size < 20 for size in sizes) else None


def guess_columns(sheet: Sheet, header: Header | None, kind: Kind) -> tuple[str, ...]:
    """Return a name for each column, keeping those that the header makes clear."""
    names, left = _energies_and_rest(sheet, header)
    if kind is Spectrum:
        names |= _spectrum(left, sheet, header)
    else:
        names |= _fractions(left) if kind is MassFractions else _moments(left, kind)
    guess = tuple(names.get(n, SKIP) for n in range(sheet.width))
    if header is None:
        return guess
    roles = header.roles
    merged = tuple(
        column.role
        if column.role is not None and roles.count(column.role) <= 1
        else (SKIP if roles.count(name) == 1 else name)
        for column, name in zip(header.columns, guess, strict=True)
    )
    # The values may overrule a label of an error or a width, but never that of the quantity itself.
    main = kind.schema.quantities[0].name
    agree = all(guess[n] == main for n, c in enumerate(header.columns) if c.role == main)
    return guess if agree and recognise(merged, kind=kind).faults() else merged


def _energies_and_rest(sheet: Sheet, header: Header | None) -> tuple[dict[int, str], Left]:
    left = {n: sheet.numbers(n) for n in range(sheet.width) if sheet.is_numeric(n)}
    for n, values in [*left.items()]:
        if len(values) > 1 and values[0] in (0, 1) and np.all(np.diff(values) == 1):
            del left[n]  # the number of the row
    for n, column in enumerate(header.columns if header else ()):
        if column.role == SKIP or "sys" in column.label.lower():
            left.pop(n, None)
    return _take_energies(left), left


def _take_energies(left: Left) -> dict[int, str]:
    """Name the first column, its close neighbours and a constant width, and remove them."""
    if not left:
        return {}
    first = next(iter(left.values()))
    is_log = bool(np.max(first) < 23 and not np.median(np.abs(np.diff(first))) > 0.5)
    lg_e = first if is_log else np.log10(first)
    near = [
        n
        for n, values in left.items()
        if np.mean(np.abs((values if is_log else np.log10(values)) - lg_e) < 0.3) > 0.6
        and np.all(np.sign(np.diff(values)) == np.sign(np.diff(first)))
    ][:3]
    near.sort(key=lambda n: np.median(left[n]))
    ends = {1: [""], 2: ["_low", "_high"]}.get(len(near), ["_low", "", "_high"])
    names = {n: ("lg_e" if is_log else "energy") + end for n, end in zip(near, ends, strict=False)}
    step = np.median(np.abs(np.diff(lg_e)))
    beside = range(max(near, default=0) + 2)
    for share, name in ((1, "lg_e_width"), (0.5, "lg_e_halfwidth")):
        widths = [n for n in beside if n in left and np.allclose(left[n], share * step, 0.02, 0)]
        twins = [n + 1 for n in widths if n + 1 in left and np.array_equal(left[n], left[n + 1])]
        names |= dict.fromkeys(twins, SKIP) | dict.fromkeys(widths[:1], name)
    for n, values in left.items() if not is_log and len(first) > 1 else ():
        shares = np.abs(values / first)
        if n not in names and 0.01 < np.median(shares) < 0.7 and _is_steady(shares, 0.02):
            names[n] = SKIP  # an error of the energy
    for n in names:
        del left[n]
    return names


def _is_steady(values: Floats, within: float = 0.0) -> bool:
    return len(values) > 1 and bool(np.ptp(values) <= within * abs(np.median(values)))


def _are_counts(sheet: Sheet, column: int) -> bool:
    """Counts are written out in digits: 1.2e8 is a whole number too."""
    values = sheet.numbers(column)
    is_plain = not any("e" in cell.lower() for cell in sheet.cells(column)) or np.max(values) < 1e6
    return bool(is_plain and np.all(values == np.abs(np.round(values))) and np.max(values) < 1e9)


def _spectrum(left: Left, sheet: Sheet, header: Header | None) -> dict[int, str]:
    constant = [n for n, values in left.items() if _is_steady(values)]
    flags = [n for n, values in left.items() if set(values) == {0, 1}]
    counts = [n for n in left if _are_counts(sheet, n) and n not in constant + flags]
    rest = [n for n in left if n not in counts + flags]
    labelled = [n for n in rest if header and header.columns[n].role == "flux"]
    fluxes = labelled or [n for n in rest if n not in constant and not np.any(left[n] < 0)]
    names = dict.fromkeys(flags[:1], "upper_limit") | dict.fromkeys(counts[:1], "counts")
    if not fluxes:
        return names | dict.fromkeys(constant[:1] if counts else [], "exposure")
    errors = {n: _errors(left[n], {m: left[m] for m in rest if m > n}) for n in fluxes}
    place = next((n for n in fluxes if errors[n]), fluxes[0])
    names |= {place: "flux"} | {n: "flux" + end for n, end in errors[place].items()}
    if counts and errors[place]:
        first, end = next(iter(errors[place].items()))
        size = np.abs(left[first] - (0 if "err" in end else left[place])) / left[place]
        if not 0.2 < np.nanmedian((size * np.sqrt(left[counts[0]]))[left[place] > 0]) < 8:
            del names[counts[0]]  # so many events would give other errors
    exposures = [n for n in constant if n not in names and left[n][0] > 1]
    return names | dict.fromkeys(exposures[:1] if "counts" in names.values() else [], "exposure")


def _errors(flux: Floats, later: Left) -> dict[int, str]:
    """Return the endings of the columns that can be a flux's statistical errors, or its bounds."""
    shares = {n: (values / flux)[flux > 0] for n, values in later.items()}
    places = [n for n, share in shares.items() if 1e-4 < np.nanmedian(np.abs(share)) < 4][:2]
    if len(places) == 2:
        sizes = {n: np.abs(shares[n]) for n in places}
        # Few events have the larger error upwards, and a lower error cannot pass zero.
        low, high = sorted(
            places,
            key=lambda n: (not np.any(shares[n] < 0), np.any(sizes[n] > 1.02), np.nansum(sizes[n])),
        )
        if np.mean((shares[low] >= 0) & (shares[low] <= 1) & (shares[high] >= 1)) > 0.6:
            return {low: "_low", high: "_high"}
        # Small errors are nearly equal on both sides, so an unequal one is systematic.
        precise = np.minimum(*sizes.values()) < 0.1
        is_pair = not np.nanmedian(np.abs(np.log(sizes[low] / sizes[high]))[precise]) > 0.5
        if is_pair and not np.any(sizes[low] > 1.02):
            return {low: "_err_low", high: "_err_high"}
    return {n: "_err" for n in places[:1] if np.nanmedian(np.abs(shares[n])) <= 1}


def _moments(left: Left, kind: Kind) -> dict[int, str]:
    names: dict[int, str] = {}
    for quantity in kind.schema.quantities:
        later = [n for n in left if n > max(names, default=-1) and n + 1 in left]
        fits = [n for n in later if _can_be(quantity, left[n], left[n + 1])]
        if quantity.optional:
            fits = [n for n in fits if not _is_systematic(n, left, max(names, default=-1))]
        if not fits:
            break
        names[fits[0]] = quantity.name
        names |= {n: quantity.name + end for n, end in _sides(fits[0], left).items()}
    return names


def _can_be(quantity: Quantity, values: Floats, errors: Floats) -> bool:
    least, most = quantity.usual
    if not (least <= np.nanmin(values) and np.nanmax(values) <= most):
        return False
    is_bound = np.mean(np.abs(errors - values) < 0.05 * values) > 0.6
    is_level = np.nanmax(values) - np.nanmin(values) < 300 and not np.median(np.diff(values)) < -25
    return bool(is_level and (is_bound or 0 < np.nanmedian(np.abs(errors)) < (most - least) / 4))


def _is_systematic(place: int, left: Left, last_named: int) -> bool:
    """Tell a systematic error from a second moment: it is level, or has a twin, or is negative."""
    values = left[place]
    twins = [n for n in (place - 1, place + 1) if n in left and n > last_named]
    return _is_steady(values, 0.05) or any(_alike(values, left[n]) for n in twins)


def _alike(first: Floats, second: Floats) -> bool:
    return not np.any(np.abs(np.log(np.abs(first / second))) > 0.45)


def _sides(place: int, left: Left) -> dict[int, str]:
    """Return the endings of the one or two columns after a quantity."""
    value, first, second = left[place], left[place + 1], left.get(place + 2)
    if second is None:
        return {place + 1: "_err"}
    below, above = value - first, second - value
    # Bounds follow the value. An error and the next quantity may enclose it by chance.
    follow = np.std(below) < np.std(first) or np.allclose(below, above, rtol=0.15)
    if follow and np.all((below >= 0) & (above >= 0)) and _alike(below, above):
        return {place + 1: "_low", place + 2: "_high"}
    if not _alike(first, second):
        return {place + 1: "_err"}
    low, high = sorted((place + 1, place + 2), key=lambda n: np.nansum(left[n]))
    return {low: "_err_low", high: "_err_high"}


def _fractions(left: Left) -> dict[int, str]:
    """Name four or five evenly spaced columns that add up to 1, from light to heavy."""
    places = [n for n, values in left.items() if not np.nanmax(np.abs(values)) > 1]
    for groups in _USUAL_GROUPS:
        stride, spare = divmod(len(places), len(groups))
        shares = places[:: max(stride, 1)]
        if spare or stride < 2 or not np.allclose(sum(left[n] for n in shares), 1, atol=0.05):
            continue
        names = dict(zip(shares, groups, strict=True))
        if stride == 2:
            return names | {n + 1: f"{group}_err" for n, group in names.items()}
        pairs = [(left[n], left[n + 1], left[n + 2]) for n in shares]
        is_between = all(np.all((a - v) * (b - v) <= 0) for v, a, b in pairs)
        # A bound below the value, or an error that never passes zero, is the lower one.
        above = [sum(np.sum(pair[side] > pair[0] + 1e-3) for pair in pairs) for side in (1, 2)]
        low, high = (2, 1) if above[0] > above[1] else (1, 2)
        stem = "" if is_between else "_err"
        sides = ((low, "low"), (high, "high"))
        return names | {n + k: f"{g}{stem}_{side}" for n, g in names.items() for k, side in sides}
    return {}
