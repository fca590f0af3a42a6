"""A posterior as draws from a sampler."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from irjax._families.family import Family
from irjax._inference.chart import Chart
from irjax._numerics.compiling import is_direct, stage
from irjax._numerics.pytrees import pytree

_BATCHES = 20
_FEWEST_EFFECTIVE_TERMS = 25


@pytree
class Draws:
    """Laws at the draws, shaped (chain, draw).

    The weights are equal, but their derivative is that of the log posterior. So differentiating any
    summary applies the identity d E g = E dg + Cov(g, d log p).
    """

    law: Family
    log_weight: Array
    divergences: Array
    acceptance: Array

    def log_mean(self, log_value: Array) -> tuple[Array, Array]:
        """log E exp(log_value), and an error that is infinite when a handful of draws carry that mean."""
        terms = self.log_weight + log_value
        log_mean = logsumexp(terms)
        effective_terms = 1 / jnp.sum(jnp.exp(2 * (terms - log_mean)))
        enough = effective_terms > min(_FEWEST_EFFECTIVE_TERMS, terms.size / 10)
        return log_mean, jnp.where(enough, 0.0, jnp.inf)

    def marginal_log_weight(self, value: Array) -> Array:
        return self.log_weight

    def monte_carlo_error(self, summarise: Callable[["Draws"], Array]) -> Array:
        """The standard error of any summary, from its spread over batches of consecutive draws."""
        count = len(self.log_weight) * self._batches_a_chain
        if is_direct(self):  # a loop reuses the stages compiled for the first batch
            summaries: Any = np.array([summarise(self._batch(index)) for index in range(count)])
        else:
            summaries = jax.vmap(lambda index: summarise(self._batch(index)))(jnp.arange(count))
        with np.errstate(all="ignore"):
            return summaries.std(axis=0, ddof=1) / count**0.5

    @property
    def _batches_a_chain(self) -> int:
        chains, length = self.log_weight.shape
        return max(1, min(-(-_BATCHES // chains), length // 10))

    @stage
    def _batch(self, index: int | Array) -> "Draws":
        size = self.log_weight.shape[1] // self._batches_a_chain

        def cut(leaf: Array) -> Array:
            return leaf[:, : size * self._batches_a_chain].reshape(-1, 1, size)[index] if jnp.ndim(leaf) == 2 else leaf

        part = jax.tree.map(cut, self)
        return replace(part, log_weight=jax.nn.log_softmax(part.log_weight))


@jax.custom_jvp
def _log_density_change(chart: Chart, coordinates: list[Array]) -> Array:
    """Zero, with the log density's derivative: the likelihood is evaluated only when one is asked for."""
    return jnp.zeros_like(coordinates[0])


@_log_density_change.defjvp
def _change_jvp(primals: tuple[Chart, list[Array]], tangents: tuple[Chart, list[Array]]) -> tuple[Array, Array]:
    density, change = jax.jvp(Chart.log_density, primals, tangents)
    return density - jax.lax.stop_gradient(density), change


@jax.custom_jvp
def _already_known(computed: Array, known: Array) -> Array:
    """The known value with the computed one's derivative, so that only a gradient pays for computing it."""
    return known


@_already_known.defjvp
def _known_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return primals[0], tangents[0]


def collect(chart: Chart, points: Array, divergences: Array, acceptance: Array, logs: Any = None) -> Draws:
    """Draws from the chart's coordinates, shaped (chain, draw, coordinate).

    Undoing the shear takes a pass over the data for each draw. A sampler that kept the `logs` spares it.
    """
    coordinates = list(jnp.moveaxis(jax.lax.stop_gradient(points), -1, 0))
    change = _log_density_change(chart, coordinates)
    log_weight = change - jnp.mean(change) - np.log(change.size)
    law = chart.law(coordinates)[0]
    if logs:
        values = {name: law[name] for name in chart.names if name not in logs}
        law = chart.model.law(values, jax.tree.map(_already_known, law._logs, logs))
    return Draws(law, log_weight, divergences, acceptance)
