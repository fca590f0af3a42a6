"""The coverage of 95% intervals, where truths are drawn from the prior and it should therefore be exactly 95%.

    python scripts/sweep_coverage.py [CASE ...]

Each case asks for the median and both kinds of interval, of every parameter and of the reliability at 1.
"""

import argparse
import time
import warnings
from collections import Counter
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
from numpyro.distributions.constraints import positive
from sweep_priors import LAWS

import irjax
from irjax._studies import posteriors, runner

UNITS = 30
COMPLETE = {"sizes": [UNITS]}
STOPPED = {"schemes": [{"type": "type-i", "units": UNITS, "end": 3.0}]}  # some units may never fail
WEIBULL = {"scale": "lognormal:0,0.5", "shape": "lognormal:0.5,0.3"}


class Case(NamedTuple):
    model: str
    priors: dict[str, str]
    replications: int
    plan: dict[str, Any] = COMPLETE
    is_alone: bool = True  # whether each sample is fitted as a user's file is, and not on nodes that a study shares


def lognormal(**deviations: float) -> dict[str, str]:
    return {name: f"lognormal:0,{deviation}" for name, deviation in deviations.items()}


CASES = {
    "ptir": Case("ptir", lognormal(theta=0.5, beta=0.3) | {"lam": "uniform:-1,1"}, 2000),
    "exponentiated": Case("exponentiated-weibull", lognormal(s=0.5, k=0.5, p=0.5), 2000),
    "exponentiated-wide": Case("exponentiated-weibull", lognormal(s=2, k=1, p=1.5), 1000),
    "additive": Case("additive-weibull", lognormal(s=0.5, r=0.5, m=0.3) | {"k": "lognormal:1,0.3"}, 1000),
    "defective": Case("defective:weibull", WEIBULL | {"fraction": "beta:4,3"}, 1000, STOPPED),
    "threshold": Case("threshold:weibull", WEIBULL | {"threshold": "uniform:0,1"}, 1000),
    "mixture": Case(
        "mixture:exponential,weibull",
        {"scale1": "lognormal:-3,0.3", "scale2": WEIBULL["scale"], "shape2": WEIBULL["shape"], "fraction": "beta:3,6"},
        1000,
    ),
    "shared-weibull": Case("weibull", WEIBULL, 10_000, {"sizes": [10]}, is_alone=False),
    "shared-exponentiated": Case("exponentiated-weibull", lognormal(s=0.5, k=0.5, p=0.5), 10_000, is_alone=False),
}


def sweep(case: Case) -> str:
    model: Any = case.model
    if model in LAWS:  # a user's own law
        model = irjax.define_family(model, dict.fromkeys(LAWS[model][0], positive), **LAWS[model][1])
    spec = case.plan | {
        "model": model,
        "truths": [case.priors],
        "priors": {"own": [f"{name}={prior}" for name, prior in case.priors.items()]},
        "targets": [*case.priors, "reliability:1"],
        "losses": ["absolute"],
        "intervals": ["equal-tailed", "hpd"],
        "engine": "importance" if len(case.priors) > 2 else "quadrature",
        "mle": False,
        "replications": case.replications,
    }
    shares_nodes = (lambda *_: False) if case.is_alone else posteriors.shares_nodes
    with patch.object(posteriors, "shares_nodes", shares_nodes), patch.object(runner, "shares_nodes", shares_nodes):
        results = irjax.study(spec)
    coverage, answers = results.query("metric == 'coverage'"), results.query("metric in ('mean', 'width')")
    statuses = Counter[str]()
    for row in results.attrs["failures"]:
        statuses[row["status"]] += row["count"]
    span = f"{coverage.value.min():.1%} to {coverage.value.max():.1%} ± {coverage.mcse.mean():.2%}"
    lost = 1 - answers.valid.mean() / case.replications
    return f"coverage {span}; {lost:.3%} of {len(answers) * case.replications:,} answers lost; {dict(statuses)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", irjax.IrjaxWarning)
    for name in options.cases:
        started = time.monotonic()
        print(f"{name}: {sweep(CASES[name])}, in {time.monotonic() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
