"""Maximum likelihood with standard errors, and the maximum of any other estimator's objective."""

from collections.abc import Callable
from dataclasses import field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._classical.objectives import LIKELIHOOD, Objective
from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._data.summaries import first_failure, last_working
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Coordinates, Reparameterisation
from irjax._model.search import flat_at, global_maximum, optimise, runs_off
from irjax._model.status import Status, first_fault, void_unless_usable
from irjax._numerics.checks import Real, all_hold, is_concrete
from irjax._numerics.matrices import covariance_factor
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import pytree
from irjax._numerics.rounding import void_where_rounded
from irjax._numerics.special import epsilon
from irjax._posterior.lost_digits import keeps_digits
from irjax._posterior.targets import Target
from irjax._running.stages import stage

TOLERANCE = 1e-13  # the square of the last step, in standard errors
_NEARLY_AS_HIGH = 1.92  # half the 95% point of χ²₁: a maximum within this lies inside the 95% profile intervals
_SIDE_STEP = 0.02  # in standard errors: so near that even a likelihood from two failures is quadratic
# There, a fall this small a share of the one expected is a plateau, and one off by this factor is rounding noise.
_PLATEAU, _MISFIT = 0.01, 2.0


class Rivals(NamedTuple):
    """The next highest local maxima, along a first axis. A place that holds none has an infinite `drop`."""

    points: Array  # in the coordinates of the search
    parameters: dict[str, Array]
    drop: Array  # of the objective, from the highest maximum


@pytree
class MaximumLikelihood:
    """The maximum of the likelihood.

    Standard errors come from the observed information. They are NaN when a bounded parameter sits on
    its bound, where that theory fails. A parameter too large for floating point is infinite here, and
    `law`, the fitted `Family`, still works.
    """

    parameters: dict[str, Array]
    standard_errors: dict[str, Array]
    log_likelihood: Array
    law: Any
    status: Array
    _is_interior: Real = field(default=True, repr=False)  # whether no parameter sits on a bound
    _rivals: Any = field(default=None, repr=False)  # `Rivals`, if the search looked for further maxima


class _Surface(NamedTuple):
    reparam: Reparameterisation
    objective: Objective


def _objective_at(surface: _Surface, coordinates: Coordinates) -> Array:
    return surface.objective(surface.reparam.law(coordinates)[0], surface.reparam.data)


@jax.custom_jvp
def _at_maximum(surface: _Surface, point: Array) -> Array:
    """The point itself, with the derivative that keeps the score at zero."""
    return point


@_at_maximum.defjvp
def _at_maximum_jvp(primals: tuple[_Surface, Array], tangents: tuple[_Surface, Array]) -> tuple[Array, Array]:
    surface, point = primals[0], _at_maximum(*primals)
    score_change = jax.jvp(lambda c: jax.jacfwd(_objective_at, 1)(c, point), (surface,), (tangents[0],))[1]
    information = -jax.jacfwd(jax.jacfwd(_objective_at, 1), 1)(surface, point)
    return point, jnp.linalg.inv(information) @ score_change


@jax.custom_jvp
def _with_derivative(value: Array, surface: _Surface, point: Array) -> Array:
    """The maximum that the search found. Only a derivative needs another pass over the data."""
    return value


@_with_derivative.defjvp
def _value_jvp(primals: tuple[Array, _Surface, Array], tangents: tuple[Array, _Surface, Array]) -> tuple[Array, Array]:
    return jax.jvp(_objective_at, primals[1:], tangents[1:])


def curvature_factor(function: Callable[[Array], Array], point: Array) -> Array:
    """L, such that L Lᵀ is the covariance that the function's curvature implies."""
    return covariance_factor(-jax.jacfwd(jax.jacfwd(function))(point))


@jax.custom_jvp
def _with_moving_curvature(factor: Array, surface: _Surface, point: Array) -> Array:
    """The factor that the search found. It too is computed again only for a derivative."""
    return factor


@_with_moving_curvature.defjvp
def _factor_jvp(primals: tuple[Array, _Surface, Array], tangents: tuple[Array, _Surface, Array]) -> tuple[Array, Array]:
    return jax.jvp(
        lambda surface, point: curvature_factor(partial(_objective_at, surface), point), primals[1:], tangents[1:]
    )


def _falls_beside(surface: _Surface, mode: Optimum) -> Array:
    """The fall of the log-likelihood a little way to each side of a peak, as a share of what its curvature implies.

    A derivative can overflow, or vanish, where the formula itself does not. These falls use none.
    """
    step = jnp.sqrt(jnp.maximum(_SIDE_STEP**2, 1e3 * epsilon() * jnp.abs(mode.value)))  # clear of rounding
    z_values = step * jnp.concatenate([jnp.eye(len(mode.point)), -jnp.eye(len(mode.point))])
    return (mode.value - _objective_at(surface, list(mode.unwhiten(z_values).T))) / (step**2 / 2)


def maximise_likelihood(model: Model, data: Lifetimes, objective: Objective = LIKELIHOOD) -> MaximumLikelihood:
    """Its `law` is the core's own `Law`. For another objective, only that, the parameters and the status hold."""
    objective.check_data(data)
    data = padded(data, model)
    if objective == LIKELIHOOD:  # a fit has compiled this search already
        reparam = Reparameterisation(Model(model.law, {}), data)
        return _at_mode(
            _Surface(reparam, objective), optimise(reparam, TOLERANCE, with_prior=False, with_edges=False), False
        )
    reparam = Reparameterisation(Model(model.law, {}), _arranged(objective, data))
    return _at_mode(_Surface(reparam, objective), _global_maximum(_Surface(reparam, objective)), False)


