"""What a plan is judged on: a model, a target, and truths drawn from all that the user believes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from irjax._analysis.conditions import conditions_of
from irjax._analysis.posterior import Posterior
from irjax._analysis.question_names import as_target
from irjax._errors import InputError, NoAnswerError, unknown, whole_number
from irjax._model.model import Model
from irjax._numerics.checks import require
from irjax._numerics.pytrees import member_of
from irjax._planning.information import Allocation, Outlook, outlook
from irjax._posterior.moments import values_at
from irjax._posterior.targets import Target
from irjax._running.batches import Batch
from irjax._running.effort import expecting
from irjax._studies.design import checked_truth
from irjax._studies.replication import Experiment

Truths = dict[str, np.ndarray]  # for each free parameter, its value in each replication
CRITERIA = ("posterior", "asymptotic")
USUAL_REPLICATIONS, _FEWEST_REPLICATIONS, _MOST_REPLICATIONS = 2048, 64, 1_000_000
FRESH_FACTOR = 2  # the winner's own figure takes this many times the samples of the search
_TRUTHS_IN_A_SEARCH, _FRESH_TRUTHS = 256, 2048  # by Fisher's information, which has no noise but theirs
_PLANS_WEIGHED = 64
_FAILURES_A_PARAMETER = 3  # with fewer, a posterior variance is over twice what Fisher's information says
_IRREGULAR = "Fisher's information does not hold for a threshold."
_SIMULATE = "Use the criterion posterior."
_NEGLIGIBLE = 0.025  # a share of the truths that lies beyond the usual bounds


def stream_of(seed: int) -> np.ndarray:
    return np.array([0, whole_number(seed, "The seed", 0)], dtype=np.uint32)


def _true_values(experiment: Experiment, replication: Array) -> dict[str, Array]:
    law = experiment.true_law(replication)
    return {name: law[name] for name in experiment.model.free}


def _from_posterior(earlier: Posterior, model: Model, count: int, seed: int) -> Truths:
    own, wanted = earlier._model.law, model.law
    if len(earlier._joint.members) > 1 or own.family_name != wanted.family_name or hasattr(earlier, "modes"):
        raise InputError(f"The earlier posterior must be of the one law that is planned for, {model.name}.")
    if wanted.effects and conditions_of(own) != conditions_of(wanted):
        raise InputError("The earlier posterior must have the same covariate and the same conditions of use.")
    draws = {name: np.ravel(values) for name, values in earlier.draws(count, seed).items()}
    # A sampler gives its own chains, of whatever length.
    order = np.resize(np.random.default_rng(seed).permutation(len(next(iter(draws.values())))), count)
    return {name: draws[name][order] if name in draws else np.full(count, own[name]) for name in model.free}


def draw_truths(belief: Any, model: Model, count: int, seed: int) -> Truths:
    """A belief is an earlier posterior, or else gives each free parameter a number or a proper prior."""
    if isinstance(belief, Posterior):
        return _from_posterior(belief, model, count, seed)
    if not isinstance(belief, Mapping):
        raise InputError(f"The truth is a posterior, or gives a number or a prior for {' and '.join(model.free)}.")
    truth = checked_truth(belief, model)
    if all(isinstance(value, float) for value in truth.values()):
        return {name: np.full(count, value) for name, value in truth.items()}
    experiment = Experiment(Model(model.law, {}), truth, stream_of(seed), None, None)
    return Batch(count)(_true_values, experiment, np.arange(count, dtype=np.int32))


@dataclass(frozen=True)
class Problem:
    model: Model  # with the prior under which the test's data will be analysed
    target: Target
    target_name: str
    truths: Truths
    replications: int | None
    seed: int
    progress: bool

    @classmethod
    def of(
        cls, model: Model, belief: Any, target: Any, criterion: str, replications: int | None, seed: int, progress: bool
    ) -> Self:
        if criterion not in CRITERIA:
            raise unknown("criterion", criterion, CRITERIA)
        if criterion == "asymptotic" and model.law.threshold in model.free:
            raise InputError(f"{_IRREGULAR} {_SIMULATE}")
        count = USUAL_REPLICATIONS if replications is None else replications
        if whole_number(count, "The number of replications", _FEWEST_REPLICATIONS) > _MOST_REPLICATIONS:
            raise InputError(f"A plan takes at most {_MOST_REPLICATIONS:,} replications.")
        resolved = as_target(target, model)
        require(resolved._requirements())
        truths = draw_truths(belief, model, (1 + FRESH_FACTOR) * max(count, USUAL_REPLICATIONS), seed)
        name = target if isinstance(target, str) else "target"
        logs = np.asarray(values_at(model.law.at(truths), resolved).linked)
        is_finite = np.isfinite(np.broadcast_to(logs, truths[model.free[0]].shape))
        if (share := 1 - is_finite.mean()) > _NEGLIGIBLE:
            raise InputError(f"Under {share:.0%} of the truths, {name} is infinite or zero. Plan for another target.")
        truths = member_of(truths, np.resize(np.flatnonzero(is_finite), len(is_finite)))
        return cls(model, resolved, name, truths, replications, seed, progress)

    @property
    def first_fresh(self) -> int:
        """The replications from this one on take no part in a search."""
        return len(jax.tree.leaves(self.truths)[0]) // (1 + FRESH_FACTOR)

    def _some_truths(self, chosen: slice) -> Truths:
        is_certain = all(np.ptp(values) == 0 for values in self.truths.values())
        return member_of(self.truths, slice(1) if is_certain else chosen)

    @property
    def search_truths(self) -> Truths:
        return self._some_truths(slice(_TRUTHS_IN_A_SEARCH))

    @property
    def many_search_truths(self) -> Truths:
        """More of them, for a search that weighs few plans."""
        return self._some_truths(slice(_FRESH_TRUTHS))

    @property
    def fresh_truths(self) -> Truths:
        return self._some_truths(slice(self.first_fresh, self.first_fresh + _FRESH_TRUTHS))

    def require_an_end(self, remedy: str) -> None:
        if self.model.law.may_never_fail:
            raise InputError(
                f"Under this law some units never fail, so a test that awaits failures may not end. {remedy}"
            )

    def about_information(self, failures: float) -> list[str]:
        """For a plan that Fisher's information alone has judged, and that expects so many failures."""
        if self.model.law.threshold in self.model.free:
            raise NoAnswerError(f"This test is too large to simulate. {_IRREGULAR} Fix the threshold.")
        cut = [name for name in self.model.priors if self.model.prior_support(name).upper is not None]
        warnings = [f"Fisher's information cannot see the bounds of the prior on {name}." for name in cut]
        is_small = failures < _FAILURES_A_PARAMETER * len(self.model.free)
        too_few = (
            f"With so few failures, Fisher's information is no guide: there may not even be a posterior. {_SIMULATE}"
        )
        return warnings + ([too_few] if is_small else [])

    def outlook(self, truths: Truths, levels: Allocation) -> Outlook:
        with expecting(_PLANS_WEIGHED):
            return Outlook(*(np.asarray(part, float) for part in outlook(self.model, self.target, truths, levels)))

    def heading(self, simulated: int | None) -> dict[str, Any]:
        """What every plan for a target says of itself, given the replications of its search if it made any."""
        return {
            "model": self.model.name,
            "target": self.target_name,
            "signed": self.target._signed(self.model.law),
            "criterion": "posterior" if simulated else "asymptotic",
            "replications": simulated and FRESH_FACTOR * simulated,
        }
