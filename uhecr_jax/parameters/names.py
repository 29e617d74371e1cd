"""Parameters by name: `nuclei.gamma`, `nuclei.fractions.He`, `propagation.cosmology.h0`."""

import dataclasses
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import DictKey, GetAttrKey, SequenceKey, keystr

from uhecr_jax.core.declaration import SCALED, Bounds, Declaration, is_traced
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.machine import float_type
from uhecr_jax.core.units import in_unit, is_quantity
from uhecr_jax.parameters import shares

Values = Mapping[str, Any]
Tree = TypeVar("Tree")
Ranges = Mapping[str, Bounds]
Declarations = Mapping[str, Declaration]
RESERVED = ("propagation", "systematics")


def check_owner(name: str, what: str) -> None:
    """Refuse a name that cannot start the names of parameters."""
    if not isinstance(name, str) or not name or "." in name or name in RESERVED:
        raise InputError(
            f'"{name}" cannot name a {what}, because parameters are named "NAME.gamma". Take a '
            'name without a dot, other than "propagation" or "systematics".'
        )


class Leaf(NamedTuple):
    """A parameter in a pytree. `rank` is its place in a list of them all."""

    name: str
    declared: Declaration
    stored: Any
    rank: int

    @property
    def is_spectral(self) -> bool:
        """Whether, in a source, it belongs to the shape: not the fractions or the placement."""
        return not self.rank


def _leaf(owner: str, tree: Any, path: tuple, stored: Any) -> Leaf:
    """Follow a path to its leaf. The innermost field that declares anything declares it."""
    node, words, is_expanded = tree, [owner], False
    about: dict[str, Any] = {}
    for step in path:
        field = getattr(node, "__dataclass_fields__", {}).get(getattr(step, "name", None))
        about |= field.metadata if field else {}
        if not (field and field.metadata.get("inline")):
            words.append(keystr((step,), simple=True))
        match step:
            case GetAttrKey(name=name):
                node = getattr(node, name, None)
            case DictKey(key=key) | SequenceKey(idx=key) if node is not None:
                node = node[key]
            case _:
                node = None
        if getattr(type(node), "starts_parameter_names", False):  # a process, or a photon field
            words, is_expanded = [node.name], True
    name = ".".join(words)
    declared = about.get("declared", Declaration())
    if is_expanded:
        declared = dataclasses.replace(declared, expanded=True)
    rank = about.get("rank", 1 if declared.linear else 0)
    return Leaf(name.removesuffix(SCALED) if declared.scaled else name, declared, stored, rank)


def _slots(trees: Mapping[str, Any]) -> list[Leaf]:
    """Return the leaves and the fields that hold None, in the order in which JAX flattens them."""
    return [
        _leaf(owner, tree, path, stored)
        for owner, tree in trees.items()
        for path, stored in jax.tree.leaves_with_path(tree, is_leaf=_is_none)
    ]


def _is_none(value: Any) -> bool:
    return value is None


def _is_parameter(slot: Leaf) -> bool:
    return slot.stored is not None or slot.declared.neutral is not None


def _by_name(slots: Iterable[Leaf]) -> dict[str, Leaf]:
    found: dict[str, Leaf] = {}
    for leaf in filter(_is_parameter, slots):
        if found.setdefault(leaf.name, leaf) is not leaf:
            owner = leaf.name.partition(".")[0]
            raise InputError(f'"{owner}" has two parameters of the same name. Rename your own.')
    return found


def leaves(trees: Mapping[str, Any]) -> dict[str, Leaf]:
    """Return the parameters that are leaves of some named pytrees, in JAX's order."""
    return _by_name(slot for slot in _slots(trees) if slot.stored is not None)


def _listed(trees: Mapping[str, Any]) -> list[Leaf]:
    """Return the parameters as users see them: of a source, first those of its spectrum."""
    by_owner = (_by_name(_slots({owner: tree})).values() for owner, tree in trees.items())
    return [
        leaf._replace(stored=leaf.declared.neutral) if leaf.stored is None else leaf
        for owned in by_owner
        for leaf in sorted(owned, key=lambda leaf: leaf.rank)
    ]


def declarations(trees: Mapping[str, Any]) -> dict[str, Declaration]:
    """Return what is declared of each parameter."""
    return {leaf.name: leaf.declared for leaf in _listed(trees)}


def spectral(trees: Mapping[str, Any]) -> set[str]:
    """Return the parameters of some sources that belong to their shapes."""
    return {leaf.name for leaf in _listed(trees) if leaf.is_spectral}


def read(
    trees: Mapping[str, Any], only: Container[str] | None = None, stored: bool = False
) -> dict[str, Any]:
    """Return the parameters with their true shares, in physical units or else as `stored`."""
    chosen = _listed(trees)
    values = {leaf.name: leaf.stored for leaf in chosen}
    for group, members in shares.groups({leaf.name: leaf.declared for leaf in chosen}).items():
        if only is None or any(name in only for name in members):
            values |= shares.rescaled({name: values[name] for name in members}, group, quiet=True)
    return {
        name: values[name] * declared.scale if declared.scaled and not stored else values[name]
        for name, declared, *_ in chosen
        if only is None or name in only
    }


