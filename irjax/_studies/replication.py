"""One replication: its truth, its sample and its posterior, as pure functions of its number."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import failed_units
from irjax._data.withdrawals import Withdrawals
from irjax._decision.futures import MOST_PROGRESSIVE_UNITS, Future, odds_table
from irjax._engines.conjugate import GammaPosterior, law_at_rate, log_rate_of
from irjax._laws.law import Law
from irjax._laws.priors import Kernel, NumPyroPrior
from irjax._model.maximum_likelihood import MaximumLikelihood
from irjax._model.model import Model
from irjax._model.schemes import Scheme
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real
from irjax._numerics.interpolation import hermite_uniform
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import log_ceiling
from irjax._posterior.joint import JointPosterior

_GAMMA_REACH, _GAMMA_KNOTS = 38.0, 2049
Inferred = tuple[JointPosterior, Array]  # a posterior and its status


class Shortcut(NamedTuple):
    """What a conjugate model needs in place of a scheme. It is all numbers, so every size shares one program."""

    failures: float
    log_quantiles: np.ndarray  # of Gamma(failures, 1), at evenly spaced log odds
    rises: np.ndarray
    last_log_odds: np.ndarray  # a rule for averaging over the last failure's probability scale
    last_weights: np.ndarray


@lru_cache(maxsize=64)
def shortcut_for(scheme: Scheme) -> Shortcut | None:
    """None for a test whose number of failures, or whose removals, are random."""
    plan = scheme._fixed_removals
    if plan is None or (any(plan) and scheme.units > MOST_PROGRESSIVE_UNITS):
        return None
    removals, failures = plan if any(plan) else None, len(plan)
    odds, step = np.linspace(-_GAMMA_REACH, _GAMMA_REACH, _GAMMA_KNOTS, retstep=True)
    p, q = special.expit(odds), special.expit(-odds)
    x = np.where(odds < 0, special.gammaincinv(failures, p), special.gammainccinv(failures, q))
    rises = step * p * q / np.exp(failures * np.log(x) - x - special.gammaln(failures))
    last = odds_table(Future(failures, scheme.units, removals))
    return Shortcut(float(failures), np.log(x), rises, last.knots[::12], 12 * np.exp(last.log_weights[::12]))


class Drawn(NamedTuple):
    """What a replication's answers are measured against."""

    truth: Law
    duration: Real
    failures: Real


@pytree
class Experiment:
    """How a cell's samples are drawn. A truth is a leaf, so changing it compiles nothing."""

    model: Model  # under the default prior
    truth: dict[str, Any]
    stream: Array | np.ndarray
    shortcut: Shortcut | None
    scheme: Scheme | None = static()
    # The lengths for fitting and for scoring, at which schemes share programs.
    padded_rows: tuple[int, int] | None = static(default=None)

    def key(self, replication: Array) -> Array:
        return jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(self.stream), impl="threefry2x32"), replication)

    def true_law(self, replication: Array) -> Law:
        values, logs = {}, {}
        for index, name in enumerate(self.model.free):
            truth, key = self.truth[name], jax.random.fold_in(self.key(replication), 2 + index)
            if isinstance(truth, Kernel):
                logs[name] = truth._from_log_rate(jax.random.loggamma(key, truth.shape) - jnp.log(truth.rate))
            else:
                values[name] = truth.distribution.sample(key) if isinstance(truth, NumPyroPrior) else truth
        return self.model.law.at(values, logs)

    def log_statistic(self, replication: Array, law: Law) -> Array:
        """log T by inversion. The replication's key is itself the uniform, which saves a second hash."""
        assert self.shortcut is not None
        bits = jax.random.key_data(self.key(replication))
        below, above = (high.astype(float) + (low.astype(float) + 0.5) / 2.0**32 for high, low in (bits, ~bits))
        log_odds = jnp.log(below / above)
        position = (log_odds / _GAMMA_REACH + 1) * ((_GAMMA_KNOTS - 1) / 2)
        return hermite_uniform(position, self.shortcut.log_quantiles, self.shortcut.rises) - log_rate_of(
            self.model, law
        )

    def sample(self, replication: Array) -> Lifetimes:
        """The data or, for a conjugate model, one weighted row with the same sufficient statistic."""
        law = self.true_law(replication)
        if self.shortcut is not None:
            log_statistic = self.log_statistic(replication, law)
            return GammaPosterior.after(self.model, self.shortcut.failures, log_statistic).equivalent_data()
        assert self.scheme is not None
        return self.scheme._draw(jax.random.fold_in(self.key(replication), 0), law)

    def sampler_key(self, replication: Array) -> Array:
        return jax.random.fold_in(self.key(replication), 1)

    def draw(self, replication: Array) -> "Sample":
        data = self.sample(replication)
        drawn = Drawn(self.true_law(replication), jnp.max(data.lower), failed_units(data))
        fitted, scored = (_padded(data, rows) for rows in self.padded_rows) if self.padded_rows else (data, None)
        return Sample(drawn, fitted, scored, jax.random.key_data(self.sampler_key(replication)))


class Sample(NamedTuple):
    drawn: Drawn
    data: Lifetimes
    longer_data: Lifetimes | None  # the same with more padding
    sampler_key: Array


def _padded(data: Lifetimes, rows: int) -> Lifetimes:
    if isinstance(data, Withdrawals):
        times, failed, withdrawn = data._tallied()
        spare = (0, rows // 2 - len(times))
        return Withdrawals.at(jnp.pad(times, spare, mode="edge"), jnp.pad(failed, spare), jnp.pad(withdrawn, spare))
    spare = (0, rows - len(data.lower))
    count = jnp.ones(len(data.lower), bool) if data.kinds == ("exact",) else data.weights
    lower, upper = (jnp.pad(bound, spare, mode="edge") for bound in (data.lower, data.upper))
    return Lifetimes(lower, upper, jnp.pad(count, spare), data.kinds)


def bare_maximum(law: Law, status: Array, is_interior: Real = None) -> MaximumLikelihood:
    """Without the figures that a study does not use, so that they are not compiled."""
    return MaximumLikelihood({}, {}, jnp.zeros(()), law, status, is_interior)


def take_shortcut(
    experiment: Experiment, model: Model, replication: Array
) -> tuple[Drawn, dict[str, MaximumLikelihood], Inferred]:
    """A conjugate model's whole replication, from its sufficient statistic alone."""
    truth, shortcut = experiment.true_law(replication), experiment.shortcut
    assert shortcut is not None
    log_statistic = experiment.log_statistic(replication, truth)
    gamma = GammaPosterior.after(model, shortcut.failures, log_statistic)
    posterior = gamma, first_fault((gamma.shape > 0, Status.IMPROPER))
    # The statistic says nothing of the last failure, whose mean at the truth is known exactly.
    reach = 0.8 * log_ceiling()
    lives = jnp.exp(truth.log_time_at(jnp.clip(shortcut.last_log_odds, -reach, reach)))
    mle = law_at_rate(model, jnp.log(shortcut.failures) - log_statistic)
    drawn = Drawn(truth, jnp.sum(shortcut.last_weights * lives), shortcut.failures)
    return drawn, {"mle": bare_maximum(mle, first_fault())}, posterior
