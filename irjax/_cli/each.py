"""The file that `irjax fit --each` writes: every running row, from the likeliest to fail."""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from irjax._analysis.posterior import Posterior
from irjax._data.fleet import AfterFailure, Removed, Repaired, fleet_of_rows
from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._decision.running_units import FailureChances
from irjax._io.reading import Reading
from irjax._report.files import write_atomically
from irjax._report.tables import as_csv

Part = tuple[Posterior | None, Lifetimes, np.ndarray]  # a fit, its running units, and their rows in the file's reading


def _for_rows(posterior: Posterior | None, units: Lifetimes, horizon: float, then: AfterFailure) -> np.ndarray:
    """The mean number of failures of one unit in each row. It is NaN where there is no answer."""
    if posterior is None or not np.any(units._running):
        return np.full(len(units.lower), np.nan)
    fleet, rows = fleet_of_rows(units)
    (answer,) = posterior._plain_answers([FailureChances(horizon, fleet=fleet._replace(after_failure=then))])
    return np.asarray(answer.value)[rows]


def write_each(options: Namespace, running: Reading, parts: Sequence[Part], horizons: list[float]) -> list[str]:
    """Returns any warning. Rows are ranked by their chance within the first horizon."""
    import pandas as pd

    def table_for(then: AfterFailure) -> np.ndarray:
        table = np.full((len(horizons), len(running.lines)), np.nan)
        for posterior, units, rows in parts:
            table[:, rows] = [_for_rows(posterior, units, horizon, then) for horizon in horizons]
        return table

    data, chances = running.data, table_for(Removed())
    means = table_for(Repaired()) if data._sampling is Sampling.REPAIRS else chances
    own = {"age": data.lower, "units": data._running}
    suffixes = [f"_within_{horizon:g}" if len(horizons) > 1 else "" for horizon in horizons]
    for suffix, chance, mean in zip(suffixes, chances, means, strict=True):
        own[f"probability{suffix}"] = chance
        if not options.renew:  # whose forecast also counts the failures of units that are not listed
            own[f"expected{suffix}"] = mean * data._running
            own |= {f"cost{suffix}": options.cost * mean * data._running} if options.cost else {}
    groups = {} if running.labels is None else {options.pool or options.by: running.labels}
    theirs = {f"{name} (file)" if name in (*own, "line") else name: x for name, x in (groups | running.tags).items()}
    table = pd.DataFrame({"line": running.lines} | theirs | own)[np.asarray(data._running) > 0]
    table = table.sort_values(f"probability{suffixes[0]}", ascending=False, kind="stable")
    write_atomically(options.each, as_csv(table))
    lacking = int(table[f"probability{suffixes[0]}"].isna().sum())
    return [f"{lacking:,} rows of {options.each} have no probability, since they have no forecast."] if lacking else []
