"""A user's own sources, terms and processes. Only the user names them: no analysis runs code."""

import inspect
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.tracing import is_users
from uhecr_jax.measurements.custom import CustomTerm
from uhecr_jax.physics.galactic_field import GalacticField
from uhecr_jax.physics.processes import Process
from uhecr_jax.sources.environment import Environment
from uhecr_jax.sources.source import Source
from uhecr_jax.storage.files import checksum

BASES: dict[type, str] = {
    Source: "source model",
    CustomTerm: "term",
    Process: "process",
    Environment: "environment",
    GalacticField: "Galactic field",
}
_BASE_NAMES = (
    "uj.Source, uj.Environment, uj.GalacticField, uj.CustomTerm, uj.EnergyLoss, uj.Sink or "
    "uj.Modifier"
)


@dataclass(frozen=True)
class Plugins:
    """Classes by their names, and the SHA-256 of the files that they came from."""

    classes: dict[str, type] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Iterable[str | Path | type]) -> "Plugins":
        """Take some classes, and those of some Python files, which are run now."""
        plugins = cls()
        for plugin in [given] if isinstance(given, str | Path | type) else given:
            if isinstance(plugin, type) and not _is_model(plugin):
                raise InputError(f"{plugin.__name__} is no subclass of {_BASE_NAMES}.")
            for kind in (
                [plugin] if isinstance(plugin, type) else plugins._run(Path(plugin).resolve())
            ):
                if plugins.classes.setdefault(kind.__name__, kind) is not kind:
                    raise InputError(f"two plugins define {kind.__name__}. Rename one.")
        return plugins

    @property
    def reminder(self) -> str:
        """The comment that tells the reader of a written analysis what else it needs."""
        files = " ".join(f"--plugin {Path(path).name!r}" for path in self.checksums)
        return f"# It needs {files}.\n" if files else ""

    def find(self, name: Any, base: type) -> Any:
        """Return the class that a table's key `model` names."""
        known = {key: kind for key, kind in self.classes.items() if issubclass(kind, base)}
        if not isinstance(name, str):
            raise InputError(f'model: give the name of a {BASES[base]}\'s class, as in "Bump".')
        for key in sorted(known, key=lambda key: key != name):
            if key.lower() == name.strip().lower():
                if missing := sorted(getattr(known[key], "__abstractmethods__", ())):
                    raise InputError(f"model: {key} lacks the method {missing[0]}. Write it.")
                return known[key]
        advice = suggest(name, known) if known else ""
        raise InputError(
            f'model: there is no {BASES[base]} "{name}". {advice}{" " * bool(advice)}Give the file '
            "that defines it, with --plugin FILE.py (in Python, plugins=[...])."
        )

    def _run(self, path: Path) -> list[type]:
        if str(path) in self.checksums:
            return []
        if not path.is_file():
            raise InputError(f"--plugin {path}: there is no such file.")
        # Kept out of sys.modules: it then shadows no module, and is sent to a cluster by value.
        namespace: dict[str, Any] = {"__name__": f"plugin:{path.stem}", "__file__": str(path)}
        self.checksums[str(path)] = checksum(path)
        try:
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), namespace)
        except Exception as error:
            raise InputError(fault_in([path], error) or f"{path}: {error}") from error
        found = [
            member for member in namespace.values() if inspect.isclass(member) and _is_model(member)
        ]
        if not found:
            raise InputError(f"{path} defines no subclass of {_BASE_NAMES}.")
        return found


def _is_model(kind: type) -> bool:
    return issubclass(kind, tuple(BASES)) and is_users(kind)


def fault_in(paths: Iterable[Path], error: Exception) -> str | None:
    """Return the line of a plugin that raised an error, and its message, if one did."""
    files = {str(path.resolve()) for path in paths}
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    message = str(error).strip().partition("\n")[0]
    if isinstance(error, SyntaxError):
        places, message = [*places, (str(error.filename), error.lineno)], str(error.msg)
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    faults = [f"{file}, line {line}: {kind}{message}" for file, line in places if file in files]
    return faults[-1] if faults else None
