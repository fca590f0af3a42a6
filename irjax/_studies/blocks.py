"""The compiled programs of a study. Each works on a block of replication numbers, where -1 is padding."""

from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Question, respond
from irjax._engines.engine import Engine
from irjax._engines.inference import infer
from irjax._laws.law import Law
from irjax._model.chart import Chart
from irjax._model.maximum_likelihood import maximise_likelihood
from irjax._model.model import Model
from irjax._model.status import Status, first_fault
from irjax._numerics.backend import check_memory
from irjax._numerics.blocks import spread
from irjax._numerics.compiling import lean_options
from irjax._numerics.special import single_precision
from irjax._posterior.targets import Target
from irjax._studies.metrics import Scoring
from irjax._studies.replication import Drawn, Experiment, Inferred, Maximum, Sample, take_shortcut
from irjax._studies.tally import Tally

Scores = tuple[Array, Array]  # a tally shaped (field, figure), and statuses shaped (line, replication)


def _score(
    scoring: Scoring, drawn: Drawn, maximum: Maximum | None, posterior: Inferred
) -> tuple[list[list[Array]], list[Array]]:
    """One replication's terms and status, for each line."""
    terms, statuses = [], []
    for line in scoring.with_shared_targets().lines:
        if isinstance(line.asks, Question):
            value, status, _ = respond(*posterior, line.asks)[0]
        else:
            value, outcome = drawn.duration, first_fault()
            if maximum is not None and isinstance(line.asks, Target):
                value, outcome = line.asks(maximum[0]), maximum[1]
            status = first_fault((outcome == Status.OK, outcome), (jnp.isfinite(value), Status.OVERFLOW))
        terms.append(scoring.measure(line, value, drawn.truth))
        statuses.append(status)
    return terms, statuses


def _tally(terms: list[list[Array]], statuses: list[Array], replications: Array) -> Scores:
    live = replications >= 0
    usable = [live & (status <= Status.UNRELIABLE) for status in statuses]
    rows = jnp.stack([term for line in terms for term in line])
    masks = jnp.stack([mask for line, mask in zip(terms, usable, strict=True) for _ in line])
    return jnp.stack(jax.vmap(Tally.of)(rows, masks)), jnp.where(live, jnp.stack(statuses), Status.OK).astype(jnp.int8)


def draw_block(experiment: Experiment, replications: Array) -> Sample:
    return jax.vmap(experiment.draw)(jnp.maximum(replications, 0))


def maximise_block(law: Law, data: Lifetimes) -> Maximum:
    found = jax.vmap(partial(maximise_likelihood, Model(law, {})))(data)
    return found.law, found.status


def infer_block(shared: tuple[Model, Engine], data: Lifetimes, keys: Array) -> Inferred:
    model, engine = shared
    return jax.vmap(lambda sample, key: infer(Chart(model, sample), engine, key))(data, keys)


def score_block(
    scoring: Scoring, drawn: Drawn, maxima: Maximum | None, posteriors: Inferred, replications: Array
) -> Scores:
    return _tally(*jax.vmap(partial(_score, scoring))(drawn, maxima, posteriors), replications)


def conjugate_block(shared: tuple[Scoring, Experiment, Model], replications: Array) -> Scores:
    """All the steps in one program, in which what is the same for every replication is computed once."""
    scoring, experiment, model = shared
    scored = jax.vmap(lambda index: _score(scoring, *take_shortcut(experiment, model, index)))(
        jnp.maximum(replications, 0)
    )
    return _tally(*scored, replications)


def retry_block(shared: tuple[Scoring, Model, Engine], drawn: Drawn, data: Lifetimes, replications: Array) -> Scores:
    """The same samples again, by a more careful engine."""
    scoring, model, engine = shared
    return score_block(scoring, drawn, None, infer_block((model, engine), data, replications), replications)


class Program:
    """Runs a block function over blocks that lie along the first axis, each device taking its share.

    Its first argument is shared by all blocks. It compiles once for each shape, even across threads.
    """

    def __init__(self, block: Callable[..., Any], optimisation_level: int | None, vectorise: bool = False) -> None:
        self._block, self._level, self._vectorise = block, optimisation_level, vectorise
        self._lowered: dict[Any, Any] = {}
        self._compiled: dict[Any, Any] = {}
        self._locks: dict[Any, Any] = {}

    def _once(self, results: dict[Any, Any], arguments: Any, work: Callable[[], Any]) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        key = structure, tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves), single_precision()
        with self._locks.setdefault((id(results), key), Lock()):
            if key not in results:
                results[key] = work()
        return results[key]

    def lower(self, shared: Any, *blocks: Any) -> Any:
        each = spread(
            lambda shared, own: jax.lax.map(lambda part: self._block(shared, *part), own), jax.local_devices(), 1
        )
        return self._once(self._lowered, (shared, blocks), lambda: jax.jit(each).lower(shared, blocks))

    def compile(self, shared: Any, *blocks: Any) -> Any:
        options = {} if self._level is None else lean_options(self._level, self._vectorise)
        return self._once(self._compiled, (shared, blocks), lambda: self.lower(shared, *blocks).compile(options))

    def __call__(self, shared: Any, *blocks: Any) -> Any:
        return check_memory(self.compile(shared, *blocks))(shared, blocks)


# Compiling takes as long as running, so only the hot loops are vectorised, and the rare retries not optimised.
# A conjugate block is small and is nearly all long sums, for which XLA's own defaults are best.
DRAW, MAXIMISE = Program(draw_block, 1), Program(maximise_block, 1)
INFER, SCORE = Program(infer_block, 1, vectorise=True), Program(score_block, 1)
CONJUGATE, RETRY = Program(conjugate_block, None), Program(retry_block, 0)
