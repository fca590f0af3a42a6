"""`irjax risk`."""

import itertools
from argparse import Namespace
from typing import Any

import numpy as np

from irjax._analysis.model_names import describe_prior
from irjax._analysis.names import assignments
from irjax._analysis.risk import conjugate_model, evaluate, pose, risk_reason
from irjax._cli.shared import emit, whole_numbers
from irjax._engines.conjugate import conjugate_prior
from irjax._errors import InputError, unknown
from irjax._model.status import Status
from irjax._report.tables import Block, Table, figure

_USUAL = ["mle", "squared", "entropy", "relative-linex:1", "precautionary", "degroot", "minimum-expected"]


def _true_value(text: str, parameter: str) -> float:
    ((name, value),) = assignments([text if "=" in text else f"{parameter}={text}"], "--truth").items()
    if name not in (parameter, f"inverse_{parameter}"):
        raise unknown("parameter for --truth", name, [parameter, f"inverse_{parameter}"])
    if value <= 0:
        raise InputError(f"The true {name} must be positive.")
    return value if name == parameter else 1 / value


def _figures(key: str, value: float, status: int) -> dict[str, Any]:
    reason = risk_reason(Status(status)) if status else "is infinite" if value == np.inf else None
    return {key: value} | ({f"{key}_reason": reason} if reason else {})


def _best(rows: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The estimators with the least risk, which may be one rule under several names, and their lead."""
    finite = sorted((row for row in rows if np.isfinite(row["risk"])), key=lambda row: row["risk"])
    if not finite:
        return None
    least = finite[0]["risk"]
    behind = [row for row in finite if row["risk"] > least * (1 + 1e-9)]
    return {
        "n": rows[0]["n"],
        "loss": rows[0]["loss"],
        "estimators": [row["estimator"] for row in rows if row in finite and row not in behind],
        "runner_up": behind[0]["estimator"] if behind else None,
        "saving": 1 - least / behind[0]["risk"] if behind else None,
    }


def _table(rows: list[dict[str, Any]], best: dict[str, Any] | None) -> Table:
    keys = [key for key in ("risk", "efficiency", "bayes_risk") if key in rows[0]]
    notes = [
        f"{row['estimator']}: the {key.replace('_', ' ')} {row[f'{key}_reason']}."
        for row in rows
        for key in keys
        if row[key] != np.inf and f"{key}_reason" in row
    ]
    if best is None:
        notes.append("No estimator has a finite risk.")
    else:
        lead = f", with {100 * best['saving']:.3g}% less risk than {best['runner_up']}" if best["runner_up"] else ""
        notes.append(f"Best: {' and '.join(best['estimators'])}{lead}.")
    header = {"risk": "risk", "efficiency": "MLE's risk / risk", "bayes_risk": "Bayes risk"}
    body = [[row["estimator"], *(figure(row[key]) for key in keys)] for row in rows]
    return Table(
        f"n = {rows[0]['n']}, under {rows[0]['loss']} loss",
        ["estimator", *map(header.__getitem__, keys)],
        body,
        1,
        notes,
    )


def run(options: Namespace) -> None:
    model = conjugate_model(options.model, assignments(options.fix, "--fix"), options.prior)
    sizes = list(dict.fromkeys(whole_numbers(",".join(options.n or ["20"]), ",", "--n takes whole numbers")))
    (parameter,), prior = model.free, conjugate_prior(model)
    truth, target = _true_value(options.truth, parameter), options.target or parameter
    losses = list(dict.fromkeys(options.loss or ["squared"]))
    estimators = list(dict.fromkeys(["mle", *(options.estimator or _USUAL + losses)]))
    truths = {"risk": truth} | ({"bayes_risk": prior} if options.bayes or min(prior.shape, prior.rate) > 0 else {})
    problems = {(loss, rule): pose(model, sizes, target, rule, loss) for loss in losses for rule in estimators}
    results = {
        (key, *case): [np.asarray(column).tolist() for column in evaluate(problem, truths[key])]
        for key in sorted(truths)
        for case, problem in problems.items()
    }
    document: dict[str, Any] = {
        "model": model.name,
        "prior": describe_prior(model),
        parameter: truth,
        "target": target,
    }
    blocks: list[Block] = [
        f"Model: {model.name}\nPrior: {document['prior']}\nTarget: {target}, at a true {parameter} of {truth:g}\n"
        "An estimator named after a loss is the Bayes rule for that loss."
    ]
    document |= {"risks": [], "best": []}
    for (index, n), loss in itertools.product(enumerate(sizes), losses):
        rows = []
        for rule in estimators:
            row: dict[str, Any] = {"n": n, "loss": loss, "estimator": rule}
            for key in truths:
                row |= _figures(key, *(column[index] for column in results[key, loss, rule]))
            row["efficiency"] = results["risk", loss, "mle"][0][index] / row["risk"] if row["risk"] else np.nan
            rows.append(row)
        best = _best(rows)
        document["risks"] += rows
        document["best"] += [best] if best else []
        blocks.append(_table(rows, best))
    emit(options, document, blocks)
