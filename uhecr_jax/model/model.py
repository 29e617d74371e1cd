"""A model: sources, propagation, and the tables that the solver needs for them."""

import math
from collections.abc import Container, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core import errors
from uhecr_jax.core.declaration import Declaration, is_traced
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.formatting import aligned, brief
from uhecr_jax.core.machine import require_float64
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.model.box import Box, box_for, check_environment
from uhecr_jax.model.injection import (
    horizon_of,
    horizon_owner,
    horizons,
    lg_gamma_needed,
    spectrum_at_epochs,
)
from uhecr_jax.model.resolution import (
    ROOM,
    Demands,
    Resolution,
    farthest_seen,
    has_demands,
    lg_rigidity_max,
    usual_clock,
)
from uhecr_jax.parameters import names, shares
from uhecr_jax.parameters.names import Known, Ranges, Values
from uhecr_jax.parameters.ties import Leader, Ties
from uhecr_jax.physics.nuclei import BY_MASS, IRON, PROTON, Nucleus, lg_rest_energy
from uhecr_jax.physics.processes import check_processes
from uhecr_jax.physics.propagation import (
    Propagation,
    needs_heavy_chain,
    parameter_owners,
    within_reach,
)
from uhecr_jax.solver.clock import Clock
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.rates import Rates, tabulate
from uhecr_jax.solver.solve import Density, Injection, solve
from uhecr_jax.sources.source import Source, flaw_of


