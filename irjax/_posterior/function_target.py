"""A target that a user writes as a function of the law."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._numerics.bounds import Bounds
from irjax._numerics.pytrees import flat_nodes, pytree, static
from irjax._posterior.targets import Target
from irjax._running.formulas import as_formula


@pytree
class Function(Target):
    """A user's scalar function of one `Family`."""

    function: Callable[[Any], Any] = static()
    _rises_with_life = None

    @classmethod
    def of(cls, function: Callable[[Any], Any], law: Law) -> "Function":
        return cls(as_formula(function, lambda x: (law.at(dict.fromkeys(law.parameters, x)).as_family(),)))

    def _signed(self, law: Law) -> bool:
        return True

    def _linked(self, law: Law) -> Array:
        shape = law.batch_shape
        return jax.vmap(self.function)(flat_nodes(law, shape).as_family()).astype(float).reshape(shape)

    def _range(self, model: Model) -> Bounds:
        return Bounds()
