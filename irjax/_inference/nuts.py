"""The No-U-Turn sampler."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc import hmc

from irjax._inference.chart import Chart
from irjax._inference.draws import Draws, collect
from irjax._inference.engines import NUTS
from irjax._inference.starts import scattered_starts


def sample_nuts(chart: Chart, engine: NUTS, key: Array, usable: Array) -> Draws:
    constant = jax.lax.stop_gradient(chart)
    peak = chart.mode(tolerance=1e-3)
    start_key, run_key = jax.random.split(key)
    # Up to two parameters, whitening at the mode is as good as any mass matrix that warm-up could learn.
    hard = len(chart.names) > 2 or not chart.sheared

    def potential(scores: Array) -> Array:
        log_density = constant.log_density(peak.point + jnp.sum(peak.factor * scores, axis=1))
        # A batch waits for its deepest tree, so a sample that has no posterior gets an easy one.
        return jnp.where(usable, -log_density, jnp.sum(scores**2) / 2)

    def chain(key: Array, start: Array) -> tuple[Array, Array, Array]:
        initialise, transition = hmc(potential, algo="NUTS")
        state = initialise(
            start,
            engine.warmup,
            adapt_mass_matrix=hard,
            dense_mass=hard,
            target_accept_prob=engine.target_acceptance or (0.95 if hard else 0.8),
            max_tree_depth=8,
            rng_key=key,
        )

        def step(state: Any, _: None) -> tuple[Any, tuple[Array, Array, Array]]:
            state = transition(state)
            return state, (state.z, state.diverging, state.accept_prob)

        trace = jax.lax.scan(step, state, length=engine.warmup + engine.draws)[1]
        return jax.tree.map(lambda series: series[engine.warmup :], trace)

    starts = scattered_starts(constant, peak, engine.chains, start_key)
    scores, diverged, acceptance = jax.vmap(chain)(jax.random.split(run_key, engine.chains), starts)
    points = peak.point + jnp.sum(peak.factor * scores[..., None, :], axis=-1)
    return collect(chart, points, jnp.sum(diverged), jnp.mean(acceptance))
