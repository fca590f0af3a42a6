"""What a fit's document says of a fraction, a threshold or a second population: is it needed?"""

from typing import Any

import numpy as np

from irjax._analysis.posterior import Posterior
from irjax._classical.nesting import Need, need_of
from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Percentiles
from irjax._families.composed import Composed
from irjax._findings.request import Request
from irjax._model.model import Model
from irjax._posterior.targets import Parameter

Document = dict[str, Any]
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
    return Need(model.law.search.simpler[0], None, lower > _NEAR_ZERO * upper)
