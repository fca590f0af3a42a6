"""How often each warning that rests on a test is given when the model is true.

    .venv/bin/python scripts/false_alarms.py [levels|fit|extras|conflict ...] [--samples N]

The samples are drawn in NumPy, apart from irjax's own schemes. docs/choosing-a-model.md has the results.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import irjax
from irjax._analysis.conditions import with_conditions
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.model_names import as_model
from irjax._classical.goodness import check_fit
from irjax._classical.maximum_likelihood import best_fit
from irjax._classical.nesting import need_of

Random = np.random.Generator
Case = tuple[str, Callable[[Random], list[str]]]  # its name, and the alarms that one sample raises
_CONFLICT = 0.01  # the p-value below which irjax sensitivity warns


def _lives(model: str, units: int, random: Random) -> np.ndarray:
    return random.weibull(2.0, units) if model == "weibull" else random.lognormal(0.0, 0.5, units)


def _stopped(lives: np.ndarray, end: Any, **columns: Any) -> irjax.Lifetimes:
    return irjax.Lifetimes.from_times(np.minimum(lives, end), lives <= end, **columns)


def levels() -> Iterator[Case]:
    designs: dict[str, tuple[Callable[[Random], np.ndarray], float]] = {
        "15 units, 3 covariates": (lambda random: random.normal(size=(3, 15)), np.inf),
        "25 units, 3 covariates": (lambda random: random.normal(size=(3, 25)), np.inf),
        "60 units, 3 covariates, half censored": (lambda random: random.normal(size=(3, 60)), 0.9),
        "3 levels of 3": (lambda _: np.repeat([[-1.0, 0.0, 1.0]], 3, axis=1), np.inf),
        "4 levels of 5": (lambda _: np.repeat([[-1.0, 0.0, 1.0, 2.0]], 5, axis=1), np.inf),
        "3 levels of 20, most censored": (lambda _: np.repeat([[-1.0, 0.0, 1.0]], 20, axis=1), 0.55),
        "3 levels of 40": (lambda _: np.repeat([[-1.0, 0.0, 1.0]], 40, axis=1), np.inf),
    }
    for model in ("weibull", "lognormal"):
        for name, (design, end) in designs.items():

            def alarms(random: Random, model: str = model, design: Any = design, end: float = end) -> list[str]:
                table = design(random)
                columns = dict(zip("abc", table, strict=False))
                lives = _lives(model, table.shape[1], random) * np.exp(-0.3 * table.sum(axis=0))
                relations, use = dict.fromkeys(columns, "linear"), dict.fromkeys(columns, -2.0)
                conditions, data = with_conditions(_stopped(lives, end, covariates=columns), relations, use, None)
                said = " ".join(about_covariates(as_model(model, conditions=conditions), data))
                return [kind for kind in ("shape differs", "does not fit") if kind in said]

            yield f"{model}, {name}", alarms


def fit() -> Iterator[Case]:
    def entering_late(random: Random) -> irjax.Lifetimes:
        entry = random.uniform(0, 1, 20) * (np.arange(20) >= 5)
        return _stopped(np.sqrt(entry**2 + random.exponential(size=20)), entry + 0.8, entry=entry)

    def inspected(random: Random) -> irjax.Lifetimes:
        lower = np.minimum(np.floor(4 * _lives("weibull", 25, random)), 5)
        return irjax.Lifetimes.from_intervals(lower, np.where(lower < 5, lower + 1, np.inf))

    samples: dict[str, Callable[[Random], irjax.Lifetimes]] = {
        "4 units": lambda random: _stopped(_lives("weibull", 4, random), np.inf),
        "10 units": lambda random: _stopped(_lives("weibull", 10, random), np.inf),
        "100 units": lambda random: _stopped(_lives("weibull", 100, random), np.inf),
        "about 5 failures in 100": lambda random: _stopped(_lives("weibull", 100, random), 0.23),
        "15 units, censored at random": lambda random: _stopped(_lives("weibull", 15, random), random.weibull(2, 15)),
        "20 units, most entering late": entering_late,
        "25 units, 5 inspections": inspected,
    }
    model = as_model("weibull")
    for name, draw in samples.items():

        def alarms(random: Random, draw: Any = draw) -> list[str]:
            data = draw(random)
            verdict = check_fit(model, data, best_fit(model, data), 0).verdict
            return [verdict] if verdict in ("poor", "doubtful") else []

        yield f"weibull, {name}", alarms


def extras() -> Iterator[Case]:
    for name in ("defective:weibull", "threshold:weibull", "mixture:weibull,weibull"):
        for units in (10, 30, 100):

            def alarms(random: Random, name: str = name, units: int = units) -> list[str]:
                data = _stopped(_lives("weibull", units, random), 1.2 if name.startswith("defective") else np.inf)
                need = need_of(as_model(name), data, best_fit(as_model(name), data))
                return ["needed"] if need is not None and need.is_needed else []

            yield f"{name}, {units} units", alarms


def conflict() -> Iterator[Case]:
    prior = ["scale=lognormal:0,0.3", "shape=lognormal:0.7,0.2"]
    for units in (2, 3, 5, 20):

        def alarms(random: Random, units: int = units) -> list[str]:
            lives = random.lognormal(0, 0.3) * random.weibull(random.lognormal(0.7, 0.2), units)
            p_value = irjax.sensitivity.prior_conflict(irjax.fit("weibull", lives, prior=prior))
            return ["conflict"] if p_value < _CONFLICT else []

        yield f"weibull, truths from the prior, {units} units", alarms


def main() -> None:
    groups = {group.__name__: group for group in (levels, fit, extras, conflict)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(groups))
    parser.add_argument("--samples", type=int, default=400)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for group in options.groups:
        for name, alarms in groups[group]():
            random = np.random.default_rng(0)
            counts = Counter(alarm for _ in range(options.samples) for alarm in alarms(random))
            shares = ", ".join(f"{alarm} {count / options.samples:.1%}" for alarm, count in sorted(counts.items()))
            print(f"{group}: {name}: {shares or 'none'}", flush=True)


if __name__ == "__main__":
    main()
