"""The sentences and the table about replacing a part before it fails."""

import math
from collections.abc import Iterator

from irjax._findings.entries import ReplacementPolicy
from irjax._findings.figures import Reason
from irjax._findings.results import Setting
from irjax._model.status import Status
from irjax._report.phrases import chance, exact, percent, written
from irjax._report.tables import Table, figure

_WORTH_PLANNING = 0.01  # a smaller saving is far within the error of any stated ratio of costs


def _remedy(setting: Setting, is_pooled: bool) -> str:
    """The priors that rule out very short lives."""
    of_groups = ["spread a bounded prior, as in --prior spread=uniform:0,2"] if is_pooled else []
    of_covariates = ["each covariate's effect a --prior"] if setting.covariates else []
    of_law = ["each parameter of the law a lognormal --prior, or a normal one if it can be negative"]
    has_other_cause = setting.sampling.is_records or setting.data.get("truncated") or not (of_groups or of_covariates)
    return f"Give {'; and give '.join(of_groups + of_covariates + (of_law if has_other_cause else []))}."


def _about_refusal(reason: Reason, remedy: str) -> str:
    if reason.code is Status.NOT_CONVERGED:
        return (
            "The best age for replacement could not be computed to the required accuracy. The usual cause is a prior "
            f"that allows very short lives, on which the expected cost rate then rests. {remedy}"
        )
    if reason.code is Status.BOUNDS_MATTER:
        return f"No age for replacement is given, because it depends on where the bounded prior is cut. {remedy}"
    if reason.code not in (Status.DIVERGENT, Status.NOT_ESTABLISHED):
        return f"The best age for replacement {reason.text}."
    return (
        "No age for replacement is given, because the prior allows lives so short that the expected cost rate "
        f"{'is' if reason.code is Status.DIVERGENT else 'may be'} infinite. {remedy}"
    )


def about_replacement(entry: ReplacementPolicy, setting: Setting, is_pooled: bool, unit: str | None) -> Iterator[str]:
    costs, start = f"If a failure costs {exact(entry.ratio)} planned replacements", setting.age
    if entry.reason:
        yield _about_refusal(entry.reason, _remedy(setting, is_pooled))
        return
    if not entry.failure_cost_rate.value:
        yield "Under this model the mean life is infinite, so no replacement pays in the long run."
        return
    if entry.age.value == math.inf:
        yield f"{costs}, never replace a part that still works: no age is cheaper than running to failure."
    else:
        age, saving = written("time", entry.age.value, unit=unit), percent(entry.saving.value, 2)
        when = f"at the age of {age}" if not start else f"after a further {age}"
        if entry.saving.value < _WORTH_PLANNING:
            yield f"{costs}, run each part to failure. Replacing it {when} is cheapest, but would save only {saving}."
        else:
            yield f"{costs}, replace each part {when}. That should cost {saving} less than running to failure."
    wears_out = chance(entry.wear_out_probability.value)
    yield f"The probability that the part wears out, so that its failure rate rises at some age, is {wears_out}."
    if entry.age.value == math.inf and entry.wear_out_probability.value > 0.5:
        yield "That rise is too slight, or comes too late, for replacement to pay."


def replacement_table(entry: ReplacementPolicy, start: float | None) -> Table:
    figures = {
        "further life" if start else "age": entry.age,
        "cost rate": entry.cost_rate,
        "cost rate of running to failure": entry.failure_cost_rate,
        "saving": entry.saving,
        "probability of wear-out": entry.wear_out_probability,
    }
    rows = [[name, figure(number.value)] for name, number in figures.items()]
    note = "Cost rates are in planned replacements for each unit of time."
    return Table(f"Replacement, where a failure costs {figure(entry.ratio)}", ["", "value"], rows, notes=[note])
