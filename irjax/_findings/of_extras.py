"""What a fit's result says of a fraction, a threshold or a second population: is it needed?"""

from dataclasses import replace

import numpy as np

from irjax._analysis.posterior import Posterior
from irjax._classical.nesting import Need
from irjax._decision.questions import Percentiles
from irjax._families.composed import Composed
from irjax._findings.figures import Numbers
from irjax._findings.request import Request
from irjax._findings.results import ExtraPart
from irjax._model.model import Model
from irjax._posterior.targets import Parameter

# The lowest quarter of a threshold's range must fall from 25% to 2.5%: a Bayes factor of about 10 against it.
_NEAR_ZERO, _BEYOND_DOUBT = 0.25, 0.975


def extra_section(request: Request, need: Need | None, posterior: Posterior | None) -> ExtraPart | None:
    law = request.model.law.in_use
    if not isinstance(law, Composed):
        return None
    if (need := need or _need_of_threshold(request.model, law, posterior)) is None:
        return None
    extra = ExtraPart(law.keyword, need.is_needed, need.simpler.name, need.gain)
    if posterior is None or need.is_needed:
        return extra
    return replace(extra, bounds=Numbers(_percentiles(posterior, law.own, request.level)).interval(request.level))


def _percentiles(posterior: Posterior, name: str, level: float) -> list[float]:
    return posterior._plain_answers([Percentiles(Parameter(name), np.sort([1 - level, level]))])[0].value.tolist()


def _need_of_threshold(model: Model, law: Composed, posterior: Posterior | None) -> Need | None:
    """Its likelihood often has no maximum. The posterior then tells, by how far it has left the values near 0."""
    if posterior is None or law.own != law.threshold or law.own not in model.free:
        return None
    lower, upper = _percentiles(posterior, law.own, _BEYOND_DOUBT)
    return Need(model.law.search.simpler[0], None, lower > _NEAR_ZERO * upper)
