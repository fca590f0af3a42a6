"""Hassan, Assar and Abd Elghaffar (2021): four Bayes rules for the PTIR law."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import irjax
from irjax import plots, schemes
from irjax._papers.verdicts import (
    EXPLAINED,
    Claim,
    Comparisons,
    Reproduction,
    along,
    by_table,
    cases,
    judged,
    named,
    printed,
    trend,
)
from irjax._report.canvas import png

_FIX = {"lam": 0.7}
_LOSSES = ["minimum-expected", "squared", "precautionary", "linex:-2"]
_PRIORS = {"jeffreys": ["jeffreys"], "gamma": ["theta=gamma:0.1,0.2", "beta=gamma:0.3,0.4"]}
_TRUTHS = [(0.5, 1.0), (1.0, 0.5), (1.0, 1.0), (1.5, 1.0), (1.0, 1.5), (1.5, 1.5)]  # theta, beta
_WALK: dict[str, Any] = {"step": 0.25, "start": {"theta": 0.3, "beta": 0.5}, "draws": 4500, "warmup": 500, "chains": 1}
_KEYS = ["prior", "theta", "beta", "n", "target", "estimator", "metric"]
_CAPTIONS = {
    1: "Jeffreys' prior, theta = 1, beta = 1.5",
    2: "Jeffreys' prior, theta = 1.5, beta = 1",
    3: "Gamma priors, theta = 1.5, beta = 1",
    4: "Gamma priors, theta = 1.5, beta = 1.5",
}


def _spec(replications: int, **changes: Any) -> dict[str, Any]:
    return {
        "model": "ptir",
        "fix": _FIX,
        "truths": [{"theta": theta, "beta": beta} for theta, beta in _TRUTHS],
        "sizes": [10, 20, 30, 50, 100],
        "priors": _PRIORS,
        "losses": _LOSSES,
        "mle": False,
        "level": 0.95,
        "intervals": ["hpd"],
        "replications": replications,
        "seed": 2021,
    } | changes


def _beside_the_print(results: pd.DataFrame) -> pd.DataFrame:
    results = results.rename(columns={"value": "computed"}).drop(columns="scheme")
    # The paper lists a width under each loss, though an interval does not depend on one.
    widths = [results.query("metric == 'width'").assign(estimator=loss) for loss in _LOSSES]
    rows = pd.concat([results.query("metric in ('mean', 'relative_bias', 'mse')"), *widths])
    rows = rows.merge(printed("hassan-2021"), on=_KEYS, how="left")
    estimates = rows[rows["metric"] == "mean"].set_index(_KEYS[:-1])["printed"].astype(float).rename("estimate")
    truth = np.where(rows["target"] == "theta", rows["theta"], rows["beta"])
    error = rows.join(estimates, on=_KEYS[:-1])["estimate"] - truth
    ways = {"mse": error**2 / 1e5, "relative_bias": error.abs() / truth}
    rows["papers_way"] = np.select([rows["metric"] == metric for metric in ways], list(ways.values()), np.nan)
    return judged(rows[[*_KEYS, *(name for name in rows if name not in _KEYS)]], papers_replications=5000, slack=0.005)


def _engines(replications: int) -> pd.DataFrame:
    """The same samples under each engine."""
    shared = {"truths": [{"theta": 1.0, "beta": 1.5}], "sizes": [30], "losses": ["squared"]}
    engines = {"quadrature": {}, "nuts": {"draws": 1000, "warmup": 300, "chains": 2}, "rwmh": _WALK}
    runs = [
        irjax.study(_spec(replications, engine=engine, sampler=sampler, **shared)).assign(engine=engine)
        for engine, sampler in engines.items()
    ]
    rows = pd.concat(runs).query("metric in ('mean', 'mse', 'width', 'coverage')")
    return rows[["prior", "target", "metric", "engine", "value", "mcse", "valid"]].sort_values(
        ["prior", "target", "metric"]
    )


def _trends(rows: pd.DataFrame, prior: str, panels: Any) -> None:
    shown = [("linex:-2", "relative_bias"), ("minimum-expected", "mse")]
    for ax, ((loss, metric), target) in zip(
        panels, [(pair, t) for pair in shown for t in ("beta", "theta")], strict=True
    ):
        own = rows.query("prior == @prior and estimator == @loss and metric == @metric and target == @target")
        curves = own.pivot_table("computed", "n", ["theta", "beta"])
        labelled = {f"theta {theta}, beta {beta}": curves[theta, beta] for theta, beta in curves}
        plots.risk_curves(curves.index, labelled, ylabel=metric, ax=ax).set(
            title=f"{target}, {loss} rule", yscale="log"
        )


def _history(prior: str, n: int, theta: float, beta: float, panels: Any) -> None:
    data = schemes.Complete(n).sample(jax.random.key(n), irjax.PTIR(theta, beta, _FIX["lam"]))
    posterior = irjax.fit("ptir", data, fix=_FIX, prior=_PRIORS[prior], engine=irjax.Metropolis(**_WALK))
    for ax, name, truth in zip(panels, ("beta", "theta"), (beta, theta), strict=True):
        plots.traces(posterior, name, ax=ax).axhline(truth, color="black", linestyle="--", linewidth=1)


_BIAS_CROSSES_ZERO = "A bias that is near zero at one n can change its sign, or grow, before it falls as 1 / n."
_ONE_SAMPLE = "The paper ranks the rules on what behaves as one sample, in which any of them may come closest."
_BY_SIZE = "An error grows with its parameter's size, and the paper takes some truths with beta above theta."


def _claims(rows: pd.DataFrame) -> list[Claim]:
    def falling(metric: str) -> Comparisons:
        return along(rows[rows["metric"] == metric], "n", [key for key in _KEYS if key != "n"])

    def is_best(prior: str, loss: str) -> Comparisons:
        errors = rows[(rows["metric"] == "mse") & (rows["prior"] == prior)]
        table = errors.pivot_table("computed", ["theta", "beta", "n", "target"], "estimator")
        winners = table.idxmin(axis=1)
        gains = (1 - table.min(axis=1) / table[loss]).map("{:.1%}".format)
        return cases(winners == loss, winners + " has " + gains + " less error")

    def is_beta_smaller(metric: str) -> Comparisons:
        table = rows[rows["metric"] == metric].pivot_table(
            "computed", ["prior", "theta", "beta", "n", "estimator"], "target"
        )
        figures = table.apply(lambda row: f"{row['beta']:.3g} for beta, and {row['theta']:.3g} for theta", axis=1)
        return cases(table["beta"] < table["theta"], figures)

    in_print = rows[rows["printed"].notna()].assign(printed=lambda frame: frame["printed"].astype(float))
    risks = in_print[in_print["metric"] == "mse"]
    is_explained, place = risks["verdict"] == EXPLAINED, ["table", "n", "target", "estimator"]
    means = in_print[in_print["metric"] == "mean"].pivot_table("printed", ["table", "n", "target"], "estimator")
    impossible = tuple(named(place[:3], cell) for cell in means.index[means["precautionary"] < means["squared"]])
    linex = rows.query("theta == 1.5 and n == 10 and target == 'theta' and prior == 'jeffreys' and metric == 'mean'")
    valid = linex.groupby("estimator")["valid"].sum()
    missing = 1 - valid["linex:-2"] / valid["squared"]
    return [
        trend("The mean squared error falls as n grows.", falling("mse"), 0.95),
        trend("The relative absolute bias falls as n grows.", falling("relative_bias"), 0.95, _BIAS_CROSSES_ZERO),
        trend(
            "Under Jeffreys' prior the minimum-expected rule mostly has the least error.",
            is_best("jeffreys", "minimum-expected"),
            0.5,
            _ONE_SAMPLE,
        ),
        trend(
            "Under the gamma priors the posterior mean mostly has the least error.",
            is_best("gamma", "squared"),
            0.5,
            _ONE_SAMPLE,
        ),
        trend("Intervals for beta are mostly shorter than those for theta.", is_beta_smaller("width"), 0.5, _BY_SIZE),
        trend("The error for beta is mostly smaller than for theta.", is_beta_smaller("mse"), 0.5, _BY_SIZE),
        Claim(
            "The tables average many samples.",
            bool(is_explained.mean() < 0.5),
            f"{is_explained.mean():.0%} of the printed risks are (estimate - truth)² / 10⁵, as from one sample.",
            tuple(named(place, tuple(cell)) for cell in risks[place][is_explained].to_numpy()),
        ),
        Claim(
            "The four estimates in a column come from one posterior.",
            not impossible,
            f"{len(impossible)} printed precautionary estimates lie below the posterior mean, but √E g² ≥ E g.",
            impossible,
        ),
        Claim(
            "The LINEX estimate of theta always exists.",
            bool(missing == 0),
            f"At theta = 1.5 and n = 10, {missing:.1%} of samples have none, since E exp(2 theta) is infinite.",
        ),
    ]


def reproduce(replications: int) -> Reproduction:
    rows, fewer = _beside_the_print(irjax.study(_spec(replications), progress=True)), max(replications // 50, 8)
    way = "; papers_way treats the printed estimate as one sample's"
    tables = by_table(rows, {number: caption + way for number, caption in _CAPTIONS.items()}) | {
        "all-truths": ("All six truths under both priors", rows.drop(columns="table")),
        "engines": (
            f"Three engines on the same {fewer} samples (n = 30, theta = 1, beta = 1.5)",
            _engines(fewer),
        ),
    }
    figures = {
        "figure-1": (
            "Figure 1. Bias and error against n, Jeffreys' prior",
            png(partial(_trends, rows, "jeffreys"), 2, 2),
        ),
        "figure-2": (
            "Figure 2. The paper's walk, n = 10, Jeffreys' prior; dashes mark the truth",
            png(partial(_history, "jeffreys", 10, 0.5, 1.0), 1, 2),
        ),
        "figure-3": ("Figure 3. Bias and error against n, gamma priors", png(partial(_trends, rows, "gamma"), 2, 2)),
        "figure-4": (
            "Figure 4. The paper's walk, n = 20, gamma priors; dashes mark the truth",
            png(partial(_history, "gamma", 20, 1.0, 1.5), 1, 2),
        ),
    }
    return Reproduction(
        "A. S. Hassan, S. M. Assar and A. M. Abd Elghaffar (2021), Bayesian estimation of power transmuted "
        "inverse Rayleigh distribution, Thailand Statistician 19(2), 393-410.",
        [
            "The paper's ER is read as the mean squared error, and its width as that of the 95% HPD interval.",
            f"Its walk has no stated proposal or burn-in; a normal step of {_WALK['step']} and 500 steps are used.",
            "A mean is over the samples whose estimate exists, which the column valid counts. "
            "At n = 10 a few samples carry the LINEX errors, so their standard errors are too small.",
        ],
        tables,
        figures,
        _claims(rows),
    )
