"""After a cut-off: beside each forecast, the failures that the records went on to show."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from irjax._findings.entries import CountForecast
from irjax._findings.results import NoFit, SystemResult

_ROUNDING = 1e-12  # a failure at the very end of the horizon counts, although its wait is a difference of two ages


class Outcomes(NamedTuple):
    """Each row has so many units `running` at the cut-off, which failed after `waits`, or never if that is infinite."""

    running: np.ndarray
    waits: np.ndarray
    followed_for: float
    rows_by_group: Mapping[str, list[int]]

    def of(self, group: str | None) -> "Outcomes":
        rows = slice(None) if group is None else self.rows_by_group[group]
        return self._replace(running=self.running[rows], waits=self.waits[rows])

    def beside_forecast(self, entry: CountForecast) -> CountForecast:
        observed = round(np.sum(self.running * (self.waits <= entry.horizon * (1 + _ROUNDING))))
        return replace(entry, observed=observed, observed_for=min(entry.horizon, self.followed_for))

    def beside(self, result: Any) -> Any:
        """The same `Result`, with an outcome beside each forecast."""
        if isinstance(result, NoFit):
            return result
        answers = replace(result.answers, forecasts=list(map(self.beside_forecast, result.answers.forecasts)))
        if isinstance(result, SystemResult):
            return replace(result, system=replace(result.system, answers=answers))
        if pooling := result.pooling:
            groups = [replace(group, fit=self.of(group.group).beside(group.fit)) for group in pooling.groups]
            result = replace(result, pooling=replace(pooling, groups=groups))
        return replace(result, answers=answers)
