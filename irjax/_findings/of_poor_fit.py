"""Which model would help, where a plain law fits badly."""

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import jax
import numpy as np

from irjax._analysis.conditions import conditions_of
from irjax._classical.goodness import check_fit
from irjax._classical.maximum_likelihood import MaximumLikelihood, best_fit
from irjax._classical.nesting import charged_parameters
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._families.builtin import USUAL_MODEL, law_named
from irjax._families.naming import COMPOSED
from irjax._findings.results import BetterModel
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._running.threads import side_by_side

PLAIN = "plain"  # the kind of a model that is built on no other
_CLEARLY_BETTER = 6.0  # in AIC


def _extensions(model: Model) -> list[tuple[str, Model]]:
    """With the fixed values kept. A mixture would rename them, so it is tried only if there are none."""
    plain, conditions, found = model.law.in_use, conditions_of(model.law), []
    bare = replace(plain, values={}, logs={})
    for keyword, kind in COMPOSED.items():
        try:
            law = conditions.on(kind.of(*[bare] * kind.takes))
        except InputError:
            continue
        if kind.takes == 1 or set(plain.values) <= set(plain.fixed_by_default):
            usual = {name: law.default_values[name] for name in law.fixed_by_default}
            found.append(
                (keyword, Model(law.at(usual | {n: x for n, x in model.fixed.items() if n in law.parameters}), {}))
            )
    return found


class _Scored(NamedTuple):
    kind: str
    model: Model
    fit: MaximumLikelihood
    aic: float


def _scored(kind: str, model: Model, data: Lifetimes) -> _Scored:
    fit = jax.device_get(best_fit(model, data))
    is_fitted = int(fit.status) == Status.OK
    aic = 2 * (charged_parameters(model) - float(fit.log_likelihood)) if is_fitted else np.inf
    return _Scored(kind, model, fit, aic)


def better_model(model: Model, data: Lifetimes, seed: int, in_full: bool) -> BetterModel | None:
    """The usual law, or a model built on this one. Each must be clearly better than those before it.

    The others are slow to compile. They are tried only in a search `in_full`, and only if the usual law does not fit.
    """
    if model.law.search.simpler:
        return None

    def verdict_on(candidate: _Scored) -> str:
        return check_fit(candidate.model, data, candidate.fit, seed, thorough=False).verdict

    def clear_best(held: _Scored, rivals: list[tuple[str, Model]]) -> _Scored:
        rival = min(side_by_side(lambda pair: _scored(*pair, data), rivals), key=attrgetter("aic"), default=held)
        return rival if rival.aic < held.aic - _CLEARLY_BETTER else held

    own = _scored(PLAIN, model, data)
    usual = Model(conditions_of(model.law).on(law_named(USUAL_MODEL)), {})
    best = clear_best(own, [(PLAIN, usual)])
    if in_full and (best is own or verdict_on(best) != "adequate"):
        best = clear_best(best, _extensions(model))
    if best is own:
        return None
    fits_badly = verdict_on(best) == "poor"
    return BetterModel(best.kind, best.model.name, own.aic - best.aic, fits_badly)
