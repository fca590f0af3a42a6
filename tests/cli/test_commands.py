import io
import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import stats

import irjax
from irjax._cli import waiting

pytestmark = pytest.mark.long


def strict(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


@pytest.mark.quick
def test_the_main_job_as_a_table_and_as_json(cli):
    arguments = ["fit", "ball-bearings", "--model", "ptir", "--fix", "lam=0.7"]
    status, text, _ = cli(*arguments)
    assert status == 0 and all(words in text for words in ("23 units", "median", "scale", "0.74124"))
    assert "does not exist" not in text and "does not exist" in cli(*arguments, "--loss", "squared")[1]
    document = strict(
        cli(*arguments, "--loss", "linex:-2.0", "--target", "theta", "--target", "beta", "--predict", "1/10", "--json")[
            1
        ]
    )
    assert (document["format"], document["model"], document["engine"]) == (1, "ptir", "quadrature")
    assert document["data"] == {"units": 23, "failures": 23, "right": 0, "left": 0, "interval": 0, "truncated": 0}
    assert document["mle"]["parameters"] == pytest.approx({"theta": 492.18752, "beta": 0.74702392})
    missing, found = document["estimates"]
    assert missing["value"] is None and "infinite" in missing["reason"]
    assert found.pop("posterior_risk") > 0
    assert found == {"target": "beta", "loss": "linex:-2.0", "value": pytest.approx(0.75395083)}
    assert [set(entry) for entry in document["intervals"]] == [{"target", "kind", "level", "lower", "upper"}] * 4
    (prediction,) = document["predictions"]
    assert prediction["mean"] is None and prediction["lower"] < prediction["one_sided_lower"] < prediction["median"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit ball-bearing", "'ball-bearings'"),
        ("fit relief-times --model weibul", "weibull"),
        ("fit relief-times --model ptir --fix lam=2", "between -1 and 1"),
        ("fit relief-times --model ptir --fix lambda=0.2", "'lam'"),
        ("fit relief-times --model ptir --fix lam", "NAME=VALUE"),
        ("fit relief-times --fix theta=1", "Leave one free"),
        ("fit relief-times --loss linex", "linex:A"),
        ("fit relief-times --loss linex:0", "other than 0"),
        ("fit relief-times --loss mean", "squared"),
        ("fit relief-times --target beta", "theta"),
        ("fit relief-times --target quantile:10", "between 0 and 1"),
        ("fit relief-times --target reliability:nan", "finite"),
        ("fit relief-times --prior theta=gamma:-1,1", "zero or more"),
        ("fit relief-times --prior theta=gamma:1,1 --prior quasi:1", "two priors"),
        ("fit relief-times --prior hierarchical:1", "shifted-rayleigh"),
        ("fit relief-times --level 95", "0.95"),
        ("fit relief-times --predict 11/10", "between 1 and 10"),
        ("fit relief-times --predict 1/10 --future-removals 1,2", "add up"),
        ("fit relief-times --model ptir --engine quadrature", "nuts"),
        ("fit generator-fans --engine conjugate", "auto"),
        ("fit relief-times --draws 100", "--engine nuts"),
        ("fit relief-times --report missing/page.html", "folder that exists"),
        ("fit relief-times --report data.csv", ".html"),
        ("risk --bayes", "proper prior"),
        ("risk --n 0", "1 or more"),
        ("study missing.toml --out unused", "no file"),
        ("sensitivity relief-times --sweep lam=0:1", "likelihood_power"),
        ("elicit --belief reliability:500", "LOW:HIGH"),
        ("compare relief-times --fix nu=1", "'nu'"),
    ],
)
@pytest.mark.quick
def test_bad_input_exits_with_2_and_says_why(cli, arguments, words):
    status, out, message = cli(*arguments.split())
    assert (status, out) == (2, "") and words in message


def test_help_usage_errors_and_reading_do_not_import_jax():
    script = (
        "import sys\nfrom irjax._cli.main import main\n"
        "for arguments in (['--help'], ['fit', '--help'], ['fit'], ['fit', 'x', '--model', 'y'], ['data'],"
        " ['data', 'generator-fans']):\n"
        "    try: main(arguments)\n    except SystemExit: pass\n"
        "assert 'jax' not in sys.modules\n"
        "import irjax, jax\nirjax.fit\nassert not jax.config.jax_enable_x64"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.quick
def test_data_reads_standard_input_and_says_how(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"Hours;censored\n4,5;0\n7;1\n")))
    text = cli("data", "-")[1]
    assert all(words in text for words in ("semicolons", "decimal commas", "failed at 4.5", "still working at 7"))
    assert len(strict(cli("data", "--json")[1])["datasets"]) == 12


