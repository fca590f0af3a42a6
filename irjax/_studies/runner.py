"""Running the replications of cells that differ only in their prior, and so share their samples."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from irjax._classical.intervals import BOOTSTRAP_KINDS
from irjax._decision.questions import Question
from irjax._engines.engine import Engine
from irjax._engines.inference import infer
from irjax._engines.sampling import Sampler
from irjax._model.chart import Chart
from irjax._model.model import Model
from irjax._model.objectives import objective_named
from irjax._model.status import Status
from irjax._numerics.backend import members_at_once, within_memory
from irjax._studies.blocks import (
    CONFIDENCE,
    CONJUGATE,
    DRAW,
    INFER,
    MAXIMISE,
    RETRY,
    SCORE,
    Classical,
    Resampling,
    Scores,
    Step,
    score_alone,
)
from irjax._studies.design import Design
from irjax._studies.plan import engines_for, experiment_for, is_brief, model_for, questions_of, shape_of_sample
from irjax._studies.tally import Sums, Tally

_RETRY_BLOCK = 4
_MOST_RETRIED_ALONE = 1000  # of one line in a whole study; more would take longer than compiling a block for them


class Runner:
    def __init__(self, design: Design, indices: list[int], requested_block: int | None) -> None:
        self.design, self.indices, self._requested_block = design, indices, requested_block
        self._cell = design.cells[indices[0]]
        self._most_at_once: int | None = None  # on one device, once memory has run short

    @cached_property
    def _experiment(self) -> Any:
        return experiment_for(self.design, self._cell)

    @cached_property
    def _fits(self) -> list[tuple[Model, list[Engine]]]:
        data, cells = shape_of_sample(self._experiment), [self.design.cells[index] for index in self.indices]
        return [(model_for(self.design, cell), engines_for(self.design, cell, data)) for cell in cells]

    @cached_property
    def _resampling(self) -> Resampling | None:
        needed = any(asked.kind in BOOTSTRAP_KINDS for asked in self.design.scoring.confidence)
        return Resampling(self._cell.scheme, self.design.spec.resamples) if needed else None

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        """Replications in a block, which on a CPU should fit the cache, and in one call on one device."""
        engine, law = self._cell.engine, self._cell.model.law
        targets = [getattr(question, "target", None) for question in questions_of(self.design)]
        if self._resampling:
            block, blocks = 10, 10  # each replication is many refits
        elif isinstance(engine, Sampler):
            block, blocks = max(1, min(16, 100_000 // (engine.chains * (engine.draws + engine.warmup)))), 2
        elif self._experiment.shortcut and all(target and target._power_of_location(law) for target in targets):
            block, blocks = 4096, 128  # every answer has a closed form
        else:
            block, blocks = max(1, min(50, 20_000 // self._cell.scheme._rows)), 50
        wanted = self._requested_block or members_at_once(block)
        return wanted, wanted * max(1, block * blocks // wanted)

    @cached_property
    def _is_brief(self) -> bool:
        return is_brief(self.design, self._experiment, self._resampling.count if self._resampling else 0)

    def stretch(self, devices: int) -> int:
        """How many replications one call takes, evened out so that the last call is not nearly empty."""
        replications = self.design.spec.replications
        return -(-replications // -(-replications // (self._sizes[1] * devices)))

    def _numbers(self, start: int, stop: int, on_each_device: int) -> np.ndarray:
        block = min(self._sizes[0], on_each_device)
        return _in_blocks(
            np.arange(start, stop, dtype=np.int32), -(-on_each_device // block) * jax.local_device_count(), block
        )

    def _steps(self, numbers: np.ndarray, take: Callable[..., Any]) -> tuple[list[Scores], Any]:
        """Each prior's scores, and any samples. `take` gives a step's results for its inputs, or their shapes."""
        scoring, experiment = self.design.scoring, self._experiment

        def step(which: Step, *inputs: Any) -> Any:
            return take(which.unoptimised if self._is_brief else which, *inputs)

        if experiment.shortcut:
            return [step(CONJUGATE, (scoring, experiment, model), numbers) for model, _ in self._fits], None
        sample, scores, law = step(DRAW, experiment, numbers), [], experiment.model.law
        fits = {name: step(MAXIMISE, (law, objective_named(name)), sample.data) for name in scoring.estimators}
        classical, posteriors = Classical(fits, []), None
        if scoring.confidence:
            shared = law, scoring, self._resampling
            classical = Classical(fits, step(CONFIDENCE, shared, sample.data, fits["mle"], sample.sampler_key))
        for model, engines in self._fits:
            if questions_of(self.design):
                joint, status = step(INFER, (model, engines[0]), sample.data, sample.sampler_key)
                posteriors = joint.with_data(sample.longer_data) if sample.longer_data else joint, status
            scores.append(step(SCORE, scoring.with_proofs(model), sample.drawn, classical, posteriors, numbers))
        return scores, sample

    def prepare(self, stretch: int, submit: Callable[..., Any]) -> None:
        """Trace the programs without running them, and submit each for compiling."""

        def trace(step: Step, *inputs: Any) -> Any:
            program = step.program(*inputs)
            shapes = program.result_shapes()
            submit(program.executable)
            return shapes

        self._steps(self._numbers(0, 0, -(-stretch // jax.local_device_count())), trace)

    def run(self, start: int, stop: int, stretch: int) -> list[Sums]:
        """The sums of each cell over these replications."""
        devices = jax.local_device_count()

        def in_pieces(on_each_device: int) -> list[Sums]:
            size = on_each_device * devices
            pieces = [self._piece(first, min(first + size, stop), on_each_device) for first in range(start, stop, size)]
            return [sum(parts[1:], parts[0]) for parts in zip(*pieces, strict=True)]

        sums, self._most_at_once = within_memory(in_pieces, self._most_at_once or -(-stretch // devices))
        return sums

    def _piece(self, start: int, stop: int, on_each_device: int) -> list[Sums]:
        numbers, sums = self._numbers(start, stop, on_each_device), []
        scores, samples = self._steps(numbers, Step.__call__)
        for (model, engines), (tallies, statuses) in zip(self._fits, jax.device_get(scores), strict=True):
            tally, outcomes = (
                np.array(Tally.pooled(tallies)),
                statuses.swapaxes(0, 1).reshape(statuses.shape[1], -1).copy(),
            )
            for engine in engines[1:]:
                if np.any(self._pending(outcomes)):
                    samples = samples or DRAW(self._experiment, numbers)
                    self._retry(model, engine, samples, tally, outcomes)
            counts = np.array([np.bincount(line[line != Status.OK], minlength=len(Status)) for line in outcomes])
            sums.append(Sums(stop - start, tally, counts))
        return sums

    def _pending(self, outcomes: np.ndarray) -> np.ndarray:
        """For each line and replication, whether more nodes might give the answer."""
        asks_posterior = np.array([isinstance(line.asks, Question) for line in self.design.scoring.lines])
        return (outcomes == Status.NOT_CONVERGED) & asks_posterior[:, None]

    def _retry(self, model: Model, engine: Engine, samples: Any, tally: np.ndarray, outcomes: np.ndarray) -> None:
        """Give inaccurate answers another chance, and enter the results in `tally` and `outcomes`."""
        scoring, pending = self.design.scoring.with_proofs(model), self._pending(outcomes)
        alone = [replace(scoring, lines=[replace(line, target="", estimator="")]) for line in scoring.lines]
        whole = samples._replace(data=samples.longer_data or samples.data, longer_data=None)
        members = jax.tree.map(lambda table: np.asarray(table).reshape(-1, *table.shape[2:]), whole)

        def enter(line: int, chosen: np.ndarray, scores: Scores) -> None:
            tallies, statuses = jax.device_get(scores)
            figures = [position for position, (own, _) in enumerate(scoring.figures) if own == line]
            parts = np.concatenate([tally[None, :, figures], tallies.reshape(-1, len(tally), len(figures))])
            tally[:, figures] = Tally.pooled(parts)
            outcomes[line, chosen] = statuses.ravel()[: len(chosen)]

        devices = jax.local_device_count()
        is_common = pending.mean(axis=1) * self.design.spec.replications * len(self.design.cells) > _MOST_RETRIED_ALONE
        for line in np.flatnonzero(is_common).tolist():
            lost = np.flatnonzero(pending[line]).astype(np.int32)
            for first in range(0, len(lost), devices * _RETRY_BLOCK):
                chosen = lost[first : first + devices * _RETRY_BLOCK]
                places = _in_blocks(chosen, devices, _RETRY_BLOCK)
                block = _picked(members, np.where(places < 0, chosen[0], places))
                enter(line, chosen, RETRY((alone[line], model, engine), block, places))
        pending[is_common] = False
        for replication in np.flatnonzero(pending.any(axis=0)):
            sample = _picked(members, replication)
            posterior = infer(Chart(model, sample.data), engine, sample.sampler_key)
            for line in np.flatnonzero(pending[:, replication]).tolist():
                enter(line, np.array([replication]), score_alone(alone[line], sample.drawn, posterior))


def _picked(members: Any, places: Any) -> Any:
    return jax.tree.map(lambda table: table[places], members)


def _in_blocks(numbers: np.ndarray, blocks: int, block: int) -> np.ndarray:
    """Replication numbers as rows, padded with -1."""
    return np.pad(numbers, (0, blocks * block - len(numbers)), constant_values=-1).reshape(blocks, block)
