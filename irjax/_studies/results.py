"""From a study's sums to its tidy results."""

from typing import Any

import numpy as np
import pandas as pd

from irjax._analysis.classical import classical_reason
from irjax._classical.intervals import Confidence
from irjax._model.status import Status
from irjax._posterior.targets import Target
from irjax._studies.design import Cell, Design
from irjax._studies.own_estimators import GAVE_NO_NUMBER
from irjax._studies.tally import Sums, Tally

TEXT_COLUMNS = ["prior", "target", "estimator", "metric", "scheme", "status", "reason"]
_FAILURE_COLUMNS = ["n", "prior", "target", "estimator", "status", "count", "reason", "scheme"]
_BOUNDED_METRICS = ("coverage", "failures", "failed_refits")
_HEAVY_SHARE = 0.2
_FEWEST_TO_JUDGE = 200


def _place(cell: Cell) -> str:
    truth = ", ".join(f"{name} = {value}" for name, value in cell.written_truth.items())
    scheme = "" if cell.scheme_name == "complete" else f", {cell.scheme_name}"
    return f"{truth}, n = {cell.scheme.units}{scheme}, prior {cell.prior_name}"


def tidy(design: Design, sums: dict[int, Sums]) -> pd.DataFrame:
    """One row a figure. The failures and warnings are in `attrs`, as lists."""
    rows, failures, warnings = [], [], []
    lines = design.scoring.lines
    for index in sorted(sums):
        cell = design.cells[index]
        tally = Tally(*sums[index].tally)
        values, errors, shares = tally.value, tally.standard_error, tally.largest_share
        heavy: dict[str, list[str]] = {}

        def labels(line: int, cell: Cell = cell) -> dict[str, Any]:
            names = {"prior": cell.prior_name, "target": lines[line].target, "estimator": lines[line].estimator}
            return cell.written_truth | {"n": cell.scheme.units} | names

        for figure, (line, metric) in enumerate(design.scoring.figures):
            valid = int(tally.valid[figure] + tally.infinite[figure])
            value = abs(values[figure]) if metric == "relative_bias" else values[figure]
            numbers = {"value": float(value), "mcse": float(errors[figure]), "valid": valid}
            rows.append(labels(line) | {"metric": metric} | numbers | {"scheme": cell.scheme_name})
            dominated = shares[figure] > _HEAVY_SHARE and valid >= _FEWEST_TO_JUDGE and metric not in _BOUNDED_METRICS
            if dominated or tally.infinite[figure]:
                heavy.setdefault(
                    f"{metric} of {'the ' if metric == 'duration' else ''}{lines[line].target}", []
                ).append(lines[line].estimator)
        if heavy:
            listed = "; ".join(f"{name} ({', '.join(estimators)})" for name, estimators in heavy.items())
            warnings.append(f"At {_place(cell)}, a few replications carry the {listed}.")
        for line, code in np.argwhere(sums[index].statuses):
            status, count = Status(code), int(sums[index].statuses[line, code])
            reason = classical_reason(status) if isinstance(lines[line].asks, Target | Confidence) else status.reason
            if status == Status.NOT_CONVERGED and lines[line].estimator in dict(design.scoring.own_estimators):
                reason = GAVE_NO_NUMBER
            failures.append(
                labels(line) | {"status": status.name, "count": count, "reason": reason, "scheme": cell.scheme_name}
            )
    frame = pd.DataFrame(rows)
    frame.attrs = {"failures": failures, "warnings": warnings, "propriety": design.propriety}
    return frame


def failure_frame(results: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(results.attrs["failures"], columns=[*truth_columns(results), *_FAILURE_COLUMNS])


def truth_columns(results: pd.DataFrame) -> list[str]:
    return list(results.columns[: list(results.columns).index("n")])
