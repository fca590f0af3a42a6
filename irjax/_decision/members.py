"""A posterior as predictions and forecasts see it: for each law of an average, or for its one law, some nodes."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp

from irjax._laws.derived import after
from irjax._laws.law import Law
from irjax._numerics.checks import Real
from irjax._posterior.joint import JointPosterior
from irjax._posterior.nodes import Nodes

T = TypeVar("T")


class Member(NamedTuple):
    log_probability: Real | None  # None if it is alone
    law: Law
    nodes: Nodes

    @property
    def typical(self) -> Law:
        return self.nodes.likeliest(self.law)

    def thinned(self) -> tuple[Self, Real]:
        """On fewer nodes, with the error that they bring."""
        law, nodes, error = self.nodes.thinned(self.law)
        return self._replace(law=law, nodes=nodes), error


def members_of(posterior: JointPosterior, age: Real | None = None) -> list[Member]:
    members = posterior.members
    return [Member(log if len(members) > 1 else None, after(own.law, age), own.nodes) for log, own in members]


def may_never_fail(members: list[Member]) -> bool:
    return any(member.law.may_never_fail for member in members)


def averaged(members: list[Member], results: list[T]) -> T:
    """Of each number in the members' results."""
    if len(members) == 1:
        return results[0]
    weights = [jnp.exp(member.log_probability) for member in members]  # type: ignore[arg-type]
    return jax.tree.map(lambda *numbers: sum(w * x for w, x in zip(weights, numbers, strict=True)), *results)


def averaged_in_logs(members: list[Member], log_mean: Callable[[Member], T]) -> T:
    if len(members) == 1:
        return log_mean(members[0])
    logs = jnp.stack([member.log_probability for member in members])  # type: ignore[misc]
    return jax.tree.map(lambda *terms: jax.nn.logsumexp(logs + jnp.stack(terms)), *map(log_mean, members))
