"""The answers to some questions about each of many samples, under each of some priors."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Question
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, has_number
from irjax._tabulated.cloud import Cloud
from irjax._tabulated.existence import statuses_of
from irjax._tabulated.grid import SharedGrid
from irjax._tabulated.integrands import Needs
from irjax._tabulated.nodes import SharedNodes
from irjax._tabulated.passes import Passes
from irjax._tabulated.statistics import reference_for
from irjax._tabulated.tables import Tabulator

_MOST_ON_A_GRID = 2  # free parameters


class Simulated(NamedTuple):
    """Stacked samples of failures and survivors."""

    data: Lifetimes
    truths: np.ndarray  # the linked values of the free parameters; they only say where to start looking
    seed: tuple[int, ...]  # for any random nodes

    def reference(self) -> Lifetimes:
        return reference_for(self.data)


class SharedAnswers(NamedTuple):
    """Each is shaped (sample, model, question).

    An answer that exists, but failed its checks, is NOT_CONVERGED, or REMOTE_MODE if more nodes would not mend it.
    """

    values: np.ndarray  # with a last axis of two; an answer of one number has the first place
    statuses: np.ndarray


def first_nodes(tabulator: Tabulator, seed: tuple[int, ...]) -> SharedNodes:
    points = tabulator.true_points
    return SharedGrid.around(points) if len(points) <= _MOST_ON_A_GRID else Cloud.around(points, seed)


def is_smooth(model: Model) -> bool:
    """Whether its likelihood is smooth in the parameters, and its priors are the same for every sample."""
    law = model.law
    if law.search.is_irregular or law.threshold in model.free or (law.effects and law.origin > 0):
        return False
    return not any(prior._reads_data for prior in (model.defaults | model.priors).values())


def can_answer(model: Model, questions: list[Question]) -> bool:
    return is_smooth(model) and all(recipe is not None for recipe in Needs(questions, model.law).recipes)


def _ranges(model: Model, data: Lifetimes) -> tuple[object, ...]:
    """Models whose priors leave the same ranges can share their nodes."""
    reparam, supports = Reparameterisation(model, data), map(model.prior_support, model.free)
    ends = [None if end is None else float(end) for support in supports for end in (support.lower, support.upper)]
    return (*ends, *map(reparam.in_logs, model.free))


def answers_for(models: list[Model], questions: list[Question], samples: Simulated) -> SharedAnswers:
    data, truths, seed = samples
    with np.errstate(all="ignore"):  # remote nodes overflow, and whatever rests on them fails its checks
        statuses = np.stack([statuses_of(model, questions, data, truths) for model in models], axis=1)
        values, is_wanted = np.full((*statuses.shape, 2), np.nan), has_number(statuses)
        is_remote, alike = np.zeros(statuses.shape, bool), defaultdict(list)
        for index, model in enumerate(models):
            alike[_ranges(model, data)].append(index)
        for indices in alike.values():
            if is_wanted[:, indices].any():
                needs = Needs(questions, models[0].law)
                tabulator = Tabulator([models[i] for i in indices], needs.integrands, samples.reference(), truths)
                passes = Passes(tabulator, needs, data, np.asarray(is_wanted[:, indices]))
                for table, found in zip((values, is_remote), passes.answers(first_nodes(tabulator, seed)), strict=True):
                    table[:, indices] = found.reshape(table[:, indices].shape)
    is_lacking = is_wanted & np.isnan(values[..., 0])
    statuses[is_lacking] = np.where(is_remote[is_lacking], Status.REMOTE_MODE, Status.NOT_CONVERGED)
    return SharedAnswers(values, statuses)
