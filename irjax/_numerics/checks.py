"""Conditions on values that may or may not be traced. Reading a file needs these, so JAX is not imported here."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from irjax._errors import InputError

if TYPE_CHECKING:
    from jax import Array

# A number, or a NumPy or JAX array of them. Whatever is done with one is checked as if it were a JAX array. `Any` lets
# callers pass the other kinds, which in a strict union would make the type of every formula ambiguous.
Real: TypeAlias = Union["Array", Any]

# A condition on values and the message for when it fails. The same list raises errors on concrete
# input and sets a status under a transformation, and never runs when JAX rebuilds a pytree.
Requirement: TypeAlias = tuple[Any, str]


def is_concrete(tree: Any) -> bool:
    jax = sys.modules.get("jax")  # without it, nothing can be traced
    return jax is None or not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_known(condition: Any) -> bool:
    """Whether a condition can be seen to hold without running a program."""
    return is_concrete(condition) and bool(np.all(condition))


def require(requirements: Iterable[Requirement]) -> None:
    """Raise for the first requirement that is known to fail."""
    for holds, message in requirements:
        if is_concrete(holds) and not np.all(holds):
            raise InputError(message)


def library(*values: Any) -> Any:
    """NumPy for concrete values, which spares compiling and keeps their precision; else `jax.numpy`."""
    return np if is_concrete(values) else sys.modules["jax"].numpy


def as_numbers(values: Any) -> Real:
    return library(values).asarray(values, dtype=float)


def all_hold(requirements: Iterable[Requirement]) -> Real:
    conditions = [holds for holds, _ in requirements]
    xp = library(conditions)
    return xp.all(xp.array([True, *map(xp.all, conditions)]))


def finite(value: Any) -> Any:
    """`isfinite` from plain operators, so that Python numbers need no compilation."""
    return abs(value) < np.inf
