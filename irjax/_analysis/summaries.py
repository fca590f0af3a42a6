"""A posterior's answers as a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from irjax._analysis.names import name_of
from irjax._decision.questions import Answer, Estimate, Interval, Question
from irjax._engines.diagnostics import Diagnostics

if TYPE_CHECKING:
    import pandas as pd


def summary_questions(targets: Sequence[Any], level: float, kind: str) -> list[Question]:
    return [asked for target in targets for asked in (Estimate(target, "absolute"), Interval(target, level, kind))]


def summary_table(targets: Sequence[Any], answers: list[Answer], diagnostics: Any) -> "pd.DataFrame":
    """From the answers to the `summary_questions`."""
    import pandas as pd

    medians, intervals = answers[::2], answers[1::2]
    values = [np.append(median.value, ends.value) for median, ends in zip(medians, intervals, strict=True)]
    index = pd.Index(map(name_of, targets), name="target")
    table = pd.DataFrame(np.reshape(values, (-1, 3)), index, ["median", "lower", "upper"], dtype=float)
    if isinstance(diagnostics, Diagnostics):
        for column in ("r_hat", "effective_size"):
            table[column] = [float(getattr(diagnostics, column).get(name, np.nan)) for name in index]
    notes = [median.reason or ends.reason or "" for median, ends in zip(medians, intervals, strict=True)]
    return table.assign(note=notes) if any(notes) else table
