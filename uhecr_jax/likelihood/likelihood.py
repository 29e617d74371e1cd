"""The deviance of a model against data, as a function of named parameters."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Bounds, Declaration
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.formatting import aligned, brief
from uhecr_jax.core.precision import require_float64
from uhecr_jax.core.pytree import Extensible
from uhecr_jax.core.tracing import is_users
from uhecr_jax.core.units import in_unit, is_quantity
from uhecr_jax.likelihood import checks
from uhecr_jax.likelihood._shifts import Systematics, expanded
from uhecr_jax.likelihood.dataset import Data
from uhecr_jax.likelihood.nuisances import Nuisances
from uhecr_jax.likelihood.setup import Extra, KnownRows, Method, Setup
from uhecr_jax.likelihood.term import Points, Term
from uhecr_jax.model.model import Model
from uhecr_jax.observables.secondary_rows import AnySecondaryRow
from uhecr_jax.parameters.free import Free, bounds_by_name, priors_by_name
from uhecr_jax.parameters.known import Known
from uhecr_jax.parameters.names import Values
from uhecr_jax.parameters.priors import Normal, Prior
from uhecr_jax.parameters.ties import Leader, Reader, Ties
from uhecr_jax.response.origins import SkyRows
from uhecr_jax.response.response import DirectSolve, Response
from uhecr_jax.sky.exposure import Exposure


class Likelihood(Extensible):
    """A model, data, and the parameters that are `free`. It is a pytree: pass it to `jit`.

    Every method takes a dict of named values; those that it lacks keep the model's. Every tool
    minimises or samples `deviance`, so all of them follow a subclass.

    Args:
        model: The sources and the propagation, at their starting values.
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
    # For each term, what weights its rows by its observatory's view of the sky, if that matters
    exposures: tuple[Exposure | None, ...] = eqx.field(compare=False)
    terms: tuple[Term, ...]
    systematics: dict[str, Any]
    centres: Points  # of normal priors, where a mock experiment has measured them anew
    shifts: Systematics = eqx.field(static=True)  # all; `systematics` has those in use
    free: Free = eqx.field(static=True)
    ties: Ties = eqx.field(static=True)
    normal_priors: tuple[tuple[str, Normal], ...] = eqx.field(static=True)
    extra_names: tuple[str, ...] = eqx.field(static=True)
    setup: Setup = eqx.field(static=True)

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
        extra: Extra | None = None,
        ties: Mapping[str, Leader] | None = None,
    ) -> None:
        require_float64("a likelihood needs float64: in float32 its χ² and Hessians are NaN.")
        bounds, priors = bounds or {}, priors or {}
        self.centres, self.extra_names = {}, tuple(extra or ())
        # The shifts and the terms, first with nothing free, to learn and check their names
        leaders = [leader for leader in (ties or {}).values() if isinstance(leader, str)]
        named = [*free, *bounds, *priors, *(ties or ()), *leaders]
        data, cascade = data.spelled_as(named), model.propagation.cascade
        if data.messengers:
            model = model._for_secondaries(
                data._lg_gamma_of_photons if cascade == "solved" else np.inf
            )
        else:
            model = model._for_cosmic_rays()
        self.shifts, self.terms = data.systematics, data.terms({})
        self.systematics = self.shifts.in_use(systematics or {}, named)
        checks.check_names(model, self.terms, extra or {}, self.nuisances.declarations())
        checks.check_owners(model, data)
        checks.check_sources(model, data)
        # Apply the ties to the starting values.
        self.ties = Ties.resolve(model.ties.leaders | dict(ties or {}), self._reader(model))
        model = model.with_ties(self.ties.within(model.declarations()))
        if self.ties:
            start = self.ties.apply({}, self._reader(model), every=True)
            model, self.systematics, self.terms = self._at(model, start)
        # What is free, with its priors and bounds
        read = self._reader(model)
        declared, tied = read({}).declared, self.ties.leaders
        start = model.values() | self.nuisances.values()
        self.free = Free.resolve(
            start, expanded(free, self.systematics), bounds, priors, declared, tied
        )
        if not data.measures_flux:
            self.free = self.free.with_highest_powers(start)
        stated = priors_by_name(priors, declared)
        usual = self.shifts.priors(self.systematics)
        self.normal_priors = _normal_priors(usual, stated, [*self.free.names, *tied])
        bound_of = bounds_by_name(bounds, declared)
        ranges = self.ranges | self.ties.ranges(self.free, bound_of, read)
        model = model._resolved(ranges)
        folder = None if cache_directory is None else Path(cache_directory)
        self.setup = Setup(model, data, folder, dict(extra or {}), ranges, start)
        # Refuse or warn before any time goes into the response.
        checks.check_tied_bounds(self.ties, bound_of)
        checks.check_cutoffs(model, ranges)
        for name, reason in self.idle.items():
            is_shifted = self.systematics.get(name, 0.0) != 0
            if name in self.free.names or is_shifted:
                raise InputError(f'"{name}" has no effect, because {reason}. Leave it out.')
        moving = {*ranges, *(name for name, value in self.systematics.items() if value)}
        heaviest = model.injected_masses[0]
        checks.caution(data, moving, heaviest)
        # The terms again, now wide enough for the free shifts, and the response to their rows
        terms = data.terms(ranges, self.systematics, heaviest, model.populations, cascade)
        self.terms = tuple(term.with_values(start) for term in terms)
        self.observer, self.exposures = self._observer(model, self.systematics, method)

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
        parts = (term.deviances(term.own(predicted)) for term in self.terms)
        return {key: points for part in parts for key, points in part.items()}

    def penalties(self, values: Values) -> Points:
        """Return what each Gaussian prior adds to the deviance."""
        return {name: jnp.sum(pull**2) for name, pull in self.pulls(values).items()}

    def pulls(self, values: Values) -> Points:
        """Return how far each parameter with a Gaussian prior is from its centre, in sigmas."""
        known, pulls = self.complete(values), {}
        # A shift that was not in use has its prior as soon as it is given.
        varied = {*self.free.names, *self.ties.leaders}
        usual = self.shifts.priors({*values, *self.systematics} - varied)
        for name, prior in (self.constraints | usual).items():
            unit, centre = known.declared[name].scale, self.centres.get(name, prior.mean)
            pulls[name] = jnp.asarray((known.stored[name] - centre / unit) / (prior.sigma / unit))
        return pulls

    def extras(self, values: Values) -> Points:
        """Return what each function of `extra` adds to the deviance."""
        return {
            name: checks.as_deviance(self.setup.extra[name](self.complete(values)), name)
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
        values = self.tied(values)
        predicted: Points = {}
        shifts = self.nuisances.shifts_at(values)
        by_term = jnp.split(rows, np.cumsum(self._row_counts)[:-1])
        for term, exposure, term_rows in zip(self.terms, self.exposures, by_term, strict=True):
            if exposure is not None:
                term_rows = exposure(term_rows, values)
            predicted |= term.predict_from_rows(term_rows, shifts, values)
        return predicted

    def draw(self, key: Array, values: Values) -> Points:
        """Return mock observations of the model at these values."""
        predicted = self.predictions(values)
        drawn: Points = {}
        for term, term_key in zip(self.terms, jax.random.split(key, len(self.terms)), strict=True):
            drawn |= term.draw(term_key, term.own(predicted))
        return drawn

    # Parameters

    @property
    def model(self) -> Model:
        """The model at the starting values."""
        return self.observer.model

    def model_at(self, values: Values) -> Model:
        """Return the model at these values, such as a fit's, with every tie applied."""
        return self.model.with_values(self.of_model(self.tied(values)))

    def values(self) -> dict[str, Any]:
        """Return the starting value of every parameter, free or not."""
        return self.model.values() | self.nuisances.values()

    @property
    def nuisances(self) -> Nuisances:
        """The shifts, and the parameters of a user's terms."""
        owners = {name: tree for term in self.terms for name, tree in term.nuisances().items()}
        return Nuisances(self.systematics, owners, self.shifts.declarations())

    def tied(self, values: Values) -> dict[str, Any]:
        """Return the values, and those of the parameters that follow them."""
        return self.ties.apply(values, self._reader(self.model)) if self.ties else dict(values)

    def complete(self, values: Values) -> Known:
        """Return the value of every parameter: given, tied, or else as at the start."""
        return self._reader(self.model)(self.tied(values))

    def plain(self, values: Values) -> dict[str, Any]:
        """Return the values without Astropy's units, which `jax.jit` would drop in silence."""
        if not any(map(is_quantity, jax.tree.leaves(dict(values)))):
            return dict(values)
        units = {name: declared.unit for name, declared in self.declarations().items()}
        return {name: in_unit(value, units.get(name, ""), name) for name, value in values.items()}

    def declarations(self) -> dict[str, Declaration]:
        """Return the range, unit, symbol and kind of every parameter."""
        return self.model.declarations() | self.nuisances.declarations()

    def of_model(self, named: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries that belong to the model, and are no nuisance parameters."""
        return self.nuisances.others(named)

    @property
    def ranges(self) -> dict[str, Bounds]:
        """The bounds of each free parameter."""
        return {
            parameter.name: (parameter.low, parameter.high) for parameter in self.free.parameters
        }

    @property
    def constraints(self) -> dict[str, Normal]:
        """The Gaussian priors. A shift has a unit one unless it is given another."""
        return dict(self.normal_priors)

    @property
    def idle(self) -> dict[str, str]:
        """The parameters that change no prediction here, each with the reason."""
        leading = {name for tie in self.ties for name in tie.inputs}
        data = self.setup.data
        idle = self.setup.model.idle_parameters() | data.idle_shifts()
        if not (data.of_kind("directions") or any(own.observatory for own in data.datasets)):
            angular = [
                name
                for name, declared in self.setup.model.declarations().items()
                if declared.angular
            ]
            idle |= dict.fromkeys(
                angular, "no arrival directions are fitted, and no table has an observatory"
            )
        return {name: reason for name, reason in idle.items() if name not in leading}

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
        priors = sum(np.size(start[name]) for name in self.constraints if name in self.setup.ranges)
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
        model, shifts, terms = self._at(self.model, self.tied(values))
        observer, exposures = self._observer(model, shifts, method)
        return self.replaced(
            observer=observer, exposures=exposures, systematics=shifts, terms=terms
        )

    def __repr__(self) -> str:
        rows = [["free", "start", "bounds", "normal prior"]]
        for name, (low, high) in self.ranges.items():
            prior = self.constraints.get(name)
            stated = f"{prior.mean:g} ± {prior.sigma:g}" if prior else ""
            rows.append([name, brief(self.setup.start[name]), f"{low:g} to {high:g}", stated])
        counts = [f"{key} ({np.size(points)})" for key, points in self.observed.items()]
        heading = f"{type(self).__name__} of {', '.join([*counts, *self.extra_names])}"
        return "\n".join([heading, *aligned(rows)])

    # A user's own code

    def has_users_code(self) -> bool:
        has_functions = self.extra_names or not all(tie.is_plain for tie in self.ties)
        return bool(has_functions) or super().has_users_code()

    @property
    def may_be_negative(self) -> bool:
        """Whether the deviance has a part that may be below zero: events, or the user's own."""
        is_own = bool(self.extra_names or self.nuisances.owners) or is_users(type(self))
        return is_own or any(term.is_unbinned for term in self.terms)

    def probe(self, x: Array, z: Array) -> Array:
        values = self.free.unpack(jnp.full(len(self.free.entries), x))
        rows = jnp.full(sum(self._row_counts), z)
        return self.with_rows(rows, values).deviance(values)

    def check(self) -> None:
        """Refuse a likelihood whose model, or whose user's code, has changed since it was built."""
        if isinstance(self.observer, Response):
            self.observer.check_model()
        self.require_unchanged("the likelihood")
        for process in self.model.propagation.processes:
            process.require_unchanged(f'process "{process.name}"')
        for name, owner in self.nuisances.owners.items():
            owner.require_unchanged(f'term "{name}"')

    def _at(self, model: Model, values: Values) -> tuple[Model, dict[str, Any], tuple[Term, ...]]:
        """Return the parts that hold the parameters, at values that are tied already."""
        given = self.nuisances.shifts_at(values).items()
        shifts = {name: float(value) for name, value in given if value or name in self.systematics}
        terms = tuple(term.with_values(values) for term in self.terms)
        return model.with_values(self.of_model(values)), shifts, terms

    def _reader(self, model: Model) -> Reader:
        return self.nuisances.reader(model.known)

    @property
    def _row_counts(self) -> list[int]:
        pairs = zip(self.terms, self.exposures, strict=True)
        return [(exposure or term.window).rows for term, exposure in pairs]

    def _observer(
        self, model: Model, shifts: Values, method: Method
    ) -> tuple[Response | DirectSolve, tuple[Exposure | None, ...]]:
        ranges = self.of_model(self.setup.ranges)
        return self.setup.observer_of_terms(self.terms, model, shifts, ranges, method)

    def _further_rows(
        self,
        weights: np.ndarray,
        counted: Sequence[AnySecondaryRow | None] = (),
        selection: np.ndarray | None = None,
        by_solver: bool = False,
    ) -> Response | DirectSolve:
        """Return the function that gives rows which are in no term, such as a picture's."""
        # An expansion would cost far more than the few solves that such rows need.
        method: Method = "response" if self.has_plain_response and not by_solver else "solver"
        ranges, sky = self.of_model(self.setup.ranges), SkyRows.of([len(weights)], [selection])
        return self.setup.observer(self.model, weights, ranges, method, counted, sky)


def _normal_priors(
    usual: Mapping[str, Normal], stated: Mapping[str, Prior], varied: Sequence[str]
) -> tuple[tuple[str, Normal], ...]:
    priors = {**usual, **{name: stated[name] for name in varied if name in stated}}
    return tuple((name, prior) for name, prior in priors.items() if isinstance(prior, Normal))
