"""An analysis: checked settings, and the model, data and likelihood that they describe."""

import math
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

import tomli_w

from uhecr_jax.config.plugins import Plugins
from uhecr_jax.config.settings import Settings, read_toml, validate
from uhecr_jax.core.declaration import Bounds, Declaration
from uhecr_jax.core.errors import InputError, naming
from uhecr_jax.core.tracing import is_users
from uhecr_jax.core.units import LG_EV, in_unit, is_quantity
from uhecr_jax.likelihood.data import Data, energy_scales, spelled_as
from uhecr_jax.likelihood.likelihood import PICTURE_MARGIN, Likelihood, Method
from uhecr_jax.measurements.air_showers import CountedData, usual_error
from uhecr_jax.measurements.systematics import GROUP, Nuisances, Systematics
from uhecr_jax.migrations import name_cascade
from uhecr_jax.model.injection import lg_gamma_needed
from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import lg_rigidity_max
from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Known, Values
from uhecr_jax.parameters.ties import Ties
from uhecr_jax.physics.galactic_field import as_field
from uhecr_jax.physics.nuclei import lg_rest_energy
from uhecr_jax.physics.propagation import Propagation, within_reach
from uhecr_jax.secondaries.sums import lg_gamma_of_cascade

_UNITS_OF_SETTINGS = dict.fromkeys(
    ("lg_energy_min", "lg_energy_max", "emissivity_above", "fractions_at", "flux_at"), LG_EV
)


