"""What posteriors on random nodes share: seeds, Monte Carlo errors, and derivatives through their weights."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import remembered
from irjax._numerics.special import tiny
from irjax._posterior.joint import JointPosterior
from irjax._posterior.nodes import RandomNodes
from irjax._running.stages import stage


def as_key(seed: Array | int) -> Array:
    """A PRNG key from an integer, or from a key of either of JAX's kinds."""
    given = jnp.asarray(seed)
    if jnp.issubdtype(given.dtype, jax.dtypes.prng_key):
        return given
    return jax.random.wrap_key_data(given) if given.ndim else jax.random.key(given)


class RandomPosterior(JointPosterior):
    nodes: RandomNodes
    _at_nodes: ClassVar[tuple[str, ...]] = ("law",)  # the fields that have a value at each node

    @property
    def tolerance(self) -> Real:
        """Its answers state their error rather than being held to one, unless it is unbounded."""
        return 1 / tiny()

    @property
    def parts(self) -> int:
        return self.nodes.parts

    @remembered
    def _part(self, index: Real) -> Self:
        kept, nodes = _part_of({name: getattr(self, name) for name in self._at_nodes}, self.nodes, index)
        return replace(self, nodes=nodes, **kept)  # type: ignore[type-var]


@stage
def _part_of(at_nodes: Any, nodes: RandomNodes, index: Real) -> tuple[Any, RandomNodes]:
    return nodes.part(at_nodes, index)


@jax.custom_jvp
def log_density_change(reparam: Reparameterisation, coordinates: list[Array]) -> Array:
    """Zero, with the log density's derivative: the likelihood is evaluated only when one is asked for."""
    return jnp.zeros_like(coordinates[0])


@log_density_change.defjvp
def _change_jvp(
    primals: tuple[Reparameterisation, list[Array]], tangents: tuple[Reparameterisation, list[Array]]
) -> tuple[Array, Array]:
    density, change = jax.jvp(Reparameterisation.log_density, primals, tangents)
    return density - jax.lax.stop_gradient(density), change
