"""What a table holds, then which column is which: from the hint, else the file, else asked."""

import re

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.data.hint import Hint
from uhecr_jax.data.kinds import BY_NAME, DECLARED, RECOGNISED, Kind, declaration
from uhecr_jax.data.measurements import Spectrum, XmaxMoments
from uhecr_jax.data.reader.columns import SKIP, Header, kinds_shown, names_for, recognise
from uhecr_jax.data.reader.foreign import refuse_fluxes_of_elements
from uhecr_jax.data.reader.guessing import guess_columns, guess_kind
from uhecr_jax.data.reader.layout import Sheet
from uhecr_jax.data.reader.preamble import find_headers, label_rows, prose, units_in_prose
from uhecr_jax.data.reader.questions import Questions
from uhecr_jax.data.reader.units import DEPTH, energy_power


def identify(
    sheet: Sheet, hint: Hint, key: str | None, questions: Questions, notes: list[str]
) -> Header:
    """Return the columns. If they had to be asked for, these are the guess that is proposed."""
    kind = BY_NAME.get(hint.kind or "")
    if kind in (None, *RECOGNISED):
        refuse_fluxes_of_elements(sheet)
        kind = _kind(sheet, hint, key, questions, notes)
    headers = [header for header in find_headers(sheet, kind) if header.kind is kind]
    own = headers[0] if headers else None
    if hint.columns is not None:
        fault = _fault_of_hint(hint.columns, sheet.width, kind)
        if fault is None:
            return recognise(hint.columns, kind=kind).with_units_of(own, is_renamed=True)
    elif own is None:
        fault = _fault_of_text(sheet, kind)
    else:
        fault = _fault_of_header(own, headers[1:], sheet)
        if fault is None:
            if unknown := _unknown(own):
                notes.append(f"columns that are not understood are left out: {unknown}.")
            return own
    if kind is None:
        questions.ask(f"{fault}.")
        return Header(None, ())
    names = guess_columns(sheet, own, key, kind) if kind in RECOGNISED else (SKIP,) * sheet.width
    guess = recognise(names, kind=kind)
    reason = f"{fault}.\n  Give columns, a name for each, from: {names_for(kind)}."
    if guess.faults():
        questions.give_up(f"{reason}\n  The values do not tell which is which.")
    else:
        # Names such as "mean" fit several kinds.
        said = {} if kinds_shown(names) == [kind] else {"kind": declaration(kind).name}
        questions.ask(reason, columns=names, **said)
    return guess.with_units_of(own, is_renamed=True)


def _kind(
    sheet: Sheet, hint: Hint, key: str | None, questions: Questions, notes: list[str]
) -> Kind | None:
    """Return the kind that the user or the file tells. Else ask, and return the guess if any."""
    allowed = [kind for kind in RECOGNISED if key in (None, kind.data_key)]
    rows = ([column.label for column in header.columns] for header in find_headers(sheet))
    labelled = next(filter(None, map(kinds_shown, rows)), [])
    named = kinds_shown(hint.columns) if hint.columns else []
    if hint.kind is not None:
        kind, shown = BY_NAME[hint.kind], named or labelled
        if shown and kind not in shown:
            raise InputError(
                f"its columns are labelled as {DECLARED[shown[0]].title}, not as "
                f"{DECLARED[kind].title}. Leave the kind out, or name each column."
            )
        return kind
    if named and labelled and named[0] not in labelled:
        notes.append(
            f"it is read as {DECLARED[named[0]].title}, by the names given, although its own "
            f"labels are those of {DECLARED[labelled[0]].title}."
        )
    if shown := named or labelled:
        return next((kind for kind in shown if kind in allowed), shown[0])
    if hint.flux_unit is not None or hint.exposure is not None:
        return Spectrum
    guess, mentioned = guess_kind(sheet, allowed), _mentioned(sheet)
    mentioned = [kind for kind in mentioned if kind in allowed] or mentioned
    if len(mentioned) == 1 and guess in (None, Spectrum, mentioned[0]):
        return mentioned[0]
    if len(allowed) == 1 and guess in (None, allowed[0]):
        return allowed[0]
    reason = f"It does not say what it holds (kind): {', '.join(BY_NAME)}."
    if guess is None:
        questions.ask(f"{reason} Its values could be of several; put yours for KIND.")
        questions.blank = "kind"
    else:
        like = DECLARED[guess]
        questions.ask(f"{reason} Its values look like {like.title}.", kind=like.name)
    return guess


def _mentioned(sheet: Sheet) -> list[Kind]:
    """Return the kinds that the text above the rows names, or whose units it gives."""
    text, units = prose(sheet), units_in_prose(sheet)
    if named := re.search(r"(?i)\by quantity\W*:.*", text):  # which other remarks cannot overrule
        text, units = named[0], []
    by_unit: dict[Kind, bool] = {
        Spectrum: any(energy_power(unit) is not None for unit in units),
        XmaxMoments: any(unit.is_equivalent(DEPTH) for unit in units),
    }
    return [k for k in RECOGNISED if by_unit.get(k) or re.search(DECLARED[k].prose, text, re.I)]


def _unknown(header: Header) -> str:
    return ", ".join(f'"{column.label}"' for column in header.columns if column.role is None)


def _fault_of_text(sheet: Sheet, kind: Kind | None) -> str:
    """Say why no header was found: there is no text, or it was not understood."""
    labels = next((row for row in label_rows(sheet) if all(row)), None)
    if labels and (unknown := _unknown(recognise(labels, kind=kind))):
        return f"These labels are not understood: {unknown}"
    if lines := [line for line in prose(sheet).splitlines() if re.search(r"(?i)[a-df-z]", line)]:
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
        unknown = f"; not understood: {_unknown(header)}" if _unknown(header) else ""
        return f"Its header has {' and '.join(header.faults())}{unknown}"
    places = [n for n, c in enumerate(header.columns) if c.role is None and sheet.is_numeric(n)]
    # An unknown column may hold errors or a width, which must not be lost in silence.
    places = places if header.kind in RECOGNISED else []
    if places and (header.kind is not Spectrum or header.has_errors("flux")):
        guess = guess_columns(sheet, header, None)
        needed = {quantity.name for quantity in declaration(header.kind).quantities}
        lacking = needed - set(header.roles)
        places = [place for place in places if guess[place] in lacking]
    if places:
        return f'Its column "{header.columns[places[0]].label}" is not understood'
    for other in others:
        for ours, theirs in zip(header.columns, other.columns, strict=True):
            roles = {c.role.replace("_err_", "_") for c in (ours, theirs) if c.role} - {SKIP}
            if len(roles) > 1 and not other.faults():
                return f'Its headers call one column both "{ours.label}" and "{theirs.label}"'
    return None
