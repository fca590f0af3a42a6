"""Prakash (2013): the inverse Rayleigh under a gamma prior."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import irjax
from irjax import losses, priors, risk
from irjax._papers.verdicts import (
    DIFFERS,
    Claim,
    Comparisons,
    Reproduction,
    along,
    by_table,
    judged,
    named,
    printed,
    trend,
)

_MODEL, _MISSION, _FUTURE_UNITS = "inverse-rayleigh", 7.5, 10
_PAPERS_REPLICATIONS, _DRAWS_FOR_AN_ERROR = 10_000, 100_000
_PRIOR_NEAR = "Where the prior's mean is near the truth, a few more data first pull the estimate away from it."
_PRIOR_BELOW = "The prior's mean is below the truth, so more data raise the estimate of theta and the bounds with it."
_LEVELS = np.array([0.99, 0.95, 0.9])
_TARGETS = {3: "theta", 4: "inverse_theta", 5: f"reliability:{_MISSION}", 6: f"hazard:{_MISSION}"}
_CAPTIONS = {
    3: "Risks of the estimators of theta",
    4: "Risks of the estimators of 1 / theta, with the relative LINEX loss",
    5: "Estimators of the reliability at 7.5; papers_way measures the loss against theta",
    6: "Estimators of the hazard at 7.5; papers_way measures the loss against theta",
    7: "Mean prediction bounds for one future unit",
    8: "Mean length of the bounds for the first and last future unit; papers_way treats them as independent",
}


def _risks(rows: pd.DataFrame, table: int, estimator: str, quantity: str) -> pd.DataFrame:
    n, a, theta = (rows[name].to_numpy() for name in ("n", "a", "theta"))
    named = {"squared": losses.Squared(), "linex": (losses.RelativeLinex if table == 4 else losses.Linex)(a)}
    shared: dict[str, Any] = {
        "prior": {"theta": priors.Gamma(rows["shape"].to_numpy(), rows["rate"].to_numpy())},
        "estimator": irjax.Estimate(_TARGETS[table], named[estimator]),
    }
    if quantity == "estimate":
        # The absolute error in estimating zero is the estimate itself.
        return rows.assign(computed=risk.frequentist(_MODEL, n, theta, target=_zero, loss="absolute", **shared))
    shared["loss"] = named[quantity.split()[0]]
    if "Bayes" in quantity:
        rows = rows.assign(computed=risk.bayes(_MODEL, n, target=_TARGETS[table], **shared))
        return (
            rows.assign(papers_mcse=_error_of_simulation(rows, estimator, quantity.split()[0])) if table == 3 else rows
        )
    rows = rows.assign(computed=risk.frequentist(_MODEL, n, theta, target=_TARGETS[table], **shared))
    return rows.assign(papers_way=risk.frequentist(_MODEL, n, theta, target="theta", **shared)) if table >= 5 else rows


def _error_of_simulation(rows: pd.DataFrame, estimator: str, loss: str) -> np.ndarray:
    """The standard error of a Bayes risk for theta, if it is the mean loss over the paper's number of samples."""
    random = np.random.default_rng(2013)
    n, a, shape, rate = (rows[name].to_numpy()[:, None] for name in ("n", "a", "shape", "rate"))
    size = len(rows), _DRAWS_FOR_AN_ERROR
    theta = random.standard_gamma(shape, size) / rate
    posterior_rate = rate + random.standard_gamma(n, size) / theta
    estimate = (n + shape) * (1 / posterior_rate if estimator == "squared" else np.log1p(a / posterior_rate) / a)
    terms = (estimate - theta) ** 2 if loss == "squared" else np.expm1(a * (estimate - theta)) - a * (estimate - theta)
    return terms.std(axis=1) / np.sqrt(_PAPERS_REPLICATIONS)


def _zero(law: irjax.Family) -> float:
    return 0.0


@jax.jit
def _bounds(statistics: Any, n: Any, shape: Any, rate: Any) -> dict[str, Any]:
    def one(statistic: Any) -> dict[str, Any]:
        data = irjax.Lifetimes.from_times(jnp.sqrt(n / statistic)[None], count=n[None])
        posterior = irjax.fit(_MODEL, data, prior={"theta": priors.Gamma(shape, rate)})
        found = dict(zip(("lower", "upper"), posterior.predict().interval(_LEVELS), strict=True))
        for name, rank in (("first", 1), ("last", _FUTURE_UNITS)):
            for key, predict in (
                (name, posterior.predict),
                (f"{name} independent", posterior.predict_independent_approximation),
            ):
                lower, upper = predict(rank, _FUTURE_UNITS).interval(_LEVELS)
                found[key] = upper - lower
        return found

    return jax.vmap(one)(statistics)


