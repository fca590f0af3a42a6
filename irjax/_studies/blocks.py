"""The compiled programs of a study. Each works on a block of replication numbers, where -1 is padding."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._classical.bootstrap import Statistics, resampled
from irjax._classical.confidence import confidence_intervals
from irjax._classical.intervals import Confidence, ConfidenceInterval
from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Answer, Question, respond
from irjax._engines.engine import Engine
from irjax._engines.inference import infer
from irjax._engines.sampling import as_key
from irjax._laws.law import Law
from irjax._model.chart import Chart
from irjax._model.maximum_likelihood import MaximumLikelihood, maximise_likelihood
from irjax._model.model import Model
from irjax._model.objectives import Objective
from irjax._model.schemes import Scheme
from irjax._model.status import Status, first_fault, has_number
from irjax._numerics.backend import check_memory, map_members
from irjax._numerics.blocks import spread
from irjax._numerics.compiling import lean_options, stage
from irjax._numerics.programs import Program, program_for
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.targets import Target
from irjax._studies.metrics import Scoring
from irjax._studies.replication import Drawn, Experiment, Inferred, Sample, bare_maximum, take_shortcut
from irjax._studies.tally import Tally

Scores = tuple[Array, Array]  # a tally shaped (field, figure), and statuses shaped (line, replication)


class Classical(NamedTuple):
    """A replication's answers that need no prior."""

    fits: dict[str, MaximumLikelihood]
    intervals: list[ConfidenceInterval]  # in the order of their lines


def _score(
    scoring: Scoring, drawn: Drawn, classical: Classical, posterior: Inferred | None
) -> tuple[list[list[Array]], list[Array]]:
    """One replication's terms and status, for each line."""
    terms, statuses, intervals = [], [], iter(classical.intervals)
    for line in scoring.with_shared_targets().lines:
        if isinstance(line.asks, Question):
            assert posterior is not None
            value, status, _ = respond(*posterior, line.asks)[0]
        elif isinstance(line.asks, Confidence):
            lower, upper, status, failed = next(intervals)
            value = jnp.stack([lower, upper, failed][: len(scoring.metrics(line))])
        else:
            value, outcome = jnp.stack([drawn.duration, drawn.failures]), first_fault()
            if isinstance(line.asks, Target):
                value, outcome = line.asks(classical.fits[line.estimator].law), classical.fits[line.estimator].status
            status = first_fault((outcome == Status.OK, outcome), (jnp.all(jnp.isfinite(value)), Status.OVERFLOW))
        terms.append(scoring.measure(line, value, drawn.truth))
        statuses.append(status)
    return terms, statuses


def _tally(terms: list[list[Array]], statuses: list[Array], replications: Array) -> Scores:
    live = replications >= 0
    usable = [live & has_number(status) for status in statuses]
    rows = jnp.stack([term for line in terms for term in line])
    masks = jnp.stack([mask for line, mask in zip(terms, usable, strict=True) for _ in line])
    return jnp.stack(jax.vmap(Tally.of)(rows, masks)), jnp.where(live, jnp.stack(statuses), Status.OK).astype(jnp.int8)


def draw_block(experiment: Experiment, replications: Array) -> Sample:
    return jax.vmap(experiment.draw)(jnp.maximum(replications, 0))


def maximise_block(shared: tuple[Law, Objective], data: Lifetimes) -> MaximumLikelihood:
    def one(sample: Lifetimes) -> MaximumLikelihood:
        found = maximise_likelihood(Model(shared[0], {}), sample, shared[1])
        return bare_maximum(found.law, found.status, found._is_interior)

    return jax.vmap(one)(data)


@pytree
class Resampling:
    scheme: Scheme = static()
    count: int = static()


def confidence_block(
    shared: tuple[Law, Scoring, Resampling | None], data: Lifetimes, maxima: MaximumLikelihood, keys: Array
) -> list[ConfidenceInterval]:
    law, scoring, plan = shared
    model, asked = Model(law, {}), scoring.with_shared_targets().confidence

    def one(member: tuple[Lifetimes, MaximumLikelihood, Array]) -> list[ConfidenceInterval]:
        sample, found, key = member

        def resample(targets: list[Any]) -> Statistics:
            assert plan is not None
            return resampled(model, found.law, plan.scheme, targets, jax.random.fold_in(as_key(key), 1), plan.count)

        return confidence_intervals(Chart(model, sample), found, asked, resample)

    # One bootstrap fills a CPU's cache alone.
    return (jax.vmap(one) if plan is None else partial(map_members, one))((data, maxima, keys))


