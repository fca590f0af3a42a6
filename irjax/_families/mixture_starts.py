"""Where to start looking for a mixture's peaks. Its likelihood has one for nearly every run of close failures."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.design import DesignMatrix
from irjax._data.lifetimes import Lifetimes
from irjax._laws.law import Law
from irjax._laws.likelihood import log_likelihood
from irjax._numerics.newton import maximise
from irjax._numerics.special import epsilon

_SPLITS = (0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.93)  # shares of the failures that the first component takes
# Runs of failures have so many lengths, from the shortest to this share of all. Each length is tried at many places,
# and the likeliest place in each of a few stretches is kept.
_LENGTHS, _SHORTEST_RUN, _LONGEST_RUN = 9, 2.0, 0.6
_STRETCHES, _PLACES = 5, 28
_LEAST_SPREAD = 1e-3  # of a run's log times, as a share of that of all, since tied ones have none
_ROUGH, _MOST_STEPS = 1e-2, 30  # of the search for one law
_LENGTHS_AT_ENDS = 2  # the shortest runs at each end are always kept, since the other law gains much by losing them
START_COUNT = len(_SPLITS) + _LENGTHS * _STRETCHES + 2 * _LENGTHS_AT_ENDS


class _Failures:
    """In rising order. A share of them runs from 0, before the first, to 1."""

    def __init__(self, data: Lifetimes) -> None:
        design = DesignMatrix.of(data, {})
        self.order, self.spread = jnp.argsort(design.log_times), design.spread_of_failures(design.log_times)
        self.logs, self.shares = design.log_times[self.order], design.shares_of_failures[self.order]
        self.count = jnp.sum(jnp.where(data.upper < jnp.inf, data.weights, 0.0))

    def between(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of the log times in that run."""
        through = jnp.cumsum(self.shares)
        weights = jnp.maximum(jnp.minimum(through, end) - jnp.maximum(through - self.shares, start), 0.0)
        weights /= jnp.sum(weights)
        mean = jnp.sum(weights * self.logs)
        return mean, jnp.maximum(jnp.sqrt(jnp.sum(weights * (self.logs - mean) ** 2)), _LEAST_SPREAD * self.spread)


def _fitted(law: Law, guess: dict[str, Array], data: Lifetimes) -> dict[str, Array]:
    """To all the data alone. Beside a law that is far from that, a first step would throw a short run away."""
    names = [name for name in law.free if law.parameters[name].width == np.inf]
    if not names:
        return guess

    def moved(point: Array) -> dict[str, Array]:
        return guess | dict(zip(names, point, strict=True))

    start = jnp.stack([guess[name] for name in names])
    mode = maximise(lambda point: log_likelihood(law.at_linked(moved(point)), data), start, _ROUGH, _MOST_STEPS)
    return moved(jnp.where(mode.converged, mode.point, start))


def starts_of(law: Any, data: Lifetimes) -> dict[str, Array]:
    """For a `Mixture`. One component takes the early failures or some run of them, and the other takes the rest."""
    failures, parts = _Failures(data), (law.component(0), law.component(1))
    failed_share = jnp.maximum(failures.count, 1.0) / jnp.maximum(jnp.sum(data.weights), 1.0)

    def named(first: dict[str, Array], second: dict[str, Array], fraction: Array) -> dict[str, Array]:
        own = {law.numbered(name, index): x for index, found in enumerate((first, second)) for name, x in found.items()}
        own[law.own] = jnp.clip(fraction, epsilon() ** 0.5, 1 - epsilon() ** 0.5)
        return {name: own[name] for name in law.free}

    def with_survivors(part: Law, mean: Array, spread: Array) -> dict[str, Array]:
        """Survivors show that the lives go on beyond the failures."""
        return part.search.near(
            mean - spread * jnp.log(failed_share), spread / jnp.sqrt(jnp.maximum(failed_share, 0.5))
        )

    def split(share: Array) -> dict[str, Array]:
        later = with_survivors(parts[1], *failures.between(share, jnp.ones(())))
        return named(parts[0].search.near(*failures.between(jnp.zeros(()), share)), later, share * failed_share)

    whole = failures.between(jnp.zeros(()), jnp.ones(()))
    others = [_fitted(part, with_survivors(part, *whole), data) for part in parts]

    def run(start: Array, end: Array) -> dict[str, Array]:
        moments, share = failures.between(start, end), (end - start) * failed_share
        leading = named(parts[0].search.near(*moments), others[1], share)
        trailing = named(others[0], parts[1].search.near(*moments), 1 - share)
        in_order = law.at_linked(leading).order.holds()
        return {name: jnp.where(in_order, leading[name], trailing[name]) for name in law.free}

    count = jnp.maximum(failures.count, _SHORTEST_RUN / _LONGEST_RUN)
    lengths = _SHORTEST_RUN * (_LONGEST_RUN * count / _SHORTEST_RUN) ** np.linspace(0, 1, _LENGTHS)[:, None]
    firsts = jnp.round((count - jnp.round(lengths)) * np.linspace(0, 1, _STRETCHES * _PLACES))
    runs = jax.vmap(run)(jnp.ravel(firsts) / count, jnp.ravel(firsts + jnp.round(lengths)) / count)
    laws = law.at_linked(runs)
    log_densities = jnp.where(laws.search.is_degenerate(failures.spread), -jnp.inf, log_likelihood(laws, data)).reshape(
        -1, _PLACES
    )
    best = jnp.argmax(jnp.nan_to_num(log_densities, nan=-jnp.inf), axis=1) + _PLACES * np.arange(len(log_densities))
    best = jnp.append(best, _STRETCHES * _PLACES * np.arange(_LENGTHS_AT_ENDS)[:, None] + [0, _STRETCHES * _PLACES - 1])
    splits = jax.vmap(split)(jnp.array(_SPLITS))
    return {name: jnp.concatenate([splits[name], runs[name][best]]) for name in law.free}