class Model(Module):
    """Sources and their propagation, as a pytree. Build it once, outside `jit`, and pass it in.

    Args:
        populations: One source or several, with distinct names.
        propagation: By default, `Propagation()`.
        resolution: The default has narrower cells for a sharp cutoff or a far single source, and
            more steps beyond z = 2.5.
        lg_energy_min: The lowest lg(E / eV) that it covers.
        lg_gamma_max: The end of the grid. The default covers cutoffs up to 10^21 V, or the
            populations' own. A cutoff beyond the grid gives NaN.
        lazy: Whether to tabulate the rates only when they are needed.
        ties: Parameters that follow others, as in a `Likelihood`.
        float32: Whether it may be built while JAX computes in single precision.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> source = uj.Population("a", gamma=2.0, lg_rigidity_cutoff=19.0, fractions={"N": 1.0})
        >>> model = uj.Model(source, lg_energy_min=18.5, lazy=True)
        >>> print(model.with_values({"a.gamma": 1.0}).values()["a.gamma"])
        1.0
    """

    populations: tuple[Source, ...]
    propagation: Propagation
    rates: Rates | None
    _box: Box | None  # the tables of the environments, which are small
    grid: Grid = eqx.field(static=True)
    clock: Clock = eqx.field(static=True)
    ties: Ties = eqx.field(static=True)
    _resolution: Resolution | None = eqx.field(static=True)  # the user's own
    # Whether the steps start where the cosmic rays of the grid can come from, and not at z_max
    _skips_far_epochs: bool = eqx.field(static=True)

    def __init__(
        self,
        populations: Source | Sequence[Source],
        propagation: Propagation | None = None,
        resolution: Resolution | None = None,
        *,
        lg_energy_min: float = 17.5,
        lg_gamma_max: float | None = None,
        lazy: bool = False,
        ties: Mapping[str, Leader] | None = None,
        float32: bool = False,
    ) -> None:
        if not float32:
            require_float64(
                "JAX computes in float32, in which χ² and Hessians of fluxes are NaN, so a model "
                "takes it only with float32=True."
            )
        self.populations = (
            tuple(populations) if isinstance(populations, Sequence) else (populations,)
        )
        reach = min((source.placement.reach for source in self.populations), default=math.inf)
        self.propagation = within_reach(propagation or Propagation(), reach)
        check_names(self.populations, self.propagation)
        self.ties = Ties.resolve(ties or {}, self.known)
        if self.ties:
            tied = self.ties.apply({}, self.known, every=True)
            *sources, self.propagation = names.replace(self._named(), tied).values()
            self.populations = tuple(sources)
        z_max, cosmology = self.propagation.z_max, self.propagation.cosmology
        self.populations = tuple(
            source.replaced(placement=source.placement.in_cosmology(cosmology))
            for source in self.populations
        )
        for source in self.populations:
            source.check_values()
            with _naming(source):
                source.placement.check_distance(cosmology, z_max)
                self._check_blurring(source)
            if flaw := flaw_of(source):
                warn(flaw)
        # The grid reaches from the heaviest nucleus at the lowest energy to beyond the cutoffs.
        if lg_gamma_max is None:
            lg_gamma_max = lg_gamma_needed(lg_rigidity_max(self.populations))
        lg_energy_min = in_unit(lg_energy_min, LG_EV, "lg_energy_min")
        lg_gamma_min = lg_energy_min - lg_rest_energy(self.injected_masses[0])
        if not 2 <= lg_gamma_min < lg_gamma_max <= 16:
            raise InputError(
                f"lg_energy_min = {lg_energy_min:g} and lg_gamma_max = {lg_gamma_max:g} give no "
                "range of Lorentz factors within 10^2 to 10^16. Both are logarithms, such as "
                "17.5 and 13.5."
            )
        self._resolution, self._skips_far_epochs = resolution, self.propagation.has_default_z_max
        width, self.clock = self._layout(lg_gamma_min, ROOM)
        nodes = (resolution or Resolution).nodes
        self.grid = Grid.covering(lg_gamma_min, lg_gamma_max, width, nodes)
        self.check_parts()
        if needs_heavy_chain(self.propagation, self.injected_masses[0]):
            warn(
                "beyond iron only total cross-sections are published, so what a collision takes "
                "from such a nucleus is an approximation."
            )
        self._box = box_for(self.populations, self.propagation, self.grid, None)
        self._check_environments()
        self.rates = None if lazy else self._tabulate()
        self._check_processes(self.rates.nuclei if self.rates else self.injected)

    @property
    def injected(self) -> tuple[Nucleus, ...]:
        """The nuclei that any population injects, from the heaviest down."""
        return tuple(sorted({n for source in self.populations for n in source.nuclei})[::-1])

    @property
    def injected_masses(self) -> tuple[int, ...]:
        """The mass numbers that any population injects, from the heaviest down."""
        return tuple(dict.fromkeys(nucleus.mass for nucleus in self.injected))

    @property
    def lg_energy_min(self) -> float:
        """The lowest lg E at which every nucleus is on the grid."""
        return self.grid.lg_edges[0] + lg_rest_energy(self.injected_masses[0])

    @property
    def has_positions(self) -> bool:
        """Whether any source has a place on the sky."""
        return any(source.placement.has_directions for source in self.populations)

    @property
    def is_lensed(self) -> bool:
        """Whether the Galaxy's field acts on any source."""
        return self.propagation.galactic_field is not None and self.has_positions

    def horizons(self) -> dict[str | None, Any]:
        """Return each `MagneticHorizon` in use by its owner: "propagation", or a population."""
        return horizons(self.populations, self.propagation)

    def idle_parameters(self) -> dict[str, str]:
        """Return the parameters that change nothing here, and why."""
        propagation, idle = self.propagation, {}
        travelling = (source for source in self.populations if source.placement.is_propagated)
        heaviest = max(
            (nucleus.mass for source in travelling for nucleus in source.nuclei), default=1
        )
        if box_of(self):  # whose ratio is that of iron
            heaviest = max(heaviest, IRON.mass)
        if propagation.ebl == "none":
            idle["propagation.ebl_scale"] = "there is no EBL"
        if propagation.magnetic_horizon and "propagation" not in self.horizons():
            unused = names.declarations(
                {"propagation.magnetic_horizon": propagation.magnetic_horizon}
            )
            idle |= dict.fromkeys(unused, "no population is behind that horizon")
        if propagation.galactic_field is not None and not self.has_positions:
            idle["propagation.galactic_field.scale"] = "no source has a position"
        if heaviest == 1:
            idle["propagation.cross_section_scale"] = "only protons are injected"
        if heaviest <= 4 or not propagation.emits_alphas():
            idle["propagation.alpha_scale"] = "no channel emits alpha particles"
        for source in self.populations:
            idle |= {f"{source.name}.{key}": why for key, why in source.idle_parameters().items()}
        return idle

    def check_parts(self) -> None:
        """Refuse parts that do not fit the steps in time, as those set by `eqx.tree_at` may not."""
        z_max = self.propagation.z_max
        if z_max < self.clock.z_max or (z_max > self.clock.z_max and not self._skips_far_epochs):
            raise InputError(
                f"the model's steps reach z = {self.clock.z_max:g}, and its propagation has "
                f"z_max = {z_max:g}. Build a new Model for it."
            )
        check_names(self.populations, self.propagation)
        for source in self.populations:
            with _naming(source):
                if (reach := source.placement.reach) < z_max:
                    raise InputError(
                        f"the evolution ends at z = {reach:g}, before z_max = {z_max:g}. Extend "
                        "it, or lower z_max."
                    )
                self.propagation.check_nuclei(source.nuclei)
                if horizon_of(source, self.propagation) and source.placement.nearest is not None:
                    raise InputError(
                        "a magnetic horizon places the sources itself, by their spacing. Give no "
                        "distance, redshift, nearest_distance or catalogue with it, or give this "
                        "population magnetic_horizon = false."
                    )

    def tables(self) -> Rates:
        """Return the rates. They are tabulated now if the model has none that are right for it."""
        self.check_parts()
        rates, needed = self.rates, (self.grid, self.clock, self.propagation.physics)
        has_nuclei = rates is not None and set(self.injected) <= set(rates.followed)
        if rates is None or not has_nuclei or (rates.grid, rates.clock, rates.physics) != needed:
            with jax.ensure_compile_time_eval():
                rates = self._tabulate()
        self._check_processes(rates.nuclei)
        return rates

    def with_tables(self, rates: Rates | None) -> "Model":
        """Return the model with these rates, or lazy if none, and with its environments' tables."""
        model = self.replaced(rates=rates, _box=box_of(self))
        model._check_environments()
        return model

    def with_ties(self, ties: Ties) -> "Model":
        """Return the model with these ties in place of its own, at the values that it has."""
        return self.replaced(ties=ties) if ties or self.ties else self

    def declarations(self) -> dict[str, Declaration]:
        """Return the range, unit, symbol and kind of every parameter."""
        return names.declarations(self._named())

    def values(self, only: Container[str] | None = None) -> dict[str, Any]:
        """Return every parameter by its name, or `only` these. Fractions are the true shares."""
        return names.read(self._named(), only)

    def known(self, values: Values) -> Known:
        """Return every parameter, with these values in place of the model's and no tie applied."""
        return Known.of(self._named(), values)

    def with_values(self, values: Values) -> "Model":
        """Return the model with some parameters changed, as in `{"nuclei.gamma": 2.0}`.

        The fractions of a population are then divided by their sum. See `with_shares`.
        """
        changed = self._with(names.replace(self._named(), self.ties.apply(values, self.known)))
        for source in changed.populations:
            source.check_values()
        return changed

    def with_shares(self, given: Values) -> "Model":
        """Return the model with some fractions set exactly, as in `{"nuclei.fractions.Fe": 0.5}`.

        The other fractions of that population share the rest, in their present proportions.
        """
        declared = self.declarations()
        values: dict[str, Any] = {}
        for name in given:
            if shares.group_of(name, declared[names.public_name(name, declared)]) is None:
                raise InputError(f'"{name}" is not a share. Set it with with_values.')
            self.ties.refuse_moving(name, "with_shares")
        for group, members in shares.groups(declared).items():
            if fixed := {n: in_unit(given[n], "", n) for n in members if n in given}:
                values |= shares.giving_way(self.values(members) | fixed, fixed, group)
        return self.with_values(values)

    def with_raw_values(self, values: Values) -> "Model":
        """Return the model at these values for one evaluation: no ties, and no second rescaling."""
        return self._with(names.replace(self._named(), values, rescale=False))

    def released(
        self,
        source: Source,
        accelerated: Float[Array, "*batch nucleus node cell"],
        with_events: bool = False,
    ) -> Float[Array, "*batch species node cell"]:
        """Return what leaves a population's environment: each nucleus, and last the nucleons.

        Without an environment that is what it accelerates, which is given on the highest cells of
        `grid`. `with_events`, the collisions and decays that make secondaries follow.
        """
        if source.environment is None or (box := box_of(self)) is None:
            return accelerated
        grid = self.grid.upper(accelerated.shape[-1])
        return box.released(
            source.environment, self.propagation, grid, source.nuclei, accelerated, with_events
        )

    def injection(
        self,
        factors: Float[Array, " injected"] | None = None,
        histories: Float[Array, "population epoch"] | None = None,
    ) -> Injection:
        """Return what all the populations inject together.

        `factors` multiply each population's each nucleus, in the order in which they were given.
        `histories` replace each population's factor on its spectrum at the redshifts `clock.z`.
        """
        self.check_parts()
        model, grid, clock = self._with(names.checked(self._named())), self.grid, self.clock
        sources, propagation = model.populations, model.propagation
        epochs = np.arange(clock.steps + 1)
        species = [species_of(self, source) for source in sources]
        nuclei = tuple(dict.fromkeys(chain(self.injected, *species)))
        nothing = jnp.zeros((len(epochs), len(nuclei), grid.nodes, grid.cells))
        rate, behind = nothing, dict.fromkeys(self.horizons(), nothing)
        local, events, first = None, None, 0
        for place, source in enumerate(sources):
            amplitudes, count = source.amplitudes(), len(source.nuclei)
            if factors is not None:
                amplitudes, first = amplitudes * factors[first:][:count], first + count
            # Accelerated, then through any environment, then times the history
            injected = amplitudes[:, None, None] * spectrum_at_epochs(source, grid, clock, epochs)
            injected = model.released(source, injected, with_events=True)
            history = source.placement.history(propagation.cosmology, clock, epochs)
            injected *= (history if histories is None else histories[place])[:, None, None, None]
            # Sort it: events make only secondaries, and a Galactic component is added today.
            rows = np.array([*map(nuclei.index, species[place])])
            if source.environment is not None:
                injected, made = jnp.split(injected, [len(rows)], axis=1)
                events = made if events is None else events + made
            if source.placement.is_propagated:
                rate = rate.at[:, rows].add(injected)
            else:
                local = (nothing[0] if local is None else local).at[rows].add(injected[-1])
            if owner := horizon_owner(source, propagation):
                behind[owner] = behind[owner].at[:, rows].add(injected)
        # Populations with horizons of their own are solved apart.
        apart = None
        if any(source.magnetic_horizon is not None for source in sources):
            apart = tuple(zip(model.horizons().values(), behind.values(), strict=True))
        masses = tuple(n.mass if BY_MASS.get(n.mass) == n else n for n in nuclei)
        return Injection(rate, masses, (grid, clock), local, apart, events)

    def density(self, every_epoch: bool = False) -> Density:
        """Return the density of every nucleus today, or at each redshift of `clock.z`."""
        return _density(self.with_tables(self.tables()), every_epoch)

    def __repr__(self) -> str:
        physics, declared = self.propagation, self.declarations()
        try:
            values = self.values()
        except (TypeError, ValueError):  # its leaves are no numbers, as after jax.tree.map
            return super().__repr__()
        rows = [
            [name, brief(value), "tied" if self.ties.sets(name) else declared[name].unit]
            for name, value in values.items()
            if is_traced(value) or not declared[name].is_neutral(value)
        ]
        network, ebl = (
            getattr(choice, "name", choice) for choice in (physics.cross_sections, physics.ebl)
        )
        heading = (
            f"Model above 10^{self.lg_energy_min:.1f} eV, to z = {physics.z_max:g}: "
            f"cross-sections {network}, EBL {ebl}, pions {physics.photopion}"
        )
        return "\n".join([heading, *aligned(rows)])

    def resolved(self, ranges: Ranges | None = None) -> "Model":
        """Return the model on cells and steps that suit its values, and all within some ranges.

        Values that JAX traces cannot be judged.
        """
        parts, lg_gamma = (self.populations, self.propagation.cosmology), self.grid.lg_edges[0]
        if is_traced(parts) or not any(map(has_demands, self.populations)):
            return self
        demands = Demands(self.populations, self.propagation, ranges or {})
        width, clock = self._layout(lg_gamma, 1.0, demands)
        if self.grid.width <= width and demands.are_met(self.clock, clock):
            return self
        return self._on(*self._layout(lg_gamma, 1.2, demands), lg_gamma)

    def widened(self, lg_gamma_min: float = math.inf, lg_gamma_max: float = -math.inf) -> "Model":
        """Return the model on a grid that also covers these lg Γ."""
        model, grid = self, self.grid
        if lg_gamma_max > grid.lg_edges[-1] + 1e-6:
            taller = Grid.covering(grid.lg_edges[0], lg_gamma_max, grid.width, grid.nodes)
            model = model.replaced(grid=taller).with_tables(None)
        if lg_gamma_min < grid.lg_edges[0] - 1e-9:  # slower cosmic rays come from farther away
            model = model._on(*model._layout(lg_gamma_min, ROOM), lg_gamma_min)
        return model

    def for_cosmic_rays(self) -> "Model":
        """Return the model without the epochs from which no cosmic ray on its grid arrives."""
        lg_gamma, skipping = self.grid.lg_edges[0], self.replaced(_skips_far_epochs=True)
        if self.clock.z_max <= farthest_seen(self.propagation, lg_gamma, self.injected_masses[0]):
            return self
        return skipping._on(*skipping._layout(lg_gamma, ROOM), lg_gamma)

    def for_secondaries(self, lg_gamma: float = math.inf) -> "Model":
        """Return the model with every epoch, and with its grid continued down to a lg Γ."""
        clock, z_max = self.clock, self.propagation.z_max
        if clock.z_max < z_max:
            steps = usual_clock(z_max, self._resolution).usual_steps
            clock = replace(clock, z_max=z_max, usual_steps=steps)
        whole = self.replaced(_skips_far_epochs=False)
        return whole._on(self.grid.width, clock, min(lg_gamma + 1e-6, self.grid.lg_edges[0]))

    def _layout(
        self, lg_gamma_min: float, room: float, demands: Demands | None = None
    ) -> tuple[float, Clock]:
        z_seen = math.inf
        if self._skips_far_epochs:
            z_seen = farthest_seen(self.propagation, lg_gamma_min, self.injected_masses[0])
        demands = demands or Demands(self.populations, self.propagation, {})
        return demands.layout(z_seen, self._resolution, room)

    def _on(self, width: float, clock: Clock, lg_gamma_min: float) -> "Model":
        """Return the model on other cells and steps. Its rates are then lazy."""
        grid = Grid.covering(lg_gamma_min, self.grid.lg_edges[-1], width, self.grid.nodes)
        if (grid, clock) == (self.grid, self.clock):
            return self
        return self.replaced(grid=grid, clock=clock).with_tables(None)

    def _check_blurring(self, source: Source) -> None:
        is_default = getattr(source.placement, "has_default_blurring", False)
        if self.is_lensed and is_default and not self.ties.sets(f"{source.name}.blurring"):
            raise InputError(
                "with a galactic_field, give its blurring outside the Galaxy, in degrees at "
                "10^19 V. It may be 0. The default of 15° stands for the Galaxy's field."
            )

    def _check_environments(self) -> None:
        for source in self.populations:
            with _naming(source):
                check_environment(self._box, source.environment, self.propagation, self.grid)

    def _check_processes(self, nuclei: Sequence[Nucleus]) -> None:
        if processes := self.propagation.processes:
            check_processes(processes, [*{*nuclei, PROTON}], self.grid.lg_gamma, self.clock.z)

    def _tabulate(self) -> Rates:
        return tabulate(self.propagation, self.grid, self.clock, self.injected)

    def _named(self) -> dict[str, Any]:
        return {source.name: source for source in self.populations} | {
            "propagation": self.propagation
        }

    def _with(self, named: Mapping[str, Any]) -> "Model":
        *populations, propagation = named.values()
        return self.replaced(populations=tuple(populations), propagation=propagation)


def box_of(model: Model) -> Box | None:
    """Return the tables of a model's environments, made anew if its parts have been changed."""
    return box_for(model.populations, model.propagation, model.grid, model._box)


def species_of(model: Model, source: Source) -> tuple[Nucleus, ...]:
    """Return the nuclei that leave a population's sources."""
    box = None if source.environment is None else box_of(model)
    return box.species if box else source.nuclei


@partial(jax.jit, static_argnums=1)
def _density(model: Model, every_epoch: bool) -> Density:
    return solve(model.propagation, model.tables(), model.injection(), every_epoch)


def _naming(source: Source) -> AbstractContextManager[None]:
    return errors.naming(f'population "{source.name}"')


def check_names(populations: Sequence[Source], propagation: Propagation) -> None:
    """Refuse names that would start the parameters of two owners."""
    listed = [source.name for source in populations]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"a model needs populations with distinct names, not {listed}.")
    if shared := [name for name in parameter_owners(propagation) if name in listed]:
        raise InputError(f'"{shared[0]}" names a population, and a field or process. Rename one.')
