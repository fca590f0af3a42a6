"""After a cut-off: beside each forecast, the failures that the records went on to show."""

from dataclasses import replace

import numpy as np

from irjax._findings.entries import CountForecast
from irjax._findings.results import NoFit, Result, SystemResult

_ROUNDING = 1e-12  # a failure at the very end of the horizon counts, although its wait is a difference of two ages


def with_outcomes(result: Result, running: np.ndarray, waits: np.ndarray, followed_for: float) -> Result:
    """Each row has so many units `running` at the cut-off, which failed after `waits`, or never if that is infinite."""
    if isinstance(result, NoFit):
        return result

    def with_outcome(entry: CountForecast) -> CountForecast:
        observed = round(np.sum(running * (waits <= entry.horizon * (1 + _ROUNDING))))
        return replace(entry, observed=observed, observed_for=min(entry.horizon, followed_for))

    answers = replace(result.answers, forecasts=list(map(with_outcome, result.answers.forecasts)))
    if isinstance(result, SystemResult):
        return replace(result, system=replace(result.system, answers=answers))
    return replace(result, answers=answers)
