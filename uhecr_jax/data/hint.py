"""What a user tells the reader about a file that does not say it, and how the reader asks."""

import json
import math
import shlex
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import in_unit
from uhecr_jax.data import messengers  # noqa: F401  # which declares three of the kinds
from uhecr_jax.data.measurements import labelled_kinds

LISTS = {"events": "directions", "catalogue": "catalogue"}  # of single things, by their keys


def kind_names() -> tuple[str, ...]:
    """Return all that `kind` may be, given the classes of table that are defined by now."""
    return (*labelled_kinds(), *LISTS)


@dataclass(frozen=True)
class Hint:
    """Kind, columns and units of a file. Each is optional, and overrides what the file says.

    Attributes:
        columns: A name for each column, such as "lg_e", "flux", "flux_err" or "skip".
        energy_unit: The unit of the energies, or that in which their logarithm was taken.
        flux_unit: The unit of J, or of E^k J: its power of energy tells k.
        exposure: The exposure behind the counts, in km² sr yr.
        block: The title of the table to read, in a file that holds several.
        kind: What the table holds, such as "ln-a". Labels that show another kind are an error.
    """

    columns: tuple[str, ...] | None = None
    energy_unit: str | None = None
    flux_unit: str | None = None
    exposure: float | None = None
    block: str | None = None
    kind: str | None = None

    def __post_init__(self) -> None:
        if self.kind is not None and self.kind not in (kinds := kind_names()):
            raise InputError(f'there is no kind "{self.kind}". Choose from: {", ".join(kinds)}.')
        object.__setattr__(self, "exposure", in_unit(self.exposure, "km2 sr yr", "exposure"))
        if self.exposure is not None and not 0 < self.exposure < math.inf:
            raise InputError(f"exposure = {self.exposure}: give a positive number of km² sr yr.")


def describes_columns(hint: Hint) -> bool:
    """Tell whether a hint does more than choose a kind and a block."""
    return replace(hint, block=None, kind=None) != Hint()


class Reading:
    """One reading of a file: what the user said, what was inferred, and what is still open.

    `key` is that under which an analysis gives the table, if it must hold that.
    """

    def __init__(self, path: Path, hint: Hint, key: str | None) -> None:
        self.path, self.hint, self.key = path, hint, key
        self.notes: list[str] = []  # on what was inferred
        self.questions: list[str] = []
        self.proposal = hint  # completed with a guess at each answer
        self.needs_kind = False  # whether the user must fill it in, since nothing suggests one
        self._is_proposed, self._has_guess = False, True

    def settle(self, kind: str) -> None:
        """Go on as if the user had named the kind."""
        self.hint = self.proposal = replace(self.hint, kind=kind)

    def ask(self, question: str, **guess: Any) -> None:
        """Note what is open, with a guess at the keys of a hint that would answer it."""
        self.questions.append(question)
        self._is_proposed |= replace(self.proposal, **guess) != self.proposal
        self.proposal = replace(self.proposal, **guess)

    def give_up(self, question: str) -> None:
        """Ask for something at which no guess is sound, so that nothing is proposed."""
        self.questions.append(question)
        self._has_guess = False

    def refusal(self, key: str | None) -> InputError:
        """Return the questions, then the line for `key` of [data], and the command to paste."""
        lines = ["the file cannot be read as it stands.", *(f"- {why}" for why in self.questions)]
        if not (self._has_guess and (self._is_proposed or self.needs_kind)):
            lines.append("Give each as a key of the file's entry, or as an option.")
            return InputError("\n".join(lines))
        hint = {name: value for name, value in asdict(self.proposal).items() if value is not None}
        if self.needs_kind:
            hint["kind"] = "KIND"
        else:
            lines.append("What follows is a guess: check it against the source of the file.")
        if key:
            # The analysis file may be in any folder, so its line holds the full path.
            entries = {"file": self.path.absolute().as_posix()} | hint
            pairs = (f"{n} = {json.dumps(v, ensure_ascii=False)}" for n, v in entries.items())
            lines += [
                "In the analysis file, under [data]:",
                f"    {key} = {{ {', '.join(pairs)} }}",
            ]
        command = ["uhecr-jax", "data", str(self.path)]
        for name, value in hint.items():
            text = ",".join(value) if name == "columns" else str(value)
            command += ["--" + name.replace("_", "-"), text]
        lines.append("or on the command line:" if key else "On the command line:")
        return InputError("\n".join([*lines, f"    {shlex.join(command)}"]))
