"""The few figures of a sample that place and bound a fit. They work under a transformation."""

import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._numerics.pytrees import register

register(Lifetimes)


def first_failure(data: Lifetimes) -> Array:
    """The earliest time by which a unit is known to have failed, or infinity."""
    return jnp.min(jnp.where(data.weights > 0, data.upper, jnp.inf))


def last_working(data: Lifetimes) -> Array:
    """The latest time to which a unit was seen to work, or zero."""
    watched = data.lower > (0 if data.entry is None else data.entry)
    return jnp.max(jnp.where((data.weights > 0) & watched, data.lower, 0.0))


def units_seen_from_new(data: Lifetimes) -> Array:
    """How many were watched from the age of zero, and were seen to work."""
    return jnp.sum(jnp.where((data.lower > 0) & (data._entry_ages == 0), data.weights, 0.0))


def failed_units(data: Lifetimes) -> Array:
    """How many units are known to have failed, at whatever time."""
    return jnp.sum(jnp.where(data.upper < jnp.inf, data.weights, 0.0))


def log_time_moments(data: Lifetimes) -> tuple[Array, Array]:
    """The mean and standard deviation of the log of each unit's last known time. No spread counts as 1."""
    times = jnp.where(data.upper < jnp.inf, data.upper, data.lower)
    logs, units = jnp.log(jnp.where(times > 0, times, 1.0)), jnp.where(times > 0, data.weights, 0.0)
    shares = units / jnp.where(jnp.sum(units) > 0, jnp.sum(units), 1.0)
    mean = jnp.sum(shares * logs)
    variance = jnp.sum(shares * (logs - mean) ** 2)
    return mean, jnp.sqrt(jnp.where(variance > 1e-12, variance, 1.0))
