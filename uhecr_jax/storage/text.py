"""From a user's file to lines of plain text, whichever program saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from uhecr_jax.core.errors import InputError

MAX_BYTES = 2_000_000

_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_CODE_PAGES = ("cp1252", "cp850", "mac_roman")
_SYMBOL_OF_A_UNIT = re.compile(r"(?<=[mMeEvV-])[²³¹](?![a-z]{3})|(?<![a-z]{3})[·×±–](?![a-z]{3})")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
_TYPED = str.maketrans("−–—‐‑·⋅×⟨⟩“”’", '-----***<>""\'', "\u200b\u200e\u200f\u2060\ufeff\xad")


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """Return the contents of a file that is within a size limit."""
    try:
        if not path.is_file():
            raise InputError("this is not a file. Give the path of a text file.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"the file cannot be opened: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(
            f"the file is larger than the limit of {limit // 10**6} MB. "
            "Check that it is the right one, or give it fewer rows."
        )
    return data


def decode(data: bytes) -> list[str]:
    """Return the lines of a text file in any Unicode encoding or common code page."""
    text = _text(data).lstrip("\ufeff").rstrip("\x00\x1a")
    lines = re.split(r"\r?\n|[\r\x85\u2028\u2029]", text)
    for number, line in enumerate(lines, start=1):
        if control := _CONTROL.search(line):
            raise InputError(
                f"line {number} holds the control character {control[0]!r}, so this is not plain "
                "text. Unpack an archive first, and save a workbook as CSV."
            )
    return lines


def plain(text: str) -> str:
    """Return text as it would be typed in ASCII: km⁻² becomes km^-2."""
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda run: "^" + run[0].translate(_LOWERED), text)
    return unicodedata.normalize("NFKC", text).translate(_TYPED)


def needs_code_page(data: bytes) -> bool:
    """Return whether `decode` has to guess what some of the bytes mean."""
    return _NOT_UTF8.search(_unicode(data)) is not None


def _unicode(data: bytes) -> str:
    """Return the text, in which the bytes that are not UTF-8 are left as lone surrogates."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    for zeros, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return data.decode(encoding, errors="replace")
    return data.decode("utf-8", errors="surrogateescape")


def _text(data: bytes) -> str:
    # Not charset-normalizer: it misreads g/cm² in cp850, and a file in UTF-8 with one stray byte.
    text = _unicode(data)

    def in_code_page(page: str) -> str:
        return _NOT_UTF8.sub(
            lambda run: run[0].encode(errors="surrogateescape").decode(page, "replace"), text
        )

    # Code pages agree on digits and Latin letters; of the rest, only the symbols of units matter.
    return max(map(in_code_page, _CODE_PAGES), key=lambda t: len(_SYMBOL_OF_A_UNIT.findall(t)))
