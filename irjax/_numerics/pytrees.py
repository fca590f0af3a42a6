"""Immutable dataclasses that JAX can transform."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._errors import InputError

T = TypeVar("T")
# A number, or a NumPy or JAX array of them. As a union it would make every formula's type ambiguous.
Real: TypeAlias = Any

# A condition on values and the message for when it fails. The same list raises errors on concrete
# input and sets a status under a transformation, and never runs when JAX rebuilds a pytree.
Requirement: TypeAlias = tuple[Any, str]


def static(**options: Any) -> Any:
    """A field that belongs to the structure: changing it compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """A frozen dataclass whose fields are children, unless marked `static`.

    `jax.tree_util.register_dataclass` will not do: it makes the structures of two classes with the same
    fields compare equal, so `jit` can answer for one loss with the code compiled for another.
    """
    fields = dataclasses.fields(dataclasses.dataclass(frozen=True)(cls))  # type: ignore[arg-type]
    constants = [field.name for field in fields if field.metadata.get("static")]
    children = [field.name for field in fields if field.name not in constants]

    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in children], (cls, *(getattr(node, name) for name in constants))

    def flatten_with_keys(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        values, structure = flatten(node)
        return list(zip(map(jax.tree_util.GetAttrKey, children), values, strict=True)), structure

    def unflatten(structure: tuple[Any, ...], values: Iterable[Any]) -> T:
        return cls(**dict(zip(constants + children, (*structure[1:], *values), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls


def is_concrete(tree: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def require(requirements: Iterable[Requirement]) -> None:
    """Raise for the first requirement that is known to fail."""
    for holds, message in requirements:
        if is_concrete(holds) and not np.all(holds):
            raise InputError(message)


def library(*values: Any) -> Any:
    """NumPy for concrete values, which spares compiling and keeps their precision; else `jax.numpy`."""
    return np if is_concrete(values) else jnp


def all_hold(requirements: Iterable[Requirement]) -> Array:
    conditions = [holds for holds, _ in requirements]
    xp = library(conditions)
    return xp.all(xp.array([True, *map(xp.all, conditions)]))


def finite(value: Any) -> Any:
    """`isfinite` from plain operators, so that Python numbers need no compilation."""
    return abs(value) < np.inf
