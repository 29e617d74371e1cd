"""Where the modules of earlier releases are now. Their old paths keep importing."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = "uhecr_jax"

# A package takes its modules along. A module that was split lists every part.
MOVED = {
    "archives": ["support.archives"],
    "cache": ["support.cache"],
    "config.physics": ["config.propagation", "config.populations", "config.declared", "retired"],
    "config.photon_tables": ["data.reader._photon_fields"],
    "config.rows": ["data.reader._rows"],
    "config.tables": ["data.reader._physics"],
    "data.reader.conversion": ["data.reader.units"],
    "data.reader.odd_rows": ["data.reader.checks"],
    "data.reader.kinds": ["data._kinds"],
    "cores": ["support.cores"],
    "errors": ["support.errors"],
    "files": ["support.files"],
    "precision": ["support.precision"],
    "text": ["support.text"],
    "inference": [],
    "inference.claims": ["paper.claims"],
    "inference.coordinates": ["parameters.coordinates"],
    "inference.curvature": ["fitting.curvature"],
    "inference.curves": ["likelihood.curves"],
    "inference.dataset": ["likelihood.dataset"],
    "inference.experiment": ["fitting.experiment"],
    "inference.fit": ["fitting.fit"],
    "inference.free": ["parameters.free", "parameters.undeclared"],
    "inference.goodness": ["fitting.goodness"],
    "inference.likelihood": ["likelihood.likelihood"],
    "inference.minimise": ["fitting.minimise"],
    "inference.mocks": ["fitting.mocks"],
    "inference.priors": ["parameters.priors"],
    "inference.profile": ["fitting.profile"],
    "inference.sampling": ["sampling"],
    "inference.scanning": ["scanning"],
    "inference.scanning.result": ["scanning.result", "retired"],
    "inference.scanning.unknowns": ["scanning.unknowns", "retired"],
    "inference.sensitivity": ["fitting.sensitivity", "parameters.undeclared"],
    "inference.setup": ["likelihood.setup"],
    "inference.simulation": ["fitting.simulation", "likelihood.composition"],
    "inference.terms": ["likelihood.term", "likelihood.spectra", "likelihood.composition"],
    "likelihood.systematics": ["likelihood._shifts", "retired._systematics"],
    "observables.methods": ["paper.flux"],
    "plots.paper": ["paper.figures"],
    "plots.rounding": ["support.rounding"],
    "transport.paper": ["paper.methods"],
    "transport.parameters": ["parameters.names", "parameters.undeclared"],
    "transport.sweep": ["retired.wavefront"],
}
# Names that have left a module which is still there
LEFT = {
    "cli.compare": ("config._same_data", ["OF_THE_MODEL"]),
    "data.reader._physics": ("config._evolution", ["read_evolution"]),
    "data.reader.messengers": (
        "retired._messenger_reader", ["read_neutrinos", "read_gamma_rays", "check"]
    ),
    "transport.jumps": ("retired.wavefront", ["redistribution"]),
    "transport.memory": ("retired._gains", ["gradients_at_once"]),
    "transport.transpose": ("retired._gains", ["gains", "secondary_gains"]),
    "transport.nuclei": (
        "retired.wavefront", ["channel_rates", "inflows_cell_by_cell", "inflows_by_doubling"]
    ),
}  # fmt: skip


def names_that_left(path: str) -> Callable[[str], Any]:
    """Return the `__getattr__` of a module in `LEFT`."""
    home, names = LEFT[path.removeprefix(f"{PACKAGE}.")]

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {path!r} has no attribute {name!r}")
        return getattr(import_module(f"{PACKAGE}.{home}"), name)

    return find


def homes(path: str) -> list[str] | None:
    """Return the modules that hold what an old one did, or None if it has not moved."""
    name = path.removeprefix(f"{PACKAGE}.")
    if name in MOVED:
        return [f"{PACKAGE}.{home}" for home in MOVED[name]] if name != path else None
    parent, _, child = path.rpartition(".")
    around = homes(parent) if parent else None
    return [f"{around[0]}.{child}"] if around else None


class Finder:
    """Import an old path as the very module that it became, or as a view of its parts."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if not name.startswith(f"{PACKAGE}.") or (found := homes(name)) is None:
            return None
        return ModuleSpec(name, self, is_package=not found)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__
        try:
            parts = [import_module(home) for home in homes(path) or ()]
        except ModuleNotFoundError as error:
            if error.name in (homes(path) or ()):
                error.name = path  # which tells `from package import name` that it is no module
            raise
        if len(parts) == 1:
            sys.modules[path] = parts[0]
            return
        for part in reversed(parts):
            vars(module).update({n: v for n, v in vars(part).items() if not n.startswith("__")})
        vars(module)["__getattr__"] = lambda name: child_of(path, name)


def child_of(path: str, name: str) -> ModuleType:
    """Return an old module that is asked for as an attribute of its package."""
    if f"{path}.{name}".removeprefix(f"{PACKAGE}.") in MOVED:
        return import_module(f"{path}.{name}")
    raise AttributeError(f"module {path!r} has no attribute {name!r}")
