"""Count the answers that studies lose of those that the prior proves to exist, over ten laws as users write them.

    python scripts/sweep_priors.py [LAW ...] [--replications N]

Each law gets gamma priors from vague to sharp, centred on its truth. It exits with 1 if over 0.1% are lost.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions.constraints import positive

import irjax

SHAPES = (0.001, 0.1, 1.0, 4.0, 50.0)  # of the gamma priors
SIZE, LINEX = 30, 0.5


def weibull_cdf(t: Any, scale: Any, shape: Any) -> Any:
    return -jnp.expm1(-((t / scale) ** shape))


# Each law's truth, and its cumulative hazard or log CDF. Some are written with care, and some as in a textbook.
LAWS: dict[str, tuple[dict[str, float], dict[str, Any]]] = {
    "lindley": ({"c": 1.0}, {"log_cdf": lambda t, c: jnp.log(1 - (1 + c + c * t) / (1 + c) * jnp.exp(-c * t))}),
    "half-logistic": ({"s": 1.0}, {"log_cdf": lambda t, s: jnp.log(jnp.tanh(t / (2 * s)))}),
    "gompertz": ({"a": 0.5, "b": 0.7}, {"cumulative_hazard": lambda t, a, b: a / b * (jnp.exp(b * t) - 1)}),
    "lomax": ({"s": 2.0, "a": 3.0}, {"cumulative_hazard": lambda t, s, a: a * jnp.log1p(t / s)}),
    "burr": ({"a": 1.5, "b": 2.0}, {"cumulative_hazard": lambda t, a, b: a * jnp.log(1 + t**b)}),
    "chen": ({"a": 0.5, "b": 0.8}, {"cumulative_hazard": lambda t, a, b: a * jnp.expm1(t**b)}),
    "linear-hazard": ({"a": 0.5, "b": 1.0}, {"cumulative_hazard": lambda t, a, b: a * t + b * t**2 / 2}),
    "exponentiated-weibull": (
        {"s": 1.0, "k": 1.5, "p": 2.0},
        {"log_cdf": lambda t, s, k, p: p * jnp.log(weibull_cdf(t, s, k))},
    ),
    "marshall-olkin": (
        {"s": 1.0, "k": 1.5, "a": 2.0},
        {"cumulative_hazard": lambda t, s, k, a: jnp.log1p(jnp.expm1((t / s) ** k) / a)},
    ),
    "additive-weibull": (
        {"s": 1.0, "k": 3.0, "r": 4.0, "m": 0.6},
        {"cumulative_hazard": lambda t, s, k, r, m: (t / s) ** k + (t / r) ** m},
    ),
}


def is_proved(shape: float, rate: float, estimator: str) -> bool:
    """Whether a gamma prior has the moments that this estimator of its parameter needs."""
    return {"entropy": shape > 1, f"linex:{-LINEX}": rate > LINEX}.get(estimator, True)


def sweep(name: str, replications: int) -> tuple[int, int, Counter[str]]:
    """How many answers are proved to exist, how many come from chains that did not mix, and which were lost."""
    truth, formula = LAWS[name]
    family = irjax.define_family(name, dict.fromkeys(truth, positive), **formula)
    proved, unreliable, lost = 0, 0, Counter[str]()
    for shapes in ([shape for shape in SHAPES if shape <= 1], [shape for shape in SHAPES if shape > 1]):
        losses = ["squared", "precautionary", "absolute", f"linex:{LINEX}"]
        spec = {
            "model": family,
            "truths": [truth],
            "sizes": [SIZE],
            "priors": {str(a): [f"{key}=gamma:{a},{a / value}" for key, value in truth.items()] for a in shapes},
            "losses": losses + ["entropy", f"linex:{-LINEX}"] * (shapes[0] > 1),
            "intervals": ["equal-tailed"],
            "mle": False,
            "replications": replications,
        }
        results = irjax.study(spec)
        for row in results.query("metric in ('mean', 'width')").itertuples():
            assert is_proved(float(row.prior), float(row.prior) / truth[row.target], row.estimator)
            proved += replications
        for row in results.attrs["failures"]:
            if row["status"] == "UNRELIABLE":
                unreliable += row["count"]
            else:
                lost[f"{row['prior']} {row['target']} {row['estimator']} {row['status']}"] += row["count"]
    return proved, unreliable, lost


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("laws", nargs="*", default=list(LAWS))
    parser.add_argument("--replications", type=int, default=100)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", irjax.IrjaxWarning)
    all_proved = all_lost = 0
    for name in options.laws:
        started = time.monotonic()
        proved, unreliable, lost = sweep(name, options.replications)
        all_proved, all_lost = all_proved + proved, all_lost + lost.total()
        counts = f"{lost.total()} of {proved:,} lost and {unreliable:,} unreliable"
        print(f"{name}: {counts}, in {time.monotonic() - started:.0f} s {dict(lost)}", flush=True)
    print(f"{1 - all_lost / all_proved:.3%} of {all_proved:,} were given")
    return int(all_lost > 1e-3 * all_proved)


if __name__ == "__main__":
    sys.exit(main())
