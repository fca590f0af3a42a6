"""The section `covariates` in the document of `irjax fit`: the levels tested, and how each compares with use."""

from typing import Any

import jax
import numpy as np

from irjax._analysis.conditions import Conditions, conditions_of
from irjax._analysis.levels import Levels, values_of
from irjax._analysis.posterior import Posterior
from irjax._data.covariates import FACTOR
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._decision.questions import Exceeds, Percentiles
from irjax._findings.request import Request
from irjax._posterior.condition_targets import Outlives
from irjax._posterior.targets import Parameter
from irjax._regression.relations import Covariate

Document = dict[str, Any]
_KEYS = ("lower", "median", "upper")


class _Comparisons:
    """With use. A life's stretch rises or falls with its effect, so the effect's quantiles serve every level."""

    def __init__(self, request: Request, posterior: Posterior) -> None:
        model, probabilities = posterior._model, np.insert(request.two_sided, 1, 0.5)
        free = [name for name in model.law.effects if name in model.free]
        of_factors = [name for c in conditions_of(model.law).covariates if c.relation == FACTOR for name in c.effects]
        asked = {
            **{("effect", name): Percentiles(Parameter(name), probabilities) for name in free},
            **{("outlives", name): Percentiles(Outlives(name, 1.0), probabilities) for name in of_factors},
            **{("longer", name): Exceeds(Parameter(name), 0.0) for name in of_factors if name in free},
        }
        answers = jax.device_get(posterior.answers(list(asked.values())))
        self.level, self.found = request.level, {key: answer.value for key, answer in zip(asked, answers, strict=True)}
        self.found |= {("effect", name): value for name, value in model.fixed.items()}

    def _bounded(self, values: np.ndarray) -> Document:
        return {"level": self.level} | dict(zip(_KEYS, np.sort(values).tolist(), strict=True))

    def of(self, covariate: Covariate, value: Any) -> Document:
        offsets = {name: x for name, x in covariate.offsets(covariate.set_to(value)).items() if x}
        with np.errstate(over="ignore"):
            factors = np.exp(-sum((self.found["effect", name] * x for name, x in offsets.items()), np.zeros(3)))
        found: Document = {"acceleration": self._bounded(factors)}
        for name in offsets if covariate.relation == FACTOR else ():
            found["outlives"] = self._bounded(self.found["outlives", name])
            found |= {"probability_longer": float(self.found["longer", name])} if ("longer", name) in self.found else {}
        return found


def _extrapolation(covariate: Covariate, values: np.ndarray, compared: _Comparisons | None) -> Document:
    """From the values at which units failed. The distance is in spans of those, on the scale of the relation."""
    (offsets,) = covariate.offsets({covariate.column: values}).values()
    nearest, span = np.argmin(np.abs(offsets)), np.ptp(offsets)
    is_beyond = offsets.min() > 0 or offsets.max() < 0
    distance = 0.0 if not is_beyond else abs(offsets[nearest]) / span if span else np.inf
    found = {"lowest": values.min().item(), "highest": values.max().item(), "nearest": values[nearest].item()}
    return found | {"distance": float(distance)} | (compared.of(covariate, found["nearest"]) if compared else {})


def _heading(covariate: Covariate, step_starts: tuple[float, ...]) -> Document:
    steps = [{"start": t, "value": x} for t, x in zip(step_starts, covariate.history, strict=False)]
    entry: Document = {"column": covariate.column, "relation": covariate.relation, "at": covariate.use}
    return entry | ({"steps": steps} if steps else {})


def stated(conditions: Conditions) -> Document:
    """The section with only what the user gave."""
    entries = [_heading(covariate, conditions.step_starts) for covariate in conditions.covariates]
    return {"covariates": entries} if entries else {}


def covariates_section(request: Request, data: Lifetimes, posterior: Posterior | None) -> Document:
    covariates, step_starts = conditions_of(request.model.law)
    if not covariates:
        return {}
    rows, compared = Rows.of(data), None if posterior is None else _Comparisons(request, posterior)
    failures = rows.count * (rows.upper < np.inf)

    def described(covariate: Covariate) -> Document:
        levels, is_factor = Levels.of(covariate, rows, request.model.law), covariate.relation == FACTOR
        tallies = zip(levels.names, levels.values, levels.tally(rows.count), levels.tally(failures), strict=True)
        entry = _heading(covariate, step_starts)
        entry["levels"] = [
            {"name": name, "value": value, "units": round(units), "failures": round(failed)}
            | (compared.of(covariate, value) if compared else {})
            for name, value, units, failed in tallies
        ]
        if not is_factor and failures.any():
            telling = values_of(covariate, rows, step_starts)[failures > 0]
            entry["extrapolation"] = _extrapolation(covariate, telling, compared)
        return entry

    return {"covariates": list(map(described, covariates))}