def replace(trees: Mapping[str, Tree], values: Values, rescale: bool = True) -> dict[str, Tree]:
    """Return the pytrees with new values. `NAME.emissivity_e44` is the emissivity over 1e44.

    Shares are made to sum to 1. Without `rescale`, traced fractions are left to the source, which
    divides them by their sum anyway.
    """
    slots = _slots(trees)
    found = _by_name(slots)
    declared = {name: leaf.declared for name, leaf in found.items()}
    stored, changed = {name: leaf.stored for name, leaf in found.items()}, set()
    for key, value in values.items():
        name = public_name(key, declared)
        about = declared[name]
        value = about.stored(value, key) if key == name else in_unit(value, "", key)
        stored[name] = about.checked(value, name)
        changed.add(name)
    for group, members in shares.groups(declared).items():
        present = {name: stored[name] for name in members}
        is_left = not rescale and declared[members[0]].linear and is_traced(present)
        if changed.intersection(members) and not is_left:
            stored |= shares.rescaled(present, group)
    return _rebuilt(trees, (stored[slot.name] if _is_parameter(slot) else None for slot in slots))


def checked(trees: Mapping[str, Tree]) -> dict[str, Tree]:
    """Return the pytrees, whose values may have been set by any means, held to their limits."""
    held = (
        None if stored is None else declared.checked(stored, name)
        for name, declared, stored, _ in _slots(trees)
    )
    return _rebuilt(trees, held)


def _rebuilt(trees: Mapping[str, Tree], stored: Iterable[Any]) -> dict[str, Tree]:
    rebuilt = jax.tree.unflatten(jax.tree.structure([*trees.values()], is_leaf=_is_none), stored)
    return dict(zip(trees, rebuilt, strict=True))


def public_name(key: str, declared: Declarations) -> str:
    """Return the parameter that a key sets, in its own unit or in units of 1e44."""
    name = key if key in declared else key.removesuffix(SCALED)
    if name not in declared or key not in (name, declared[name].stored_name(name)):
        raise InputError(f'no parameter "{key}". {suggest(key, declared)}')
    return name


def by_leaf(values: Values, declarations: Callable[[], Declarations]) -> dict[str, Any]:
    """Return the values with each pytree, such as a network, as the parameters below its name."""
    trees = [key for key, value in values.items() if not jax.tree_util.all_leaves([value])]
    declared = declarations() if trees else {}
    found: dict[str, Any] = {}
    for key, value in values.items():
        members = {}
        if key in trees and key not in declared:  # else it is a list that stands for an array
            for path, leaf in jax.tree.leaves_with_path(value):
                name = f"{key}.{keystr(path, simple=True, separator='.')}"
                if eqx.is_array_like(leaf) or name in declared:  # an activation is no parameter
                    members[name] = leaf
        found |= members or {key: value}
    return found


def plain(values: Values, declarations: Callable[[], Declarations]) -> dict[str, Any]:
    """Return the values by leaf, and without Astropy's units, which `jax.jit` would drop."""
    values = by_leaf(values, declarations)
    if not any(map(is_quantity, jax.tree.leaves(values))):
        return values
    units = {name: declared.unit for name, declared in declarations().items()}
    return {name: in_unit(value, units.get(name, ""), name) for name, value in values.items()}


def batch_sizes(values: Values, known: "Known") -> dict[str, int]:
    """Return the length of each value that has a leading axis besides its parameter's shape."""
    sizes = {}
    for key, value in values.items():
        shape = jax.eval_shape(jnp.asarray, value).shape if is_traced(value) else np.shape(value)
        wanted = np.shape(known.stored[public_name(key, known.declared)])
        if shape[1:] == wanted and shape != wanted:
            sizes[key] = shape[0]
        elif shape != wanted:
            raise InputError(f'"{key}" is given the shape {shape}. Give one of shape {wanted}.')
    return sizes


def expand(name: str, known: Values, where: str) -> list[str]:
    """Return the parameter of this name, or all those below it."""
    found = [member for member in known if member == name or member.startswith(name + ".")]
    if not found:
        groups = [member.rpartition(".")[0] for member in known if member.count(".") > 1]
        raise InputError(f'{where}: no parameter "{name}". {suggest(name, [*known, *groups])}')
    return found


class Known(dict):
    """What a user's function is given: every parameter by its name, in its own unit.

    A power is also found as NAME_e44. In float32, where it would overflow, it is only that.
    """

    def __init__(self, stored: Values, declared: Declarations) -> None:
        super().__init__()
        self.stored, self.declared = stored, declared
        for name, value in stored.items():
            about = declared[name]
            if about.scaled and float_type() == np.float64:
                self[name] = value * about.scale
            else:
                self[about.stored_name(name)] = value

    @classmethod
    def of(cls, trees: Mapping[str, Any], values: Values) -> "Known":
        """Return the parameters of some named pytrees, with these values in place of their own."""
        return cls(read(replace(trees, values), stored=True), declarations(trees))

    def __missing__(self, key: str) -> Any:
        name = public_name(key, self.declared)
        if key == name:
            raise InputError(
                f'float32 cannot hold "{name}". Read "{self.declared[name].stored_name(name)}", '
                "which is in units of 1e44, or use float64."
            )
        return self.stored[name]
