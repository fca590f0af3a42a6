"""`define_family`, by which a user gives a law as one function."""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from irjax._errors import InputError
from irjax._families.defined import Defined, DefinedByDensity, Definition
from irjax._laws.family import Family, family_class
from irjax._numerics.bounds import Range
from irjax._numerics.tail_integrals import log_odds_below


def _range_of(parameter: str, constraint: Any) -> Range:
    if not parameter.isidentifier() or parameter.startswith("_"):
        raise InputError(f"{parameter!r} cannot name a parameter: use letters, digits and inner underscores.")
    if not isinstance(constraint, constraints.Constraint) or constraint.is_discrete or constraint.event_dim:
        raise InputError(
            f"The support of {parameter} must be a continuous scalar constraint from "
            "numpyro.distributions.constraints, such as positive, real or interval(0, 1)."
        )
    given = (getattr(constraint, end, np.inf) for end in ("lower_bound", "upper_bound"))
    lower, upper = (float(end) if np.isfinite(end) else None for end in given)
    return Range(
        lower, upper, closed=any(end is not None and bool(constraint(np.array(end))) for end in (lower, upper))
    )


def _integrated(log_density: Callable[..., Array], time: Array, /, **parameters: Array) -> Array:
    """log F(t), from the density of log time."""
    log_odds = log_odds_below(lambda log_time: log_density(jnp.exp(log_time), **parameters) + log_time, jnp.log(time))
    return jax.nn.log_sigmoid(log_odds)


def define_family(
    name: str,
    parameters: Mapping[str, Any],
    *,
    log_cdf: Callable[..., Array] | None = None,
    cumulative_hazard: Callable[..., Array] | None = None,
    log_density: Callable[..., Array] | None = None,
) -> type[Family]:
    """A lifetime law from one function, which takes the time and then the parameters by name.

    The function must work elementwise in `jax.numpy`. Give exactly one of the three.

    Args:
        name: By which tables and messages call the law.
        parameters: Each parameter's NumPyro constraint. One in the unit of time should come first.
        log_cdf: log F(t).
        cumulative_hazard: H(t) = -log(1 - F(t)).
        log_density: log f(t), with its normalising constant. It must be smooth at all positive times. The CDF is then
            an integral, which makes censored rows and quantiles some hundred times as costly.

    Returns:
        A `Family` class, which takes the parameters as its arguments.

    >>> from numpyro.distributions.constraints import positive
    >>> Exponential = irjax.define_family(
    ...     "exponential", {"life": positive}, cumulative_hazard=lambda time, life: time / life
    ... )
    >>> round(float(irjax.fit(Exponential, [1.0, 2.0, 3.0]).estimate("life")), 6)
    3.0
    """
    given = [function for function in (log_cdf, cumulative_hazard, log_density) if function is not None]
    if len(given) != 1:
        raise InputError("Give exactly one of log_cdf, cumulative_hazard and log_density.")
    if not parameters:
        raise InputError("A family needs at least one parameter.")
    ranges = {parameter: _range_of(parameter, constraint) for parameter, constraint in parameters.items()}
    module = sys._getframe(1).f_globals.get("__name__", "__main__")
    if log_density is None:
        return family_class(Defined(definition=Definition(name, ranges, given[0], log_cdf is None, module)))
    definition = Definition(name, ranges, partial(_integrated, log_density), False, module, log_density)
    return family_class(DefinedByDensity(definition=definition))
