"""Running the replications of cells that differ only in their prior, and so share their samples."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from irjax._numerics.pytrees import member_of
from irjax._running.batches import Batch
from irjax._running.devices import calls_at_once, local_devices, members_at_once
from irjax._running.effort import expected_calls, expecting
from irjax._running.threads import side_by_side
from irjax._studies.analyses import Answers, Classical, answer_classically, measure
from irjax._studies.balancing import balanced, mles_in
from irjax._studies.design import Design
from irjax._studies.metrics import Scoring
from irjax._studies.plan import (
    experiment_for,
    model_for,
    most_in_a_call,
    sizes_for,
)
from irjax._studies.posteriors import Posteriors, shares_nodes
from irjax._studies.replication import Experiment, Sample
from irjax._studies.tally import Sums
from irjax._tabulated.answers import Simulated, is_smooth
from irjax._tabulated.maxima import highest_maxima
from irjax._tabulated.statistics import has_statistics

_MOST_ON_SHARED_NODES = 10_000  # replications, beside which fitting the nodes takes little time
_IN_A_SHARED_CALL = 16
_MOST_REPEATS = 4  # a command runs its study once, and a notebook tries a few like it


class Runner:
    def __init__(self, design: Design, indices: list[int], requested_block: int | None) -> None:
        self.design, self.indices = design, indices
        self._cell, self._bayesian = design.cells[indices[0]], design.scoring.bayesian
        self._experiment = experiment_for(design, self._cell)
        self._block, blocks = sizes_for(design, self._cell, self._experiment)
        self._requested_block = requested_block
        self._batch = Batch(requested_block or members_at_once(self._block))
        on_a_device = min(max(self._block * blocks, self._batch.block), most_in_a_call(self._cell, self._experiment))
        self._longest_stretch = on_a_device * len(local_devices())
        self._has_statistics = has_statistics(self._cell.scheme._kinds, self._cell.scheme._has_late_entry)
        may_share = self._has_statistics and not design.scoring.needs_bootstrap
        self._shares_nodes = may_share and shares_nodes(self._cell.engine, self._cell.model, self._bayesian)
        self._sample_sets = len(design.cells) // len(design.spec.priors)
        self._repeats = min(expected_calls(), _MOST_REPEATS)

    @property
    def stretch(self) -> int:
        """How many replications one call takes, evened out so that the last call is not nearly empty."""
        replications = self.design.spec.replications
        if self._shares_nodes:  # the same on every machine, since the samples in a stretch decide its nodes
            calls = -(-replications // min(_MOST_ON_SHARED_NODES, most_in_a_call(self._cell, self._experiment)))
        else:
            calls = max(-(-replications // self._longest_stretch), -(-calls_at_once() // self._sample_sets))
        return -(-replications // calls)

    def run(self, start: int, stop: int, stretch: int) -> list[Sums]:
        """The sums of each cell over these replications. A shorter last stretch is filled up, to share programs."""
        numbers = np.minimum(start + np.arange(self._batch.filled(stretch)), stop - 1).astype(np.int32)
        samples = self._draw(numbers)
        with self._expecting(self._sample_sets, len(numbers)):
            tasks: list[Callable[..., Any]] = [self._by_bayes, self._classically]
            by_prior, classical = side_by_side(lambda task: task(samples, numbers, stop - start), tasks)
            return self._all_sums(classical, by_prior, samples, stop - start)

    def _all_sums(self, classical: Answers, by_prior: list[Answers], samples: Any, count: int) -> list[Sums]:
        whole = self.design.scoring
        mles = mles_in(whole.classical, classical) if whole.needs_mles else {}

        def sums(scoring: Scoring, answers: Answers) -> Sums:
            values, statuses = balanced(scoring, answers, mles)
            estimates = {target: mle.values for target, mle in mles.items()}
            terms = measure(self._experiment.unplanned, scoring, values, samples.drawn_truth, estimates)
            lines = [line for line, _ in scoring.figures]
            return Sums.of([np.asarray(row)[:count] for row in terms], statuses[:count].T, lines)

        common = sums(whole.classical, classical)
        return [whole.joined(common, sums(self._bayesian, own)) for own in by_prior] or [common] * len(self.indices)

    def _expecting(self, sample_sets: int, at_once: int) -> AbstractContextManager[None]:
        """For programs that serve this many sets of samples."""
        return expecting(self._repeats * sample_sets * self.design.spec.replications / at_once)

    def _expecting_many_calls(self) -> AbstractContextManager[None]:
        """For programs on shared nodes, which serve every cell, and are called many times in each."""
        return expecting(self._repeats * len(self.design.cells) * self.design.spec.replications / _IN_A_SHARED_CALL)

    def _draw(self, numbers: np.ndarray) -> Any:
        sample_sets = self._sample_sets if self._experiment.shortcut else len(self.design.spec.truths)
        with self._expecting(sample_sets, len(numbers)):
            return self._batch(Experiment.draw, self._experiment, numbers)

    def _classically(self, samples: Any, numbers: np.ndarray, count: int) -> Answers:
        scoring = self.design.scoring.classical
        scheme = self._cell.scheme if scoring.needs_bootstrap else None
        experiment = self._experiment.unplanned
        if self._searches_together(samples):
            with self._expecting_many_calls():
                found = highest_maxima(experiment.model, Simulated(samples.data, samples.truth, self._seed(numbers)))
            if found is not None:
                experiment, samples = replace(experiment, reference=found.reference), samples._replace(mode=found.peaks)
        asked = Classical(experiment, scoring, scheme, self.design.spec.resamples)
        return self._batch(answer_classically, asked, samples)

    def _searches_together(self, samples: Any) -> bool:
        """Whether the MLE needs a global search. A profile interval also needs the lesser maxima, so makes its own."""
        model, scoring = self._experiment.model, self.design.scoring
        if not isinstance(samples, Sample) or "mle" not in scoring.estimators or not is_smooth(model):
            return False
        needs_rivals = any(asked.kind == "profile" for asked in scoring.confidence)
        may_have_several = bool(model.multimodal_parameters(member_of(samples.data, 0)))
        return self._has_statistics and may_have_several and not needs_rivals

    def _seed(self, numbers: np.ndarray) -> tuple[int, ...]:
        """For the random nodes that these replications share."""
        return *self._cell.stream.tolist(), int(numbers[0])

    def _by_bayes(self, samples: Any, numbers: np.ndarray, count: int) -> list[Answers]:
        if not self._bayesian.lines:
            return []
        spec, experiment = self.design.spec, self._experiment.unplanned
        models = [model_for(self.design, self.design.cells[index]) for index in self.indices]
        fits = spec.replications * len(spec.truths) * len(spec.priors)  # under this scheme
        posteriors = Posteriors(
            experiment, self._bayesian, models, self._cell.engine, self._block, fits, self._requested_block
        )
        with self._expecting_many_calls() if self._shares_nodes else nullcontext():
            return posteriors.answers(samples, count, self._seed(numbers))
