"""Random-walk Metropolis."""

from collections.abc import Callable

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


def _walk(
    log_density: Callable[[Array], Array], engine: Metropolis, first_step: Real, key: Array, start: Array
) -> tuple[Array, Array]:
    """One chain: its points after warm-up, and its acceptance rate."""
    size, steps = len(start), engine.warmup + engine.draws
    best_rate = {1: 0.44, 2: 0.35}.get(size, 0.3)
    noise_key, accept_key = jax.random.split(key)
    # A proposal need only be symmetric, so single precision, which costs half as much, loses nothing.
    noise = jax.random.normal(noise_key, (steps, size), dtype=jnp.float32)
    thresholds = -jax.random.exponential(accept_key, (steps,), dtype=jnp.float32)
    counter = jnp.arange(steps)
    gains = jnp.where((counter < engine.warmup) & (engine.step is None), (counter + 10.0) ** -0.6, 0.0)

    def step(
        state: tuple[Array, Array, Array], inputs: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        (point, height, scale), (noise, threshold, gain) = state, inputs
        proposal = point + scale * noise
        proposed = log_density(proposal)
        accepted = proposed - height > threshold
        point, height = jnp.where(accepted, proposal, point), jnp.where(accepted, proposed, height)
        return (point, height, scale * (1 + gain * (accepted - best_rate))), (point, accepted)

    first = (start, log_density(start), jnp.asarray(first_step, dtype=float))
    # XLA does not lift the logs of the data out of a loop, but unrolled steps share them.
    points, accepted = jax.lax.scan(step, first, (noise, thresholds, gains), unroll=4)[1]
    return points[engine.warmup :], jnp.mean(accepted[engine.warmup :].astype(float))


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

    def plain_log_density(values: Array) -> Array:
        law, model = law_of(values), constant.model
        inside = jnp.all(jnp.array([constant.bounds(name).contains(law[name]) for name in chart.names]))
        default = -sum(law._log(name) for name in chart.names if model.is_positive(name))
        return jnp.where(inside, log_likelihood(law, constant.data) + model.log_prior_ratio(law) + default, -jnp.inf)

    starts = scattered_starts(constant, peak, engine.chains, start_key)
    if engine.step is None:
        scale = 2.4 / len(chart.names) ** 0.5
        scores, rates = jax.vmap(lambda k, s: _walk(lambda z: constant.log_density(unwhiten(z)), engine, scale, k, s))(
            keys, starts
        )
        points = unwhiten(scores)
    else:
        step = engine.step
        values, rates = jax.vmap(lambda k, s: _walk(plain_log_density, engine, step, k, values_at(s)))(keys, starts)
        points = jnp.stack(constant.coordinates(law_of(jnp.moveaxis(values, -1, 0))), axis=-1)
    return collect(chart, points, jnp.array(0), jnp.mean(rates))
