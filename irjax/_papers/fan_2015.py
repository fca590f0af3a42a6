"""Fan (2015): three Bayes rules for 1 / theta under the quasi prior."""

from typing import Any

import numpy as np

import irjax
from irjax import plots, priors, risk
from irjax._papers.verdicts import Claim, Reproduction, by_table, judged, named, printed
from irjax._report.canvas import png

_LOSSES = ["squared", "relative-linex:1", "entropy"]
_FIGURE_SIZES = [10, 20, 50, 100]


def reproduce(replications: int) -> Reproduction:
    rows = printed("fan-2015")
    spec = {
        "model": "inverse-rayleigh",
        "truths": [{"theta": 1.0}],
        "sizes": rows["n"].unique(),
        "priors": {str(d): f"quasi:{d}" for d in rows["d"].unique()},
        "targets": ["inverse_theta"],
        "losses": _LOSSES,
        "replications": replications,
    }
    results = (
        irjax.study(spec).rename(columns={"value": "computed"}).assign(d=lambda frame: frame["prior"].astype(float))
    )
    keys = ["n", "d", "estimator", "metric"]
    rows = judged(rows.merge(results[[*keys, "computed", "mcse", "valid"]], on=keys), papers_replications=1000)

    # Every estimator is a multiple of the MLE, so within a row the printed means must keep those ratios.
    means = rows[rows["metric"] == "mean"].assign(printed=lambda frame: frame["printed"].astype(float))
    mle = means[means["estimator"] == "mle"].set_index("n")
    implied = means["computed"] * means["n"].map(mle["printed"] / mle["computed"])
    worst = (means["printed"] - implied).abs().idxmax()

    d = np.linspace(0, 6, 61)
    shared: dict[str, Any] = {"prior": priors.Quasi(d), "target": "inverse_theta"}
    sizes = np.array(_FIGURE_SIZES)[:, None]
    curves = {
        loss: np.asarray(risk.frequentist("inverse-rayleigh", sizes, 1.0, estimator=loss, **shared)) for loss in _LOSSES
    }
    figures = {
        f"figure-{index + 1}": (
            f"Figure {index + 1}. Squared-error risk against d, at n = {n}",
            png(
                lambda panels, index=index, n=n: plots.risk_curves(  # type: ignore[misc]
                    d,
                    {loss: curve[index] for loss, curve in curves.items()},
                    xlabel="d",
                    ylabel="risk / truth²",
                    ax=panels[0],
                ).set_title(f"Bayes rules under the quasi prior, n = {n}")
            ),
        )
        for index, n in enumerate(_FIGURE_SIZES)
    }
    risks = np.array(list(curves.values()))
    winners = [len(set(best)) for best in np.argmin(risks, axis=0)]
    spread = np.max(risks.max(axis=0) / risks.min(axis=0) - 1, axis=1, where=d <= 3, initial=0)
    claims = [
        Claim(
            "No estimator is best at every d.",
            min(winners) > 1,
            f"At each n, at least {min(winners)} are best for some d.",
        ),
        Claim(
            "Beyond n = 50 the three risks are almost equal.",
            bool(spread[-1] < 0.1),
            f"For d up to 3 they differ by at most {spread[-1]:.0%} at n = 100, against {spread[0]:.0%} at n = 10.",
        ),
        Claim(
            "Table 1's means are consistent with each other.",
            bool(abs(means["printed"][worst] - implied[worst]) < 3e-4),
            f"At n = {means['n'][worst]} it prints {means['printed'][worst]}, "
            f"where its own MLE implies {implied[worst]:.4f}. Each estimator is a fixed multiple of the MLE.",
            tuple(
                named(keys[:3], tuple(row))
                for row in means[keys[:3]][(means["printed"] - implied).abs() >= 3e-4].to_numpy()
            ),
        ),
    ]
    return Reproduction(
        "G. Fan (2015), Bayes estimation for inverse Rayleigh model under different loss functions, Research "
        "Journal of Applied Sciences, Engineering and Technology 9(12), 1115-1118.",
        ["The paper does not give the truth; 1 fits its table.", "The figures use a = 1 and d from 0 to 6."],
        by_table(rows, {1: "Mean and mean squared error of each estimator; the paper used 1,000 samples"}),
        figures,
        claims,
    )
