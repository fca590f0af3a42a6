import itertools
import json
import re
import shutil
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from scipy import integrate, stats

import irjax
from irjax._running import batches, devices, effort, programs
from irjax._studies import analyses, retries
from irjax._studies.design import design_study
from irjax._studies.plan import experiment_for
from irjax._studies.runner import Runner
from irjax._tabulated import passes

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")]
RAYLEIGH = {"model": "rayleigh", "truths": [{"theta": 2.0}], "sizes": [10], "replications": 2000, "risks": ["linex:1"]}
PTIR = {
    "model": "ptir",
    "fix": {"lam": 0.7},
    "truths": [{"theta": 1.0, "beta": 1.5}],
    "sizes": [30],
    "targets": ["beta"],
}
FIXTURE = Path(__file__).parent / "format-1"


@pytest.fixture
def steps_taken(monkeypatch):
    """The programs that have been run, by their function's name."""
    taken, run = defaultdict(set), programs.Program._run

    def noted(program, leaves):
        taken[program._function.__name__].add(program)
        return run(program, leaves)

    monkeypatch.setattr(programs.Program, "_run", noted)
    return taken


def figure(results, **labels):
    (row,) = results[np.all([results[key] == value for key, value in labels.items()], axis=0)].itertuples()
    return row


def test_simulated_risks_match_the_exact_ones_and_their_errors_are_calibrated():
    runs = pd.concat([irjax.study(RAYLEIGH | {"seed": seed}) for seed in range(200)])
    for estimator in ("mle", "squared"):
        for metric, loss in (("mse", "squared"), ("risk:linex:1", "linex:1")):
            exact = float(irjax.risk.frequentist("rayleigh", 10, 2.0, estimator=estimator, loss=loss))
            own = runs[(runs.estimator == estimator) & (runs.metric == metric)]
            assert abs(own.value.mean() - exact) < 3 * own.mcse.mean() / np.sqrt(200)
            assert np.std((own.value - exact) / own.mcse) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("vectorise", [False, True])
def test_ptir_matches_an_independent_run_when_optimised(vectorise, monkeypatch):
    programs.forget()
    monkeypatch.setenv("IRJAX_CACHE", "off")
    monkeypatch.setattr(programs, "options_for", lambda *_: effort.compiler_options(True, vectorise))
    results = irjax.study(PTIR | {"replications": 20_000})
    for metric, value, error in (("bias", 0.0701, 0.0004), ("mse", 0.0645, 0.0002)):
        row = figure(results, estimator="squared", metric=metric)
        assert abs(row.value - value) < 3 * np.hypot(row.mcse, error)


def test_truths_from_the_prior_give_nominal_coverage_and_durations_are_right():
    schemes = [{"type": "type-ii", "units": 10, "failures": 4}, {"type": "type-i", "units": 10, "end": 1.0}]
    spec = RAYLEIGH | {
        "truths": [{"theta": "root-inverse-gamma:5,10"}],
        "sizes": [],
        "schemes": schemes,
        "level": 0.9,
        "mle": False,
    }
    spec |= {"priors": {"true": "theta=root-inverse-gamma:5,10"}, "predictions": [{"rank": 2, "removals": [2, 0, 4]}]}
    results = irjax.study(spec | {"intervals": ["equal-tailed"]})
    covered = results[results.metric == "coverage"]
    assert len(covered) == 4 and np.all(abs(covered.value - 0.9) < 3 * covered.mcse)
    standard = integrate.quad(lambda time: stats.binom.cdf(3, 10, stats.rayleigh.cdf(time)), 0, 10)[0]
    row = figure(results, metric="duration", scheme="type-ii:4")
    assert abs(row.value - standard * stats.gamma(5, scale=0.1).expect(lambda rho: (2 * rho) ** -0.5)) < 3 * row.mcse


@pytest.mark.quick
def test_results_do_not_depend_on_the_block_or_on_other_cells_and_nothing_recompiles(steps_taken):
    alone = irjax.study(RAYLEIGH)
    steps_taken.clear()
    wider = irjax.study(RAYLEIGH | {"truths": [{"theta": 5.0}, {"theta": 2.0}], "sizes": [7, 10]})
    assert len(steps_taken["answer_by_bayes"]) == 1
    for other in (wider.query("theta == 2 and n == 10"), irjax.study(RAYLEIGH, block=37)):
        np.testing.assert_allclose(other[["value", "mcse"]], alone[["value", "mcse"]], rtol=1e-10, atol=1e-14)


