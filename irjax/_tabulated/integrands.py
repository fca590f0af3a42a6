"""What some questions need from a posterior: the means of a few integrands, and the CDFs of a few quantities."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._decision.future_questions import FutureQuantile
from irjax._decision.futures import Future
from irjax._decision.losses import Absolute, MomentLoss, Squared
from irjax._decision.questions import AboutTarget, Estimate, Interval, Question
from irjax._decision.spread import LogVariance
from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.rounding import void_where_rounded
from irjax._posterior.moments import values_at
from irjax._posterior.targets import Target
from irjax._running.stages import stage
from irjax._tabulated.inversion import Cdfs

_BELOW_MEDIAN = 0.025  # a median is found as the upper end of an interval from here, whose width its error is judged by


class Mean(NamedTuple):
    """Of a `Moment` of a target or, if `order` is set, of that power of the deviation of its `linked` value."""

    target: int
    moment: Moment | None
    order: int | None = None


class AtNodes(NamedTuple):
    """The nodes lie along each last axis."""

    integrands: Any  # for each `Mean`: the log of a moment's integrand, or else the target's `linked` value
    is_doubtful: Any  # for each target: where it is no number, or has lost its digits
    levels: Any  # for each target with a CDF: its value on the unbounded scale


@pytree
class Integrands:
    targets: list[Target]
    moments: list[Moment | None]  # for each `Mean`
    moment_targets: tuple[int, ...] = static()
    with_cdfs: tuple[int, ...] = static()  # indices of targets

    def at(self, law: Law, reparam: Reparameterisation) -> AtNodes:
        def rows(tables: list[Real], dtype: type = float) -> Array:
            filled = [jnp.broadcast_to(table, law.batch_shape) for table in tables]
            return jnp.concatenate(filled) if filled else jnp.zeros((0, law.batch_shape[-1]), dtype)

        def is_doubtful(target: Target, linked: Array) -> Array:
            is_checked = law.may_overflow and target._rests_on_tail
            return jnp.isnan(linked) | (is_checked and target._has_lost_digits(law))

        values = [values_at(law, target) for target in self.targets]
        integrands = [
            values[index].linked if moment is None else values[index].log_integrand(moment)
            for index, moment in zip(self.moment_targets, self.moments, strict=True)
        ]
        doubtful = [is_doubtful(target, own.linked) for target, own in zip(self.targets, values, strict=True)]
        levels = [self.targets[index]._unbounded(law, reparam)[0] for index in self.with_cdfs]
        return AtNodes(rows(integrands), rows(doubtful, bool), rows(levels))


@stage
def scales_of(integrands: Integrands, reparam: Reparameterisation, values: dict[str, Real]) -> list[Bounds]:
    """The ranges that define the unbounded scales of the targets with a CDF. Any `values` of the parameters serve."""
    law = reparam.model.law.at(values)
    return [integrands.targets[index]._unbounded(law, reparam)[1] for index in integrands.with_cdfs]


@stage
def lost_chances(law: Law, log_times: Real) -> Array:
    """At each node, the greatest probability of failing before or after one of these times that has lost its digits."""
    times = jnp.exp(log_times)[:, None]
    is_lost = jnp.isnan(law.guarded(void_where_rounded).log_odds(times))
    return jnp.max(jnp.where(is_lost, jnp.nan_to_num(jax.nn.sigmoid(-jnp.abs(law.log_odds(times)))), 0.0), axis=0)


class FromMeans(NamedTuple):
    """An answer that is a formula in some means. Those of a `Moment` come as logs."""

    means: list[int]
    rule: Callable[..., Any]


class FromCdf(NamedTuple):
    """An answer that is a pair of quantiles, or the second of them alone."""

    of: int | Future  # the index of a target, or a future failure
    probabilities: tuple[float, float]
    is_shortest: bool = False  # whether the pair may move to the shortest interval of the same probability
    kept: slice = slice(None)

    def read(self, cdfs: Cdfs, is_noisy: bool) -> np.ndarray:
        """Shaped (posterior, number)."""
        lower, upper = self.probabilities
        ends = cdfs.shortest(upper - lower, is_noisy) if self.is_shortest else cdfs.equal_tailed(self.probabilities)
        return ends[self.kept].T


@stage
def _bayes_rule(loss: MomentLoss, log_means: Sequence[Array]) -> Array:
    return loss._rule(*log_means)


def _place_in(known: list[Any], item: Any) -> int:
    """The index of an equal pytree, which is added to the list if there is none."""
    structure: Any
    its_structure: Any
    leaves, structure = jax.tree.flatten(item)
    for index, other in enumerate(known):
        its_leaves, its_structure = jax.tree.flatten(other)
        if its_structure == structure and all(map(np.array_equal, leaves, its_leaves)):
            return index
    known.append(item)
    return len(known) - 1


class Needs:
    """How each question is answered from the means and CDFs. Its recipe is None if it cannot be."""

    def __init__(self, questions: list[Question], law: Law) -> None:
        self._law = law
        self.targets: list[Target] = []
        self.means: list[Mean] = []
        self.recipes = list(map(self._recipe, questions))
        of_cdfs = [recipe.of for recipe in self.recipes if isinstance(recipe, FromCdf)]
        self.cdfs = sorted(dict.fromkeys(of_cdfs), key=lambda of: isinstance(of, Future))  # the targets' come first

    @property
    def integrands(self) -> Integrands:
        moments, targets = [mean.moment for mean in self.means], tuple(mean.target for mean in self.means)
        return Integrands(self.targets, moments, targets, tuple(of for of in self.cdfs if isinstance(of, int)))

    def _mean(self, target: Target, moment: Moment | None = None, order: int | None = None) -> int:
        return _place_in(self.means, Mean(_place_in(self.targets, target), moment, order))

    def _recipe(self, question: Question) -> FromMeans | FromCdf | None:
        if isinstance(question, FutureQuantile) and question.age is None and np.shape(question.probability) == (2,):
            return FromCdf(question.future, tuple(question.probability))
        if (
            isinstance(question, AboutTarget) and question.target._log_of is not None
        ):  # no table spans its two infinities
            return None
        if isinstance(question, Interval):
            tails = float(1 - question.level) / 2, float(1 + question.level) / 2
            return FromCdf(_place_in(self.targets, question.target), tails, question.kind == "hpd")
        if isinstance(question, LogVariance):
            first, second = (self._mean(question.target, order=order) for order in (1, 2))
            return FromMeans([first, second], lambda _, variance: variance)
        return self._estimate(question) if isinstance(question, Estimate) else None

    def _estimate(self, question: Estimate) -> FromMeans | FromCdf | None:
        target, loss = question.target, question.loss
        if isinstance(loss, Absolute):
            return FromCdf(_place_in(self.targets, target), (_BELOW_MEDIAN, 0.5), kept=slice(1, None))
        if not isinstance(loss, MomentLoss) or (loss._needs_positive and target._signed(self._law)):
            return None
        if isinstance(loss, Squared) and target._signed(self._law):
            return FromMeans([self._mean(target, order=1)], lambda mean: mean)
        means = [self._mean(target, moment) for moment in loss._moments()]
        return FromMeans(means, lambda *log_means: _bayes_rule(loss, log_means))
