"""Random-walk Metropolis."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from irjax._families.family import Family
from irjax._inference.chart import Chart
from irjax._inference.draws import Draws, collect
from irjax._inference.engines import Metropolis
from irjax._inference.likelihood import log_likelihood
from irjax._inference.starts import scattered_starts
from irjax._numerics.pytrees import Real

Target = Callable[[Array], tuple[Family, Array]]  # the law at a point, and the log density there


def _walk(target: Target, engine: Metropolis, first_step: Real, key: Array, start: Array) -> tuple[Array, Any, Array]:
    """One chain: its points and their parameters' logs after warm-up, and its acceptance rate."""
    size, steps = len(start), engine.warmup + engine.draws
    best_rate = {1: 0.44, 2: 0.35}.get(size, 0.3)
    noise_key, accept_key = jax.random.split(key)
    # A proposal need only be symmetric, so single precision, which costs half as much, loses nothing.
    noise = jax.random.normal(noise_key, (steps, size), dtype=jnp.float32)
    thresholds = -jax.random.exponential(accept_key, (steps,), dtype=jnp.float32)
    counter = jnp.arange(steps)
    gains = jnp.where((counter < engine.warmup) & (engine.step is None), (counter + 10.0) ** -0.6, 0.0)

    def visit(point: Array) -> tuple[Array, Any, Array]:
        law, height = target(point)
        return point, law._logs, height

    def step(state: tuple[Any, Array], inputs: tuple[Array, Array, Array]) -> tuple[Any, Any]:
        (here, scale), (noise, threshold, gain) = state, inputs
        there = visit(here[0] + scale * noise)
        accepted = there[2] - here[2] > threshold
        here = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), there, here)
        return (here, scale * (1 + gain * (accepted - best_rate))), (*here[:2], accepted)

    first = (visit(start), jnp.asarray(first_step, dtype=float))
    # XLA does not lift the logs of the data out of a loop, but unrolled steps share them.
    trace = jax.lax.scan(step, first, (noise, thresholds, gains), unroll=4)[1]
    points, logs, accepted = jax.tree.map(lambda series: series[engine.warmup :], trace)
    return points, logs, jnp.mean(accepted.astype(float))


def sample_metropolis(chart: Chart, engine: Metropolis, key: Array) -> Draws:
    constant, engine = jax.lax.stop_gradient((chart, engine))
    peak = chart.mode(tolerance=1e-3)
    start_key, run_key = jax.random.split(key)
    keys = jax.random.split(run_key, engine.chains)

    def unwhiten(scores: Array) -> Array:
        return peak.point + jnp.sum(peak.factor * scores[..., None, :], axis=-1)

    def values_at(scores: Array) -> Array:
        law = constant.law(unwhiten(scores))[0]
        return jnp.array([engine.start.get(name, law[name]) for name in chart.names], dtype=float)

    def law_of(values: Array) -> Family:
        return constant.model.law(dict(zip(chart.names, values, strict=True)), {})

    def in_parameters(values: Array) -> tuple[Family, Array]:
        law, model = law_of(values), constant.model
        inside = jnp.all(jnp.array([constant.bounds(name).contains(law[name]) for name in chart.names]))
        default = -sum(law._log(name) for name in chart.names if model.is_positive(name))
        height = log_likelihood(law, constant.data) + model.log_prior_ratio(law) + default
        return law, jnp.where(inside, height, -jnp.inf)

    starts = scattered_starts(constant, peak, engine.chains, start_key)
    if engine.step is None:
        walk = partial(_walk, lambda scores: constant.evaluate(unwhiten(scores)), engine, 2.4 / len(chart.names) ** 0.5)
        scores, logs, rates = jax.vmap(walk)(keys, starts)
        points = unwhiten(scores)
    else:
        walk = partial(_walk, in_parameters, engine, engine.step)
        values, logs, rates = jax.vmap(walk)(keys, jax.vmap(values_at)(starts))
        points = jnp.stack(constant.coordinates(law_of(jnp.moveaxis(values, -1, 0))), axis=-1)
    return collect(chart, points, jnp.array(0), jnp.mean(rates), logs)
