"""One replication: its truth and its sample, as pure functions of its number."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from irjax._classical.maximum_likelihood import MaximumLikelihood, likelihood_at, maximise_likelihood
from irjax._classical.objectives import LIKELIHOOD, Objective
from irjax._data.lifetimes import Lifetimes
from irjax._data.withdrawals import Withdrawals
from irjax._decision.futures import MOST_PROGRESSIVE_UNITS, Future, odds_table
from irjax._engines.conjugate import GammaPosterior, law_at_rate, log_rate_of
from irjax._engines.engine import Engine
from irjax._engines.inference import infer
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.schemes import Scheme
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real
from irjax._numerics.interpolation import hermite_uniform
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import log_ceiling
from irjax._posterior.joint import JointPosterior
from irjax._priors.priors import Prior
from irjax._running.stages import stage

_GAMMA_REACH, _GAMMA_KNOTS = 38.0, 2049
_DRAWS_FOR_ORDER = 256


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


@pytree
class Experiment:
    """How a cell's samples are drawn. A truth is a leaf, so changing it compiles nothing."""

    model: Model  # under the default prior
    truth: dict[str, Any]
    stream: Array | np.ndarray
    shortcut: Shortcut | None
    scheme: Scheme | None = static()
    padded_rows: int | None = static(default=None)  # the length at which schemes share programs
    reference: Lifetimes | None = None  # it sets the coordinates in which the samples' maxima were found

    @property
    def is_padded(self) -> bool:
        return self.padded_rows is not None

    @property
    def unplanned(self) -> Self:
        """For programs that take the samples as they come, and so serve every scheme."""
        return replace(self, scheme=None)

    def key(self, replication: Array) -> Array:
        return jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(self.stream), impl="threefry2x32"), replication)

    def true_law(self, replication: Array) -> Law:
        """A mixture's is the first of several draws whose components are in order, as its prior has them."""
        law, shape = self.model.law, (_DRAWS_FOR_ORDER,) if self.model.law.order else ()
        for index, name in enumerate(self.model.free):
            truth, key = self.truth[name], jax.random.fold_in(self.key(replication), 2 + index)
            law = truth._drawn(key, law, name, shape) if isinstance(truth, Prior) else law.at({name: truth})
        if law.order is None or not law.batch_shape:
            return law
        first = jnp.argmax(law.order.holds())
        return jax.tree.map(lambda leaf: leaf[first] if jnp.ndim(leaf) else leaf, law)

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

    def sample(self, replication: Array, law: Law) -> Lifetimes:
        """The data or, for a conjugate model, one weighted row with the same sufficient statistic."""
        if self.shortcut is not None:
            log_statistic = self.log_statistic(replication, law)
            return GammaPosterior.after(self.model, self.shortcut.failures, log_statistic).equivalent_data()
        assert self.scheme is not None
        return self.scheme._draw(jax.random.fold_in(self.key(replication), 0), law)

    def sampler_key(self, replication: Array) -> Array:
        return jax.random.fold_in(self.key(replication), 1)

    def draw(self, replication: Array) -> "Sample | Statistic":
        truth = self.true_law(replication)
        drawn = truth if any(isinstance(value, Prior) for value in self.truth.values()) else None
        if self.shortcut is None:
            data, key = self.sample(replication, truth), jax.random.key_data(self.sampler_key(replication))
            padded = data if self.padded_rows is None else _padded(data, self.padded_rows)
            values = jnp.stack([jnp.asarray(truth.linked(name), float) for name in self.model.free])
            failures = jnp.sum(data._failures)
            return Sample(padded, jnp.max(data.lower), failures, key, values, drawn)
        # The statistic says nothing of the last failure, whose mean at the truth is known exactly.
        reach = 0.8 * log_ceiling()
        lives = jnp.exp(truth.log_time_at(jnp.clip(self.shortcut.last_log_odds, -reach, reach)))
        duration = jnp.sum(self.shortcut.last_weights * lives)
        return Statistic(self.log_statistic(replication, truth), duration, self.shortcut.failures, drawn)


class Sample(NamedTuple):
    data: Lifetimes
    duration: Array
    failures: Array
    sampler_key: Array
    truth: Array  # the linked values of the free parameters
    drawn_truth: Law | None  # unless it is the same in every replication
    mode: Optimum | None = (
        None  # of the likelihood, if it has been found already, in the coordinates of the `reference`
    )

    def reparam(self, experiment: Experiment, model: Model) -> Reparameterisation:
        return Reparameterisation(model, self.data)

    def maximum(self, experiment: Experiment, objective: Objective) -> MaximumLikelihood:
        if self.mode is not None and objective == LIKELIHOOD:
            return likelihood_at(
                Reparameterisation(experiment.model, self.data, reference=experiment.reference), self.mode
            )
        return maximise_likelihood(experiment.model, self.data, objective)

    def posterior(self, experiment: Experiment, model: Model, engine: Engine) -> tuple[JointPosterior, Array]:
        return infer(Reparameterisation(model, self.data), engine, self.sampler_key)


class Statistic(NamedTuple):
    """Stands for a conjugate model's sample. What depends on the number of failures alone is then computed once."""

    log_exposure: Array
    duration: Array
    failures: Real
    drawn_truth: Law | None
    sampler_key: None = None

    def _posterior(self, experiment: Experiment, model: Model) -> GammaPosterior:
        assert experiment.shortcut is not None
        return GammaPosterior.after(model, experiment.shortcut.failures, self.log_exposure)

    @stage
    def reparam(self, experiment: Experiment, model: Model) -> Reparameterisation:
        return Reparameterisation(model, self._posterior(experiment, experiment.model).equivalent_data())

    def maximum(self, experiment: Experiment, objective: Objective) -> MaximumLikelihood:
        law = law_at_rate(
            experiment.model, jnp.log(self._posterior(experiment, experiment.model).shape) - self.log_exposure
        )
        return MaximumLikelihood({}, {}, jnp.zeros(()), law, first_fault())

    def posterior(self, experiment: Experiment, model: Model, engine: Engine) -> tuple[JointPosterior, Array]:
        gamma = self._posterior(experiment, model)
        return gamma, first_fault((gamma.shape > 0, Status.IMPROPER))


def _padded(data: Lifetimes, rows: int) -> Lifetimes:
    if isinstance(data, Withdrawals):
        times, failed, withdrawn = data._tallied()
        spare = (0, rows // 2 - len(times))
        return Withdrawals.at(jnp.pad(times, spare, mode="edge"), jnp.pad(failed, spare), jnp.pad(withdrawn, spare))
    spare = (0, rows - len(data.lower))
    count = jnp.ones(len(data.lower), bool) if data.count is None and data.kinds == ("exact",) else data.weights
    return replace(jax.tree.map(lambda column: jnp.pad(column, spare, mode="edge"), data), count=jnp.pad(count, spare))
