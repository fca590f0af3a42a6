"""What a fit's document says of a fraction, a threshold or a second population: is it needed, or would one help?"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from irjax._analysis.conditions import conditions_of
from irjax._analysis.posterior import Posterior
from irjax._classical.goodness import check_fit
from irjax._classical.maximum_likelihood import MaximumLikelihood, best_fit
from irjax._classical.nesting import Need, charged_parameters, need_of
from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Percentiles
from irjax._errors import InputError
from irjax._findings.request import Request
from irjax._laws.composed import Composed
from irjax._laws.naming import COMPOSED
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._posterior.targets import Parameter
from irjax._running.threads import side_by_side

Document = dict[str, Any]
_CLEARLY_BETTER = 6.0  # in AIC
# The lowest quarter of a threshold's range must fall from 25% to 2.5%: a Bayes factor of about 10 against it.
_NEAR_ZERO, _BEYOND_DOUBT = 0.25, 0.975


def extra_section(request: Request, data: Lifetimes, posterior: Posterior | None) -> Document:
    law = request.model.law.in_use
    if not isinstance(law, Composed):
        return {}
    if (need := need_of(request.model, data) or _need_of_threshold(request.model, law, posterior)) is None:
        return {}
    entry: Document = {"kind": law.keyword, "needed": need.is_needed, "simpler": need.simpler.name, "gain": need.gain}
    if posterior is not None and not need.is_needed:
        lower, upper = _percentiles(posterior, law.own, request.level)
        entry |= {"level": request.level, "lower": lower, "upper": upper}
    return {"extra": entry}


def _percentiles(posterior: Posterior, name: str, level: float) -> list[float]:
    return np.asarray(posterior.answer(Percentiles(Parameter(name), np.sort([1 - level, level]))).value).tolist()


def _need_of_threshold(model: Model, law: Composed, posterior: Posterior | None) -> Need | None:
    """Its likelihood often has no maximum. The posterior then tells, by how far it has left the values near 0."""
    if posterior is None or law.own != law.threshold or law.own not in model.free:
        return None
    lower, upper = _percentiles(posterior, law.own, _BEYOND_DOUBT)
    return Need(model.law.simpler[0], None, lower > _NEAR_ZERO * upper)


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


def better_model(model: Model, data: Lifetimes, seed: int) -> Document | None:
    """For a plain law that fits badly: the one built on it that fits best, if that is clearly better."""
    if model.law.simpler:
        return None

    def scored(candidate: Model) -> tuple[float, MaximumLikelihood]:
        found = jax.device_get(best_fit(candidate, data))
        is_fitted = int(found.status) == Status.OK
        return 2 * (charged_parameters(candidate) - float(found.log_likelihood)) if is_fitted else np.inf, found

    candidates = _extensions(model)
    (own, _), *scores = side_by_side(scored, [model, *(candidate for _, candidate in candidates)])
    if not scores or not (best := min(aic for aic, _ in scores)) < own - _CLEARLY_BETTER:
        return None
    index = [aic for aic, _ in scores].index(best)
    keyword, candidate = candidates[index]
    verdict = check_fit(candidate, data, scores[index][1], seed, thorough=False).verdict
    return {"kind": keyword, "model": candidate.name, "aic_gain": own - best, "fits_badly": verdict == "poor"}
