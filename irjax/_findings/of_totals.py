"""The total of forecasts from separate fits, and whether any of those forecasts is too wide to use."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.special import betainc

from irjax._findings.entries import CountForecast
from irjax._findings.figures import Cause, Figure, IntervalEstimate, Numbers
from irjax._findings.request import Request
from irjax._findings.results import FitResult, GroupResult, has_posterior

_SHUFFLES = 32  # of each group's draws, which pair them with the other groups' at random
_WILD = 20.0  # the ratio of the bounds, each plus 1. Chance alone, with the law known, gives at most about 10
_NAMED = 5  # groups in a warning


def _cdf(count: float, means: np.ndarray, variances: np.ndarray) -> float:
    """Given the parameters, a sum of many independent counts is close to the binomial or negative binomial law that
    has its mean and variance."""
    excess = variances / means - 1
    excess = np.where(np.abs(excess) < 1e-6, 1e-6, excess)  # either law is then Poisson
    size = means / np.abs(excess)
    if_binomial = np.where(
        count >= size, 1.0, betainc(np.maximum(size - count, 1e-9), count + 1, np.clip(1 + excess, 0, 1))
    )
    return float(np.mean(np.where(excess < 0, if_binomial, betainc(size, count + 1, 1 / (1 + np.abs(excess))))))


def _quantile(probability: float, means: np.ndarray, variances: np.ndarray) -> int:
    """The least count whose CDF reaches this probability."""
    below, above = -1, 1
    while _cdf(above, means, variances) < probability and above < 2**53:
        below, above = above, 2 * above
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (below, middle) if _cdf(middle, means, variances) >= probability else (middle, above)
    return above


def _total(horizon: float, parts: Sequence[CountForecast | None], request: Request) -> CountForecast:
    if not parts or any(part is None or part.moments is None or part.mean.reason for part in parts):
        missing = Numbers((), reason=Cause.GROUP_LACKS_FORECAST.reason)
        return CountForecast(horizon, missing.interval(request.level, has_median=True), missing.figure()).at_cost(
            request.failure_cost
        )
    known, random = [part for part in parts if part is not None], np.random.default_rng(request.seed)
    shuffled = (random.permutation(np.tile(np.array(part.moments), _SHUFFLES), axis=1) for part in known)
    means, variances = reduce(np.add, shuffled)
    means = np.maximum(means, np.finfo(float).tiny)
    lower, upper, median = (Figure(_quantile(p, means, variances)) for p in (*request.two_sided, 0.5))
    mean = Figure(sum(part.mean.value for part in known))
    return CountForecast(horizon, IntervalEstimate(request.level, lower, upper, median), mean).at_cost(
        request.failure_cost
    )


def totals_of(groups: list[GroupResult], running: Sequence[bool], request: Request) -> list[CountForecast]:
    """For each horizon. A group in which no unit is `running` adds nothing, even if it has no fit."""
    fits = [group.fit for group, has_units in zip(groups, running, strict=True) if has_units]
    return [
        _total(horizon, [fit.answers.forecasts[i] if isinstance(fit, FitResult) else None for fit in fits], request)
        for i, horizon in enumerate(request.horizons)
    ]


def _named(labels: list[str]) -> str:
    others = f" and {len(labels) - _NAMED:,} more" if len(labels) > _NAMED else ""
    return ", ".join(labels[:_NAMED]) + others


def _is_wild(fit: object) -> bool:
    forecasts = fit.answers.forecasts if isinstance(fit, FitResult) else []
    return any(entry.bounds.upper.value + 1 > _WILD * (entry.bounds.lower.value + 1) for entry in forecasts)


def about_weak_groups(groups: list[GroupResult], column: str) -> list[str]:
    """A warning if some groups have too few failures to stand alone."""
    wild = [group.group for group in groups if _is_wild(group.fit)]
    unfitted = [group.group for group in groups if not has_posterior(group.fit)]
    findings = [f"the forecast's bounds are over {_WILD:g} times apart for {_named(wild)}"] if wild else []
    findings += [f"there is no fit for {_named(unfitted)}"] if unfitted else []
    warning = (
        f"Some groups say too little on their own: {', and '.join(findings)}. If the groups are of one kind, as "
        f"lots of one product are, say --pool {column} in place of --by {column}, so that each learns from the others."
    )
    return [warning] if findings and len(groups) > 1 else []