def likelihood_at(reparam: Reparameterisation, mode: Optimum) -> MaximumLikelihood:
    """The same, from a search that has been made already."""
    return _at_mode(_Surface(reparam, LIKELIHOOD), mode, False)


@stage
def estimate_of(target: Target, law: Law, status: Real) -> tuple[Array, Array]:
    """A target at a fitted law whose fit has this status, and the estimate's own status."""
    value = target(law)
    status = first_fault(
        (status == Status.OK, status),
        (keeps_digits(target, law), Status.LOST_DIGITS),
        (jnp.isfinite(value), Status.OVERFLOW),
    )
    return jnp.where(status == Status.LOST_DIGITS, jnp.nan, value), status


def best_fit(
    model: Model, data: Lifetimes, known: MaximumLikelihood | None = None, tolerance: float = TOLERANCE
) -> MaximumLikelihood:
    """By which a model is judged. A mixture may fit best at an edge: where its components are alike, or where one of
    them outlasts the test. Its best interior maximum is then some minor peak.

    For any other law it is the MLE, which may be `known`.
    """
    with_edges = model.law.search.may_fit_best_at_edge
    if known is not None and not with_edges:
        return known
    reparam = Reparameterisation(Model(model.law, {}), padded(data, model))
    mode = optimise(reparam, tolerance, with_prior=False, with_edges=with_edges)
    return _at_mode(_Surface(reparam, LIKELIHOOD), mode, with_edges)


@stage
def _arranged(objective: Objective, data: Lifetimes) -> Lifetimes:
    return objective.arranged(data)


@stage
def _global_maximum(surface: _Surface) -> Optimum:
    constant = surface._replace(reparam=surface.reparam.for_search(void_where_rounded))
    return global_maximum(constant.reparam, partial(_objective_at, constant), TOLERANCE)


@stage
def _at_mode(surface: _Surface, mode: Optimum, with_edges: Real) -> MaximumLikelihood:
    reparam = surface.reparam
    model = reparam.model
    data = reparam.data
    searched = surface._replace(reparam=reparam.for_search(void_where_rounded))
    point = _at_maximum(surface, mode.point)

    def linked(point: Array) -> Array:
        law = reparam.law(point)[0]
        return jnp.stack([law.linked(name) for name in model.free])

    flat = flat_at(reparam, mode)
    falls = jnp.where(jnp.any(flat), 1.0, _falls_beside(searched, mode)) if model.law.may_overflow else jnp.ones(1)
    levels_off = runs_off(reparam, mode) | (mode.converged & jnp.any(jnp.abs(falls) < _PLATEAU))
    levels_off = jnp.where(with_edges, False, levels_off) | (model.law.search.is_irregular & ~mode.converged)
    status = first_fault(
        (all_hold(data._requirements()), Status.BAD_DATA),
        (all_hold(model.requirements(data)), Status.BAD_SETTING),
        (not model.law.search.confounded, Status.NOT_IDENTIFIED),
        (_informative(model, data) & ~levels_off, Status.NO_MAXIMUM),
        (mode.converged | ~mode.blocked, Status.OVERFLOW),
        (mode.converged, Status.NOT_CONVERGED),
        (with_edges | jnp.all((falls > 1 / _MISFIT) & (falls < _MISFIT)), Status.OVERFLOW),
    )
    law = reparam.law(void_unless_usable(status, point))[0]
    factor = _with_moving_curvature(mode.factor, surface, point)
    spreads = jnp.sqrt(jnp.sum((jax.jacfwd(linked)(point) @ factor) ** 2, axis=1))
    spreads = void_unless_usable(status, jnp.where(jnp.any(flat), jnp.nan, spreads))
    errors = {
        name: spread * (law[name] if law.parameters[name].is_positive else 1.0)
        for name, spread in zip(model.free, spreads, strict=True)
    }
    value = void_unless_usable(status, _with_derivative(mode.value, surface, point))
    estimates = {name: law[name] for name in model.free}
    return MaximumLikelihood(estimates, errors, value, law, status, ~jnp.any(flat), _rivals(searched.reparam, mode))


def _rivals(reparam: Reparameterisation, mode: Optimum) -> Rivals | None:
    if mode.rivals is None:
        return None
    laws = reparam.law(mode.rivals.point.T)[0]
    drop = jnp.where(mode.rivals.value > -jnp.inf, mode.value - mode.rivals.value, jnp.inf)
    return Rivals(mode.rivals.point, {name: laws[name] for name in reparam.model.free}, drop)


def second_maximum(found: MaximumLikelihood) -> Rivals | None:
    """The next highest local maximum of one concrete fit, as plain numbers, if it is nearly as high."""
    if found._rivals is None or not is_concrete(found) or int(found.status) != Status.OK:
        return None
    second = jax.tree.map(lambda column: column[0].tolist(), jax.device_get(found._rivals))
    return second if second.drop < _NEARLY_AS_HIGH else None


def _informative(model: Model, data: Lifetimes) -> Array:
    """False if the data let the law slide away or, with a free location and spread, shrink onto one time."""
    anchored = (first_failure(data) < jnp.inf) & (last_working(data) > 0)
    if len(set(model.free) - {*model.bounded, *model.law.effects}) < 2:
        return anchored
    return anchored & (last_working(data) > first_failure(data))
