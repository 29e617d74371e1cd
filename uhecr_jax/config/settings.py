"""An analysis file as a whole: read, checked, and refused with one message that gives the place."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from uhecr_jax.config.fitting import FitSection, OutputSection, PriorSection, SampleSection
from uhecr_jax.config.measurements import DataSection
from uhecr_jax.config.plugins import Plugins
from uhecr_jax.config.populations import GalacticSection, SourceSection
from uhecr_jax.config.propagation import PropagationSection, ResolutionSection
from uhecr_jax.config.scanning import ScanSection
from uhecr_jax.config.section import (
    Section,
    UnknownKey,
    as_list,
    by_parameter,
    has_plain_values,
    lower_keys,
)
from uhecr_jax.core.errors import InputError
from uhecr_jax.measurements.systematics import PLAUSIBLE
from uhecr_jax.storage.text import decode, needs_code_page, read_bytes

FORMAT_VERSION = 1
_TYPED = str.maketrans("“”‘’−\xa0", "\"\"''- ")  # what word processors put in
_MISSING = "this is missing. Add it; `uhecr-jax init` writes an example."
_AnySource: Any = SourceSection.any_class()
Shift = Annotated[float, Field(ge=PLAUSIBLE[0], le=PLAUSIBLE[1])]


def _is_readable(version: int) -> int:
    if version != FORMAT_VERSION:
        raise InputError(
            f"this release reads format {FORMAT_VERSION}, not {version}. Upgrade uhecr-jax."
        )
    return version


class Settings(Section):
    """Every table of an analysis file."""

    format_version: Annotated[int, AfterValidator(_is_readable)] = FORMAT_VERSION
    propagation: PropagationSection = Field(default_factory=PropagationSection)
    resolution: ResolutionSection | None = None
    population: Annotated[list[_AnySource], BeforeValidator(as_list), Field(max_length=20)] = []  # noqa: RUF012
    galactic: Annotated[
        list[GalacticSection] | None, BeforeValidator(as_list), Field(max_length=20)
    ] = None
    data: DataSection | None = None
    systematics: Annotated[dict[str, Shift], BeforeValidator(lower_keys), by_parameter()] = Field(
        default_factory=dict
    )
    ties: Annotated[dict[str, str] | None, by_parameter()] = None
    fit: FitSection = Field(default_factory=FitSection)
    priors: Annotated[dict[str, PriorSection], by_parameter(has_plain_values)] = Field(
        default_factory=dict
    )
    output: OutputSection = Field(default_factory=OutputSection)
    sample: SampleSection = Field(default_factory=SampleSection)
    scan: ScanSection | None = None

    @property
    def sources(self) -> list[SourceSection]:
        """The populations, and then the Galactic components."""
        return [*self.population, *(self.galactic or ())]


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a file in any common encoding."""
    if not os.path.lexists(path):
        raise InputError("there is no such analysis file. `uhecr-jax init` writes one.")
    data = read_bytes(path)
    lines = decode(data)
    try:
        tables = _parse("\n".join(lines))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:120] if place else ""
        advice = "Write key = value, with text in double quotes and paths with forward slashes."
        if re.search(r"\d,\d", line):
            advice = "Write decimals with a point."
        elif needs_code_page(data) and not line.isascii():
            advice = "Save the file as UTF-8."
        raise InputError(f"this is not TOML: {error}{line and ': ' + line}. {advice}") from None
    if needs_code_page(data) and (text := re.search(r"'[^']*[^\0-\x7f][^']*'", repr(tables))):
        warnings.warn(
            f"{path} is not in UTF-8, and a text in it was read as {text[0]}. If that is wrong, "
            "save the file as UTF-8.",
            stacklevel=2,
        )
    return tables


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.translate(_TYPED))


def validate(tables: Mapping[str, Any], folder: Path, plugins: Plugins | None = None) -> Settings:
    """Return the checked settings. Paths in them are taken from `folder`."""
    try:
        settings = Settings.model_validate(tables, context={"folder": folder, "plugins": plugins})
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0], tables)) from None
    if not settings.sources:
        raise InputError(f"population: {_MISSING}")
    return settings


def _describe(error: Mapping[str, Any], tables: Mapping[str, Any]) -> str:
    place, cause = list(error["loc"]), error.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKey):
        place.append(cause.key)
    if cause is not None:
        fault = re.sub(r'^(population|term|process) "[^"]*": ', "", str(cause))
    elif error["type"] == "too_long":
        found, most = error["ctx"]["actual_length"], error["ctx"]["max_length"]
        fault = f"there are {found or 'more'}, and at most {most} are possible."
    elif error["type"] == "missing":
        is_in_template = not {"processes", "magnetic_horizon", "environment", "terms"}.intersection(
            place
        )
        fault = _MISSING if is_in_template else "this is missing. Add it."
    else:
        wanted = error["msg"].replace("Input should", "It must")
        wanted = re.sub(r"a valid dictionary.*", "a table", wanted).replace(
            "a valid string", "text in quotes"
        )
        wanted = wanted.replace("a valid integer", "a whole number").replace("a valid ", "a ")
        fault = f"{error['input']!r:.60} will not do. {wanted}."
    return f"{_name(place, tables)}: {fault}"


def _name(place: list[Any], tables: Mapping[str, Any]) -> str:
    keys = [key for key in place if isinstance(key, str) and not re.search(r"[<\[]", key)]
    for path in (["population"], ["galactic"], ["data", "terms"], ["propagation", "processes"]):
        word = {"terms": "term", "processes": "process"}.get(path[-1], path[-1])
        if place[: len(path)] == path and len(place) > len(path):
            index, listed = place[len(path)], tables
            for key in path:
                listed = lower_keys(listed)[key]
            table = lower_keys(as_list(listed)[index])
            name = table.get("name") if isinstance(table, Mapping) else None
            label = f'{word} "{name}"' if isinstance(name, str) else f"{word} {index + 1}"
            return ": ".join(filter(None, [label, ".".join(keys[len(path) :])]))
    return ".".join(key for key in keys if key != "file") or "the file"
