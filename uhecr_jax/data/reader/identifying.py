"""What a table holds, then which column is which: from the hint, else the file, else asked.

A table that cannot be fitted is refused, and named as what it is.
"""

import re

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.data.hint import Reading
from uhecr_jax.data.measurements import GROUPS, Kind, Spectrum, XmaxMoments, labelled_kinds
from uhecr_jax.data.reader.cells import Sheet, is_row, uncomment
from uhecr_jax.data.reader.guessing import guess_columns, guess_kind
from uhecr_jax.data.reader.labels import (
    RECOGNISED,
    SKIP,
    Header,
    kinds_shown,
    meanings_with_group,
    names_for,
    recognise,
)
from uhecr_jax.data.reader.preamble import find_headers, label_rows, units_in_prose
from uhecr_jax.data.reader.units import DEPTH, is_flux, split_unit
from uhecr_jax.data.reader.words import WORDS

EVENTS = (
    "this is a list of events, not a table of energy bins. Count the events in bins of energy and "
    "give the counts with their exposure, or give the moments of Xmax in each bin. For their "
    "arrival directions, give it as directions, or with --kind events."
)


def identify(sheet: Sheet, reading: Reading) -> Header:
    """Return the columns. If they had to be asked for, these are the guess that is proposed."""
    hint, kind = reading.hint, labelled_kinds().get(reading.hint.kind or "")
    if kind in (None, *RECOGNISED):
        _refuse_other_fluxes(sheet)
        kind = _kind(sheet, kind, reading)
    headers = [header for header in find_headers(sheet, kind) if header.kind is kind]
    labelled = headers[0] if headers else None
    if hint.columns is not None:
        fault = _fault_of_hint(hint.columns, sheet.width, kind)
        if fault is None:
            return recognise(hint.columns, kind=kind).with_units_of(labelled, is_renamed=True)
    elif labelled is None:
        fault = _fault_of_text(sheet, kind)
    else:
        fault = _fault_of_header(labelled, headers[1:], sheet)
        if fault is None:
            if unknown := labelled.unknown:
                reading.notes.append(f"columns that are not understood are left out: {unknown}.")
            return labelled
    if kind is None:
        reading.ask(f"{fault}.")
        return Header(None, ())
    names = guess_columns(sheet, labelled, kind) if kind in RECOGNISED else (SKIP,) * sheet.width
    guess = recognise(names, kind=kind)
    reason = f"{fault}.\n  Give columns, a name for each, from: {names_for(kind)}."
    if guess.faults():
        reading.give_up(f"{reason}\n  The values do not tell which is which.")
    else:
        # Names such as "mean" fit several kinds.
        said = {} if kinds_shown(names) == [kind] else {"kind": kind.schema.name}
        reading.ask(reason, columns=names, **said)
    return guess.with_units_of(labelled, is_renamed=True)


def _kind(sheet: Sheet, asked: Kind | None, reading: Reading) -> Kind | None:
    """Return the kind that the user or the file tells. Else ask, and return the guess if any."""
    hint = reading.hint
    allowed = [kind for kind in RECOGNISED if reading.key in (None, kind.data_key)]
    labelled = next(filter(None, (kinds_shown(h.labels) for h in find_headers(sheet))), [])
    named = kinds_shown(hint.columns) if hint.columns else []
    shown = named or labelled
    if asked is not None:
        if shown and asked not in shown:
            raise InputError(
                f"its columns are labelled as {shown[0].schema.title}, not as "
                f"{asked.schema.title}. Leave the kind out, or name each column."
            )
        return asked
    if named and labelled and named[0] not in labelled:
        reading.notes.append(
            f"it is read as {named[0].schema.title}, by the names given, although its own "
            f"labels are those of {labelled[0].schema.title}."
        )
    if shown:
        return next((kind for kind in shown if kind in allowed), shown[0])
    if hint.flux_unit is not None or hint.exposure is not None:
        return Spectrum
    guess, mentioned = guess_kind(sheet, allowed), _mentioned(sheet)
    mentioned = [kind for kind in mentioned if kind in allowed] or mentioned
    if len(mentioned) == 1 and guess in (None, Spectrum, mentioned[0]):
        return mentioned[0]
    if len(allowed) == 1 and guess in (None, allowed[0]):
        return allowed[0]
    reason = f"It does not say what it holds (kind): {', '.join(labelled_kinds())}."
    if guess is None:
        reading.ask(f"{reason} Its values could be of several; put yours for KIND.")
        reading.needs_kind = True
    else:
        like = guess.schema
        reading.ask(f"{reason} Its values look like {like.title}.", kind=like.name)
    return guess


def _mentioned(sheet: Sheet) -> list[Kind]:
    """Return the kinds that the text above the rows names, or whose units it gives."""
    text, units = sheet.prose, units_in_prose(sheet)
    if named := re.search(r"(?i)\by quantity\W*:.*", text):  # which other remarks cannot overrule
        text, units = named[0], []
    by_unit: dict[Kind, bool] = {
        Spectrum: any(map(is_flux, units)),
        XmaxMoments: any(unit.is_equivalent(DEPTH) for unit in units),
    }
    said = {name: re.search(words, text, re.I) for name, words in WORDS["kinds"].items()}
    return [kind for kind in RECOGNISED if by_unit.get(kind) or said[kind.schema.name]]


