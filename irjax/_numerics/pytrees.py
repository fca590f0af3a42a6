"""Immutable dataclasses that JAX can transform."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from threading import Lock
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np

_tracing: Any = jax.extend.core if hasattr(jax.extend.core, "get_opaque_trace_state") else jax.core  # before JAX 0.10
T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., Any])


def static(**options: Any) -> Any:
    """A field that belongs to the structure: changing it compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """A frozen dataclass whose fields are children, unless marked `static`."""
    return register(dataclasses.dataclass(frozen=True)(cls))


def register(cls: type[T]) -> type[T]:
    """Make a frozen dataclass a pytree.

    `jax.tree_util.register_dataclass` will not do: it makes the structures of two classes with the same
    fields compare equal, so `jit` can answer for one loss with the code compiled for another.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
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


def stacked(trees: Sequence[T]) -> T:
    """Concrete pytrees of one structure, as one whose leaves have a further, first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def member_of(tree: T, index: Any) -> T:
    return jax.tree.map(lambda rows: rows[index], tree)


def flat_nodes(tree: T, shape: tuple[int, ...]) -> T:
    """A pytree of values at nodes of this shape, with the nodes along one first axis.

    A leaf that holds several values at each node has the nodes' axes last.
    """

    def flat(leaf: Any) -> Any:
        own = np.shape(leaf)[: max(np.ndim(leaf) - len(shape), 0)]
        return jnp.moveaxis(jnp.broadcast_to(leaf, own + shape).reshape(*own, -1), -1, 0)

    return jax.tree.map(flat, tree)


def at_picks(tree: T, shape: tuple[int, ...], picks: Any) -> T:
    """The same kind of pytree at some of its nodes, which are numbered row by row. They make a single row."""

    def picked(leaf: Any) -> Any:
        if np.ndim(leaf) < len(shape):
            return leaf
        own = np.shape(leaf)[: -len(shape)]
        return jnp.broadcast_to(leaf, own + shape).reshape(*own, 1, -1)[..., picks.ravel()]

    return jax.tree.map(picked, tree)


def trace_state() -> Any:
    """Something that is equal within one trace, and differs between traces."""
    return _tracing.get_opaque_trace_state()


def remembered(method: Method) -> Method:
    """Compute once for each instance, trace and set of arguments, which are told apart by identity.

    The compiler does not always notice repeated work inside a loop. Flattening or copying a pytree forgets everything.
    """

    @wraps(method)
    def recall(self: Any, *arguments: Any) -> Any:
        memory, key = vars(self).setdefault("_remembered", {}), (method.__name__, *map(id, arguments))
        trace = trace_state()  # a result from inside a loop's body is void outside it
        with memory.setdefault((key, "lock"), Lock()):  # questions about one target come on several threads at once
            known = memory.get(key)
            if known is None or known[1] != trace:
                known = memory[key] = method(self, *arguments), trace, arguments  # holding those keeps their ids apart
        return known[0]

    return recall  # type: ignore[return-value]
