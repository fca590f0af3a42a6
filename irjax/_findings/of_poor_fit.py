"""Which model would help, where a plain law fits badly."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from irjax._analysis.conditions import conditions_of
from irjax._classical.goodness import check_fit
from irjax._classical.maximum_likelihood import MaximumLikelihood, best_fit
from irjax._classical.nesting import charged_parameters
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._laws.builtin import USUAL_MODEL, law_named
from irjax._laws.naming import COMPOSED
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._running.threads import side_by_side

Document = dict[str, Any]
PLAIN = "plain"  # the kind of a model that is built on no other
_CLEARLY_BETTER = 6.0  # in AIC


def _extensions(model: Model) -> list[tuple[str, Model]]:
    """With the fixed values kept. A mixture would rename them, so it is tried only if there are none."""
    plain, conditions, found = model.law.in_use, conditions_of(model.law), []
    bare = replace(plain, values={}, logs={})
    for keyword, kind in COMPOSED.items():
        try:
            law = conditions.on(kind.of(*[bare] * (1 + kind.has_order)))
        except InputError:
            continue
        if not kind.has_order or set(plain.values) <= set(plain.fixed_by_default):
            usual = {name: law.default_values[name] for name in law.fixed_by_default}
            found.append(
                (keyword, Model(law.at(usual | {n: x for n, x in model.fixed.items() if n in law.parameters}), {}))
            )
    return found


def _scored(model: Model, data: Lifetimes) -> tuple[float, MaximumLikelihood]:
    """Its AIC, and its fit."""
    found = jax.device_get(best_fit(model, data))
    is_fitted = int(found.status) == Status.OK
    return 2 * (charged_parameters(model) - float(found.log_likelihood)) if is_fitted else np.inf, found


def better_model(model: Model, data: Lifetimes, seed: int) -> Document | None:
    """The usual law if that fits, or else the best of it and the models built on this one, if clearly better.

    The usual law goes first, since it is the simpler remedy and takes a fraction of the time to try.
    """
    if model.law.simpler:
        return None
    own = _scored(model, data)[0]

    def best_of(candidates: list[tuple[str, Model]]) -> tuple[Document | None, str | None]:
        scores = side_by_side(lambda candidate: _scored(candidate[1], data), candidates)
        if not scores or not (least := min(aic for aic, _ in scores)) < own - _CLEARLY_BETTER:
            return None, None
        index = [aic for aic, _ in scores].index(least)
        kind, candidate = candidates[index]
        verdict = check_fit(candidate, data, scores[index][1], seed, thorough=False).verdict
        entry = {"kind": kind, "model": candidate.name, "aic_gain": own - least, "fits_badly": verdict == "poor"}
        return entry, verdict

    usual = Model(conditions_of(model.law).on(law_named(USUAL_MODEL)), {})
    plain = [(PLAIN, usual)] if model.name != usual.name else []
    entry, verdict = best_of(plain)
    return entry if verdict == "adequate" else best_of([*plain, *_extensions(model)])[0]