@pytest.mark.quick
def test_replications_can_be_replayed_and_missing_estimates_are_counted(tmp_path):
    spec = {
        "model": "inverse-rayleigh",
        "truths": [{"theta": 1.0}],
        "sizes": [3],
        "losses": ["linex:-2"],
        "replications": 40,
    }
    results = irjax.study(spec, tmp_path, plots=False)
    statistics = np.array([3 / irjax.replay(spec, index).data.lower[0] ** 2 for index in range(40)])
    row = figure(results, estimator="linex:-2", metric="mean")
    assert row.value == pytest.approx(np.mean(-1.5 * np.log1p(-2 / statistics[statistics > 2])))
    share = f"{100 * np.mean(statistics <= 2):.3g}"
    assert (tmp_path / "tables.md").read_text().count(f"{share}% lost") == 2
    assert (tmp_path / "tables.tex").read_text().count(rf"{share}\% lost") == 2
    (failure,) = results.attrs["failures"]
    assert (row.valid, failure["count"], failure["status"]) == (
        np.sum(statistics > 2),
        np.sum(statistics <= 2),
        "DIVERGENT",
    )


@pytest.mark.parametrize("in_a_block", [False, True])
def test_an_inaccurate_answer_is_recomputed_on_the_same_sample(in_a_block, steps_taken, monkeypatch):
    monkeypatch.setattr(retries, "_MOST_RETRIED_ALONE", 0 if in_a_block else 10)
    monkeypatch.setattr(passes.Passes, "_weigh", lambda *_: True)  # so that the shared nodes give nothing
    spec = PTIR | {
        "sizes": [20],
        "truths": [{"theta": 1.0, "beta": 3.0}],
        "losses": ["linex:20"],
        "mle": False,
        "replications": 4,
    }
    samples = [irjax.replay(spec, index).data for index in range(4)]
    expected = np.mean([irjax.fit("ptir", data, fix={"lam": 0.7}).estimate("beta", "linex:20") for data in samples])
    row = figure(irjax.study(spec), metric="mean")
    assert ("answer_again" in steps_taken) == in_a_block and row.valid == 4
    assert row.value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("exhaustion", [jax.errors.JaxRuntimeError, ValueError])
def test_blocks_shrink_to_a_stated_budget_and_halve_on_exhaustion(exhaustion, monkeypatch):
    monkeypatch.setattr(irjax.Quadrature, "_can_share_nodes", False)
    spec = RAYLEIGH | {"engine": "quadrature", "replications": 64, "mle": False}
    plain, run, uses = irjax.study(spec), programs.Program.__call__, []

    def on_a_small_device(program, *arguments):
        if program._function.__name__ == "answer_by_bayes":
            uses.append((arguments[0].size, program.executable().memory_analysis().temp_size_in_bytes))
            if uses[-1][0] > 8:
                raise exhaustion("RESOURCE_EXHAUSTED: Out of memory")
        return run(program, *arguments)

    monkeypatch.setattr(programs.Program, "__call__", on_a_small_device)
    np.testing.assert_allclose(irjax.study(spec).value, plain.value, rtol=1e-10)
    tried = sorted({block for block, _ in uses})
    assert tried[-1] == devices.members_at_once(32) and tried == [8 * 2**step for step in range(len(tried))]
    budget = max(size for block, size in uses if block == 8) * 3 // 4
    monkeypatch.setattr(devices, "memory_budget", lambda: budget)
    np.testing.assert_allclose(irjax.study(spec).value, plain.value, rtol=1e-10)
    assert uses[-1][0] < 8 and uses[-1][1] <= budget
    monkeypatch.setattr(devices, "memory_budget", lambda: 10)
    with pytest.raises(irjax.IrjaxError, match="more memory"):
        irjax.study(spec)


