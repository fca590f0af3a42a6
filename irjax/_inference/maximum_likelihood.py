"""Maximum likelihood with standard errors."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._families.family import Family
from irjax._inference.chart import Chart
from irjax._inference.likelihood import first_failure, joint_requirements, log_likelihood
from irjax._inference.model import Model
from irjax._inference.status import Status, first_fault, void_unless_usable
from irjax._numerics.compiling import one_off_jit
from irjax._numerics.newton import highest
from irjax._numerics.pytrees import all_hold, pytree
from irjax._numerics.special import epsilon


@pytree
class MaximumLikelihood:
    """The maximum of the likelihood.

    Standard errors come from the observed information. They are NaN when a bounded parameter sits on
    its bound, where that theory fails. A parameter too large for floating point is infinite here, and
    `law` still works.
    """

    parameters: dict[str, Array]
    standard_errors: dict[str, Array]
    log_likelihood: Array
    law: Family
    status: Array


def _objective(chart: Chart, coordinates: Array) -> Array:
    return log_likelihood(chart.law(coordinates)[0], chart.data)


@jax.custom_jvp
def _at_maximum(chart: Chart, point: Array) -> Array:
    """The point itself, with the derivative that keeps the score at zero."""
    return point


@_at_maximum.defjvp
def _at_maximum_jvp(primals: tuple[Chart, Array], tangents: tuple[Chart, Array]) -> tuple[Array, Array]:
    chart, point = primals[0], _at_maximum(*primals)
    score_change = jax.jvp(lambda c: jax.jacfwd(_objective, 1)(c, point), (chart,), (tangents[0],))[1]
    return point, _covariance(chart, point) @ score_change


def _covariance(chart: Chart, point: Array) -> Array:
    return jnp.linalg.inv(-jax.jacfwd(jax.jacfwd(_objective, 1), 1)(chart, point))


@one_off_jit(lambda model, data: len(data.lower) <= 20_000)
def maximise_likelihood(model: Model, data: Lifetimes) -> MaximumLikelihood:
    chart = Chart(replace(model, priors={}), data)
    constant = jax.lax.stop_gradient(chart)
    peak = highest(lambda point: _objective(constant, point), constant.starts(), tolerance=1e-13)
    point = _at_maximum(chart, peak.point)

    def plain(point: Array) -> Array:
        law = chart.law(point)[0]
        return jnp.stack([law._log(name) if chart.in_logs(name) else law[name] for name in model.free])

    # A coordinate that ran off to infinity leaves a flat likelihood. That is an answer only at a bound.
    flat = jnp.sqrt(jnp.sum(peak.factor**2, axis=1)) > 0.05 / epsilon() ** 0.25
    bounded = jnp.array([chart.bounds(name).upper is not None for name in chart.names])
    spread = jnp.sqrt(jnp.sum((jax.jacfwd(plain)(point) @ peak.factor) ** 2, axis=1))
    spread = jnp.where(jnp.any(flat), jnp.nan, spread)
    status = first_fault(
        (all_hold(data._requirements()), Status.BAD_DATA),
        (all_hold(joint_requirements(model, data)), Status.BAD_SETTING),
        (_informative(model, data) & ~jnp.any(flat & ~bounded), Status.NO_MAXIMUM),
        (peak.converged, Status.NOT_CONVERGED),
    )
    law = chart.law(void_unless_usable(status, point))[0]
    values = {name: jnp.exp(law._log(name)) if chart.in_logs(name) else law[name] for name in model.free}
    errors = {
        name: void_unless_usable(status, error * (values[name] if chart.in_logs(name) else 1.0))
        for name, error in zip(model.free, spread, strict=True)
    }
    return MaximumLikelihood(values, errors, void_unless_usable(status, log_likelihood(law, data)), law, status)


def _informative(model: Model, data: Lifetimes) -> Array:
    """False if the data let the law slide away or, with two free parameters, shrink onto one time."""
    last_working = jnp.max(jnp.where(data.weights > 0, data.lower, 0.0))
    anchored = (first_failure(data) < jnp.inf) & (last_working > 0)
    if len(set(model.free) - {"lam"}) < 2:
        return anchored
    return anchored & (last_working > first_failure(data))
