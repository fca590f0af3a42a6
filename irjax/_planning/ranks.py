"""The information and the duration of a progressive test, through the ranks of its failures.

Imagine that withdrawn units run on unseen. The k-th of all n failures is then seen with a chance that depends on the
removals alone, and its time is that of an ordinary order statistic. So all schemes are sums of the same n terms.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array
from scipy import special

from irjax._model.model import Model
from irjax._numerics.checks import Real
from irjax._planning.information import Local, variance_from
from irjax._posterior.targets import Target
from irjax._running.stages import stage

_REACH = 24.0  # in log odds, beyond the first and the last rank
_SETTLED = 1e-4  # the share of a mean duration at the last node, above which its tail is too heavy to have one


def chances_by_rank(removals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of removals and each rank: the chances that this failure is seen, and is the last one seen."""
    on_test = np.cumsum(removals[:, ::-1] + 1, axis=1)[:, ::-1]
    units, awaited = int(on_test[0, 0]), np.zeros(on_test.shape)  # the chance that each failure is the next
    awaited[:, 0] = 1.0
    seen, last = np.zeros((2, len(removals), units))
    for rank in range(units):
        comes = awaited * np.minimum(on_test / (units - rank), 1.0)
        seen[:, rank], last[:, rank] = comes.sum(axis=1), comes[:, -1]
        awaited -= comes
        awaited[:, 1:] += comes[:, :-1]
    return seen, last


@stage
def _near_truths(model: Model, target: Target, truths: Mapping[str, Real], log_odds: Real) -> tuple[Array, ...]:
    def at_truth(truth: dict[str, Array]) -> tuple[Array, ...]:
        local = Local(model, truth)
        return *local.scores(log_odds, {}), local.slope(target), local.prior_information()

    return jax.vmap(at_truth)(dict(truths))


class Ranks(NamedTuple):
    """What each rank brings, under each of some truths."""

    information: np.ndarray  # shaped (rank, truth, parameter, parameter)
    prior_information: np.ndarray
    slopes: np.ndarray
    mean_times: np.ndarray  # shaped (rank, truth)

    @classmethod
    def of(cls, model: Model, target: Target, truths: Mapping[str, Real], units: int) -> Self:
        step, reach = min(0.25, units**-0.5), _REACH + np.log(units)  # a middle rank's log odds spread by 2 / √n
        log_odds, ranks = np.arange(-reach, reach, step), np.arange(1, units + 1)[:, None]
        log_densities = ranks * special.log_expit(log_odds) + (units + 1 - ranks) * special.log_expit(-log_odds)
        weights = special.softmax(log_densities, axis=1)
        scores, times, slopes, prior = (np.asarray(x, float) for x in _near_truths(model, target, truths, log_odds))
        information = np.tensordot(weights, scores[..., :, None] * scores[..., None, :], axes=(1, 1))
        comes = times < np.inf
        means = weights @ np.where(comes, times, 0.0).T
        is_endless = (weights @ ~comes.T > _SETTLED**2) | (
            weights[:, -1:] * np.where(comes, times, 0)[:, -1] > _SETTLED * means
        )
        return cls(information, prior, slopes, np.where(is_endless, np.inf, means))

    def variances_and_durations(self, removals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each is shaped (scheme, truth)."""
        seen, last = chances_by_rank(removals)
        information = np.tensordot(seen, self.information, axes=1) + self.prior_information
        variances = variance_from(information, self.slopes)
        is_finite = self.mean_times < np.inf
        durations = last @ np.where(is_finite, self.mean_times, 0.0)
        return np.asarray(variances), np.where(last @ ~is_finite > 0, np.inf, durations)
