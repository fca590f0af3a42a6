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
Real: TypeAlias = Array | float

# A condition on values and the message for when it fails. The same list raises errors on concrete
# input and sets a status under a transformation, and never runs when JAX rebuilds a pytree.
Requirement: TypeAlias = tuple[Any, str]


def static(**options: Any) -> Any:
    """A field that belongs to the structure: changing it compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def is_concrete(tree: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def require(requirements: Iterable[Requirement]) -> None:
    """Raise for the first requirement that is known to fail."""
    for holds, message in requirements:
        if is_concrete(holds) and not np.all(holds):
            raise InputError(message)


def all_hold(requirements: Iterable[Requirement]) -> Array:
    return jnp.all(jnp.array([True, *(jnp.all(holds) for holds, _ in requirements)]))


def finite(value: Any) -> Any:
    """`isfinite` from plain operators, so that Python numbers need no compilation."""
    return abs(value) < np.inf
