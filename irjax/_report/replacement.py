"""The sentences and the table about replacing a part before it fails."""

import math
from collections.abc import Iterator
from typing import Any

from irjax._report.phrases import chance, exact, percent, written
from irjax._report.tables import Table, figure, with_error

Document = dict[str, Any]


def about_replacement(entry: Document, start: float | None, unit: str | None) -> Iterator[str]:
    costs = f"If a failure costs {exact(entry['ratio'])} planned replacements"
    if "reason" in entry:
        yield f"The best age for replacement {entry['reason']}."
        return
    if not entry["failure_cost_rate"]:
        yield "Under this model some parts never fail, or life has no mean, so no replacement pays in the long run."
    elif entry["age"] == math.inf:
        yield f"{costs}, never replace a part that still works: no age is cheaper than running to failure."
    else:
        age, saving = written("time", entry["age"], unit=unit), percent(entry["saving"], 2)
        when = f"at the age of {age}" if not start else f"after a further {age}"
        yield f"{costs}, replace each part {when}. That should cost {saving} less than running to failure."
    wears_out = chance(entry["wear_out_probability"])
    yield f"The probability that the part wears out, so that its failure rate rises at some age, is {wears_out}."


def replacement_table(entry: Document, start: float | None) -> Table:
    names = {
        "age": "further life" if start else "age",
        "cost_rate": "cost rate",
        "failure_cost_rate": "cost rate of running to failure",
        "saving": "saving",
        "wear_out_probability": "probability of wear-out",
    }
    rows = [[name, with_error(entry[key], entry.get(f"{key}_mcse"))] for key, name in names.items()]
    note = "Cost rates are in planned replacements for each unit of time."
    return Table(f"Replacement, where a failure costs {figure(entry['ratio'])}", ["", "value"], rows, notes=[note])
