"""Where the modules and names of earlier releases are now. Their old paths keep importing."""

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
    "config.bibtex": ["results._bibtex"],
    "config.citations": ["results._citations", "results._checksums"],
    "config.result_tables": ["results._tables"],
    "config.results": ["results._result"],
    "config.scan_plan": ["results._scan_plan"],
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
    "inference.simulation": ["fitting.simulation", "likelihood._composition"],
    "inference.terms": ["likelihood.term", "likelihood.spectra", "likelihood._composition"],
    "likelihood.composition": ["likelihood._composition"],
    "likelihood.messengers": ["likelihood._messengers"],
    "likelihood.systematics": ["likelihood._shifts", "retired._systematics"],
    "observables.methods": ["paper.flux"],
    "plots.paper": ["paper.figures"],
    "plots.rounding": ["support.rounding"],
    "scanning.grid": ["scanning._grid"],
    "scanning.newton": ["scanning._newton"],
    "transport.paper": ["paper.methods"],
    "transport.parameters": ["parameters.names", "parameters.undeclared"],
    "transport.secondaries": ["transport._secondaries", "retired._tallies"],
    "transport.sweep": ["retired.wavefront"],
}
# Names that have left a module which is still there, by their new home
LEFT = {
    "cli.compare": {"results._same_data": ["OF_THE_MODEL"]},
    "data.reader._physics": {"config._evolution": ["read_evolution"]},
    "data.reader.messengers": {
        "retired._messenger_reader": ["read_neutrinos", "read_gamma_rays", "check"]
    },
    "observables.secondaries": {
        "observables._secondary_rows": ["Tally", "worth_of", "tallied"],
        "retired._tallies": ["Tallied"],
    },
    "physics.horizon": {"physics.horizon": ["NEAREST"]},
    "sources.placement": {"sources._discrete": ["Point"], "sources._placing": ["NEAREST"]},
    "transport.building": {"retired._tallies": ["Secondaries"]},
    "transport.jumps": {"retired.wavefront": ["redistribution"]},
    "transport.memory": {"retired._gains": ["gradients_at_once"]},
    "transport.transpose": {"retired._gains": ["gains", "secondary_gains"]},
    "transport.nuclei": {
        "retired.wavefront": ["channel_rates", "inflows_cell_by_cell", "inflows_by_doubling"]
    },
}

# By its present module, each released name with what it is called now
RENAMED = {
    "data._kinds": {"Declaration": "TableSchema"},
    "likelihood._composition": {
        "LnAMoments": "LnAMomentsTerm",
        "OF_LN_A": "LN_A_PARTS",
        "OF_XMAX": "XMAX_PARTS",
        "XmaxHistograms": "XmaxHistogramsTerm",
        "XmaxMoments": "XmaxMomentsTerm",
    },
    "likelihood._messengers": {"Events": "NeutrinoCount"},
    "observables._secondary_rows": {
        "Tally": "SecondaryRow",
        "tallied": "secondary_sums",
        "worth_of": "weights_of",
    },
    "physics.horizon": {"NEAREST": "_MEAN_NEAREST_DISTANCE"},
    "scanning._grid": {"Grid": "ScanGrid"},
    "scanning._newton": {"Descent": "NewtonDescent", "Local": "LocalDeviance"},
    "sources._discrete": {"Point": "PointAtDistance"},
    "sources._placing": {"NEAREST": "LEAST_DISTANCE"},
    "transport._secondaries": {"Worth": "SecondaryWeights"},
}


def names_that_left(path: str) -> Callable[[str], Any]:
    """Return the `__getattr__` of a module in `LEFT`."""
    by_home = LEFT[path.removeprefix(f"{PACKAGE}.")]
    home_of = {name: home for home, names in by_home.items() for name in names}

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {path!r} has no attribute {name!r}")
        home = import_module(f"{PACKAGE}.{home_of[name]}")
        return getattr(home, _renamed_in(home).get(name, name))

    return find


def _renamed_in(module: ModuleType) -> dict[str, str]:
    return RENAMED.get(module.__name__.removeprefix(f"{PACKAGE}."), {})


def homes(path: str) -> list[str] | None:
    """Return the modules that hold what an old one did, or None if it has not moved."""
    name = path.removeprefix(f"{PACKAGE}.")
    if name in MOVED:
        return [f"{PACKAGE}.{home}" for home in MOVED[name]] if name != path else None
    parent, _, child = path.rpartition(".")
    around = homes(parent) if parent else None
    return [f"{around[0]}.{child}"] if around else None


class Finder:
    """Import an old path as the very module that it became, or as a view with its old names."""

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
        if len(parts) == 1 and not _renamed_in(parts[0]):
            sys.modules[path] = parts[0]
            return
        for part in reversed(parts):
            vars(module).update({n: v for n, v in vars(part).items() if not n.startswith("__")})
            vars(module).update({old: getattr(part, new) for old, new in _renamed_in(part).items()})
        vars(module)["__getattr__"] = lambda name: child_of(path, name)


def child_of(path: str, name: str) -> ModuleType:
    """Return an old module that is asked for as an attribute of its package."""
    if f"{path}.{name}".removeprefix(f"{PACKAGE}.") in MOVED:
        return import_module(f"{path}.{name}")
    raise AttributeError(f"module {path!r} has no attribute {name!r}")