def _predictions(rows: pd.DataFrame, replications: int) -> pd.DataFrame:
    random, records = np.random.default_rng(2013), []
    for (n, shape, rate, theta), cell in rows.groupby(["n", "shape", "rate", "theta"]):
        found = jax.device_get(_bounds(random.standard_gamma(n, replications) / theta, float(n), shape, rate))
        for index, row in cell.iterrows():
            level = list(_LEVELS).index(row["level"])
            terms, approximate = found[row["quantity"]][:, level], found.get(f"{row['quantity']} independent")
            records.append(
                {
                    "index": index,
                    "computed": terms.mean(),
                    "mcse": terms.std(ddof=1) / np.sqrt(replications),
                    "valid": replications,
                    "papers_way": np.nan if approximate is None else approximate[:, level].mean(),
                }
            )
    return rows.join(pd.DataFrame(records).set_index("index"))


def _coverage_of_independence(units: int) -> float:
    """How often the paper's 95% interval holds the first of so many failures, at n = 5 and shape 2.25."""
    posterior = irjax.fit(_MODEL, np.ones(5), prior="theta=gamma:2.25,1.5")
    ends = posterior.predict_independent_approximation(1, units).interval(0.95)
    return float(np.diff(posterior.predict(1, units).cdf(jnp.stack(ends)))[0])


def _claims(rows: pd.DataFrame) -> list[Claim]:
    risks = rows[rows["quantity"].str.endswith("risk")]
    frequentist = risks[~risks["quantity"].str.contains("Bayes")]
    keys = ["table", "quantity", "estimator", "a", "shape", "n"]

    def falling(tables: list[int], varied: str, subset: pd.DataFrame = risks, rises: bool = False) -> Comparisons:
        return along(subset[subset["table"].isin(tables)], varied, [key for key in keys if key != varied], rises)

    lengths = rows[rows["table"] == 7].pivot_table("computed", ["theta", "shape", "n", "level"], "quantity")
    lengths = (lengths["upper"] - lengths["lower"]).rename("computed").reset_index()
    bayes = risks[(risks["table"] == 3) & risks["quantity"].str.contains("Bayes")]
    is_off, place = bayes["verdict"] == DIFFERS, ["quantity", "estimator", "a", "shape", "n"]
    errors = ((bayes["printed"].astype(float) - bayes["computed"]).abs() / bayes["papers_mcse"])[~is_off]
    coverage = [_coverage_of_independence(units) for units in (20, 100)]
    reliability = rows.query("table == 5 and quantity == 'estimate'")
    impossible = reliability[reliability["printed"].astype(float) > 1]
    return [
        trend(
            "Risks of the estimators of theta and 1 / theta fall as n grows.", falling([3, 4], "n"), why_not=_PRIOR_NEAR
        ),
        trend("Risks for theta fall as the prior's shape and rate grow.", falling([3], "shape", frequentist)),
        trend(
            "Bayes risks for theta rise as the prior's shape and rate grow.", falling([3], "shape", bayes, rises=True)
        ),
        trend("Risks for the reliability and hazard fall as n grows.", falling([5, 6], "n"), why_not=_PRIOR_NEAR),
        trend(
            "Prediction intervals widen as theta grows.", along(lengths, "theta", ["shape", "n", "level"], rises=True)
        ),
        trend(
            "Prediction intervals narrow as n grows.",
            along(lengths, "n", ["shape", "theta", "level"]),
            why_not=_PRIOR_BELOW,
        ),
        Claim(
            "Table 3's Bayes risks are right, within the error of its 10,000 samples.",
            not is_off.any(),
            f"{len(errors)} of {len(bayes)} lie within {errors.max():.1f} standard errors. At a = 1.5, the posterior "
            "mean's two rows are exchanged.",
            tuple(named(place, tuple(cell)) for cell in bayes[place][is_off].to_numpy()),
        ),
        Claim(
            "The printed reliability estimates are probabilities.",
            impossible.empty,
            f"They reach {reliability['printed'].astype(float).max()}.",
            tuple(named(keys, tuple(cell)) for cell in impossible[keys].to_numpy()),
        ),
        Claim(
            "The 95% interval of equations 12 to 16 has that coverage.",
            bool(min(coverage) > 0.945),
            f"At n = 5 it covers the first of 20 in {coverage[0]:.0%} of cases, "
            f"and the first of 100 in {coverage[1]:.0%}. Future units share theta, so they are not independent.",
        ),
    ]


def reproduce(replications: int) -> Reproduction:
    rows = printed("prakash-2013")
    groups = rows[rows["table"] <= 6].groupby(["table", "estimator", "quantity"])
    parts = itertools.chain(
        (_risks(group, *key) for key, group in groups), [_predictions(rows[rows["table"] > 6], replications)]
    )
    rows = judged(pd.concat(parts).sort_index(), papers_replications=_PAPERS_REPLICATIONS, slack=1e-3)
    return Reproduction(
        "G. Prakash (2013), Bayes estimation in the inverse Rayleigh model, Electronic Journal of Applied "
        "Statistical Analysis 6(1), 67-83.",
        [
            "Tables 3 to 6 are exact integrals. An estimator is named after the loss whose Bayes rule it is.",
            f"Table 8 does not give the number of future units; {_FUTURE_UNITS} is used.",
            "A figure in Table 5 or 6 counts as explained within 0.1%, since the paper simulated it.",
        ],
        by_table(rows, _CAPTIONS),
        {},
        _claims(rows),
    )
