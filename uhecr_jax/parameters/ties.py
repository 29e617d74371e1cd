"""Ties: parameters that follow another, or a function of the others."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhecr_jax.core.declaration import SCALED, Bounds, is_traced
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.tracing import Program, reads
from uhecr_jax.parameters import shares
from uhecr_jax.parameters.free import Free
from uhecr_jax.parameters.names import (
    Declarations,
    Known,
    Ranges,
    Values,
    by_leaf,
    expand,
    public_name,
)

Leader = str | Callable[[Values], Any]
Reader = Callable[[Values], Known]  # from some values to those of every parameter, without ties
SAMPLES, MARGIN = 1024, 0.05


@dataclass(frozen=True)
class Tie:
    """The parameter `name` follows `leader`, which reads the parameters `inputs`."""

    name: str
    leader: Leader = field(compare=False)
    inputs: tuple[str, ...]
    digest: str  # of the leader's function, or else its name
    mates: tuple[str, ...]  # if it is a share, the others of its group

    @property
    def is_plain(self) -> bool:
        """Whether it follows another parameter, and not a function."""
        return isinstance(self.leader, str)

    def value(self, known: Known) -> dict[str, Any]:
        """Return its value, under the name that float32 can hold if it is a power."""
        if not isinstance(self.leader, str):
            return {self.name: self.leader(known)}
        if known.declared[self.name].scaled and known.declared[self.leader].scaled:
            return {self.name + SCALED: known[self.leader + SCALED]}
        return {self.name: known[self.leader]}


@dataclass(frozen=True)
class Ties:
    """All the ties. Those of one stage read only what the earlier stages have set."""

    stages: tuple[tuple[Tie, ...], ...] = ()

    @classmethod
    def resolve(cls, given: Mapping[str, Leader], read: Reader) -> "Ties":
        """Check and order the ties. "a.fractions" may follow "b.fractions" as a whole."""
        if not given:
            return cls()
        start, ties = read({}), dict[str, Tie]()
        for name, leader in given.items():
            for follower, followed in _pairs(name, leader, start).items():
                tie = _tie(follower, followed, start)
                # A likelihood repeats its model's ties, perhaps by the name of their group.
                if ties.setdefault(follower, tie).leader != tie.leader:
                    raise InputError(f'ties: "{follower}" is tied twice. Keep one.')
        return cls(_in_stages(ties.values(), start.declared))

    def __iter__(self) -> Any:
        return (tie for stage in self.stages for tie in stage)

    def __bool__(self) -> bool:
        return bool(self.stages)

    @property
    def leaders(self) -> dict[str, Leader]:
        """What each tied parameter follows."""
        return {tie.name: tie.leader for tie in self}

    def within(self, names: Container[str]) -> "Ties":
        """Return the ties that involve no other parameters than these."""
        kept = (
            tuple(tie for tie in stage if all(name in names for name in (tie.name, *tie.inputs)))
            for stage in self.stages
        )
        return Ties(tuple(filter(None, kept)))

    def following(self, names: Iterable[str]) -> set[str]:
        """Return the tied parameters that move when these do."""
        moved, followers = set(names), set()
        for tie in self:
            if moved.intersection(tie.inputs):
                moved.update((tie.name, *tie.mates))
                followers.add(tie.name)
        return followers

    def sets(self, name: str) -> bool:
        """Return whether a tie decides a parameter: it follows, or is a share that gives way."""
        return any(name == tie.name or name in tie.mates for tie in self)

    def refuse_moving(self, name: str, where: str) -> None:
        """Refuse to vary a parameter whose value a tie decides."""
        if name in self.leaders:
            raise InputError(f'{where}: "{name}" is tied. Vary what it follows.')
        for tie in self:
            if name in tie.mates:
                raise InputError(
                    f'{where}: "{name}" gives way to "{tie.name}", which is tied, so it cannot '
                    "vary on its own. Leave it out."
                )

    def apply(self, values: Values, read: Reader, every: bool = False) -> dict[str, Any]:
        """Return the values, and those of the parameters that follow them, or of `every` tie."""
        values = by_leaf(values, lambda: read({}).declared)
        if not self:
            return values
        start = read({})
        given = {public_name(key, start.declared): key for key in values}
        ignored = {tie.name: values.pop(given[tie.name]) for tie in self if tie.name in given}
        moved = {*given, *self.following(given)}
        for stage in self.stages:
            if due := [tie for tie in stage if every or tie.name in moved]:
                known = read(values)
                for tie in due:
                    values |= tie.value(known)
                values |= self._given_way(due, values, known)
        for name, value in ignored.items():
            _warn_if_ignored(name, given[name], value, values, read)
        return values

    def ranges(self, free: Free, given: Ranges, read: Reader) -> dict[str, Bounds]:
        """Return the range that each tied parameter covers while the free ones keep their bounds.

        That of a function is found by sampling, unless it is `given`.
        """
        found = free.ranges
        start, moving, sampled = read({}), self.following(free.names), None
        for tie in (tie for tie in self if tie.name in moving):
            declared, spans = start.declared[tie.name], [found.get(name) for name in tie.inputs]
            if isinstance(tie.leader, str):
                found[tie.name] = found.get(tie.leader, declared.limits)
            elif tie.name in given:
                found[tie.name] = given[tie.name]
            elif np.isfinite([span for span in spans if span]).all():
                sampled = sampled or self._sampled(free, read)
                low, high = np.nanmin(sampled[tie.name]), np.nanmax(sampled[tie.name])
                margin = MARGIN * ((high - low) or abs(high) or 1.0)
                found[tie.name] = low - margin, high + margin
            else:
                is_fixed = declared.expanded and not callable(declared.range)
                found[tie.name] = declared.range if is_fixed else declared.limits  # type: ignore[assignment]
            found[tie.name] = tuple(np.clip(found[tie.name], *declared.limits).tolist())
        return {name: span for name, span in found.items() if name in moving}

    def _sampled(self, free: Free, read: Reader) -> dict[str, np.ndarray]:
        low, high = free.limits
        start, is_bounded = free.pack(read({})), np.isfinite(high - low)
        low, high = np.where(is_bounded, [low, high], start)
        share = np.random.default_rng(0).uniform(-0.2, 1.2, (SAMPLES, len(low))).clip(0, 1)

        def tied(vector: Any) -> dict[str, Any]:
            known = read(self.apply(free.unpack(vector), read))
            return {tie.name: known[tie.name] for tie in self}

        return jax.device_get(jax.jit(jax.vmap(tied))(low + (high - low) * share))

    def _given_way(self, due: list[Tie], values: Values, known: Known) -> dict[str, Any]:
        """Return the shares of each group in which one has just followed its leader."""
        tied = self.leaders
        found: dict[str, Any] = {}
        for group, members in shares.groups(known.declared).items():
            if any(tie.name in members for tie in due) and not all(n in tied for n in members):
                now = {n: values.get(n, known[n]) if n in tied else known[n] for n in members}
                found |= shares.giving_way(now, tied, group)
        return found


def _pairs(name: str, leader: Leader, start: Known) -> dict[str, Leader]:
    """Return the leader of the parameter of this name, or of each one below it."""
    followers = expand(name, start.declared, "ties")
    if not isinstance(leader, str):
        if not callable(leader) or followers != [name]:
            raise InputError(
                f'ties: "{name}" follows {leader!r}. Give the name of a parameter, or tie one '
                "parameter to a function of the values."
            )
        return {name: leader}
    pairs: dict[str, Leader] = {
        follower: leader + follower.removeprefix(name) for follower in followers
    }
    if set(pairs.values()) != set(expand(leader, start.declared, "ties")):
        raise InputError(
            f'ties: "{name}" and "{leader}" do not hold the same parameters. Tie them one by one.'
        )
    return pairs


def _tie(name: str, leader: Leader, start: Known) -> Tie:
    declared, stored = start.declared, start.stored
    if isinstance(leader, str):
        both = declared[name], declared[leader]
        units = {about.unit for about in both} - {""}
        if len(units) > 1 or sum(about.kind == "power" for about in both) == 1:
            raise InputError(
                f'ties: "{name}" and "{leader}" have different units. In Python, tie it to a '
                "function that converts one to the other."
            )
        inputs, digest, shape = {leader}, leader, np.shape(stored[leader])
    else:

        def tied(numbers: list[Any]) -> Any:
            return leader(Known(dict(zip(stored, numbers, strict=True)), declared))

        shape = jax.eval_shape(lambda numbers: jnp.asarray(tied(numbers)), [*stored.values()]).shape
        is_read = reads(tied, [*stored.values()])
        inputs = {key for key, read in zip(stored, is_read, strict=True) if read}
        digest = Program.of(tied, [*stored.values()]).digest
    if shape != np.shape(stored[name]):
        raise InputError(
            f'ties: "{name}" has the shape {np.shape(stored[name])}, and what it follows {shape}.'
        )
    groups = shares.groups(declared).values()
    inputs = inputs.union(*(members for members in groups if inputs.intersection(members)))
    mates = (
        member for members in groups if name in members for member in members if member != name
    )
    return Tie(name, leader, tuple(sorted(inputs)), digest, tuple(mates))


def _in_stages(ties: Iterable[Tie], declared: Declarations) -> tuple[tuple[Tie, ...], ...]:
    def node(name: str) -> str:
        return shares.group_of(name, declared[name]) or name

    ties, order, stages = list(ties), TopologicalSorter[str](), []
    for tie in ties:
        order.add(node(tie.name), *map(node, tie.inputs))
    try:
        order.prepare()
    except CycleError as error:
        circle = " follows ".join(f'"{name}"' for name in reversed(error.args[1]))
        raise InputError(
            f"ties: {circle}, which is a circle. Leave one untied. Shares that sum to 1 count as "
            "one parameter here."
        ) from None
    while ready := order.get_ready():
        order.done(*ready)
        stages.append(tuple(tie for tie in ties if node(tie.name) in ready))
    return tuple(filter(None, stages))


def _warn_if_ignored(name: str, key: str, value: Any, tied: Values, read: Reader) -> None:
    """Warn of a value for a tied parameter that is neither its start nor what the tie gives."""
    start = read({})
    if is_traced((value, tied, start.stored)):
        return
    asked = start.declared[name].stored(value, key) if key == name else value
    if not any(np.allclose(asked, known.stored[name], 1e-9, 0) for known in (start, read(tied))):
        warn(f'"{name}" is tied, so the value given for it is not used.')
