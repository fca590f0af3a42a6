"""What is done with one replication's sample, as pure functions of what all replications share and of that sample."""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from irjax._classical.bootstrap import Statistics, resampled
from irjax._classical.confidence import confidence_intervals
from irjax._classical.intervals import Confidence, ConfidenceInterval
from irjax._classical.maximum_likelihood import MaximumLikelihood, estimate_of
from irjax._classical.objectives import objective_named
from irjax._decision.questions import respond_together
from irjax._engines.chance import as_key
from irjax._engines.engine import Engine
from irjax._engines.inference import infer
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.schemes import Scheme
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.joint import JointPosterior
from irjax._posterior.targets import Target
from irjax._running.loops import amid_padding
from irjax._running.stages import stage
from irjax._studies.metrics import Line, Scoring
from irjax._studies.own_estimators import own_estimates
from irjax._studies.replication import Experiment, Sample, Statistic


class Answers(NamedTuple):
    """To a scoring's lines. The values lie side by side, in the lines' `columns`."""

    values: Any
    statuses: Any

    @classmethod
    def of(cls, answers: list[tuple[Array, Array]]) -> "Answers":
        values, statuses = zip(*answers, strict=True)
        return cls(jnp.concatenate([jnp.ravel(value) for value in values]), jnp.stack(statuses).astype(jnp.int8))


@pytree
class Classical:
    """The lines that need no prior. A bootstrap draws its `resamples` by the `scheme`."""

    experiment: Experiment
    scoring: Scoring
    scheme: Scheme | None = static()
    resamples: int = static()


def answer_classically(asked: Classical, sample: Sample | Statistic) -> Answers:
    scoring = asked.scoring.with_shared_targets()
    with amid_padding(asked.experiment.is_padded):
        fits = {name: sample.maximum(asked.experiment, objective_named(name)) for name in scoring.estimators}
    own = {
        name: own_estimates(estimator, asked.experiment.model, cast(Sample, sample).data, scoring.classical_targets)
        for name, estimator in scoring.own_estimators
    }
    intervals = iter(_confidence(asked, scoring.confidence, sample, fits["mle"]) if scoring.confidence else [])

    def answer(line: Line) -> tuple[Array, Array]:
        if isinstance(line.asks, Confidence):
            lower, upper, status, failed = next(intervals)
            return jnp.stack([lower, upper, failed][: scoring.width(line)]), status
        if isinstance(line.asks, Target) and line.estimator in own:
            return own[line.estimator][line.target]
        if isinstance(line.asks, Target):
            return estimate_of(line.asks, fits[line.estimator].law, fits[line.estimator].status)
        value = jnp.stack([sample.duration, sample.failures])
        return value, first_fault((jnp.all(jnp.isfinite(value)), Status.OVERFLOW))

    return Answers.of(list(map(answer, scoring.lines)))


def _confidence(
    asked: Classical, wanted: list[Confidence], sample: Any, found: MaximumLikelihood
) -> list[ConfidenceInterval]:
    model = asked.experiment.model

    def resample(targets: list[Any]) -> Statistics:
        assert asked.scheme is not None
        key = jax.random.fold_in(as_key(sample.sampler_key), 1)
        return resampled(model, found.law, asked.scheme, targets, key, asked.resamples)

    return confidence_intervals(Reparameterisation(model, sample.data), found, wanted, resample)


@pytree
class Bayesian:
    """The lines that ask a posterior, under one model."""

    experiment: Experiment
    scoring: Scoring
    model: Model
    engine: Engine


def answer_by_bayes(asked: Bayesian, sample: Sample | Statistic) -> Answers:
    with amid_padding(asked.experiment.is_padded):
        return _answer(asked.scoring, *sample.posterior(asked.experiment, asked.model, asked.engine))


def answer_again(asked: Bayesian, sample: Sample | Statistic) -> Answers:
    """By an engine that needs data."""
    reparam = sample.reparam(asked.experiment, asked.model)
    return _answer(asked.scoring, *infer(reparam, asked.engine, sample.sampler_key))


def _answer(scoring: Scoring, posterior: JointPosterior, status: Array) -> Answers:
    questions = [line.asks for line in scoring.with_shared_targets().lines]
    return Answers.of([answer[:2] for answer in respond_together(posterior, status, questions)])


@stage
def measure(
    experiment: Experiment, scoring: Scoring, values: Real, drawn_truths: Law | None, mles: dict[str, Real]
) -> list[Array]:
    """For each figure, each replication's term in it."""

    def terms(values: Array, drawn_truth: Law | None, own_mles: dict[str, Array]) -> list[Array]:
        truth = experiment.model.law.at(experiment.truth) if drawn_truth is None else drawn_truth
        parts = zip(scoring.lines, scoring.columns, strict=True)
        return [term for line, columns in parts for term in scoring.measure(line, values[columns], truth, own_mles)]

    return jax.vmap(terms)(values, drawn_truths, mles)