def test_sizes_and_priors_share_a_program_and_each_answer_is_that_of_its_own_fit(steps_taken):
    """The strong prior moves the posterior far from the others."""
    priors = {"default": "jeffreys", "weak": "beta=gamma:0.3,0.4", "strong": "beta=gamma:300,100", "last": "jeffreys"}
    spec = PTIR | {"sizes": [12, 45], "priors": priors, "level": 0.9, "replications": 2, "mle": False}
    results = irjax.study(spec)
    assert sum("PTIR" in str(program._structure) for program in steps_taken["_log_densities"]) == 1
    for (scheme, n), (name, prior) in itertools.product(enumerate(spec["sizes"]), priors.items()):
        samples = [irjax.replay(spec, index, scheme=scheme).data for index in range(2)]
        fits = [irjax.fit("ptir", data, fix={"lam": 0.7}, prior=prior) for data in samples]
        mean = np.mean([fit.estimate("beta") for fit in fits])
        width = np.mean([np.diff(fit.interval("beta", 0.9, "hpd")) for fit in fits])
        assert figure(results, n=n, prior=name, metric="mean").value == pytest.approx(mean, rel=1e-5)
        assert figure(results, n=n, prior=name, estimator="hpd", metric="width").value == pytest.approx(width, rel=1e-3)


def test_an_interrupted_study_writes_partial_tables_which_the_finished_one_removes(tmp_path, monkeypatch):
    spec, run = RAYLEIGH | {"sizes": [10, 20]}, Runner.run

    def stopped_in_the_second_cell(runner, *stretch):
        if runner.indices == [1]:
            raise KeyboardInterrupt
        return run(runner, *stretch)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Runner, "run", stopped_in_the_second_cell)
        irjax.study(spec, tmp_path, plots=False)
    tables, partial = (tmp_path / "tables-partial.md").read_text(), pd.read_csv(tmp_path / "results-partial.csv")
    assert "Partial" in tables and "after 50%" in tables and "lost" not in tables
    with pytest.raises(irjax.InputError, match="has not finished"):
        irjax.load_study(tmp_path)
    np.testing.assert_allclose(partial.value, irjax.study(spec, tmp_path, plots=False).query("n == 10").value)
    assert not list(tmp_path.glob("*partial*"))


def test_a_mean_that_a_few_replications_carry_is_flagged():
    spec = {"model": "inverse-rayleigh", "truths": [{"theta": 1.0}], "sizes": [2, 100], "replications": 2000}
    (warning,) = irjax.study(spec).attrs["warnings"]
    assert "n = 2," in warning and "mse of theta" in warning


