"""The sentences and the table about replacing a part before it fails."""

import math
from collections.abc import Iterator

from irjax._findings.entries import ReplacementPolicy
from irjax._findings.figures import Reason
from irjax._model.status import Status
from irjax._report.phrases import chance, exact, percent, written
from irjax._report.tables import Table, figure

_WORTH_PLANNING = 0.01  # a smaller saving is far within the error of any stated ratio of costs


def _about_refusal(reason: Reason) -> str:
    if reason.code not in (Status.DIVERGENT, Status.NOT_ESTABLISHED):
        return f"The best age for replacement {reason.text}."
    return (
        "No age for replacement is given, because the prior allows lives so short that the expected cost rate "
        f"{'is' if reason.code is Status.DIVERGENT else 'may be'} infinite. "
        "Give each covariate's effect a --prior. With no covariate, --fix the shape."
    )


def about_replacement(entry: ReplacementPolicy, start: float | None, unit: str | None) -> Iterator[str]:
    costs = f"If a failure costs {exact(entry.ratio)} planned replacements"
    if entry.reason:
        yield _about_refusal(entry.reason)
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
