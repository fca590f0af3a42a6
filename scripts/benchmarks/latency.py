"""How long one analysis keeps its user waiting, beside `reliability`, lifelines and SurPyval."""

import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from benchmarks.timing import Rows, Run, agreement, irjax_process, process, timed

import irjax
from irjax._analysis.model_names import as_model
from irjax._families.builtin import MODELS

_THREE_ANSWERS = "--target quantile:0.1 --target reliability:500 --predict 1/10"
_COMMANDS = (
    "fit --model ptir --fix lam=0.7",
    f"fit --model weibull {_THREE_ANSWERS}",
    "compare",
    "fit --model exponential",
    "fit --model mixture:weibull,weibull",
    "fit --model ptir",
    "sensitivity --model weibull",
    "fit --model weibull --report {folder}/report.html",
)
_READ = "import sys, numpy\ntimes, failed = numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1).T\n"
_RELIABILITY = _READ + (
    "from reliability.Fitters import Fit_Weibull_2P\n"
    "Fit_Weibull_2P(times[failed == 1], times[failed == 0], show_probability_plot=False, print_results=False)"
)
_LIFELINES = _READ + "import lifelines\nlifelines.WeibullFitter().fit(times, failed)"
_SURPYVAL = _READ + "import surpyval\nsurpyval.Weibull.fit_bayes(times, 1 - failed).quantile_cri(0.1)"
_RELIABILITY_ALT = """
import sys, numpy
from reliability.ALT_fitters import Fit_Lognormal_Exponential
table = numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
times, failed, _, celsius = table.repeat(table[:, 2].astype(int), axis=0).T
kelvin, failed = celsius + 273.15, failed == 1
fit = Fit_Lognormal_Exponential(
    times[failed], kelvin[failed], times[~failed], kelvin[~failed], use_level_stress=283.15,
    show_probability_plot=False, show_life_stress_plot=False, print_results=False,
)
fit.distribution_at_use_stress.quantile(0.1)
"""
_LIFELINES_AFT = """
import sys, lifelines, pandas
lifelines.WeibullAFTFitter().fit(pandas.read_csv(sys.argv[1]), "time", "status")
"""


