"""Running a traced function again, one operation at a time, by a rule of one's own."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from jax import Array
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

T = TypeVar("T")
Elementwise: TypeAlias = Callable[..., Array]


def rerun(program: ClosedJaxpr, inputs: list[T], rule: Callable[..., list[T]], constant: Callable[[Any], T]) -> list[T]:
    """rule(name, operation, inputs) takes the place of each operation, also within an inner `jit`.

    An operation keeps its plain numbers to itself, and takes a repeated input once. `constant` makes an input of a
    value that the trace holds.
    """
    jaxpr = program.jaxpr
    known: dict[Any, T] = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= dict(zip(jaxpr.constvars, map(constant, program.consts), strict=True))

    def read(name: Any) -> T:
        return constant(name.val) if isinstance(name, Literal) else known[name]

    for step in jaxpr.eqns:
        if step.primitive.name in ("jit", "pjit"):
            results = rerun(step.params["jaxpr"], list(map(read, step.invars)), rule, constant)
        else:
            names = list(dict.fromkeys(name for name in step.invars if not isinstance(name, Literal)))
            alone = jaxpr.replace(constvars=[], invars=names, outvars=step.outvars, eqns=[step])
            results = rule(step.primitive.name, jaxpr_as_fun(ClosedJaxpr(alone, [])), list(map(read, names)))
        known |= dict(zip(step.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))
