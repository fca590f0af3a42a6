"""A posterior as samplers and optimisers from other libraries want it."""

from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.by_parameter import by_parameter
from irjax._analysis.model_names import under_own_names
from irjax._analysis.remedies import refusal
from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._engines.inference import posterior_status
from irjax._errors import InputError
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.search import posterior_mode
from irjax._model.status import Status, has_number
from irjax._numerics.checks import Real, is_concrete
from irjax._numerics.pytrees import pytree

_MODE_TOLERANCE = 1e-10  # the square of the last step, in standard deviations


@pytree
class LogDensity:
    """The result of `Model.given`: log(likelihood · prior · Jacobian), up to a constant, as a function of a position.

    A position is an array whose last axis holds the coordinates. They are logs and logits of the parameters, with
    the location decorrelated from the rest, so the density is near to normal in any unit of time.

    >>> density = irjax.Model("weibull").given([1.0, 2.0, 4.0])
    >>> bool(jnp.allclose(jax.grad(density)(density.start), 0.0, atol=1e-6))
    True
    """

    _reparam: Reparameterisation

    @classmethod
    def _of(cls, model: Model, data: Lifetimes) -> Self:
        density = cls(Reparameterisation(model.seen_with(data), data))
        if is_concrete(density) and not has_number(status := int(posterior_status(density._padded_reparam))):
            raise refusal(Status(status), model, data)
        return density

    def __hash__(self) -> int:
        """By identity, since `jax.jit` hashes the function that it is given."""
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return f"<LogDensity of {', '.join(self._reparam.model.free)} in {self._reparam.model.name}>"

    @property
    def _padded_reparam(self) -> Reparameterisation:
        """The same coordinates, in the form for which a fit's programs are compiled."""
        return Reparameterisation(self._reparam.model, padded(self._reparam.data, self._reparam.model))

    def _coordinates(self, position: Real) -> list[Array]:
        if np.shape(position)[-1:] != (len(self.names),):
            raise InputError(
                f"A position's last axis holds the {len(self.names)} coordinates of {', '.join(self.names)}, but this "
                f"one has the shape {np.shape(position)}."
            )
        return list(jnp.moveaxis(jnp.asarray(position, dtype=float), -1, 0))

    def _law_at(self, position: Real) -> Law:
        return self._reparam.law(self._coordinates(position))[0]

    def __call__(self, position: Real) -> Array:
        """The log density at positions shaped (..., coordinate), shaped (...)."""
        return self._reparam.log_density(self._coordinates(position))

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameter that each coordinate stands for."""
        return self._reparam.names

    @property
    def start(self) -> Array:
        """The position of the highest mode, shaped (coordinate,)."""
        return posterior_mode(self._padded_reparam, _MODE_TOLERANCE).point

    def parameters(self, position: Real) -> dict[str, Array]:
        """The free parameters at positions shaped (..., coordinate), each shaped (...), as `from_draws` takes them."""
        law, model = self._law_at(position), self._reparam.model
        return by_parameter({name: law[name] for name in model.free}, model.law)

    def law(self, position: Real) -> Any:
        """The `Family` at positions shaped (..., coordinate)."""
        return self._law_at(position).as_family()

    def position(self, parameters: Mapping[str, Real]) -> Array:
        """The inverse of `parameters`."""
        model = self._reparam.model
        values = under_own_names(parameters, model.law)
        if set(values) != set(model.free):
            raise InputError(f"A position needs the free parameters {', '.join(model.free)}, and no others.")
        law = model.law.at({name: jnp.asarray(value, dtype=float) for name, value in values.items()})
        return jnp.stack(jnp.broadcast_arrays(*self._reparam.coordinates(law)), axis=-1)
