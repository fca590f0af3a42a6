"""Kumar and Gupta (2023): four Bayes rules for 1 / theta under Jeffreys' prior."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import irjax
from irjax import losses, plots, risk
from irjax._papers.verdicts import Claim, Reproduction, along, by_table, judged, printed, trend
from irjax._report.canvas import png

_MODEL, _TARGET = "inverse-rayleigh", "inverse_theta"
_NAMES = {"S": "squared", "P": "precautionary", "D": "degroot", "M": "minimum-expected"}
_LOSSES = {"S": losses.Squared(), "P": losses.Precautionary(), "D": losses.DeGroot(), "M": losses.MinimumExpected()}
_ESTIMATE_COLUMNS = ["mle", *_NAMES.values()]

# Each risk column as its heading names it, and as its numbers were really computed. The first letter is the
# loss, the second the estimator, and a third is the estimator whose risk divides.
_EFFICIENCIES = "SM PD PM MD SP SD"
_NAMED = {
    1: "SS SP SD SM",
    2: "PS PP PD PM",
    3: "DS DP DD DM",
    4: "MS MP MD MM",
    5: "SMD SPM SMD SSD SMS",
    6: "PSD PDM PMP PSP",
    7: " ".join(f"D{pair}" for pair in _EFFICIENCIES.split()),
    8: " ".join(f"M{pair}" for pair in _EFFICIENCIES.split()),
}
_USED = _NAMED | {4: _NAMED[3], 5: "SPD SMP SMD SSD SMS", 6: "PSD PMD PMP PSP", 7: _NAMED[8]}
_WAY = "papers_way takes the loss with the printed MLE in place of the truth"
_CAPTIONS = {
    1: f"Mean estimates and squared-error risks; {_WAY}",
    2: f"Precautionary risks; {_WAY}",
    3: f"DeGroot risks; {_WAY}",
    4: f"Minimum-expected risks; the paper repeats Table 3, and {_WAY}",
    5: f"Ratios of squared-error risks; two headings name other ratios than they hold, and {_WAY}",
    6: f"Ratios of precautionary risks; one heading is inverted, and {_WAY}",
    7: f"Ratios of DeGroot risks; the paper repeats Table 8, and {_WAY}",
    8: f"Ratios of minimum-expected risks; {_WAY}",
}


def _figure(code: str, table: dict[tuple[str, str], Any]) -> Any:
    return table[code[0], code[1]] / (table[code[0], code[2]] if len(code) == 3 else 1)


def reproduce(replications: int) -> Reproduction:
    rows = printed("kumar-2023")
    printed_mle = rows.query("table == 1 and column == 1")
    sizes, mles = printed_mle["n"].to_numpy(), printed_mle["printed"].to_numpy(dtype=float)
    spec = {
        "model": _MODEL,
        "truths": [{"theta": 1.0}],
        "sizes": sizes,
        "targets": [_TARGET],
        "replications": replications,
    }
    means = (
        irjax.study(spec | {"losses": list(_NAMES.values())}).query("metric == 'mean'").set_index(["n", "estimator"])
    )
    risks = {
        (loss, rule): np.asarray(
            risk.frequentist(_MODEL, sizes, 1.0, estimator=_NAMES[rule], loss=_NAMES[loss], target=_TARGET)
        )
        for loss in _NAMES
        for rule in _NAMES
    }
    posteriors = [
        irjax.fit(_MODEL, irjax.Lifetimes.from_times([mle**-0.5], count=[n]))
        for n, mle in zip(sizes, mles, strict=True)
    ]
    estimates = {
        rule: np.array([posterior.estimate(_TARGET, name) for posterior in posteriors]) for rule, name in _NAMES.items()
    }
    at_mle = {(loss, rule): np.asarray(_LOSSES[loss](estimates[rule], mles)) for loss, rule in risks}

    records = []
    for table, n, column in rows[["table", "n", "column"]].itertuples(index=False):
        size, position = list(sizes).index(n), column - 1 - len(_ESTIMATE_COLUMNS) * (table == 1)
        if position < 0:
            mean = means.loc[n, _ESTIMATE_COLUMNS[position]]
            records.append(
                {
                    "quantity": f"mean of {_ESTIMATE_COLUMNS[position]}",
                    "computed": mean["value"],
                    "mcse": mean["mcse"],
                    "valid": mean["valid"],
                }
            )
            continue
        named, used = _NAMED[table].split()[position], _USED[table].split()[position]
        quantity = f"{_NAMES[named[0]]} risk of {' over '.join(_NAMES[rule] for rule in named[1:])}"
        records.append(
            {"quantity": quantity, "computed": _figure(named, risks)[size], "papers_way": _figure(used, at_mle)[size]}
        )
    rows = judged(rows.join(pd.DataFrame(records)), papers_replications=500)

    def draw(loss: str, panels: Any) -> None:
        curves = {name: risks[loss, rule] for rule, name in _NAMES.items()}
        plots.risk_curves(sizes, curves, ax=panels[0]).set_title(f"Risk of each Bayes rule under {_NAMES[loss]} loss")

    claims = []
    for loss, name in _NAMES.items():
        best = min(_NAMES, key=lambda rule, loss=loss: risks[loss, rule][0])  # type: ignore[misc]
        always = all(np.all(risks[loss, "M"] <= risks[loss, rule]) for rule in _NAMES)
        evidence = (
            f"At n = 20 its risk is {risks[loss, 'M'][0]:.4f}; "
            f"the least is {risks[loss, best][0]:.4f}, for the {_NAMES[best]} rule."
        )
        beaten = np.min([risks[loss, rule] for rule in _NAMES], axis=0) < risks[loss, "M"]
        evidence += "" if always else " It shrinks the MLE most, and this loss punishes an underestimate more."
        cells = tuple(f"n {n}" for n in np.asarray(sizes)[beaten])
        claims.append(Claim(f"The minimum-expected rule is best under {name} loss.", always, evidence, cells))
    plain_risks = rows[rows["mcse"].isna() & (rows["table"] <= 4)]
    claims.append(trend("Risks fall as n grows.", along(plain_risks, "n", ["table", "column"])))
    claims.append(
        Claim(
            "The samples were drawn at a truth of 1.",
            bool(abs(mles.mean() - 1) < 0.05),
            f"The printed MLEs average {mles.mean():.2f} over all the sizes, although the MLE is unbiased.",
        )
    )
    return Reproduction(
        "R. Kumar and R. Gupta (2023), Bayesian analysis of inverse Rayleigh distribution under non-informative "
        "prior for different loss functions, Thailand Statistician 21(1), 76-92.",
        ["Risks are exact. Mean estimates are simulated; the paper used 500 samples."],
        by_table(rows, _CAPTIONS),
        {
            f"figure-{i}": (f"Figure {i}. Exact risks under {_NAMES[loss]} loss", png(partial(draw, loss)))
            for i, loss in enumerate(_NAMES, 1)
        },
        claims,
    )
