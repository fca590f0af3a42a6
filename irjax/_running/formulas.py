"""Users' functions, known by what they compute now.

`jit` knows a function by its identity. If a global that the function reads has changed, as in a notebook's loop, a
compiled program would still hold the old value.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from irjax._numerics.checks import is_concrete

_ADDRESS = re.compile(r" at 0x[0-9a-f]+")  # some operations print a helper function, which is new in each trace


def _inner_arrays(jaxpr: Jaxpr) -> Iterator[Any]:
    """Those that a trace's text leaves out: what an inner `jit` closes over, and literals too long to print."""
    for step in jaxpr.eqns:
        yield from (given.val for given in step.invars if isinstance(given, Literal) and np.ndim(given.val))
        for inner in jax.tree.leaves(step.params):
            if isinstance(inner, ClosedJaxpr | Jaxpr):
                yield from getattr(inner, "consts", ())
                yield from _inner_arrays(inner.jaxpr if isinstance(inner, ClosedJaxpr) else inner)


def _digest(traced: ClosedJaxpr, arrays: list[Any], in_colour: bool = False) -> str:
    digest = hashlib.sha256(_ADDRESS.sub("", traced.jaxpr.pretty_print(use_color=in_colour)).encode())
    for constant in filter(is_concrete, arrays):
        is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.hexdigest()


def digest_of(traced: ClosedJaxpr) -> str:
    """Of the operations in a trace, and of the numbers that it reads."""
    return _digest(traced, [*traced.consts, *_inner_arrays(traced.jaxpr)])


def _trace(function: Callable[[Any], Any]) -> ClosedJaxpr:
    return jax.make_jaxpr(lambda x: function(x))(np.ones(()))  # a new function, or JAX would reuse its last trace


def fingerprint(function: Callable[[Any], Any]) -> str:
    """A digest of the operations that a function of one number performs, and of the numbers that it reads."""
    try:
        traced = _trace(function)
    except Exception:  # the same fault is met again, and reported, where the function is used
        return ""
    return digest_of(traced)


def shallow_fingerprints(function: Callable[[Any], Any]) -> list[str]:
    """The digests that some study folders hold: with no inner arrays and, if begun on a terminal, in colour."""
    traced = _trace(function)
    return [_digest(traced, list(traced.consts), in_colour) for in_colour in (False, True)]


@dataclass(frozen=True)
class Formula:
    """A function that equals its earlier self only while it computes the same."""

    function: Callable[..., Any] = field(hash=False)  # a user's object may have no hash
    digest: str

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def as_formula(function: Callable[..., Any], example: Callable[[Any], tuple[Any, ...]]) -> Formula:
    """`example` makes the function's arguments from one traced number."""
    function = function.function if isinstance(function, Formula) else function
    return Formula(function, fingerprint(lambda x: function(*example(x))))
