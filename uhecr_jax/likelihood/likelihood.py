"""The deviance of a model against data, as a function of named parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress
from pathlib import Path
from typing import Any, Literal, Self, cast, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Bounds, Declaration
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.formatting import abridged, aligned, brief
from uhecr_jax.core.machine import require_float64
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.core.tracing import is_users
from uhecr_jax.likelihood import checks
from uhecr_jax.likelihood.data import Data, energy_scales, only, secondaries, spelled_as
from uhecr_jax.likelihood.unconstrained import Unconstrained
from uhecr_jax.measurements.systematics import Nuisances, Systematics
from uhecr_jax.measurements.term import Points, Term
from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import lg_gamma_of_cutoffs
from uhecr_jax.parameters import names
from uhecr_jax.parameters.free import Free, bounds_by_name, priors_by_name
from uhecr_jax.parameters.names import Known, Ranges, Values
from uhecr_jax.parameters.priors import Normal, Prior
from uhecr_jax.parameters.ties import Leader, Ties
from uhecr_jax.physics.nuclei import lg_rest_energy
from uhecr_jax.response.direct import DirectSolve
from uhecr_jax.response.response import Response
from uhecr_jax.response.rows import ModelTables, Rows
from uhecr_jax.sky.exposure import Weighting, weighted

Method = Literal["response", "solver"]
PICTURE_MARGIN = 0.3  # dex: how far below the data a picture draws the model


@dataclass(frozen=True)
class _Inputs:
    """What a likelihood was built from.

    Compiled code reads only `extra`, which has a digest. So none of it is compared, and likelihoods
    of the same shapes share their compiled functions.
    """

    data: Data = field(compare=False)
    extra: checks.Extra = field(compare=False)
    varied: Ranges = field(compare=False)
    start: Values = field(compare=False)
    idle: dict[str, str] = field(compare=False)
    cache_directory: Path | None = field(compare=False)
    tables: ModelTables = field(compare=False)  # for further responses


class Likelihood(Extensible):
    """A model, data, and the parameters that are `free`. It is a pytree: pass it to `jit`.

    Every method takes a dict of named values; those that it lacks keep the model's. Every tool
    minimises or samples `deviance`, so all of them follow a subclass.

    Args:
        model: The sources and the propagation, at their starting values. Its grid is widened if
            the data or the bounds reach beyond it.
        data: The measurements.
        free: The names of the parameters that vary. "NAME.fractions" stands for all below it.
        bounds: A lower and an upper bound by name, in place of the declared range.
        priors: A prior by name. A normal one adds its square to the deviance.
        systematics: The start of shifts such as "xmax_shift", in units of their errors.
        method: "response", or "solver" for a solve at each evaluation.
        cache_directory: Where to keep the response.
        extra: By name, functions that return a further deviance from every parameter's value.
        ties: For each parameter that follows, the name of another or a function of the values.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> source = uj.Population("a", gamma=2.0, lg_rigidity_cutoff=19.0, fractions={"N": 1.0})
        >>> model, data = uj.Model(source, lg_energy_min=18.4, lazy=True), uj.Data("auger-2020")
        >>> likelihood = uj.Likelihood(model, data, free=["a.gamma", "a.emissivity"])
        >>> list(jax.grad(likelihood.deviance)({"a.gamma": 2.2}))
        ['a.gamma']
    """

    observer: Response | DirectSolve  # from the model's values to the rows
    weighting: Weighting = eqx.field(compare=False)  # from those to what each observatory sees
    terms: tuple[Term, ...]  # from that to each measurement's deviance
    systematics: dict[str, Any]
    centres: Points  # of normal priors, where a mock experiment has measured them anew
    shifts: Systematics = eqx.field(static=True)  # all; `systematics` has those in use
    free: Free = eqx.field(static=True)
    ties: Ties = eqx.field(static=True)
    normal_priors: tuple[tuple[str, Normal], ...] = eqx.field(static=True)
    extra_names: tuple[str, ...] = eqx.field(static=True)
    _inputs: _Inputs = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        data: Data,
        free: Sequence[str] = (),
        *,
        bounds: Mapping[str, Bounds] | None = None,
        priors: Mapping[str, Prior] | None = None,
        systematics: Mapping[str, float] | None = None,
        method: Method = "response",
        cache_directory: Path | None = None,
        extra: checks.Extra | None = None,
        ties: Mapping[str, Leader] | None = None,
    ) -> None:
        require_float64("a likelihood needs float64: in float32 its χ² and Hessians are NaN.")
        bounds, priors, extra, ties = bounds or {}, priors or {}, extra or {}, ties or {}
        self.centres, self.extra_names = {}, tuple(extra)

        # The names of the nuisance parameters
        leaders = [leader for leader in ties.values() if isinstance(leader, str)]
        named = [*free, *bounds, *priors, *ties, *leaders]
        data = spelled_as(data, named)
        checks.check_owners(model, data, extra)
        self.shifts = Systematics.of(data.datasets)
        in_use = self.shifts.in_use(systematics or {}, named)
        owners = {term.name: term for term in data.custom}
        nuisances = Nuisances(in_use, owners, self.shifts.declarations())

        # The starting values, with the ties applied
        if data.messengers:
            is_solved = model.propagation.cascade == "solved"
            model = model.for_secondaries(
                secondaries(data).lg_gamma_for_photons if is_solved else np.inf
            )
        else:
            model = model.for_cosmic_rays()
        self.ties = Ties.resolve(model.ties.leaders | dict(ties), nuisances.reader(model.known))
        model = model.with_ties(self.ties.within(model.declarations()))
        if self.ties:
            tied = self.ties.apply({}, nuisances.reader(model.known), every=True)
            model = model.with_values(nuisances.others(tied))
            nuisances = nuisances.with_values(tied)
        self.systematics = shifts = dict(nuisances.shifts)
        read, start = nuisances.reader(model.known), model.values() | nuisances.values()

        # What is free, with its priors and bounds. A group frees only its shifts in use.
        declared, followers = read({}).declared, self.ties.leaders
        groups = [[shift for shift in shifts if shift.startswith(f"{n}.")] or [n] for n in free]
        self.free = Free.resolve(start, [*chain(*groups)], bounds, priors, declared, followers)
        if not data.measures_flux:
            self.free = self.free.with_highest_powers(start)
        stated = priors_by_name(priors, declared)
        chosen = {name: stated[name] for name in (*self.free.names, *followers) if name in stated}
        every = {**self.shifts.priors(shifts), **chosen}.items()
        self.normal_priors = tuple((n, prior) for n, prior in every if isinstance(prior, Normal))
        bound_of = bounds_by_name(bounds, declared)
        varied = self.ranges | self.ties.ranges(self.free, bound_of, read)
        model = model.widened(lg_gamma_max=lg_gamma_of_cutoffs(model.populations, varied))
        model = model.resolved(varied)
        leading = {name for tie in self.ties for name in tie.inputs}
        idle = {
            n: why for n, why in checks.idle_parameters(model, data).items() if n not in leading
        }

        # Refuse or warn before any time goes into the response.
        checks.check_tied_bounds(self.ties, bound_of)
        for name, reason in idle.items():
            if name in self.free.names or shifts.get(name):
                raise InputError(f'"{name}" has no effect, because {reason}. Leave it out.')
        checks.caution(model, data, {*varied, *(name for name in shifts if shifts[name])})
        self.terms = tuple(d.term(model, varied, shifts).with_values(start) for d in data.datasets)
        parts = (part for term in self.terms for part in term.observed)
        checks.check_distinct([checks.OTHER, *parts, *extra, *declared])  # each may have a prior

        model = _reaching_down(model, self.terms, shifts, secondaries(data), varied)
        folder = None if cache_directory is None else Path(cache_directory)
        self._inputs = _Inputs(data, dict(extra), varied, start, idle, folder, ModelTables(model))
        self.observer, self.weighting = self._observe_terms(model, method)

    # The deviance

    def deviance(self, values: Values) -> Array:
        """Return -2 ln(likelihood over that of a perfect model), Gaussian priors included."""
        return jnp.asarray(sum(self.parts(values).values()))

    def parts(self, values: Values) -> Points:
        """Return the deviance of each measurement, of each Gaussian prior and of each extra."""
        measured = jax.tree.map(jnp.sum, self.pointwise(self.predictions(values)))
        return measured | self.penalties(values) | jax.tree.map(jnp.sum, self.extras(values))

    def account(self, values: Values) -> Points:
        """Return parts that sum to the deviance. What a subclass adds to that is "other"."""
        parts = self.parts(values)
        if type(self).deviance is Likelihood.deviance:
            return parts
        return parts | {checks.OTHER: self.deviance(values) - sum(parts.values())}

    def pointwise(self, predicted: Points) -> Points:
        """Return the deviance of each observed point."""
        return {part: d for term in self.terms for part, d in term.deviances(predicted).items()}

    def penalties(self, values: Values) -> Points:
        """Return what each Gaussian prior adds to the deviance."""
        return {name: jnp.sum(pull**2) for name, pull in self.pulls(values).items()}

    def pulls(self, values: Values) -> Points:
        """Return how far each parameter with a Gaussian prior is from its centre, in sigmas."""
        known, pulls = self.complete(values), {}
        # A shift that was not in use has its prior as soon as it is given.
        varied = {*self.free.names, *self.ties.leaders}
        given = names.by_leaf(values, self.declarations)
        usual = self.shifts.priors({*given, *self.systematics} - varied)
        for name, prior in (self.constraints | usual).items():
            unit, centre = known.declared[name].scale, self.centres.get(name, prior.mean)
            pulls[name] = jnp.asarray((known.stored[name] - centre / unit) / (prior.sigma / unit))
        return pulls

    def extras(self, values: Values) -> Points:
        """Return what each function of `extra` adds to the deviance."""
        return {
            name: checks.as_deviance(self._inputs.extra[name](self.complete(values)), name)
            for name in self.extra_names
        }

    # Predictions

    def predictions(self, values: Values) -> Points:
        """Return the expected value of every observed point."""
        return self.predictions_from_rows(self.rows(values), values)

    def rows(self, values: Values) -> Float[Array, " row"]:
        """Return what the data depend on: a few sums over the flux, linear in the emissivities."""
        return self.observer(self.of_model(self.tied(values)))

    def predictions_from_rows(self, rows: Float[Array, " row"], values: Values) -> Points:
        """Return the expected value of every observed point; only nuisances and blurrings count."""
        values, predicted = self.tied(values), dict[str, Array]()
        with_shifts = values | self._nuisances.shifts_at(values)
        for term, term_rows in zip(self.terms, self.weighting(rows, values), strict=True):
            if fixed := [name for name in term.built_in() if name in values]:
                raise InputError(
                    f'"{fixed[0]}" was fixed when the likelihood was built. List it as free.'
                )
            predicted |= term.predict(term_rows, with_shifts)
        return predicted

    def draw(self, key: Array, values: Values) -> Points:
        """Return mock observations of the model at these values."""
        predicted = self.predictions(values)
        drawn: Points = {}
        for term, term_key in zip(self.terms, jax.random.split(key, len(self.terms)), strict=True):
            drawn |= term.draw(term_key, predicted)
        return drawn

    # Parameters

    @property
    def model(self) -> Model:
        """The model at the starting values."""
        return self.observer.model

    @property
    def data(self) -> Data:
        """The measurements that it was built on."""
        return self._inputs.data

    @property
    def start(self) -> Values:
        """The values that it was built with, as plain numbers even under `jit`."""
        return self._inputs.start

    def unconstrained(self) -> Unconstrained:
        """Return the deviance as a function of one vector without bounds, for Optax."""
        return Unconstrained(self)

    def model_at(self, values: Values) -> Model:
        """Return the model at these values, such as a fit's, with every tie applied."""
        return self.model.with_values(self.of_model(self.tied(values)))

    def values(self) -> dict[str, Any]:
        """Return the starting value of every parameter, free or not."""
        return self.model.values() | self._nuisances.values()

    def tied(self, values: Values) -> dict[str, Any]:
        """Return the values, and those of the parameters that follow them."""
        if not self.ties:
            return names.by_leaf(values, self.declarations)
        return self.ties.apply(values, self._nuisances.reader(self.model.known))

    def shifts_at(self, values: Values) -> dict[str, Any]:
        """Return each systematic shift that is in use, given or tied."""
        return self._nuisances.shifts_at(self.tied(values))

    def complete(self, values: Values) -> Known:
        """Return the value of every parameter: given, tied, or else as at the start."""
        return self._nuisances.reader(self.model.known)(self.tied(values))

    def plain(self, values: Values) -> dict[str, Any]:
        """Return the values as `jax.jit` can take them: by leaf, and without Astropy's units."""
        return names.plain(values, self.declarations)

    def declarations(self) -> dict[str, Declaration]:
        """Return the range, unit, symbol and kind of every parameter."""
        return self.model.declarations() | self._nuisances.declarations()

    def of_model(self, named: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries that belong to the model, and are no nuisance parameters."""
        return self._nuisances.others(named)

    @property
    def ranges(self) -> dict[str, Bounds]:
        """The bounds of each free parameter."""
        return self.free.ranges

    @property
    def varied(self) -> Ranges:
        """The same, with the ranges of the parameters that are tied to those."""
        return self._inputs.varied

    @property
    def constraints(self) -> dict[str, Normal]:
        """The Gaussian priors. A shift has a unit one unless it is given another."""
        return dict(self.normal_priors)

    @property
    def idle(self) -> dict[str, str]:
        """The parameters that change no prediction here, each with the reason."""
        return dict(self._inputs.idle)

    @property
    def has_plain_response(self) -> bool:
        """Whether the deviance is one matrix product: no solve, and no expansion."""
        return isinstance(self.observer, Response) and not self.observer.is_expanded

    def degrees_of_freedom(self) -> tuple[int, int]:
        """Return the number of data points, and that of independent parameters.

        Each Gaussian prior on what varies counts as a point, as does each number of an extra.
        """
        start, further = self.values(), jax.eval_shape(lambda: self.extras({})).values()
        points = sum(term.count_points() for term in self.terms) + sum(e.size for e in further)
        priors = sum(np.size(start[name]) for name in self.constraints if name in self.varied)
        return int(points + priors), len(self.free.entries) - len(self.free.simplexes)

    # Other likelihoods made from this one

    @property
    def observed(self) -> Points:
        """Every observed point."""
        return {key: points for term in self.terms for key, points in term.observed.items()}

    def with_observed(self, observed: Points, centres: Points | None = None) -> Self:
        """Return the likelihood of other observations, and of other centres of Gaussian priors.

        Where none are given, its own stay.
        """
        terms = tuple(
            term.with_observed({key: observed[key] for key in term.observed}) if observed else term
            for term in self.terms
        )
        return self.replaced(terms=terms, centres=dict(centres or self.centres))

    def with_rows(self, rows: Float[Array, " row"], values: Values) -> Self:
        """Return the likelihood that takes these rows as known at these very values."""
        keys = frozenset(self.of_model(self.tied(values)))
        given = {
            k: v for k, v in self.of_model(values).items() if k in keys and not self.ties.sets(k)
        }
        return self.replaced(observer=KnownRows(self.observer, given, rows, keys))

    def rebuilt(self, values: Values, method: Method = "response") -> Self:
        """Return the likelihood with other starting values, of free or fixed parameters."""
        changed = with_start(self, values)
        observer, weighting = changed._observe_terms(changed.model, method)
        return cast(Self, changed.replaced(observer=observer, weighting=weighting))

    def __repr__(self) -> str:
        rows = [["free", "start", "bounds", "normal prior"]]
        for name, (low, high) in self.ranges.items():
            prior = self.constraints.get(name)
            stated = f"{prior.mean:g} ± {prior.sigma:g}" if prior else ""
            rows.append([name, brief(self.start[name]), f"{low:g} to {high:g}", stated])
        counts = [f"{key} ({np.size(points)})" for key, points in self.observed.items()]
        heading = f"{type(self).__name__} of {', '.join([*counts, *self.extra_names])}"
        return "\n".join([heading, *abridged(aligned(rows))])

    # A user's own code

    def has_users_code(self) -> bool:
        has_functions = self.extra_names or not all(tie.is_plain for tie in self.ties)
        return bool(has_functions) or super().has_users_code()

    @property
    def may_be_negative(self) -> bool:
        """Whether the deviance has a part that may be below zero: events, or the user's own."""
        is_users_code = bool(self.extra_names or self._nuisances.owners) or is_users(type(self))
        return is_users_code or any(term.is_unbinned for term in self.terms)

    def probe(self, x: Array, z: Array) -> Array:
        values = self.free.unpack(jnp.full(len(self.free.entries), x))
        rows = jnp.full(sum(self.weighting.sizes), z)
        return self.with_rows(rows, values).deviance(values)

    def check(self) -> None:
        """Refuse a likelihood whose model, or whose user's code, has changed since it was built."""
        if isinstance(self.observer, Response):
            self.observer.check_model()
        self.require_unchanged("the likelihood")
        for process in self.model.propagation.processes:
            process.require_unchanged(f'process "{process.name}"')
        for name, owner in self._nuisances.owners.items():
            owner.require_unchanged(f'term "{name}"')

    @property
    def _nuisances(self) -> Nuisances:
        owners = {name: tree for term in self.terms for name, tree in term.nuisances().items()}
        return Nuisances(self.systematics, owners, self.shifts.declarations())

    def _observe_terms(self, model: Model, method: Method) -> tuple[Any, Weighting]:
        for scale in energy_scales(self.data):
            scale.check(self.systematics)
        pairs = zip(self.terms, self.data.datasets, strict=True)
        parts = [(term.rows(model, self.systematics), dataset.seen_by) for term, dataset in pairs]
        rows, weighting = weighted(parts, model, self.varied)
        return self._observer(model, rows, method), weighting

    def _observer(self, model: Model, rows: Rows, method: Method) -> Response | DirectSolve:
        if method not in get_args(Method):
            raise InputError(f'no method "{method}". {suggest(method, get_args(Method))}')
        inputs = self._inputs
        if method == "solver":
            return DirectSolve(model, rows, inputs.tables)
        ranges = self.of_model(self.varied)
        return Response(model, rows, ranges, inputs.cache_directory, inputs.tables)


def _reaching_down(
    model: Model, terms: Sequence[Term], shifts: Values, messengers: Rows, varied: Ranges
) -> Model:
    """Return the model on a grid that starts low enough for all that the terms look at."""
    lg_energy = min(term.lg_energy_lowest(shifts) for term in terms)
    lg_gamma = lg_energy - lg_rest_energy(model.injected_masses[0])
    of_parents, lowest = messengers.lg_gamma_of_parents(model), model.grid.lg_edges[0]
    if lg_gamma >= lowest - 1e-9 and of_parents >= lowest - 1e-6:
        return model
    return model.widened(min(lg_gamma - PICTURE_MARGIN, of_parents)).resolved(varied)


def with_start(likelihood: Likelihood, values: Values) -> Likelihood:
    """Return the likelihood with other starting values, on the same response."""
    values = likelihood.tied(values)
    model = likelihood.model.with_values(likelihood.of_model(values))
    return likelihood.replaced(
        observer=likelihood.observer.replaced(model=model),
        weighting=likelihood.weighting.with_values(values),
        terms=tuple(term.with_values(values) for term in likelihood.terms),
        systematics=likelihood._nuisances.with_values(values).shifts,
    )


def with_data(likelihood: Likelihood, data: Data) -> Likelihood:
    """Return the likelihood of other tables. It solves anew only if they need other rows."""
    model, start = likelihood.model, likelihood.values()
    terms = (d.term(model, likelihood.varied, likelihood.systematics) for d in data.datasets)
    changed = likelihood.replaced(
        terms=tuple(term.with_values(start) for term in terms),
        _inputs=replace(likelihood._inputs, data=data),
    )
    pairs = zip(changed.terms, likelihood.terms, strict=True)
    is_same = all(new.window == old.window for new, old in pairs)
    return changed if is_same else changed.rebuilt({}, "solver")


def without_slack_bounds(likelihood: Likelihood, parts: Mapping[str, float]) -> Likelihood:
    """Return it, to be `rebuilt`, without the bounds whose `parts` show that they are not met."""
    terms = likelihood.terms
    are_kept = [not term.is_bound or any(parts[part] for part in term.observed) for term in terms]
    if all(are_kept) or not any(are_kept) or likelihood.has_users_code():
        return likelihood
    inputs = replace(likelihood._inputs, data=only(likelihood.data, are_kept))
    return likelihood.replaced(terms=tuple(compress(terms, are_kept)), _inputs=inputs)


def at_exposure(likelihood: Likelihood, scale: float) -> tuple[list[Any], Likelihood]:
    """Return the tables at `scale` times the exposure and all statistics, and their likelihood."""
    planned = [dataset.table.scaled(scale) for dataset in likelihood.data.datasets]
    return planned, with_data(likelihood, likelihood.data.with_measurements(planned))


def extra_of(likelihood: Likelihood) -> checks.Extra:
    """Return the user's functions that add to the deviance."""
    return likelihood._inputs.extra


def without_tables(likelihood: Likelihood) -> Likelihood:
    """Leave behind the solver's tables, which are large and which only build responses."""
    return likelihood.replaced(
        _inputs=replace(likelihood._inputs, tables=ModelTables(likelihood.model))
    )


class FurtherRows(eqx.Module):
    """The function from named values to rows that are in no term, such as a picture's."""

    likelihood: Likelihood
    observer: Response | DirectSolve
    weighting: Weighting

    def __init__(
        self, likelihood: Likelihood, rows: Rows, seen_by: Any = None, is_single_use: bool = False
    ) -> None:
        model, self.likelihood = likelihood.model, likelihood
        rows, self.weighting = weighted([(rows, seen_by)], model, likelihood.varied)
        # An expansion would cost far more than the few solves that such rows need. For one set of
        # values, a solve for each shell is also quicker than a response of so many split rows.
        is_solved = not likelihood.has_plain_response or (rows.has_origins and is_single_use)
        self.observer = likelihood._observer(model, rows, "solver" if is_solved else "response")

    def __call__(self, values: Values) -> Float[Array, " row"]:
        """Return the rows."""
        values = self.likelihood.of_model(self.likelihood.tied(values))
        return self.weighting(self.observer(values), values)[0]

    @eqx.filter_jit
    def by_population(self, values: Values) -> Float[Array, "population row"]:
        """Return each population's part of them."""
        values = self.likelihood.of_model(self.likelihood.tied(values))
        return jnp.stack(
            [self.weighting(r, values)[0] for r in self.observer.by_population(values)]
        )


class KnownRows(eqx.Module):
    """A response whose `rows` are known already, for the very arrays `given`.

    A scan computes them once for many evaluations. `names` are those of `given` and of their ties.
    """

    observer: Response | DirectSolve
    given: dict[str, Any]
    rows: Float[Array, " row"]
    names: frozenset[str] = eqx.field(static=True)

    @property
    def model(self) -> Model:
        """The model at the starting values."""
        return self.observer.model

    def __call__(self, values: Values) -> Float[Array, " row"]:
        """Return the observables."""
        is_known = values.keys() == self.names and all(
            values[name] is value for name, value in self.given.items()
        )
        return self.rows if is_known else self.observer(values)
