"""The package's own error, and help in wording it."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_LIBRARIES = ("uhecr_jax", "equinox", "jax")


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says where, what, and the remedy."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file, or another place, before any `InputError` that does not start with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{place}: ", f"{place}, line")):
            raise
        raise InputError(f"{place}: {error}") from None


def warn(text: str) -> None:
    """Warn, in the name of the user's own line that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def suggest(wrong: str, known: Iterable[str]) -> str:
    """Return the sentence that points from a wrong name to the nearest one, or lists them all."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(wrong.lower(), by_lower_case, n=1)
    if nearest:
        return f'Did you mean "{by_lower_case[nearest[0]]}"?'
    return "Choose from: " + ", ".join(by_lower_case.values()) + "."
