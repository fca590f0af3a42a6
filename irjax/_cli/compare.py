"""`irjax compare`."""

from argparse import Namespace
from typing import Any

from irjax._analysis.comparison import rank_models
from irjax._analysis.conditions import Conditions
from irjax._analysis.names import assignments
from irjax._cli.request import read_conditions
from irjax._cli.shared import describe_data, emit, with_reading
from irjax._data.lifetimes import Lifetimes
from irjax._decision.evidence import EVIDENCE
from irjax._families.builtin import RAYLEIGH_FAMILY
from irjax._findings.of_covariates import stated
from irjax._report.covariates import describe_covariate
from irjax._report.tables import Block, Table, figure, printable

_SIGNIFICANCE = 0.05
_DECISIVE_AICC = 10


def _verdict(rows: list[dict[str, Any]]) -> str:
    fitted = [row for row in rows if row["aicc"] == row["aicc"]]
    if not fitted:
        return "No model can be ranked: there are too few failures."
    best = fitted[0]
    rejected = [row["model"] for row in fitted if row["p_value"] < _SIGNIFICANCE]
    own = [row for row in fitted if row["model"] in RAYLEIGH_FAMILY]
    sentences = [f"{best['model']} ranks first."]
    favoured = [row["model"] for row in rows if row.get("bayes_factor") == 1]
    if favoured and best["model"] not in favoured:
        sentences = [
            f"{best['model']} ranks first by AICc, but under these priors the Bayes factors favour {favoured[0]}."
        ]
    if len(rejected) == len(fitted):
        sentences.append("Every model fits badly, so do not rely on any of them.")
    elif own and all(row["model"] in rejected or row["aicc"] > best["aicc"] + _DECISIVE_AICC for row in own):
        sentences.append("The Rayleigh family fits these data badly: each member is rejected or far behind.")
    elif rejected:
        sentences.append(f"These fit badly (p < {_SIGNIFICANCE}): {', '.join(rejected)}.")
    elif all(row["p_value"] >= _SIGNIFICANCE for row in fitted):
        sentences.append("The test rejects none of the models.")
    return " ".join(sentences)


def _bayes_factors(rows: list[dict[str, Any]]) -> list[Table]:
    weighed = sorted((row for row in rows if row[EVIDENCE] == row[EVIDENCE]), key=lambda row: -row[EVIDENCE])
    table = Table(
        "Bayes factors, against the model that made these data most probable",
        ["model", "log marginal likelihood", "Bayes factor"],
        [[row["model"], f"{row[EVIDENCE]:.2f}", figure(row["bayes_factor"], 2)] for row in weighed],
        notes=["They depend on the priors however many data there are: a vaguer prior counts against its model."],
    )
    return [table] if weighed else []


def _ranking(options: Namespace, data: Lifetimes, conditions: Conditions) -> tuple[dict[str, Any], list[Block]]:
    fix = assignments(options.fix, "--fix")
    rows = rank_models(data, options.model, fix, options.replications, options.seed, options.prior, conditions)
    table = Table(
        "Models, best first (lower AICc and BIC are better; a small p-value means a bad fit)",
        ["model", "parameters", "log-likelihood", "AICc", "BIC", "p-value"],
        [
            [
                row["model"],
                str(row["parameters"]),
                *(f"{row[key]:.2f}".replace("nan", "none") for key in ("log_likelihood", "aicc", "bic")),
                figure(row["p_value"], 2),
            ]
            for row in rows
        ],
        notes=[f"{row['model']}: {row['note']}." for row in rows if row["note"]],
    )
    tables = [table, *_bayes_factors(rows)] if options.prior else [table]
    return {"data": data.summary(), "models": rows, "verdict": _verdict(rows)}, [*tables, _verdict(rows)]


def run(options: Namespace) -> None:
    conditions, reading = read_conditions(options)
    covariates = stated(conditions)
    blocks: list[Block] = [describe_data(options, reading)]
    blocks += [f"Covariate: {describe_covariate(covariate)}" for covariate in covariates or []]
    if options.by is None:
        document, shown = _ranking(options, reading.data, conditions)
        blocks += shown
    else:
        document = {"data": reading.data.summary(), "by": options.by, "groups": []}
        for label, data in reading.groups().items():
            ranking, shown = _ranking(options, data, conditions)
            document["groups"].append({"group": label} | ranking)
            blocks += [printable(f"== {options.by}: {label} =="), *shown]
    emit(options, with_reading(document | ({"covariates": covariates} if covariates else {}), reading), blocks)
