"""The lines that ask a posterior, for a stretch of replications: on shared nodes if possible, and else one by one."""

from typing import Any, NamedTuple

import numpy as np

from irjax._engines.engine import Engine, Resolution
from irjax._engines.refinement import Refinement
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._numerics.pytrees import member_of
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once
from irjax._studies.analyses import Answers, Bayesian, answer_by_bayes
from irjax._studies.metrics import Scoring
from irjax._studies.plan import block_for
from irjax._studies.replication import Experiment, Sample
from irjax._studies.retries import retried
from irjax._tabulated.answers import Simulated, answers_for, can_answer
from irjax._tabulated.statistics import has_statistics

# Of a line's replications. If no more lack an answer on shared nodes, they are reported as lost, since a single fit's
# programs would take longer to compile than the whole study took to run.
_NEGLIGIBLE_SHARE = 5e-4


def shares_nodes(engine: Engine, model: Model, scoring: Scoring) -> bool:
    return engine._can_share_nodes and can_answer(model, [line.asks for line in scoring.lines])


class Posteriors(NamedTuple):
    """How the posteriors of samples from one `experiment` are found, under each of some `models`."""

    experiment: Experiment
    scoring: Scoring  # of the lines that ask a posterior
    models: list[Model]
    engine: Engine
    block: int  # of replications that are fitted one by one, on a CPU
    fits: int  # like these, in the whole run
    requested_block: int | None = None
    is_rough: bool = False  # whether each is fitted alone and only roughly, as the search for a plan allows

    def answers(self, samples: Any, count: int, seed: tuple[int, ...]) -> list[Answers]:
        """Under each model. Only the first `count` samples matter, and the rest fill a call."""
        has_rows = isinstance(samples, Sample) and has_statistics(samples.data._traits, samples.data.entry is not None)
        may_share = has_rows and not self.is_rough
        sharing = [model for model in self.models if may_share and shares_nodes(self.engine, model, self.scoring)]
        shared = dict(zip(map(id, sharing), self._on_shared_nodes(sharing, samples, count, seed), strict=True))
        return [shared.get(id(model)) or self._one_by_one(model, samples, count) for model in self.models]

    def _asked(self, model: Model, samples: Any) -> tuple[Bayesian, list[Refinement[Engine]]]:
        """The work with its first engine, and the refinements that retry what that could not answer."""
        needed = max(Resolution.STANDARD, *(line.asks._resolution(model.law) for line in self.scoring.lines))
        reparam, engine = member_of(samples, 0).reparam(self.experiment, model), self.engine._without_errors()
        first, refinements = engine._at_least(needed, reparam)._frozen(), engine._refinements(reparam)
        if self.is_rough:  # it starts as coarsely as it can, and gets one retry
            coarser = engine._coarser(reparam)
            first, refinements = (coarser, [Refinement(first)]) if coarser else (first, refinements[:1])
        return Bayesian(self.experiment, self.scoring.with_proofs(model), model, first), refinements

    def _one_by_one(self, model: Model, samples: Any, count: int) -> Answers:
        asked, retrying = self._asked(model, samples)
        batch = Batch(self.requested_block or members_at_once(block_for(asked.engine, self.block)))
        return retried(asked, retrying, samples, batch(answer_by_bayes, asked, samples), count, self.fits)

    def _on_shared_nodes(self, models: list[Model], samples: Any, count: int, seed: tuple[int, ...]) -> list[Answers]:
        if not models:
            return []
        own, lines = member_of(samples, slice(count)), self.scoring.lines
        shared = answers_for(models, [line.asks for line in lines], Simulated(own.data, own.truth, seed))
        is_used = np.arange(2) < np.array([[self.scoring.width(line)] for line in lines])
        filled = np.minimum(np.arange(len(samples.failures)), count - 1)

        def under(index: int) -> Answers:
            values, statuses = (table[filled, index] for table in shared)
            return self._completed(models[index], Answers(values[:, is_used], statuses), samples, count)

        return list(map(under, range(len(models))))

    def _completed(self, model: Model, answers: Answers, samples: Any, count: int) -> Answers:
        """What the shared nodes could not give goes the way of a single fit."""
        if np.max(np.mean(answers.statuses[:count] == Status.NOT_CONVERGED, axis=0)) <= _NEGLIGIBLE_SHARE:
            return answers
        asked, retrying = self._asked(model, samples)
        return retried(asked, [Refinement(asked.engine), *retrying], samples, answers, count, self.fits)
