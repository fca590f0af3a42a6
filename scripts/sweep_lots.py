"""Check the bounds of pooled fits against simulated populations of twelve Weibull lots.

    python scripts/sweep_lots.py prior|fixed [POPULATIONS]

With `prior`, the truths are drawn from the fit's own proper prior, so every probability should be exact. With `fixed`,
two lots in each population are bad and the rest alike, and the fit has the default prior.
"""

import sys
import warnings

import jax
import numpy as np
from benchmarks.populations import HORIZON, Lot, population

import irjax

jax.config.update("jax_enable_x64", True)
LOTS, LEVEL = 12, 0.9
PRIOR = {"scale": "lognormal:6.2,0.5", "shape": "lognormal:0.3,0.2", "spread": "gamma:2,4"}


def drawn(random: np.random.Generator, kind: str) -> list[Lot]:
    if kind == "fixed":
        return population(random, LOTS, 500.0, 1.3, np.where(random.permutation(LOTS) < 2, -1.0, 0.0))
    scale, shape, spread = random.lognormal(6.2, 0.5), random.lognormal(0.3, 0.2), random.gamma(2, 1 / 4)
    return population(random, LOTS, scale, shape, spread * random.standard_normal(LOTS))


def inside(forecast: irjax.Forecast, count: int, random: np.random.Generator) -> bool:
    """Whether the count's randomised probability lies within the level. That removes the excess of whole numbers."""
    below, up_to = np.asarray(forecast.cdf([count - 1, count]))
    return abs(random.uniform(below, max(below, up_to)) - 0.5) < LEVEL / 2


def checks(lots: list[Lot], prior: dict[str, str] | None, random: np.random.Generator) -> dict[str, list[float]]:
    samples = {str(number): irjax.Lifetimes.from_times(*lot.rows.T) for number, lot in enumerate(lots)}
    pooled = irjax.fit_pooled("weibull", samples, prior=prior)
    table = pooled.ranking(HORIZON, level=LEVEL)
    groups, total = table.loc[list(samples)], table.loc["total"]
    counts, stretches = np.array([lot.to_come for lot in lots]), np.exp([lot.log_stretch for lot in lots])
    one = random.integers(LOTS)
    return {
        "a lot's bounds": list((groups.lower <= counts) & (counts <= groups.upper)),
        "a lot's bounds, randomised": [inside(pooled.groups[str(one)].forecast(HORIZON), counts[one], random)],
        "the total's bounds": [total.lower <= counts.sum() <= total.upper],
        "the total's bounds, randomised": [inside(pooled.forecast(HORIZON), counts.sum(), random)],
        "relative life's bounds": list(
            (groups.relative_life_lower <= stretches) & (stretches <= groups.relative_life_upper)
        ),
        "truly worse, where P(worse) > 0.9": list((stretches < 1)[groups.probability_worse > 0.9]),
        "mean P(worse) there": list(groups.probability_worse[groups.probability_worse > 0.9]),
        "groups are said to differ": [pooled.groups_differ],
    }


def main() -> None:
    kind, count = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 400
    random, found, refused = np.random.default_rng(0), [], 0
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", irjax.IrjaxWarning)
        for _ in range(count):
            try:
                found.append(checks(drawn(random, kind), PRIOR if kind == "prior" else None, random))
            except irjax.IrjaxError:
                refused += 1
    print(f"{count} populations at the level {LEVEL}: {refused} refused, {len(warned)} warnings")
    for name in found[0]:
        sums, sizes = np.array([(sum(own[name]), len(own[name])) for own in found], dtype=float).T
        share = sums.sum() / sizes.sum()
        print(f"{name:36}{share:7.3f} ± {np.sqrt(np.sum((sums - share * sizes) ** 2)) / sizes.sum():.3f}")


if __name__ == "__main__":
    main()
