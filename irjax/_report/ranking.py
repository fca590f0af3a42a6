"""A ranking of models, as sentences and as the tables of a paper's section on real data."""

import math

from irjax._analysis.comparison import RankedModel
from irjax._families.builtin import RAYLEIGH_FAMILY
from irjax._report.tables import Table, figure

_SIGNIFICANCE = 0.05
_DECISIVE_AICC = 10
_CRITERIA = {"log_likelihood": "log-likelihood", "aic": "AIC", "aicc": "AICc", "bic": "BIC", "hqic": "HQIC"}
_DISTANCES = {"ks": "KS", "w_star": "W*", "a_star": "A*"}
_NO_DISTANCES = (
    "KS, W* and A* are defined only for complete samples, and not for censored or truncated data, records, ranked sets "
    "or repairs. The p-value allows for those."
)


def verdict_on(rows: list[RankedModel]) -> str:
    fitted = [row for row in rows if not math.isnan(row.aicc)]
    if not fitted:
        return "No model can be ranked: there are too few failures."
    best = fitted[0]
    rejected = [row.model for row in fitted if row.p_value < _SIGNIFICANCE]
    own = [row for row in fitted if row.model in RAYLEIGH_FAMILY]
    sentences = [f"{best.model} ranks first."]
    favoured = [row.model for row in rows if row.bayes_factor == 1]
    if favoured and best.model not in favoured:
        sentences = [
            f"{best.model} ranks first by AICc, but under these priors the Bayes factors favour {favoured[0]}."
        ]
    if len(rejected) == len(fitted):
        sentences.append("Every model fits badly, so do not rely on any of them.")
    elif own and all(row.model in rejected or row.aicc > best.aicc + _DECISIVE_AICC for row in own):
        sentences.append("The Rayleigh family fits these data badly: each member is rejected or far behind.")
    elif rejected:
        sentences.append(f"These fit badly (p < {_SIGNIFICANCE}): {', '.join(rejected)}.")
    elif all(row.p_value >= _SIGNIFICANCE for row in fitted):
        sentences.append("The test rejects none of the models.")
    return " ".join(sentences)


def _criteria(rows: list[RankedModel], is_complete: bool) -> Table:
    cells = [
        [
            row.model,
            str(row.parameters),
            *(f"{getattr(row, key):.2f}".replace("nan", "none") for key in _CRITERIA),
            figure(row.p_value, 2),
        ]
        for row in rows
    ]
    notes = [f"{row.model}: {row.note}." for row in rows if row.note] + ([] if is_complete else [_NO_DISTANCES])
    notes.append("k is the number of parameters.")
    title = "Models, best first (lower criteria are better; a small p-value means a bad fit)"
    return Table(title, ["model", "k", *_CRITERIA.values(), "p-value"], cells, notes=notes)


def _distances(rows: list[RankedModel]) -> Table:
    cells = [[row.model, *(f"{getattr(row, key):.4f}".replace("nan", "none") for key in _DISTANCES)] for row in rows]
    note = "KS is Kolmogorov and Smirnov's distance. W* and A* are Chen and Balakrishnan's."
    return Table("Distances from the data (lower is better)", ["model", *_DISTANCES.values()], cells, notes=[note])


def _estimates(rows: list[RankedModel]) -> Table:
    cells = [
        [row.model, name, figure(value), figure(row.standard_errors[name], 3)]
        for row in rows
        for name, value in row.estimates.items()
    ]
    at_edge = any(cell[-1] == "none" for cell in cells)
    notes = ["A maximum at the edge of a parameter's range has no standard errors."] if at_edge else []
    return Table("Maximum likelihood estimates", ["model", "parameter", "estimate", "standard error"], cells, 2, notes)


def _bayes_factors(rows: list[RankedModel]) -> Table:
    logs = [(row, log) for row in rows if (log := row.log_marginal_likelihood) is not None and not math.isnan(log)]
    return Table(
        "Bayes factors, against the model that made these data most probable",
        ["model", "log marginal likelihood", "Bayes factor"],
        [
            [row.model, f"{log:.2f}", figure(row.bayes_factor, 2)]
            for row, log in sorted(logs, key=lambda pair: -pair[1])
        ],
        notes=["They depend on the priors however many data there are: a vaguer prior counts against its model."],
    )


def ranking_tables(rows: list[RankedModel], is_complete: bool) -> list[Table]:
    fitted = [row for row in rows if row.estimates]
    tables = [
        _criteria(rows, is_complete),
        _distances(fitted if is_complete else []),
        _estimates(fitted),
        _bayes_factors(rows),
    ]
    return [table for table in tables if table.rows]
