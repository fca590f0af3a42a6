"""Random-walk Metropolis."""

from collections.abc import Callable, Mapping
from dataclasses import field
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from irjax._engines.sampling import SampledPosterior, Sampler
from irjax._errors import InputError, unknown
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real, require
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import pytree, static

Density = Callable[[Array], tuple[Law, Array]]  # the law at a point, and the log density there


@pytree
class Metropolis(Sampler):
    """Random-walk Metropolis, which by default adapts its step during warm-up.

    With a `step` it walks in the parameters themselves with that fixed normal step, from `start` if one is
    given. Hassan et al. start at theta = 0.3, beta = 0.5.

    >>> paper = irjax.Metropolis(step=0.3, start={"theta": 0.3, "beta": 0.5})
    >>> irjax.fit("ptir", [0.8, 1.0, 1.3, 2.0], fix={"lam": 0.7}, engine=paper).engine
    'rwmh'
    """

    draws: int = static(default=5000)
    warmup: int = static(default=1000)
    chains: int = static(default=4)
    step: Real | None = None
    start: Mapping[str, Real] = field(default_factory=dict)
    name: ClassVar[str] = "rwmh"

    def _check(self, model: Model, kinds: tuple[str, ...], late_entry: bool) -> None:
        super()._check(model, kinds, late_entry)
        for name in set(self.start) - set(model.free):
            raise unknown("free parameter to start from", name, model.free)
        if self.step is None and self.start:
            raise InputError("A start for the random walk goes with a fixed step: give both.")
        require([(self.step is None or self.step > 0, "The random walk's step must be positive.")])
        for name, value in self.start.items():
            allowed = model.law.parameters[name]
            require([(allowed.contains(value), f"The random walk's start for {name} must be {allowed}.")])

    def _sample(
        self, reparam: Reparameterisation, mode: Optimum, starts: Array, keys: Array, usable: Array
    ) -> SampledPosterior:
        walk = _adaptive_walks if self.step is None else _walks_in_parameters
        points, logs, accepted = walk(jax.lax.stop_gradient(self), reparam.for_search(), mode, starts, keys)
        return SampledPosterior.at(reparam, points, logs, {"acceptance_rate": accepted})


def _walk(density: Density, engine: Metropolis, first_step: Real, key: Array, start: Array) -> tuple[Array, Any, Array]:
    """One chain: its points and their parameters' logs after warm-up, and which steps it took."""
    size, steps = len(start), engine.warmup + engine.draws
    best_rate = {1: 0.44, 2: 0.35}.get(size, 0.3)
    noise_key, accept_key = jax.random.split(key)
    # A proposal need only be symmetric, so single precision, which costs half as much, loses nothing.
    noise = jax.random.normal(noise_key, (steps, size), dtype=jnp.float32)
    thresholds = -jax.random.exponential(accept_key, (steps,), dtype=jnp.float32)
    counter = jnp.arange(steps)
    gains = jnp.where((counter < engine.warmup) & (engine.step is None), (counter + 10.0) ** -0.6, 0.0)

    def visit(point: Array) -> tuple[Array, Any, Array]:
        law, value = density(point)
        return point, law.logs, value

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
    return points, logs, accepted.astype(float)


def _adaptive_walks(
    engine: Metropolis, reparam: Reparameterisation, mode: Optimum, starts: Array, keys: Array
) -> tuple[Array, Any, Array]:
    best_step = 2.4 / len(reparam.names) ** 0.5  # for a normal posterior, by Gelman, Roberts and Gilks
    walk = partial(_walk, lambda z_values: reparam.evaluate(mode.unwhiten(z_values)), engine, best_step)
    z_values, logs, accepted = jax.vmap(walk)(keys, starts)
    return mode.unwhiten(z_values), logs, accepted


def _walks_in_parameters(
    engine: Metropolis, reparam: Reparameterisation, mode: Optimum, starts: Array, keys: Array
) -> tuple[Array, Any, Array]:
    model = reparam.model

    def values_at(z_values: Array) -> Array:
        law = reparam.law(mode.unwhiten(z_values))[0]
        return jnp.array([engine.start.get(name, law[name]) for name in reparam.names], dtype=float)

    def law_of(values: Array) -> Law:
        return model.law.at(dict(zip(reparam.names, values, strict=True)))

    def density(values: Array) -> tuple[Law, Array]:
        law = law_of(values)
        inside = jnp.all(jnp.array([reparam.bounds(name, law).contains(law[name]) for name in reparam.names]))
        default = -sum(law.log(name) for name in reparam.names if law.parameters[name].is_positive)
        value = reparam.log_likelihood(law) + model.log_prior_ratio(law, reparam.data) + default
        return law, jnp.where(inside, value, -jnp.inf)

    values, logs, accepted = jax.vmap(partial(_walk, density, engine, engine.step))(keys, jax.vmap(values_at)(starts))
    return jnp.stack(reparam.coordinates(law_of(jnp.moveaxis(values, -1, 0))), axis=-1), logs, accepted
