"""Tables that are not fitted, named as what they are."""

import re

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import GROUPS
from uhecr_jax.data.reader.columns import meanings_with_group, recognise
from uhecr_jax.data.reader.layout import Sheet, is_row, uncomment
from uhecr_jax.data.reader.preamble import label_rows, prose
from uhecr_jax.data.reader.units import energy_power, split_unit

EVENTS = (
    "this is a list of events, not a table of energy bins. Count the events in bins of energy and "
    "give the counts with their exposure, or give the moments of Xmax in each bin. For their "
    "arrival directions, give it as directions, or with --kind events."
)
_OF_AN_EVENT = re.compile(
    r"(?:sd_?|fd_?)?(?:(?:event|evt|auger|sd)?_?id|event|(?:utc|gps)_?(?:time|sec\w*)?|time|date|"
    r"year|day|mjd|ra|dec|theta|zenith|azimuth|g?lon|g?lat)(?:_?deg)?"
)
_MASSES = r"(?:proton|hydrogen|helium|carbon|nitrogen|oxygen|cno|silicon|iron)s?"
_FLUX = r"(?:energy )?(?:flux|spectr|intensit)"
_ONE_ELEMENT = re.compile(
    rf"\b({_MASSES})[- ]{_FLUX}|{_FLUX}\w* of (?:cosmic.ray )?({_MASSES})\b|"
    r"y quantity\W*:[ ,;\t]*(?!all|<?ln|<?x_?max|\W*sigma)(\w[\w+/-]*)",
    re.IGNORECASE,
)
_MESSENGERS = re.compile(
    rf"\b(?:neutrino|gamma.ray|photon)s?[-_ ](?:{_FLUX}|limit|background|energy)|"
    r"flavou?r|\b(?:e|phi|flux)_?(?:nu|ν|gamma|γ)\b",
    re.IGNORECASE,
)


def refuse_by_lines(lines: list[str]) -> None:
    """Refuse events and histograms, before their size does."""
    head = [_cells(line) for line in lines[:300]]
    first = next((n for n, cells in enumerate(head) if is_row(cells)), 0)
    above = [cells for cells in head[:first] if len(cells) > 1]
    # A title may name an energy and a zenith angle too, so only the last line is matched in width.
    if any(_are_labels_of_events(c, len(head[first]) if c is above[-1] else 0) for c in above):
        raise InputError(EVENTS)
    rows = [cells for line, cells in zip(lines, head, strict=False) if uncomment(line) == line]
    for counts in (cells[7:] for cells in rows):
        if len(counts) >= 20 and all(map(str.isdecimal, counts)) and "0" in counts:
            raise InputError(
                "these are Xmax histograms. A fit of them also needs the detector's acceptance, "
                'resolution and systematic error in each bin. The bundled "auger-2014" has them '
                "all; for others, build an XmaxDistributions in Python and save it."
            )


def _cells(line: str) -> list[str]:
    bare = re.sub(r"[(\[].*?[)\]]", "", uncomment(line[:20_000]))
    return re.findall(r"""[^\s,;|"']+""", bare)


def _are_labels_of_events(labels: list[str], width: int) -> bool:
    """Tell whether a line names an energy and a time or direction, and is no sentence."""
    words = {label.lower() for label in labels}
    hits = {word for word in words if _OF_AN_EVENT.fullmatch(word)}
    if hits <= {"id"} or not any(
        re.fullmatch(r"(?:\w+_|lg|log|log10)?e(?:nergy)?(?:_\w+|/\w+)?", w) for w in words
    ):
        return False
    if words & {"the", "of", "in", "and", "for", "with", "from", "to", "spectrum", "flux"}:
        return False
    if any(word[0].isdigit() for word in words):
        return False
    if len(hits) > 2 or len(labels) != width:
        return len(hits) > 2
    header = recognise(labels)
    is_binned = header.kind is not None and not header.faults()
    return not is_binned or (
        len(hits) > 1 and not {"counts", "exposure", "sigma"} & set(header.roles)
    )


def refuse_fluxes_of_elements(sheet: Sheet) -> None:
    """Refuse a flux that is not that of all cosmic rays, as which it would be fitted."""
    text, rows = prose(sheet), label_rows(sheet)
    is_whole = re.search(r"(?i)all.?particle|cosmic.ray (?:energy )?spectrum|fraction|x_?max", text)
    if not is_whole and _MESSENGERS.search(text):
        raise InputError(
            "this is a table of neutrinos or gamma rays. Give it as neutrinos, gamma_rays or "
            "photons, or with --kind neutrinos, gamma-rays or photons."
        )
    found = None if is_whole else _ONE_ELEMENT.search(text)
    names = list(filter(None, found.groups())) if found else []
    if not any("flux" in recognise(labels).roles for labels in rows):
        names += [group for labels in rows for group in _groups_with_a_flux(labels)]
    if names:
        raise InputError(
            f"this is the flux of one element or group ({', '.join(dict.fromkeys(names))[:60]}), "
            "and a spectrum is fitted as that of all particles. Give the all-particle spectrum; "
            'if this is it, write "all-particle" above its rows.'
        )


def _groups_with_a_flux(labels: list[str]) -> list[str]:
    groups: list[str] = []
    for name, unit in map(split_unit, labels):
        said = set(meanings_with_group(name)[0])
        if "flux" in said or (unit is not None and energy_power(unit) is not None):
            groups += said & set(GROUPS)
    return groups
