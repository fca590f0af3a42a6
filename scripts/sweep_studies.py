"""Compare a study's answers with single fits of the same samples, for five laws under every scheme.

    python scripts/sweep_studies.py [LAW ...] [--compared N]

The single fits use a fine rule. It exits with 1 if over 0.1% of their answers are lost or differ.
"""

import argparse
import sys
import warnings
from collections import Counter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.constraints import positive

import irjax
from irjax._model.status import has_number
from irjax._numerics.pytrees import member_of
from irjax._running.batches import Batch
from irjax._studies.analyses import Answers, Bayesian, answer_again
from irjax._studies.design import Design, design_study
from irjax._studies.metrics import Line, Scoring
from irjax._studies.plan import experiment_for, model_for
from irjax._studies.posteriors import Posteriors
from irjax._studies.runner import Runner

REPLICATIONS = 1000  # that share their nodes
FINE_RULE = irjax.Quadrature((96, 64))
MEAN_TOLERANCE = 1e-5  # relative to an estimate that comes from means
QUANTILE_TOLERANCE = 1e-3  # for a median or an end, relative to the width of the target's interval
FAR = 10  # tolerances
PARAMETERS = {"a": positive, "b": positive}
GOMPERTZ = irjax.define_family("gompertz", PARAMETERS, cumulative_hazard=lambda t, a, b: a / b * jnp.expm1(b * t))
BURR = irjax.define_family("burr", PARAMETERS, cumulative_hazard=lambda t, a, b: a * jnp.log1p(t**b))
PROPER = {"proper": ["a=gamma:1,1", "b=gamma:1,1"]}
# Each truth has its median near 1, so that the same schemes suit them all.
LAWS: dict[str, dict[str, Any]] = {
    "weibull": {"model": "weibull", "truths": [{"scale": 1.3, "shape": 1.5}]},
    "ptir": {"model": "ptir", "fix": {"lam": 0.7}, "truths": [{"theta": 1.0, "beta": 1.0}]},
    "lognormal": {"model": "lognormal", "truths": [{"mu": 0.1, "sigma": 0.8}]},
    "gompertz": {"model": GOMPERTZ, "truths": [{"a": 0.4, "b": 1.0}], "priors": PROPER},
    "burr": {"model": BURR, "truths": [{"a": 1.0, "b": 2.0}], "priors": PROPER},
}
SCHEMES = [
    {"type": "complete", "units": 5},
    {"type": "complete", "units": 30},
    {"type": "type-i", "units": 20, "end": 1.0},
    {"type": "type-ii", "units": 20, "failures": 5},
    {"type": "hybrid", "units": 20, "failures": 8, "end": 1.0, "stop": "last"},
    {"type": "progressive", "removals": [3, 0, 0, 0, 3]},
    {"type": "adaptive", "removals": [1] * 12, "threshold": 0.8},
    {"type": "binomial", "units": 25, "failures": 12, "probability": 0.2},
    {"type": "random", "units": 20, "censoring": {"model": "exponential", "scale": 2.5}},
]


def both_ways(design: Design, index: int, compared: int) -> tuple[Answers, Answers]:
    """The study's answers for the first samples of a cell, and those of single fits."""
    cell, scoring = design.cells[index], design.scoring.bayesian
    experiment, model = experiment_for(design, cell).unplanned, model_for(design, cell)
    samples = Runner(design, [index], None)._draw(np.arange(REPLICATIONS, dtype=np.int32))
    [shared] = Posteriors(experiment, scoring, [model], cell.engine, 1, REPLICATIONS).answers(
        samples, REPLICATIONS, (0,)
    )
    asked = Bayesian(experiment, scoring.with_proofs(model), model, FINE_RULE)
    return member_of(shared, slice(compared)), Batch(1)(answer_again, asked, member_of(samples, slice(compared)))


def tolerances(scoring: Scoring, single: Answers) -> list[np.ndarray]:
    """For each line and sample. A mean near zero is judged against a tenth of its interval's width."""
    values = [single.values[:, columns] for columns in scoring.columns]
    lines = list(zip(scoring.lines, values, strict=True))
    widths = {line.target: np.diff(own) for line, own in lines if line.estimator == "equal-tailed"}

    def tolerance(line: Line, own: np.ndarray) -> np.ndarray:
        if own.shape[1] == 2 or line.estimator == "absolute":
            return QUANTILE_TOLERANCE * widths[line.target]
        return MEAN_TOLERANCE * np.fmax(np.abs(own), widths[line.target] / 10)

    return [tolerance(*pair) for pair in lines]


def count(design: Design, index: int, compared: int) -> Counter[str]:
    (shared, single), scoring = both_ways(design, index, compared), design.scoring.bayesian
    counts = Counter[str]()
    for line, (columns, allowed) in enumerate(zip(scoring.columns, tolerances(scoring, single), strict=True)):
        is_given, is_expected = has_number(shared.statuses[:, line]), has_number(single.statuses[:, line])
        gaps = np.max(np.abs(shared.values - single.values)[:, columns] / allowed, axis=1)[is_given & is_expected]
        is_denied = ~is_expected & (single.statuses[:, line] != irjax.Status.NOT_CONVERGED)
        counts["answers"] += int(is_expected.sum())
        counts["lost"] += int(np.sum(is_expected & ~is_given))
        counts["differ"] += int(np.sum(gaps > 1))
        counts["differ far"] += int(np.sum(gaps > FAR))
        counts["do not exist"] += int(np.sum(is_given & is_denied))
    return counts


def design_for(law: str) -> Design:
    spec = {"schemes": SCHEMES, "replications": REPLICATIONS, "level": 0.95, "predictions": [{"rank": 2, "of": 5}]}
    spec |= {"targets": [*LAWS[law]["truths"][0], "reliability:1"], "losses": ["squared", "linex:1", "absolute"]}
    return design_study(spec | LAWS[law])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("laws", nargs="*", metavar="LAW", help=f"any of {', '.join(LAWS)}; by default all")
    parser.add_argument("--compared", type=int, default=100, help="samples of each scheme")
    options, total = parser.parse_args(), Counter[str]()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", irjax.IrjaxWarning)
    for law in options.laws or LAWS:
        design = design_for(law)
        for index, scheme in enumerate(SCHEMES):
            counts = count(design, index, options.compared)
            total.update(counts)
            print(f"{law:10}{scheme['type']:12}{dict(counts)}", flush=True)
    print(dict(total))
    sys.exit(total["lost"] + total["differ"] + total["do not exist"] > 1e-3 * total["answers"])


if __name__ == "__main__":
    main()