@dataclass(frozen=True, eq=False)
class Analysis:
    """What one analysis file says. Every command starts from it.

    Args:
        path: The file. `Analysis.load` reads it.
        settings: Its checked tables.
        plugins: The user's classes that it may name.

    Examples:
        >>> import uhecr_jax as uj
        >>> analysis = uj.Analysis.load("fits/auger.toml").with_values({"nuclei.gamma": 1.5})
        >>> print(analysis.values()["nuclei.gamma"])
        1.5
    """

    path: Path
    settings: Settings
    plugins: Plugins = field(default_factory=Plugins)

    @classmethod
    def load(cls, path: str | Path, plugins: Iterable[str | Path | type] = ()) -> "Analysis":
        """Read and check a TOML file.

        Args:
            path: The analysis file.
            plugins: The source models and terms that it names: their classes, or Python files
                that define them, which are run.
        """
        path, found = Path(path), Plugins.of(plugins)
        with naming(path):
            return cls(path, validate(read_toml(path), path.parent, found), found)

    def errors_naming_file(self) -> AbstractContextManager[None]:
        """Return a context in which any `InputError` names this file."""
        return naming(self.path)

    def tables(self, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the settings with all defaults filled in, all paths absolute, and these changes,
        which are not checked."""
        tables, scan = self._given(changes), self.settings.scan
        # Where the EBL is scanned, each choice has a default of its own.
        if "z_max" not in tables["propagation"] and not (scan and "propagation.ebl" in scan.axes):
            tables["propagation"]["z_max"] = self.parts["propagation"].z_max
        for spectrum in tables.get("data", {}).get("spectrum", ()):
            spectrum.setdefault("energy_error", usual_error(spectrum["file"]))
        name_cascade(tables, Propagation.cascade, Propagation.radio_background)
        return tables

    def _given(self, changes: Mapping[str, Any] | None) -> dict[str, Any]:
        """Return the same without the defaults that follow from other settings."""
        tables = self.settings.model_dump(exclude_none=True)
        owners = [*tables["population"], *tables.get("galactic", ())]
        owners += [*tables.get("data", {}).get("terms", ())]
        owners += [t for key in ("fields", "processes") for t in tables["propagation"].get(key, ())]
        by_name = {table["name"]: table for table in owners}
        for name, value in (changes or {}).items():
            *keys, last = name.split(".")
            if keys and keys[0] not in by_name and (shift := self._systematics.find(name)):
                given = tables[GROUP].items()  # which may spell it the other way
                tables[GROUP] = {k: v for k, v in given if self._systematics.find(k) != shift}
                keys, last = [GROUP], name.removeprefix(f"{GROUP}.")
            table = by_name[keys.pop(0)] if keys and keys[0] in by_name else tables
            for key in keys:
                table = table.setdefault(key.lower() if key.lower() in table else key, {})
                if not isinstance(table, dict):
                    raise InputError(f'no setting "{name}": {key} is not a table.')
            is_lowered = last not in table and last.lower() in table
            table[last.lower() if is_lowered else last] = self._plain(name, value)
        return tables

    def to_toml(self) -> str:
        """Return an analysis file that means the same from any folder."""
        return tomli_w.dumps(self.tables())

    def with_values(self, values: Mapping[str, Any]) -> "Analysis":
        """Return the analysis with settings changed, such as "nuclei.gamma" or "fit.free"."""
        with self.errors_naming_file():
            settings = validate(self._given(values), self.path.parent, self.plugins)
            return replace(self, settings=settings)

    def declarations(self) -> dict[str, Declaration]:
        """Return the range, unit, symbol and kind of every parameter."""
        return dict(self._known({}).declared)

    def values(self) -> dict[str, Any]:
        """Return the starting value of every parameter, with the ties applied."""
        return dict(self._known(self._ties.apply({}, self._known, every=True)))

    def users_classes(self, with_data: bool = True) -> list[type]:
        """Return the user's source models, processes and terms that the analysis names."""
        *sources, propagation = self.parts.values()
        processes, field = propagation.processes, propagation.galactic_field
        boxes = [source.environment for source in sources if source.environment is not None]
        parts = [
            *self.parts.values(),
            *boxes,
            *processes,
            *([as_field(field)] if field else []),
            *(self._terms.values() if with_data else ()),
        ]
        return [type(part) for part in parts if is_users(type(part))]

    def model(self, lg_energy_min: float | None = None, lazy: bool = False) -> Model:
        """Return the model, by default for the energies of [output]."""
        settings = self.settings
        if lg_energy_min is None:
            lg_energy_min = settings.output.lg_energy.min
        with self.errors_naming_file():
            declared = names.declarations(self.parts)
            tied = {name: value for name, value in self.values().items() if self._ties.sets(name)}
            parts = names.replace(self.parts, {n: v for n, v in tied.items() if n in declared})
            *sources, propagation = parts.values()
            return Model(
                sources,
                propagation,
                settings.resolution.build() if settings.resolution else None,
                lg_energy_min=lg_energy_min,
                lg_gamma_max=lg_gamma_needed(lg_rigidity_max(sources, self._stated_ranges())),
                lazy=lazy,
                ties=self._ties.within(declared).leaders,
            )

    @cached_property
    def data(self) -> Data:
        """The measurements of [data]."""
        with self.errors_naming_file():
            if self.settings.data is None:
                raise InputError(
                    'there are no data. Add a table [data], with spectrum = "auger-2020", say.'
                )
            return spelled_as(self.settings.data.build(), self._named)

    def likelihood(self, cache_directory: Path | None = None, **options: Any) -> Likelihood:
        """Return the likelihood of [data], with the free parameters of [fit] and the [priors].

        Args:
            cache_directory: Where to keep the response.
            **options: `extra` and further `ties`, as a `Likelihood` takes them.
        """
        settings, fit = self.settings, self.settings.fit
        ties = {**(settings.ties or {}), **(options.pop("ties", None) or {})}
        with self.errors_naming_file():
            return Likelihood(
                self.model(self._lg_energy_needed(ties), lazy=True),
                self.data,
                fit.free,
                bounds={name: (low, high) for name, (low, high) in fit.bounds.items()},
                priors={name: prior.build() for name, prior in settings.priors.items()},
                systematics=settings.systematics,
                method=cast(Method, fit.method),
                cache_directory=cache_directory,
                ties=ties,
                **options,
            )

    @cached_property
    def parts(self) -> dict[str, Any]:
        """The sources by their names, and then the propagation."""
        settings = self.settings
        with self.errors_naming_file():
            sources = [
                section.source(settings.propagation.z_needed) for section in settings.sources
            ]
            if len(listed := [source.name for source in sources]) > len(set(listed)):
                raise InputError(f"a model needs populations with distinct names, not {listed}.")
            reach = min(source.placement.reach for source in sources)
            propagation = within_reach(settings.propagation.build(), reach)
            return {source.name: source for source in sources} | {"propagation": propagation}

    @cached_property
    def _terms(self) -> dict[str, Any]:
        listed = self.settings.data.terms if self.settings.data else None
        return {term.name: term.build() for term in listed or ()}

    @cached_property
    def _ties(self) -> Ties:
        with self.errors_naming_file():
            return Ties.resolve(self.settings.ties or {}, self._known)

    @cached_property
    def _named(self) -> list[str]:
        """Every name that the file gives as that of a parameter."""
        settings, ties = self.settings, self.settings.ties or {}
        named = [*settings.fit.free, *settings.fit.bounds, *settings.priors, *ties, *ties.values()]
        return [*named, *(settings.scan.axes if settings.scan else ())]

    @cached_property
    def _systematics(self) -> Systematics:
        if (data := self.settings.data) is None:
            return Systematics.of(())
        with self.errors_naming_file():
            numbered = Systematics.of(data.unread()).spelled_by_number(self._named)
            return Systematics.of(data.unread(numbered))

    def _known(self, values: Values) -> Known:
        systematics = self._systematics
        given = self.settings.systematics.items()
        shifts = {shift.name: start for key, start in given if (shift := systematics.find(key))}
        nuisances = Nuisances(shifts, self._terms, systematics.declarations())
        return nuisances.reader(partial(Known.of, self.parts))(values)

    def _plain(self, name: str, value: Any) -> Any:
        if is_quantity(value):
            declared = self.declarations().get(name)
            usual = _UNITS_OF_SETTINGS.get(name.rpartition(".")[2], "")
            value = in_unit(value, declared.unit if declared else usual, name)
        return value.tolist() if hasattr(value, "tolist") else value

    def _stated_ranges(self) -> dict[str, Bounds]:
        """Return the ranges that bounds and priors state, for the grid to reach beyond them."""
        settings, declared = self.settings, self.declarations()
        flat: dict[str, Any] = {
            n: [p.min, p.max] for n, p in settings.priors.items() if p.max is not None
        }
        ranges: dict[str, Any] = {}
        for name, pair in [*settings.fit.bounds.items(), *flat.items()]:
            if name in declared:
                declared[name].check_logarithms(
                    settings.fit.bounds.get(name, ()), f"bounds: {name}"
                )
                ranges[name] = [*pair, *ranges.get(name, ())]
        for tie in (tie for tie in self._ties if tie.leader in ranges):
            ranges[tie.name] = ranges[tie.leader]
        return {name: (min(ends), max(ends)) for name, ends in ranges.items()}

    def _lg_energy_needed(self, ties: Mapping[str, Any]) -> float:
        """Return how far below the data a picture, the resolution or a shifted scale may look."""
        start, listed = self.values(), [*self.settings.fit.free, *ties]
        moving = {member for name in listed for member in names.expand(name, start, "free")}
        scales = [name for scale in energy_scales(self.data) for name in scale.parameters]
        may_shift = any(name in moving or start[name] for name in scales)
        is_folded = any(isinstance(d, CountedData) and d.is_folded for d in self.data.datasets)
        margin = PICTURE_MARGIN + 0.1 * is_folded + 0.7 * may_shift
        *sources, propagation = self.parts.values()
        heaviest = max(nucleus.mass for source in sources for nucleus in source.nuclei)
        lg_gamma = lg_gamma_of_cascade(sources, propagation) if self.data.gamma_rays else math.inf
        lg_parents = min(self.data.lg_gamma_lowest, lg_gamma) + lg_rest_energy(heaviest)
        return min(self.data.lg_energy_lowest - margin, lg_parents)
