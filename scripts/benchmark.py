"""Time irjax beside its peers, check that their answers agree, and print the ratios.

    pip install ".[benchmark]"
    python scripts/benchmark.py [ROW ...]

It uses every CPU core, and runs unchanged on a GPU, where irjax's side moves to the device.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from benchmarks import latency, lots, peers
from benchmarks.timing import Rows, Run, agreement, irjax_process, process, timed

import irjax
from irjax._running.devices import usable_cores
from irjax._studies.design import design_study
from irjax._studies.runner import Runner
from irjax._tabulated.answers import Simulated, answers_for

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # the processes that it times need the GPU too
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", usable_cores())
BLOCK = 50 if jax.default_backend() == "cpu" else 5000
STUDY = Path(__file__).parent / "benchmarks" / "hassan.toml"
PROGRESSIVE = STUDY.with_name("weibull.toml")
FIX, JEFFREYS = {"lam": peers.LAM}, np.zeros(4)
PARAMETERS, LOSSES = ("theta", "beta"), ("minimum-expected", "squared", "precautionary", "linex:-2")


def samples(count: int, n: int = 30, theta: float = 1.0, beta: float = 1.5, lam: float = peers.LAM) -> np.ndarray:
    return np.asarray(irjax.PTIR(theta, beta, lam).sample(jax.random.key(n), (count, n)))


def estimates(times: Any, **options: Any) -> Any:
    posterior = irjax.fit(irjax.PTIR, times, fix=FIX, **options)
    return jnp.array([[posterior.estimate(name, loss) for loss in LOSSES] for name in PARAMETERS])


def posteriors() -> Rows:
    data = samples(10_000)
    peer, walked = timed(lambda: peers.random_walk(data, JEFFREYS, False), 1)
    exact = irjax.batched(lambda times: estimates(times, engine=irjax.Quadrature((96, 64))), 10)(data)
    for label, run in (("batched", irjax.batched(estimates, BLOCK)), ("jit(vmap)", jax.jit(jax.vmap(estimates)))):
        seconds, ours = timed(lambda run=run: run(data))
        close = np.mean(np.abs(ours / exact - 1) < 1e-5)
        note = f"{close:.2%} within 1e-5 of a finer rule; {agreement(ours, walked[..., :4], 0.02)}"
        yield f"10,000 posteriors, {label} / Numba", seconds, peer, note


def kernel() -> Rows:
    data, (outer, inner) = samples(10_000), (14, 16)
    betas, thetas = jnp.linspace(0.8, 2.5, outer)[:, None], jnp.linspace(0.5, 2, outer * inner).reshape(outer, inner)

    def likelihoods(times: Any) -> Any:
        return irjax.log_likelihood(irjax.PTIR(thetas, betas, peers.LAM), irjax.Lifetimes.from_times(times))

    def looped(times: Any) -> Any:
        return jax.lax.scan(lambda total, x: (total + jnp.exp(-x * thetas.ravel()), None), 0 * thetas.ravel(), times)[0]

    def summed(times: Any) -> Any:
        return jnp.exp(-times[:, None] * thetas.ravel()).sum(axis=0)

    # The floor is the faster of two ways to write it.
    seconds, *floors = (timed(partial(irjax.batched(f, BLOCK), data), 7)[0] for f in (likelihoods, looped, summed))
    floor = min(floors)
    each = 1e9 / (data.size * outer * inner)
    yield "Quadrature kernel / one exp", seconds, floor, f"{seconds * each:.2f} against {floor * each:.2f} ns a term"


def _study_accuracy(spec: dict[str, Any], count: int = 60) -> str:
    """The answers on shared nodes against a fine rule for each sample alone, at one truth under the default prior."""
    design = design_study(spec | {"priors": {"jeffreys": "jeffreys"}, "truths": spec["truths"][:1]})
    questions = [line.asks for line in design.scoring.bayesian.lines]
    is_interval = np.array([isinstance(question, irjax.Interval) for question in questions])

    def alone(times: Any) -> Any:
        found = irjax.fit(irjax.PTIR, times, fix=FIX, engine=irjax.Quadrature((96, 64))).answers(questions)
        return jnp.stack([jnp.broadcast_to(answer.value, 2) for answer in found])

    close, ends = [], []
    for index, cell in enumerate(design.cells):
        drawn = Runner(design, [index], None)._draw(np.arange(2000, dtype=np.int32))
        shared = answers_for([cell.model], questions, Simulated(drawn.data, drawn.truth, (0,)))[0][:count, 0]
        fine = np.asarray(irjax.batched(alone, 10)(drawn.data.lower[:count, : cell.scheme.units]))
        estimates, intervals = fine[:, ~is_interval, 0], fine[:, is_interval]
        close.append((np.abs(shared[:, ~is_interval, 0] / estimates - 1) < 1e-5)[np.isfinite(estimates)])
        ends.append((np.abs(shared[:, is_interval] - intervals) < 1e-3 * np.diff(intervals)).ravel())
    shares = np.concatenate(close).mean(), np.concatenate(ends).mean()
    return "{:.2%} of estimates within 1e-5, {:.2%} of ends within 1e-3 of the width".format(*shares)


def study() -> Rows:
    spec, part = tomllib.loads(STUDY.read_text()), 1000
    with tempfile.TemporaryDirectory() as out:
        run = irjax_process("-m", "irjax", "study", STUDY, "--out", out)
        cell = "theta == 1 and beta == 1.5 and n == 30 and prior == 'jeffreys' and target == 'beta'"
        ours = irjax.load_study(out).query(f"{cell} and estimator == 'squared' and metric == 'mean'").value.item()
    runs = {n: timed(partial(peers.random_walk, samples(part, n), JEFFREYS, True), 1) for n in spec["sizes"]}
    scale = len(spec["truths"]) * len(spec["priors"]) * spec["replications"] / part
    note = f"{_study_accuracy(spec)}; {agreement(ours, runs[30][1][:, 1, 1].mean(), 0.03)}"
    yield "Hassan's study, whole process / Numba", run, scale * sum(walk[0] for walk in runs.values()), note


def _papers_study(label: str, kind: str) -> Rows:
    """It has no peer, so its time stands beside one second for each 1,000 posteriors."""
    with tempfile.TemporaryDirectory() as out:
        run = irjax_process(STUDY.with_name("papers_study.py"), kind, out)
        bayesian = irjax.load_study(out).query("estimator != 'mle'")
    posteriors = 10_000 * len(bayesian.query("metric == 'duration'"))
    note = f"{posteriors:,} posteriors; each figure has {bayesian.valid.min() / 10_000:.2%} of its answers"
    yield f"{label} / 1 ms a posterior", run, posteriors / 1000, note


def timed_tests() -> Rows:
    return _papers_study("A user's law under Type-I", "timed")


def whole_paper() -> Rows:
    return _papers_study("A whole paper", "whole")


def three_parameters() -> Rows:
    for kind, label in (("fixed", "a fixed truth"), ("drawn", "drawn truths")):
        with tempfile.TemporaryDirectory() as out:
            run = irjax_process(STUDY.with_name("papers_study.py"), kind, out)
            results = irjax.load_study(out)
        start = time.perf_counter()
        printed = subprocess.check_output([sys.executable, STUDY.with_name("bare_products.py"), kind])
        peer, (*theirs, lost) = time.perf_counter() - start, map(float, printed.split())
        ours = results.query("metric == 'mean' and estimator == 'squared'").value
        given = f"each figure has {results.valid.min() / 10_000:.2%} of its answers, and the peer {1 - lost:.2%}"
        yield f"Three parameters, {label} / bare products", run, peer, f"{given}; {agreement(ours, theirs, 0.02)}"


def scaling() -> Rows:
    costs = []
    for replications in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as out:
            spec = Path(out, "spec.toml")
            spec.write_text(
                f'model = "ptir"\nfix = {{ lam = 0.7 }}\ntruths = [{{ theta = 1.0, beta = 1.5 }}]\nsizes = [30]\n'
                f"level = 0.95\nreplications = {replications}\n"
            )
            costs.append(process("-m", "irjax", "study", spec, "--out", Path(out, "results")))
    (short, small, _), (long, large, _) = costs
    yield "100,000 replications / 1,000,000", short, long, f"peak memory {small:.0f} against {large:.0f} MiB"


def _effective_draws(chains: Any) -> float:
    from numpyro.diagnostics import effective_sample_size

    return float(sum(effective_sample_size(np.log(member.T)[None]).min() for member in np.asarray(chains)))


def _chain(engine: Any) -> Callable[..., Any]:
    def run(key: Any, times: Any) -> Any:
        draws = irjax.fit(irjax.PTIR, times, fix=FIX, engine=engine, seed=key).draws()
        return jnp.stack([draws[name][0] for name in PARAMETERS])

    return run


def nuts() -> Rows:
    data, keys = samples(256), jax.random.split(jax.random.key(1), 256)
    batched = irjax.batched(_chain(irjax.NUTS(draws=1000, warmup=500, chains=1)), BLOCK // 3)
    simple = jax.jit(jax.vmap(lambda key, times: peers.numpyro_draws(key, times, 500, 1000)))
    (seconds, ours), (peer, theirs) = timed(lambda: batched(keys, data), 2), timed(lambda: simple(keys, data), 2)
    loop, _ = timed(lambda: [peers.numpyro_draws(keys[i], data[i], 500, 1000) for i in range(3)], 1)
    note = agreement(ours.mean(axis=2), theirs.mean(axis=2), 0.02)
    yield "NUTS, a posterior / Python loop", seconds / len(data), loop / 3, note
    yield "NUTS, a posterior / jit(vmap(MCMC))", seconds / len(data), peer / len(data), note
    yield (
        "NUTS, an effective draw / jit(vmap(MCMC))",
        seconds / _effective_draws(ours),
        peer / _effective_draws(theirs),
        note,
    )


def walk() -> Rows:
    data, keys = samples(2000), jax.random.split(jax.random.key(1), 2000)
    chain = _chain(irjax.Metropolis(draws=peers.STEPS - peers.BURN_IN, warmup=peers.BURN_IN, chains=1))
    run = irjax.batched(lambda key, times: chain(key, times).mean(axis=1), BLOCK)
    (seconds, ours), (peer, theirs) = (
        timed(lambda: run(keys, data)),
        timed(lambda: peers.random_walk(data, JEFFREYS, False)),
    )
    yield "Random walk, 10 million steps / Numba", seconds, peer, agreement(ours, theirs[..., 1], 0.02)


def mle() -> Rows:
    from scipy.stats import invweibull

    data = samples(10_000, lam=0.0)
    run = irjax.batched(lambda times: irjax.mle("frechet", times).parameters["beta"], 4 * BLOCK)
    (seconds, ours), (peer, shapes) = (
        timed(lambda: run(data)),
        timed(lambda: [invweibull.fit(x, floc=0)[0] for x in data[:200]], 1),
    )
    yield "10,000 Fréchet MLEs / SciPy loop", seconds, peer * 50, agreement(2 * ours[:200], shapes, 1e-3)


def fan() -> Rows:
    sizes, powers, replications = [20, 30, 40, 50, 75, 100, 150, 200], [1.0, 1.5], 1_000_000
    spec = {"model": "inverse-rayleigh", "truths": [{"theta": 1.0}], "sizes": sizes, "replications": replications}
    spec |= {"targets": ["inverse_theta"], "losses": ["squared", "relative-linex:1", "entropy"]}
    seconds, ours = timed(lambda: irjax.study(spec | {"priors": {str(d): f"quasi:{d}" for d in powers}}))
    peer, theirs = timed(lambda: peers.fan_study(sizes, powers, replications))
    note = agreement(ours.query("metric == 'mse'").value, np.array(theirs)[:, 2], 0.01)
    yield "Fan's study, a million replications / NumPy", seconds, peer, note


def gradient() -> Rows:
    def estimate(times: Any, lam: Any, shapes: Any, rates: Any) -> Any:
        prior = {name: irjax.priors.Gamma(shapes[i], rates[i]) for i, name in enumerate(PARAMETERS)}
        return irjax.fit(irjax.PTIR, times, fix={"lam": lam}, prior=prior).estimate("beta", "linex:-2")

    data, others = samples(2000), (0.7, jnp.array([0.1, 0.3]), jnp.array([0.2, 0.4]))
    plain = irjax.batched(lambda times: estimate(times, *others), BLOCK)
    full = irjax.batched(lambda times: jax.value_and_grad(estimate, (0, 1, 2, 3))(times, *others), BLOCK)
    (alone, value), (seconds, (again, _)) = timed(lambda: plain(data), 7), timed(lambda: full(data), 7)
    yield "Gradient in 35 inputs / the estimate", seconds, alone, agreement(again, value, 1e-9)


def _progressive_study(label: str, family: Any, command: Callable[[str], tuple[object, ...]]) -> Rows:
    spec, part = tomllib.loads(PROGRESSIVE.read_text()), 500
    with tempfile.TemporaryDirectory() as out:
        run = irjax_process(*command(out))
        results = irjax.load_study(out)
    peer, truth = 0.0, spec["truths"][1]
    for scheme in spec["schemes"]:
        plan, keys = irjax.schemes.Progressive(scheme["removals"]), jax.random.split(jax.random.key(0), part)
        times = np.array(jax.vmap(plan.sample, (0, None))(keys, family(**truth)).lower[:, : len(plan.removals)])
        walk, walked = timed(partial(peers.progressive_walk, times, family is irjax.Weibull), 1)
        peer += walk * len(spec["truths"]) * spec["replications"] / part
    cell = f"scale == {truth['scale']} and shape == {truth['shape']} and n == {plan.units} and estimator == 'squared'"
    ours = results.query(f"{cell} and metric == 'mean'").value
    given = results.valid.min() / spec["replications"]
    note = f"each figure has {given:.2%} of its answers; {agreement(ours, walked[..., 0].mean(axis=0), 0.03)}"
    yield f"{label} study, whole process / Numba", run, peer, note


def weibull() -> Rows:
    return _progressive_study("Weibull", irjax.Weibull, lambda out: ("-m", "irjax", "study", PROGRESSIVE, "--out", out))


def own_law() -> Rows:
    script = Path(__file__).parent / "benchmarks" / "own_law.py"
    return _progressive_study("A user's law", irjax.GeneralisedExponential, lambda out: (script, PROGRESSIVE, out))


def importance() -> Rows:
    """NUTS is timed on two short studies, whose difference gives its cost for each replication."""
    script, replications, parts = Path(__file__).parent / "benchmarks" / "three_parameters.py", 10_000, (64, 448)
    with tempfile.TemporaryDirectory() as out:
        run = irjax_process(script, "importance", replications, f"{out}/all")
        short, long = (process(script, "nuts", part, f"{out}/{part}").seconds for part in parts)
        ours, theirs = (irjax.load_study(f"{out}/{name}").query("estimator != 'mle'") for name in ("all", parts[1]))
    each = (long - short) / (parts[1] - parts[0])
    means = (results.query("metric == 'mean' and estimator == 'squared'").value for results in (ours, theirs))
    note = f"each figure has {ours.valid.min() / replications:.2%} of its answers; {agreement(*means, 0.1)}"
    yield "Three parameters, whole process / NUTS", run, short + each * (replications - parts[0]), note


def bootstrap() -> Rows:
    from scipy.stats import weibull_min

    spec, part = STUDY.with_name("bootstrap.toml"), 2
    with tempfile.TemporaryDirectory() as out:
        run = irjax_process("-m", "irjax", "study", spec, "--out", out)
        coverage = irjax.load_study(out).query("metric == 'coverage' and target == 'shape'").value.item()
    data = [np.asarray(irjax.replay(spec, replication).data.lower) for replication in range(part)]

    def percentiles(times: Any) -> Any:
        shape, _, scale = weibull_min.fit(times, floc=0)
        resamples = weibull_min.rvs(shape, scale=scale, size=(1000, len(times)), random_state=0)
        return np.quantile([weibull_min.fit(sample, floc=0)[0] for sample in resamples], [0.025, 0.975])

    peer, theirs = timed(lambda: [percentiles(times) for times in data], 1)
    ours = [irjax.confidence_interval("weibull", times, "shape", "bootstrap-p")[:2] for times in data]
    note = f"coverage {coverage:.3f}; {agreement(ours, theirs, 0.04)}"
    yield "A million bootstrap refits, whole process / SciPy", run, peer * 1000 / part, note


def main() -> None:
    studies = (study, weibull, own_law, timed_tests, three_parameters, importance, whole_paper, bootstrap, scaling, fan)
    batches = (posteriors, kernel, nuts, walk, mle, gradient)
    single = (latency.commands, latency.repeats, latency.bayesian_peer, latency.large, latency.forecast_slopes)
    others = (latency.accelerated, latency.regression, latency.plans, latency.trials, lots.lots, lots.many_lots)
    rows = {row.__name__: row for row in (*studies, *batches, *single, *others)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(rows)}; by default all")
    options = parser.parse_args()
    chosen = options.rows or list(rows)
    if set(chosen) - set(rows):
        parser.error(f"choose rows from {', '.join(rows)}")
    warnings.simplefilter("ignore", irjax.IrjaxWarning)
    print(f"JAX {jax.__version__} on {jax.local_device_count()} x {jax.local_devices()[0].device_kind}")
    print(f"{'work / peer':46}{'irjax, s':>10}{'peer, s':>10}{'speed-up':>10}{'kernels':>9}  note")
    for name in chosen:
        for work, ours, theirs, note in rows[name]():
            seconds, kernels = (ours.seconds, ours.kernels) if isinstance(ours, Run) else (ours, "")
            print(f"{work:46}{seconds:10.3g}{theirs:10.3g}{theirs / seconds:10.3g}{kernels:>9}  {note}", flush=True)


if __name__ == "__main__":
    main()