def test_groups_are_fitted_together_and_their_page_keeps_names_as_text_and_shows_doubts(cli, tmp_path):
    path, page = tmp_path / "<i>.csv", tmp_path / "page.html"
    path.write_text("<b>,time,status,Kpl\n=1+1,1,1,1\n=1+1,3,1,1\n<script>,2,0,30\n50%_a\x1b[2J,2,0,12\n")
    options = ["--by", "<b>", "--model", "rayleigh", "--target", "theta", "--loss", "precautionary"]
    first, second, _ = strict(cli("fit", path, *options, "--predict", "1/3", "--json", "--report", page)[1])["groups"]
    assert (first["group"], first["estimates"][0]["value"]) == ("=1+1", pytest.approx(np.sqrt(5)))
    assert "improper" in second["error"]
    html = page.read_text()
    assert "&lt;script&gt;" in html and not any(tag in html for tag in ("<script", "<b>", "<i>", "http"))
    assert html.count("data:image/png") == 6
    assert '<div class="warning"><p>The column &#x27;Kpl' in html
    text = cli("data", path, "--by", "<b>")[1]
    assert "50%_a" in text and "\x1b" not in text


def test_fit_warns_of_a_plainly_poor_fit_and_compare_says_so(cli):
    def warnings(name):
        return strict(cli("fit", name, "--target", "theta", "--json")[1])["warnings"]

    assert "fits these data badly" in warnings("transceiver-repairs")[0] and not warnings("ball-bearings")
    text = cli(
        "compare", "transceiver-repairs", "--model", "inverse-rayleigh", "--model", "lognormal", "--replications", 199
    )[1]
    assert "The Rayleigh family fits these data badly" in text


def test_a_sampler_reports_its_errors_and_diagnostics(cli):
    document = strict(
        cli("fit", "relief-times", "--engine", "rwmh", "--target", "theta", "--loss", "squared", "--json")[1]
    )
    (estimate,) = document["estimates"]
    assert abs(estimate["value"] - 2.7607207) < 4 * estimate["mcse"]
    assert (
        document["diagnostics"]["r_hat"]["theta"] < 1.01 and document["diagnostics"]["effective_size"]["theta"] > 1000
    )


@pytest.mark.quick
def test_risk_names_the_best_estimator_and_its_lead(cli):
    rules = ["--estimator", "squared", "--estimator", "minimum-expected"]
    document = strict(cli("risk", "--n", "10,1", "--target", "inverse_theta", *rules, "--json")[1])
    assert document["best"][0] == {
        "n": 10,
        "loss": "squared",
        "estimators": ["minimum-expected"],
        "runner_up": "mle",
        "saving": pytest.approx(1 / 11),
    }
    assert "no such estimate" in document["risks"][4]["risk_reason"]
    assert "infinite" in cli("risk", "--n", 2, "--estimator", "mle")[1]


@pytest.mark.quick
def test_sensitivity_ranks_inputs_and_observations_and_warns_of_conflict(cli, tmp_path):
    arguments = ["sensitivity", "relief-times", "--prior", "theta=gamma:400,20", "--sweep", "theta.shape=1:11:11"]
    document = strict(cli(*arguments, "--plot", tmp_path / "plot.png", "--json")[1])
    answer, rate = document["answers"][0], 20 + np.sum(irjax.datasets.load("relief-times").lower ** -2)
    assert [entry["input"] for entry in answer["inputs"][:2]] == ["theta.shape", "theta.rate"]
    assert (answer["observations"][0]["line"], answer["observations"][0]["lower"]) == (2, 1.1)
    np.testing.assert_allclose(document["sweep"]["answers"][0]["values"], np.arange(21, 32) / rate)
    assert "conflict" in document["warnings"][0] and (tmp_path / "plot.png").stat().st_size > 5000
    assert "Range over the box" in cli(*arguments, "--range", "theta.rate=1:3")[1]


@pytest.mark.quick
def test_an_elicited_prior_can_be_passed_to_fit(cli):
    (prior,) = strict(cli("elicit", "--model", "rayleigh", "--belief", "reliability:500=0.80:0.95", "--json")[1])[
        "prior"
    ]
    nothing_seen = irjax.Lifetimes.from_times([1e-3], [False])
    np.testing.assert_allclose(
        irjax.fit("rayleigh", nothing_seen, prior=prior).interval("reliability:500", 0.9), [0.8, 0.95], rtol=1e-5
    )


@pytest.mark.quick
def test_a_slow_command_shows_its_time_on_a_terminal_and_clears_it(monkeypatch, capsys):
    class Terminal(io.StringIO):
        shown = threading.Event()

        def isatty(self):
            return True

        def flush(self):
            self.shown.set()

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0.0)
    with waiting.showing_time("irjax fit"):
        terminal.shown.wait()
        print("answer")
    assert "irjax fit: working" in terminal.getvalue() and terminal.getvalue().endswith(" \r")
    assert capsys.readouterr().out == "answer\n"


def test_compare_can_rank_every_built_in_model(cli):
    document = strict(cli("compare", "ball-bearings", "--model", "all", "--replications", 0, "--json")[1])
    heights = {row["model"]: row["log_likelihood"] for row in document["models"]}
    assert len(heights) == 12
    times = irjax.datasets.load("ball-bearings").lower
    for model, law in (("gamma", stats.gamma), ("log-logistic", stats.fisk), ("exponential", stats.expon)):
        assert heights[model] == pytest.approx(law.logpdf(times, *law.fit(times, floc=0)).sum(), abs=1e-5)
