"""Simulating the posteriors that plans would give, with a study's own programs and on common random numbers."""

import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from irjax._decision.questions import Question
from irjax._engines.inference import engine_for_evidence
from irjax._errors import NoAnswerError
from irjax._model.model import Model
from irjax._model.schemes import CENSORED, Scheme
from irjax._model.status import has_number
from irjax._numerics.pytrees import member_of
from irjax._planning.problem import FRESH_FACTOR, USUAL_REPLICATIONS, Problem, stream_of
from irjax._running.batches import Batch
from irjax._running.devices import calls_at_once
from irjax._running.effort import expecting
from irjax._running.threads import in_order
from irjax._studies.metrics import Line, Scoring
from irjax._studies.posteriors import Posteriors
from irjax._studies.replication import Experiment

MOST_FAILURES = 2048  # in a typical test. With more, the posterior is normal, and Fisher's information gives the same
TOO_LARGE = "A test with so many failures is judged by Fisher's information, which is then as good as a simulation."
_DRAWN_AT_ONCE = 64  # replications
_MOST_IN_A_STRETCH = 2048  # replications that share their nodes
# Posteriors with long tails, or of three parameters, need many nodes in common. Rough single fits are then quicker.
_FEWEST_FAILURES_TO_SHARE = 20
_BLOCK = 8
_MOSTLY = 0.75
_CALLS_EXPECTED = 256
_FAILURES_A_PLAN = 200_000  # simulated in all, which limits the replications of a large test
_FEWEST_REPLICATIONS = 256
_COST_OF_RANDOM_NODES = 4  # in replications on a grid


def places_for(units: int, failing: np.ndarray) -> int:
    """Room for the failures among so many units, under any truth. It takes few values, so that plans share programs."""
    mean = units * np.max(failing)
    needed = min(units, mean + 6 * np.sqrt(mean) + 6, 2 * MOST_FAILURES)
    return max(32, 2 ** int(np.ceil(np.log2(needed))))


def _draw(shared: tuple[Experiment, Scheme], member: tuple[Array, dict[str, Array]]) -> Any:
    (experiment, scheme), (replication, truth) = shared, member
    return replace(experiment, scheme=scheme, truth=truth).draw(replication)


class Simulator:
    """Puts one question to the posterior of each simulated test."""

    def __init__(self, problem: Problem, question: Question, typical_failures: float) -> None:
        self._problem, self._question, self._started = problem, question, time.monotonic()
        self._engine = engine_for_evidence("auto", problem.model, CENSORED)  # which is never a sampler
        self._experiment = Experiment(Model(problem.model.law, {}), {}, stream_of(problem.seed), None, None)
        affordable = min(USUAL_REPLICATIONS, _FAILURES_A_PLAN / max(typical_failures, 1.0))
        affordable /= _COST_OF_RANDOM_NODES if self._engine._is_random else 1
        wanted = problem.replications or max(affordable, _FEWEST_REPLICATIONS)
        self.replications = _DRAWN_AT_ONCE * int(wanted // _DRAWN_AT_ONCE)
        self._is_rough = self._engine._is_random or typical_failures < _FEWEST_FAILURES_TO_SHARE
        self._has_started = False

    def answers(self, schemes: Sequence[Scheme], what: str, fresh: bool = False) -> np.ndarray:
        """Shaped (scheme, replication, number in the answer), with NaN where a test gives no answer."""
        first, count = (
            (self._problem.first_fresh, FRESH_FACTOR * self.replications) if fresh else (0, self.replications)
        )
        stretches = np.array_split(np.arange(first, first + count, dtype=np.int32), -(-count // _MOST_IN_A_STRETCH))
        tasks = [(scheme, numbers) for scheme in schemes for numbers in stretches]
        with expecting(_CALLS_EXPECTED):
            found = np.concatenate(list(in_order(lambda task: self._stretch(*task), tasks, calls_at_once())))
        if self._problem.progress:
            elapsed, tests = time.monotonic() - self._started, f"{count:,} {'fresh ' if fresh else ''}tests"
            print(f"Simulated {tests} of {what}, after {elapsed:.0f} s.", file=sys.stderr, flush=True)
        return found.reshape(len(schemes), count, -1)

    def variances(self, schemes: Sequence[Scheme], what: str) -> np.ndarray:
        """For a search, whose start is first tried on a few samples: what does not exist is slow to be given up."""
        if not self._has_started:
            self._has_started = True
            with expecting(_CALLS_EXPECTED):
                lost = np.isnan(self._stretch(schemes[0], np.arange(_DRAWN_AT_ONCE, dtype=np.int32))).mean()
            if lost > _MOSTLY:
                raise NoAnswerError(
                    "Most such tests would see too few failures to give the target a posterior with a finite variance. "
                    "Plan for more failures, give a prior for the analysis, or fix a parameter."
                )
        return self.answers(schemes, what)[..., 0]

    def _stretch(self, scheme: Scheme, numbers: np.ndarray) -> np.ndarray:
        problem, model = self._problem, self._problem.model
        members = (numbers, member_of(problem.truths, numbers))
        samples = Batch(_DRAWN_AT_ONCE).in_calls(_draw, (self._experiment, scheme), members, _DRAWN_AT_ONCE)
        scoring = Scoring([Line("", "", self._question)], (), [])
        block = 1 if self._engine._is_random else _BLOCK
        posteriors = Posteriors(
            self._experiment, scoring, [model], self._engine, block, len(numbers), is_rough=self._is_rough
        )
        [(values, statuses)] = posteriors.answers(samples, len(numbers), seed=(problem.seed, int(numbers[0])))
        return np.where(has_number(statuses), values, np.nan)