def _fault_of_text(sheet: Sheet, kind: Kind | None) -> str:
    """Say why no header was found: there is no text, or it was not understood."""
    labels = next((row for row in label_rows(sheet) if all(row)), None)
    if labels and (unknown := recognise(labels, kind=kind).unknown):
        return f"These labels are not understood: {unknown}"
    if lines := [line for line in sheet.prose.splitlines() if re.search(r"(?i)[a-df-z]", line)]:
        return f'"{lines[-1].strip()[:120]}" is not understood as {sheet.width} labels of columns'
    return f"No header names its {sheet.width} columns"


def _fault_of_hint(names: tuple[str, ...], width: int, kind: Kind | None) -> str | None:
    if len(names) != width:
        return f"It has {width} columns, and {len(names)} names were given"
    header = recognise(names, kind=kind)
    for column in header.columns:
        if column.role is None:
            nearest = suggest(column.label, names_for(header.kind).split(", "))
            advice = f" ({nearest})" if nearest.endswith("?") else ""
            return f'The column name "{column.label}" is not understood{advice}'
    return f"The names given have {' and '.join(header.faults())}" if header.faults() else None


def _fault_of_header(header: Header, others: list[Header], sheet: Sheet) -> str | None:
    if header.faults():
        unknown = f"; not understood: {header.unknown}" if header.unknown else ""
        return f"Its header has {' and '.join(header.faults())}{unknown}"
    # An unknown column may hold errors or a width, which must not be lost in silence.
    places = [n for n, c in enumerate(header.columns) if c.role is None and sheet.is_numeric(n)]
    places = places if (kind := header.kind) in RECOGNISED else []
    if kind and places and (kind is not Spectrum or header.has_errors("flux")):
        guess = guess_columns(sheet, header, kind)
        lacking = {quantity.name for quantity in kind.schema.quantities} - set(header.roles)
        places = [place for place in places if guess[place] in lacking]
    if places:
        return f'Its column "{header.columns[places[0]].label}" is not understood'
    for other in others:
        for ours, theirs in zip(header.columns, other.columns, strict=True):
            roles = {c.role.replace("_err_", "_") for c in (ours, theirs) if c.role} - {SKIP}
            if len(roles) > 1 and not other.faults():
                return f'Its headers call one column both "{ours.label}" and "{theirs.label}"'
    return None


def refuse_events_and_histograms(lines: list[str]) -> None:
    """Refuse events and histograms, before their size does."""
    bare = (re.sub(r"[(\[].*?[)\]]", "", uncomment(line[:20_000])) for line in lines[:300])
    head = [re.findall(r"""[^\s,;|"']+""", line) for line in bare]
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


def _are_labels_of_events(labels: list[str], width: int) -> bool:
    """Tell whether a line names an energy and a time or direction, and is no sentence."""
    words = {label.lower() for label in labels}
    hits = {word for word in words if re.fullmatch(WORDS["event_label"], word)}
    is_sentence = words & {*WORDS["sentence"].split()} or any(word[0].isdigit() for word in words)
    has_energy = any(re.fullmatch(WORDS["event_energy"], word) for word in words)
    if hits <= {"id"} or is_sentence or not has_energy:
        return False
    if len(hits) > 2 or len(labels) != width:
        return len(hits) > 2
    header = recognise(labels)
    is_binned = header.kind is not None and not header.faults()
    is_of_many = {"counts", "exposure", "sigma"} & set(header.roles)
    return not is_binned or (len(hits) > 1 and not is_of_many)


def _refuse_other_fluxes(sheet: Sheet) -> None:
    """Refuse a flux that is not that of all cosmic rays, as which it would be fitted."""
    text, rows = sheet.prose, label_rows(sheet)
    is_whole = re.search(r"(?i)all.?particle|cosmic.ray (?:energy )?spectrum|fraction|x_?max", text)
    if not is_whole and re.search(WORDS["messengers"], text):
        raise InputError(
            "this is a table of neutrinos or gamma rays. Give it as neutrinos, gamma_rays or "
            "photons, or with --kind neutrinos, gamma-rays or photons."
        )
    found = None if is_whole else re.search(WORDS["one_element"], text)
    names = list(filter(None, found.groups())) if found else []
    if not any("flux" in recognise(labels).roles for labels in rows):
        for name, unit in (split_unit(label) for labels in rows for label in labels):
            said = set(meanings_with_group(name)[0])
            names += said & set(GROUPS) if "flux" in said or is_flux(unit) else ()
    if names:
        raise InputError(
            f"this is the flux of one element or group ({', '.join(dict.fromkeys(names))[:60]}), "
            "and a spectrum is fitted as that of all particles. Give the all-particle spectrum; "
            'if this is it, write "all-particle" above its rows.'
        )
