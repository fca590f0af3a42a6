"""A law as users hold it: a NumPyro distribution. The core works on the `Law` inside."""

import copyreg
import inspect
from collections.abc import Callable, Mapping
from functools import cache
from itertools import takewhile
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from irjax._errors import InputError
from irjax._laws.entropies import mode_of, renyi_entropy
from irjax._laws.law import Law
from irjax._laws.moments import standardised_moment
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real, require
from irjax._numerics.special import LOG_2, floored_log, log1mexp
from irjax._running.stages import stage


class Family(Distribution):
    """A lifetime law as a NumPyro distribution, accurate far into both tails.

    Read a parameter as `law["theta"]`, or as `law.theta` unless NumPyro uses that name itself.

    >>> law = irjax.InverseRayleigh(theta=4.0)
    >>> float(law.log_cdf(2.0)), float(law["theta"])
    (-1.0, 4.0)
    """

    support = constraints.positive
    _law: Law  # the class holds one with no parameter set

    def __init__(self, parameters: Mapping[str, Any], validate_args: bool | None = None) -> None:
        self._law = self._law.at({name: jnp.asarray(value, dtype=float) for name, value in parameters.items()})
        super().__init__(self._batch_shape, validate_args=validate_args)

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return self._law.batch_shape

    @_batch_shape.setter
    def _batch_shape(self, _: tuple[int, ...]) -> None:
        """The shape follows the parameters, so that it stays right under `vmap`."""

    def __getitem__(self, name: str) -> Array:
        return self._law[self._law.own_name(name)]

    def __getattr__(self, name: str) -> Array:
        """A parameter. One whose name NumPyro uses, such as `shape`, also answers to `shape_`."""
        for spelling in (name, name.removesuffix("_")):
            if spelling in self._law.values or spelling in self._law.constants:
                return self[spelling]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def get_args(self) -> dict[str, Array]:
        return {name: self[name] for name in self.arg_constraints}

    def tree_flatten(self) -> tuple[tuple[Law], None]:
        return (self._law,), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Law]) -> Self:
        family = object.__new__(cls)
        family._law, family._event_shape, family._validate_args = children[0], (), False
        return family

    def _extended(self, function: Callable[[Array], Array], time: Real, before: float, at_infinity: float) -> Array:
        time = jnp.asarray(time, dtype=float)
        early, late = time <= 0, time == jnp.inf
        value = function(jnp.where(early | late, 1.0, time))
        return jnp.where(early, before, jnp.where(late, at_infinity, value))

    def log_prob(self, value: Real, intermediates: Any = None) -> Array:
        """log f(t)."""
        return self._extended(self._law.log_density, value, -np.inf, -np.inf)

    def log_cdf(self, value: Real) -> Array:
        """log F(t)."""
        law = self._law
        return self._extended(lambda t: _from_smaller_tail(law.log_cdf(t), law.log_survival(t)), value, -np.inf, 0.0)

    def log_survival(self, value: Real) -> Array:
        """log(1 - F(t))."""
        law = self._law
        return self._extended(lambda t: _from_smaller_tail(law.log_survival(t), law.log_cdf(t)), value, 0.0, -np.inf)

    def log_hazard(self, value: Real) -> Array:
        """log(f(t) / (1 - F(t)))."""
        return self._extended(self._law.log_hazard, value, -np.inf, np.nan)

    def cdf(self, value: Real) -> Array:
        """F(t), the probability of failing by t."""
        return jnp.exp(self.log_cdf(value))

    def survival(self, value: Real) -> Array:
        """1 - F(t), the reliability at t."""
        return jnp.exp(self.log_survival(value))

    def hazard(self, value: Real) -> Array:
        """f(t) / (1 - F(t)), the failure rate among survivors."""
        return jnp.exp(self.log_hazard(value))

    def icdf(self, q: Real) -> Array:
        """The time t with F(t) = q."""
        q = jnp.asarray(q, dtype=float)
        inside = (q > 0) & (q < 1)
        safe = jnp.where(inside, q, 0.5)
        time = jnp.exp(self._law.log_time_at(floored_log(safe) - jnp.log1p(-safe)))
        edge = jnp.where(q == 0, self._law.origin, jnp.where(q == 1, jnp.inf, jnp.nan))
        return jnp.where(inside, time, edge)

    def moment(self, order: Real) -> Array:
        """E T^order. It is infinite where it diverges, and NaN where a user's formula gives out too soon to tell."""
        return jnp.broadcast_to(_moment(self._law, order), np.broadcast_shapes(self.batch_shape, np.shape(order)))

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(_mean(self._law), self.batch_shape)

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to(_variance(self._law), self.batch_shape)

    def _unless_parameter(self, name: str, compute: Callable[[Law], Array]) -> Array:
        """A user's law may have a parameter of a property's name, and `law.median` then stays that parameter."""
        return self[name] if name in self._law.values else jnp.broadcast_to(compute(self._law), self.batch_shape)

    @property
    def skewness(self) -> Array:
        """E (T - mean)³ / sd³. It is infinite if E T³ is."""
        return self._unless_parameter("skewness", _skewness)

    @property
    def kurtosis(self) -> Array:
        """E (T - mean)⁴ / sd⁴, which is 3 for a normal law. It is infinite if E T⁴ is."""
        return self._unless_parameter("kurtosis", _kurtosis)

    @property
    def median(self) -> Array:
        """The time by which half of the units have failed."""
        return self._unless_parameter("median", _median)

    @property
    def mode(self) -> Array:
        """The time of the highest density. It is the start of the lives if the density is greatest there."""
        return jnp.broadcast_to(_mode(self._law), self.batch_shape)

    def entropy(self) -> Array:
        """Shannon's differential entropy, -∫ f log f. It is NaN if some units never fail.

        >>> round(float(irjax.Exponential(scale=1.0).entropy()), 9)
        1.0
        """
        return self.renyi_entropy(1.0)

    def renyi_entropy(self, order: Real) -> Array:
        """log(∫ f^order) / (1 - order), for a positive order. It is infinite where that integral diverges.

        >>> round(float(irjax.Exponential(scale=1.0).renyi_entropy(2.0)), 6)  # log 2
        0.693147
        """
        if np.ndim(order):
            raise InputError("The order of an entropy is one number. Map over several with jax.vmap.")
        require([(order > 0, "The order of Rényi's entropy must be positive.")])
        return jnp.broadcast_to(np.nan if self._law.may_never_fail else _entropy(self._law, order), self.batch_shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws by inversion, so they are differentiable in the parameters."""
        return self._law.sample(key, sample_shape)

    @property
    def has_rsample(self) -> bool:
        return True


# An integral takes hundreds of operations, which are far quicker as one program than one by one.


@stage
def _moment(law: Law, order: Real) -> Array:
    return law.moment(order)


@stage
def _mean(law: Law) -> Array:
    return law.mean()


@stage
def _variance(law: Law) -> Array:
    return law.variance()


@stage
def _skewness(law: Law) -> Array:
    return standardised_moment(law, 3)


@stage
def _kurtosis(law: Law) -> Array:
    return standardised_moment(law, 4)


@stage
def _median(law: Law) -> Array:
    return jnp.exp(law.log_time_at(jnp.zeros(())))


_mode, _entropy = stage(mode_of), stage(renyi_entropy)


def _from_smaller_tail(own: Array, other: Array) -> Array:
    return jnp.where(own < -LOG_2, own, log1mexp(-jnp.minimum(other, -LOG_2 / 2)))


class _FamilyClass(type(Distribution)):  # type: ignore[misc]
    """Marks the classes made here, which pickle rebuilds from their law."""


def _rebuilt(made: Any) -> Any:
    return family_class, (made._law,)


copyreg.pickle(_FamilyClass, _rebuilt)


class _WithOwnParameters(Family):
    __signature__: ClassVar[inspect.Signature]

    def __init__(self, *values: Any, validate_args: bool | None = None, **named: Any) -> None:
        try:
            given = self._law.default_values | self.__signature__.bind_partial(*values, **named).arguments
            self.__signature__.bind(**{name: given[name] for name in given if name in self.__signature__.parameters})
        except TypeError:
            raise InputError(f"{type(self).__name__} takes the parameters {', '.join(self.arg_constraints)}.") from None
        super().__init__(given, validate_args)


def _constraint(limits: Range) -> constraints.Constraint:
    if limits.lower is None:
        return constraints.real if limits.upper is None else constraints.less_than(limits.upper)
    if limits.upper is not None:
        return (constraints.interval if limits.closed else constraints.open_interval)(limits.lower, limits.upper)
    if limits.lower == 0:
        return constraints.nonnegative if limits.closed else constraints.positive
    return (constraints.greater_than_eq if limits.closed else constraints.greater_than)(limits.lower)


@cache
def _class_for(structure: Any) -> type[Family]:
    law, argument = jax.tree.unflatten(structure, []), inspect.Parameter
    optional = takewhile(law.default_values.__contains__, reversed(list(law.parameters)))  # only the last can be
    defaults = {name: law.default_values[name] for name in optional}
    arguments = [
        argument(name, argument.POSITIONAL_OR_KEYWORD, default=defaults.get(name, argument.empty))
        for name in law.parameters
    ]
    members = {
        "__doc__": type(law).__doc__,
        "__module__": "irjax",
        "_law": law,
        "arg_constraints": {name: _constraint(limits) for name, limits in law.parameters.items()},
    }
    if law.threshold is not None:
        dependent = constraints.dependent_property(is_discrete=False, event_dim=0)
        members["support"] = dependent(lambda family: constraints.greater_than(family._law.origin))
    made = _FamilyClass(law.class_name, (_WithOwnParameters,), members)
    made.__signature__ = inspect.Signature([*arguments, argument("validate_args", argument.KEYWORD_ONLY, default=None)])
    return made


def family_class(law: Law) -> Any:
    """The one public class of this law: a `Family` that takes the parameters as its arguments."""
    return _class_for(jax.tree.structure(law.general))
