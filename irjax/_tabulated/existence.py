"""Whether each of many posteriors is proper, and has the means that some estimates need.

A proof is made for every sample. The numerical test costs as much as a whole fit, so it is first made on the most
extreme samples. If those all agree, their verdict stands for the rest.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Estimate, Question
from irjax._engines.inference import status_of_model
from irjax._engines.node_counts import ENOUGH_FAILURES
from irjax._existence.decay import Verdict
from irjax._existence.tails import Moment
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, has_number
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import member_of, pytree, static
from irjax._posterior.guarantees import factors, is_bounded, is_guaranteed
from irjax._posterior.probes import probe
from irjax._posterior.targets import Target
from irjax._posterior.verdicts import verdict_by_probing, verdict_by_proof
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once
from irjax._running.effort import expecting
from irjax._running.stages import together
from irjax._tabulated.searches import Searches
from irjax._tabulated.statistics import StackedRows

_PROVED_AT_ONCE, _PROVED_IN_A_CALL, _TESTED_IN_A_CALL = 128, 1024, 4
_FEWEST_VOUCHED_FOR = 32  # samples of one kind; fewer are all tested
_TEST_CALLS = 64  # that are expected; most studies test only a few samples
_MODE_TOLERANCE = 0.05
_STATUSES = np.array([Status.OK, Status.UNPROVED, Status.NOT_ESTABLISHED, Status.DIVERGENT], np.int8)  # by `Verdict`


class _Needed(NamedTuple):
    target: Target
    moment: Moment


@pytree
class _Asked:
    model: Model
    needed: list[_Needed]
    tests_propriety: bool = static(default=False)


def _proved(asked: _Asked, data: Lifetimes) -> tuple[Array, list[Array | None]]:
    """The status leaves out any test of propriety, and a moment's verdict is None if it needs a test."""
    reparam = Reparameterisation(asked.model, data)
    rule = reparam.tail_rule()
    status = status_of_model(reparam, int(Verdict.FINITE) if rule is None else rule.propriety())
    return status, together(partial(verdict_by_proof, reparam), *zip(*asked.needed, strict=True))


def _tested(shared: tuple[_Asked, Lifetimes], sample: tuple[Lifetimes, Optimum]) -> Array:
    """The status of the posterior, and then each moment's verdict."""
    (asked, reference), (data, mode) = shared, sample
    reparam = Reparameterisation(asked.model, data, reference=reference)
    probes = probe(reparam, mode)
    status = status_of_model(reparam, probes.verdict_on_posterior() if asked.tests_propriety else int(Verdict.FINITE))
    return jnp.stack([status, *(verdict_by_probing(probes, *needed) for needed in asked.needed)])


def _summaries(data: Lifetimes) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's number of failures; and the numbers on which a tail's decay can turn, shaped (summary, sample)."""
    rows, samples = StackedRows.of(data), len(data.lower)
    logs, failed = np.log(rows.time), rows.units * rows.is_failure
    failures = np.bincount(rows.sample, failed, samples)
    mean, square = (np.bincount(rows.sample, failed * logs**power, samples) / failures for power in (1, 2))
    is_failure = (data.weights > 0) & (data.upper < np.inf)
    first, last = np.where(is_failure, data.lower, np.inf).min(axis=1), np.where(is_failure, data.lower, 0).max(axis=1)
    longest = np.where(data.weights > 0, data.lower, 0).max(axis=1)
    at_levels = [np.bincount(rows.sample, failed * column, samples) / failures for column in rows.covariates.values()]
    return failures, np.nan_to_num([failures, first, last, longest, mean, square - mean**2, *at_levels])


def _by_test(asked: _Asked, data: Lifetimes, truths: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """`_tested` for each sample that `is_open`. Those with few failures are vouched for only by others with as many."""

    def tested(samples: np.ndarray) -> np.ndarray:
        batch, call = Batch(members_at_once(1)), members_at_once(_TESTED_IN_A_CALL)
        own = member_of(data, samples)
        searches = Searches(asked.model, own, with_prior=True)
        peaks = searches.from_linked(np.arange(len(samples)), truths[samples], _MODE_TOLERANCE)
        with expecting(calls=_TEST_CALLS):
            return batch.in_calls(_tested, (asked, searches.reparam.data), (own, peaks), call)

    failures, summaries = _summaries(data)
    kinds, results = np.minimum(failures, ENOUGH_FAILURES), np.zeros((len(failures), 1 + len(asked.needed)), int)
    for kind in np.unique(kinds[is_open]):
        samples = np.flatnonzero(is_open & (kinds == kind))
        if len(samples) >= _FEWEST_VOUCHED_FOR:
            own = summaries[:, samples]
            found = tested(samples[np.unique([own.argmin(axis=1), own.argmax(axis=1)])])
            if np.all(found == found[0]) or (np.all(found[:, 0] == found[0, 0]) and not has_number(found[0, 0])):
                results[samples] = found[0]
                continue
        results[samples] = tested(samples)
    return results


def _needed_for(question: Question, model: Model) -> list[_Needed]:
    """The moments whose integrands are not bounded. That is seen here, while their numbers are plain."""
    if not isinstance(question, Estimate):
        return []
    target, bounds = question.target, question.target._range(model)
    moments = question.loss._moments() or ()
    return [_Needed(target, m) for m in moments if not all(is_bounded(factor, bounds) for factor in factors(m))]


def statuses_of(model: Model, questions: list[Question], data: Lifetimes, truths: np.ndarray) -> np.ndarray:
    """For stacked samples from these truths: the status that each answer will have if it is found accurately."""
    owned = [(index, needed) for index, question in enumerate(questions) for needed in _needed_for(question, model)]
    owners, needed = np.array([index for index, _ in owned], dtype=int), [needed for _, needed in owned]
    batch, call = Batch(members_at_once(_PROVED_AT_ONCE)), members_at_once(_PROVED_IN_A_CALL)
    status, verdicts = batch.in_calls(_proved, _Asked(model, needed), data, call)

    untested = [i for i, verdict in enumerate(verdicts) if verdict is None and not is_guaranteed(model, *needed[i])]
    verdicts = [np.full(len(status), Verdict.FINITE) if verdict is None else verdict for verdict in verdicts]
    if untested or model.propriety == "tested":
        asked = _Asked(model, [needed[index] for index in untested], model.propriety == "tested")
        tested_status, *found = _by_test(asked, data, truths, np.asarray(has_number(status))).T
        status = np.where(status == Status.OK, tested_status, status)
        for index, verdict in zip(untested, found, strict=True):
            verdicts[index] = verdict

    def status_for(question: int) -> np.ndarray:
        own = _STATUSES[reduce(np.maximum, [verdicts[index] for index in np.flatnonzero(owners == question)], 0)]
        return np.where(~has_number(status) | (has_number(own) & (status != Status.OK)), status, own)

    return np.stack(list(map(status_for, range(len(questions)))), axis=1).astype(np.int8)