@pytest.mark.parametrize("engine", ["conjugate", "quadrature", "nuts", "rwmh"])
def test_each_engines_batch_lowers_for_cuda_with_no_long_loop(engine, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    spec = RAYLEIGH | {"engine": engine, "level": 0.9, "sizes": [10, 400]}
    design = design_study(spec | ({"sampler": {"draws": 20, "warmup": 0}} if engine in ("nuts", "rwmh") else {}))
    cell = design.cells[0]
    experiment = experiment_for(design, cell)
    asked = analyses.Bayesian(experiment, design.scoring.bayesian, cell.model, cell.engine)
    if engine == "quadrature":
        asked = replace(asked, engine=irjax.Quadrature(96))

    def replicate(_, number):
        return analyses.answer_by_bayes(asked, experiment.draw(number))

    run = jax.jit(lambda numbers: batches.in_blocks(replicate, devices.members_at_once(32), None, numbers))
    text = run.trace(np.arange(4096)).lower(lowering_platforms=("cuda",)).as_text()
    steps = re.findall(
        r"cond \{\s+%\S+ = stablehlo.constant dense<(\d+)> : tensor<i\d+>\s+%\S+ = stablehlo.compare", text
    )
    assert "callback" not in text and 0 < max(map(int, steps)) <= 20


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"replicatons": 5}, "'replicatons'.*'replications'"),
        ({"schemes": [{"type": "type-i", "units": 5, "ned": 1.0}]}, "'ned'.*'end'"),
        ({"schemes": [{"type": "progressive", "units": 5, "removals": [1, 1]}]}, "add up to 4"),
        ({"losses": ["sqared"]}, "losses.*'squared'"),
        ({"truths": [{"thta": 1.0}]}, "truths.*'theta'"),
        ({"truths": [{"theta": -1.0}]}, "above 0"),
        ({"truths": [{"theta": "gamma:0,0"}]}, "proper prior"),
        ({"sizes": [10, "20"]}, r"sizes\[1\]"),
        ({"sizes": [10, 10]}, "alike"),
        ({"replications": 10**10}, "replications"),
        ({"sizes": list(range(1, 10_002))}, "limits"),
        ({"engine": "nut"}, "'nuts'"),
        ({"sampler": {"draws": 100}}, "does not take"),
        ({"priors": {"a": "jeffreys", "seed": 3}}, "Move it above"),
        ({"format": 2}, "Upgrade"),
    ],
)
@pytest.mark.quick
def test_a_wrong_spec_is_refused_before_anything_is_written(tmp_path, change, words):
    with pytest.raises(irjax.InputError, match=words):
        irjax.study(RAYLEIGH | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.quick
def test_the_example_specs_are_valid():
    assert [len(design_study(name).cells) for name in ("inverse-rayleigh", "ptir", "rayleigh", "weibull")] == [
        8,
        6,
        4,
        2,
    ]


@pytest.mark.quick
def test_a_folder_records_its_study_and_users_text_stays_text(tmp_path):
    names = ["=1+1", "<b>", "50%_a", "$x^"]
    results = irjax.study(RAYLEIGH | {"priors": dict.fromkeys(names, "jeffreys")}, tmp_path)
    record = json.loads((tmp_path / "study.json").read_text())
    assert (record["format"], record["runs"][0]["device"], record["runs"][0]["versions"]["jax"]) == (
        2,
        jax.devices()[0].device_kind,
        jax.__version__,
    )
    pd.testing.assert_frame_equal(irjax.load_study(tmp_path), results)
    assert ",'=1+1," in (tmp_path / "results.csv").read_text()
    assert "&lt;b&gt;" in (tmp_path / "tables.md").read_text()
    assert r"50\%\_a" in (tmp_path / "tables.tex").read_text()
    assert (tmp_path / "plots" / "risk_linex_1.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.quick
def test_a_folder_in_other_use_is_refused_and_left_alone(tmp_path):
    irjax.study(RAYLEIGH, tmp_path / "taken", plots=False)
    before = (tmp_path / "taken" / "results.csv").read_bytes()
    with pytest.raises(irjax.InputError, match=r"another study.*seed"):
        irjax.study(RAYLEIGH | {"seed": 9}, tmp_path / "taken")
    with FileLock(tmp_path / "taken" / ".lock"), pytest.raises(irjax.InputError, match="Another run"):
        irjax.study(RAYLEIGH, tmp_path / "taken")
    with pytest.raises(irjax.InputError, match="not empty"):
        irjax.study(RAYLEIGH, tmp_path)
    assert (tmp_path / "taken" / "results.csv").read_bytes() == before
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_a_quadrature_study_interrupted_under_the_first_release_resumes_to_its_figures(tmp_path):
    """Its cells had come unequally far. `expected.csv` holds what that release gave without the interruption."""
    folder = shutil.copytree(FIXTURE.with_name("format-1-interrupted"), tmp_path / "copy")
    resumed = irjax.study(json.loads((folder / "study.json").read_text())["spec"], folder, plots=False)
    expected = pd.read_csv(folder / "expected.csv")
    np.testing.assert_allclose(resumed[["value", "mcse", "valid"]], expected, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_stored_folder_opens_and_resumes(name, tmp_path):
    stored = irjax.load_study(FIXTURE.with_name(name))
    folder = shutil.copytree(FIXTURE.with_name(name), tmp_path / "copy")
    checkpoint = json.loads((folder / "checkpoint.json").read_text())
    del checkpoint["cells"]["0"], checkpoint["cells"]["3"]
    (folder / "checkpoint.json").write_text(json.dumps(checkpoint))
    resumed = irjax.study(stored.attrs["spec"], folder, plots=False)
    pd.testing.assert_frame_equal(resumed, stored, rtol=1e-6)  # the censored cells are by quadrature, on other nodes
    assert resumed.attrs["failures"] == stored.attrs["failures"] != []