def _censored(rows: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(rows)
    lives, ends = 1000 * random.weibull(1.7, rows), random.uniform(200, 2500, rows)
    return np.minimum(lives, ends), lives <= ends


def _file(folder: str, rows: int) -> Path:
    path = Path(folder, f"{rows}.csv")
    np.savetxt(path, np.column_stack(_censored(rows)), "%.6f,%d", header="time,status", comments="")
    return path


def commands() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        files = {"first ever": _file(folder, 50), "another file": _file(folder, 67)}
        for command in _COMMANDS:
            name, *options = command.format(folder=folder).split()
            peer = float(np.mean([process("-c", _RELIABILITY, path)[0] for path in files.values()]))
            with tempfile.TemporaryDirectory() as cache:
                for label, path in files.items():
                    run = irjax_process("-m", "irjax", name, path, *options, cache=cache)
                    yield f"{command:.35}, {label}", run, peer, f"{run.seconds / peer:.1f} times reliability's time"


def repeats() -> Rows:
    import lifelines
    from numpyro.distributions.constraints import positive

    own = irjax.define_family(
        "own", {"scale": positive, "shape": positive}, cumulative_hazard=lambda t, scale, shape: (t / scale) ** shape
    )

    def ours(family: Any, times: np.ndarray, failed: np.ndarray) -> float:
        posterior = irjax.fit(family, irjax.Lifetimes.from_times(times, failed))
        np.array([posterior.estimate("quantile:0.1", "absolute"), *posterior.predict(1, 10).interval()])
        return float(posterior.estimate("reliability:500"))

    def theirs(_: Any, times: np.ndarray, failed: np.ndarray) -> float:
        return float(lifelines.WeibullFitter().fit(times, failed).predict(500))

    def over_lengths(work: Any, family: Any) -> tuple[float, list[float]]:
        work(family, *_censored(50))
        samples, start = [_censored(rows) for rows in range(41, 80, 4)], time.perf_counter()
        answers = [work(family, *sample) for sample in samples]
        return (time.perf_counter() - start) / len(samples), answers

    for label, family in (("Weibull", "weibull"), ("a user's law", own)):
        (seconds, answers), (peer, expected) = over_lengths(ours, family), over_lengths(theirs, None)
        yield f"A further fit of {label} / lifelines", seconds, peer, agreement(answers, expected, 0.02)


def bayesian_peer() -> Rows:
    """The B10 life's credible interval under the same prior, beside SurPyval's grid."""
    import surpyval

    def ours(samples: list[Any]) -> Any:
        return [
            irjax.fit("weibull", irjax.Lifetimes.from_times(*sample)).interval("quantile:0.1") for sample in samples
        ]

    def theirs(samples: list[Any]) -> Any:
        return [surpyval.Weibull.fit_bayes(times, 1 - failed).quantile_cri(0.1) for times, failed in samples]

    samples = [_censored(rows) for rows in range(41, 80, 4)]
    (seconds, answers), (peer, expected) = timed(lambda: ours(samples)), timed(lambda: theirs(samples))
    note = agreement(answers, expected, 1e-3)
    yield "A further Bayesian fit / SurPyval", seconds / len(samples), peer / len(samples), note
    with tempfile.TemporaryDirectory() as folder:
        for label, rows in (("first ever", 50), ("another file", 67)):
            command = ["fit", path := _file(folder, rows), "--model", "weibull", "--target", "quantile:0.1", "--brief"]
            run = irjax_process("-m", "irjax", *command, cache=f"{folder}/cache")
            yield f"The whole process, {label} / SurPyval", run, process("-c", _SURPYVAL, path).seconds, ""


def plans() -> Rows:
    """Each kind by simulated posteriors, against the minute that a user will wait."""
    belief = "--truth scale=lognormal:6.9,0.2 --truth shape=lognormal:0.7,0.15"
    heat = "--covariate celsius:arrhenius --at celsius=10 --highest 80 --end 5000 --units 30"
    for command in (
        "demonstration --reliability 0.95 --confidence 0.9 --units 12 --shape lognormal:0.7,0.2",
        f"precision {belief} --end 800 --ratio 2",
        f"removals {belief} --units 30 --failures 10",
        f"accelerated device-a --model lognormal {heat}",
    ):
        yield f"plan {command.split()[0]} / a minute", irjax_process("-m", "irjax", "plan", *command.split()), 60.0, ""


def large() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            path = _file(folder, rows)
            run = irjax_process("-m", "irjax", "fit", path, "--model", "weibull", "--brief")
            peer = process("-c", _LIFELINES, path).seconds
            note = f"{run.seconds / peer:.1f} times its time, {run.memory:.0f} MiB"
            yield f"{rows:,} rows, first ever / lifelines", run, peer, note


def accelerated() -> Rows:
    """The other file is Device-A's with its hours doubled, and without its first five failures."""
    device = irjax.datasets.load("device-a")
    table = np.column_stack([device.lower, device.upper < np.inf, device.weights, device.covariates["celsius"]])
    tables = {"first ever": table, "another file": np.delete(table, range(1, 6), axis=0) * [2, 1, 1, 1]}
    options = [
        "--model",
        "lognormal",
        "--covariate",
        "celsius:arrhenius",
        "--at",
        "celsius=10",
        "--target",
        "quantile:0.1",
    ]
    with tempfile.TemporaryDirectory() as folder:
        for label, rows in tables.items():
            np.savetxt(
                path := Path(folder, "test.csv"), rows, "%g", ",", header="time,status,count,celsius", comments=""
            )
            peer = float(np.mean([process("-c", _RELIABILITY_ALT, path).seconds for _ in range(2)]))
            run = irjax_process("-m", "irjax", "fit", path, *options, cache=f"{folder}/cache")
            yield f"Device-A's B10, {label} / reliability", run, peer, f"{run.seconds / peer:.1f} times its time"


def regression() -> Rows:
    import lifelines
    import pandas as pd

    random, rows = np.random.default_rng(0), 100_000
    celsius, volts, supplier = random.uniform(20, 90, rows), random.uniform(5, 15, rows), random.integers(0, 2, rows)
    lives = 1000 * random.weibull(1.7, rows) * np.exp(-0.02 * (celsius - 55) - 0.1 * (volts - 10) + 0.3 * supplier)
    ends = random.uniform(200, 2500, rows)
    table = np.column_stack([np.minimum(lives, ends), lives <= ends, celsius, volts, supplier])
    options = "--covariate celsius:linear --covariate volts:linear --covariate supplier:factor --model weibull --brief"
    in_use = "--at celsius=25 --at volts=5 --at supplier=0"
    with tempfile.TemporaryDirectory() as folder:
        path, names = Path(folder, "fleet.csv"), "time,status,celsius,volts,supplier"
        np.savetxt(path, table, "%.6f,%d,%.2f,%.2f,%d", header=names, comments="")
        peer = process("-c", _LIFELINES_AFT, path).seconds
        for label in ("first ever", "again"):
            run = irjax_process("-m", "irjax", "fit", path, *f"{options} {in_use}".split(), cache=f"{folder}/cache")
            note = f"{run.seconds / peer:.1f} times its time, {run.memory:.0f} MiB"
            yield f"{rows:,} rows, 3 covariates, {label} / lifelines", run, peer, note
        frame, relations = pd.read_csv(path), {"celsius": "linear", "volts": "linear", "supplier": "factor"}
        data = irjax.read(path, covariates=relations)

    def ours() -> Any:
        posterior = irjax.fit("weibull", data, covariates=relations, at={"celsius": 25, "volts": 5, "supplier": 0})
        return [posterior.interval(f"effect:{name}") for name in ("celsius", "volts", "supplier:1")]

    def theirs() -> Any:
        ends = lifelines.WeibullAFTFitter().fit(frame, "time", "status").confidence_intervals_
        return ends.loc["lambda_"].loc[list(relations)].to_numpy()

    (seconds, answers), (peer, expected) = timed(ours), timed(theirs)
    yield "The same fit, warm / lifelines' fit", seconds, peer, agreement(answers, expected, 1e-3)


def trials() -> Rows:
    """A small study of each law of one or two parameters, beside a first Weibull fit, and then run again."""
    with tempfile.TemporaryDirectory() as folder:
        for name in MODELS:
            fixed = {"lam": 0.7} if len(as_model(name).free) > 2 else {}
            free = as_model(name, fixed).free
            truth = ", ".join(f"{key} = {0.5 if key == 'lam' else 1.5}" for key in free)
            spec, cache = Path(folder, f"{name}.toml"), f"{folder}/{name}"
            spec.write_text(
                f'model = "{name}"\ntruths = [{{ {truth} }}]\nsizes = [30]\nlevel = 0.95\nreplications = 1000\n'
                + ("fix = { lam = 0.7 }\n" if fixed else "")
            )
            peer = process("-m", "irjax", "fit", _file(folder, 50), "--model", "weibull").seconds
            first, again = (
                irjax_process("-m", "irjax", "study", spec, "--out", f"{cache}-{turn}", cache=cache) for turn in "12"
            )
            note = f"{first.seconds / peer:.1f} times; again, {again.seconds:.1f} s and {again.kernels} kernels"
            yield f"1,000 of {name} / a Weibull fit", first, peer, note


def forecast_slopes() -> Rows:
    """The first call of a user's own program, which irjax neither compiles nor keeps."""
    times, failed = _censored(50)

    def answers(shape: Any) -> Any:
        prior = {"shape": irjax.priors.Gamma(shape, 1.0)}
        posterior = irjax.fit("weibull", irjax.Lifetimes.from_times(times, failed), prior=prior)
        forecast = posterior.forecast(300.0)
        return jnp.stack([forecast.mean(), forecast.cdf(5), posterior.wait(2).median()])

    seconds, kernels = [], []
    for function in (jax.jacfwd(answers), answers):
        start = time.perf_counter()
        compiled = jax.jit(function).lower(2.0).compile()
        jax.block_until_ready(compiled(2.0))
        seconds.append(time.perf_counter() - start)
        kernels.append(compiled.as_text().count(" fusion("))
    yield "jit(jacfwd) of three forecasts / their jit", Run(seconds[0], 0.0, kernels[0]), seconds[1], ""