def infer_block(shared: tuple[Model, Engine], data: Lifetimes, keys: Array) -> Inferred:
    model, engine = shared
    return jax.vmap(lambda sample, key: infer(Chart(model, sample), engine, key))(data, keys)


def score_block(
    scoring: Scoring, drawn: Drawn, classical: Classical, posteriors: Inferred | None, replications: Array
) -> Scores:
    return _tally(*jax.vmap(partial(_score, scoring))(drawn, classical, posteriors), replications)


def conjugate_block(shared: tuple[Scoring, Experiment, Model], replications: Array) -> Scores:
    """All the steps in one program, in which what is the same for every replication is computed once."""
    scoring, experiment, model = shared

    def one(replication: Array) -> tuple[list[list[Array]], list[Array]]:
        drawn, fits, posterior = take_shortcut(experiment, model, replication)
        return _score(scoring, drawn, Classical(fits, []), posterior)

    return _tally(*jax.vmap(one)(jnp.maximum(replications, 0)), replications)


def retry_block(shared: tuple[Scoring, Model, Engine], samples: Sample, replications: Array) -> Scores:
    """The same samples again, by a more careful engine."""
    scoring, model, engine = shared

    def one(sample: Sample) -> tuple[list[list[Array]], list[Array]]:
        posterior = infer(Chart(model, sample.data), engine, sample.sampler_key)
        return _score(scoring, sample.drawn, Classical({}, []), posterior)

    return _tally(*map_members(one, samples), replications)


def score_alone(scoring: Scoring, drawn: Drawn, posterior: Inferred) -> Scores:
    """One replication's one line, in stages that questions share. For a few, that beats compiling a block."""
    (line,) = scoring.lines
    return _tally_alone(scoring, drawn, respond(*posterior, line.asks)[0])


@stage
def _tally_alone(scoring: Scoring, drawn: Drawn, answer: Answer) -> Scores:
    terms = scoring.measure(scoring.lines[0], answer.value, drawn.truth)
    return _tally([[term[None] for term in terms]], [answer.status[None]], jnp.zeros(1))


@cache
def _over_blocks(block: Callable[..., Any]) -> Callable[..., Any]:
    def run(shared: Any, *blocks: Any) -> Any:
        def own_share(shared: Any, own: Any) -> Any:
            return jax.lax.map(lambda part: block(shared, *part), own)

        return spread(own_share, jax.local_devices(), 1)(shared, blocks)

    run.__name__ = run.__qualname__ = f"{block.__name__}s"  # the name under which its programs are kept
    return run


@dataclass(frozen=True)
class Step:
    """Runs a block function over blocks that lie along the first axis, each device taking its share.

    Its first argument is shared by all blocks.
    """

    block: Callable[..., Any]
    optimisation_level: int | None
    vectorise: bool = False

    @property
    def unoptimised(self) -> "Step":
        """The same step, which compiles three times as fast and runs three or four times as slowly."""
        return Step(self.block, 0)

    def program(self, shared: Any, *blocks: Any) -> Program:
        options = {} if self.optimisation_level is None else lean_options(self.optimisation_level, self.vectorise)
        return program_for(_over_blocks(self.block), options, shared, *blocks)

    def __call__(self, shared: Any, *blocks: Any) -> Any:
        program = self.program(shared, *blocks)
        check_memory(program.executable())
        return program(shared, *blocks)


# Compiling takes as long as running, so only the hot loops are vectorised, and the rare retries not optimised.
# A conjugate block is small and is nearly all long sums, for which XLA's own defaults are best.
DRAW, MAXIMISE = Step(draw_block, 1), Step(maximise_block, 1)
CONFIDENCE = Step(confidence_block, 1)
INFER, SCORE = Step(infer_block, 1, vectorise=True), Step(score_block, 1)
CONJUGATE, RETRY = Step(conjugate_block, None), Step(retry_block, 0)
