import json
import shlex

import numpy as np
import pytest

from irjax._findings.figures import Numbers
from irjax._report import phrases

pytestmark = pytest.mark.long

WEIBULL = ["--model", "weibull"]


def suggested(message):
    return shlex.split(message[message.rindex("irjax fit ") :])[1:]


@pytest.mark.quick
def test_a_brief_forecast_has_the_same_sentences_as_the_whole_output(cli):
    asked = ["fit", "bearing-cage", *WEIBULL, "--forecast", 300]
    brief, whole = (cli(*asked, *more)[1].splitlines() for more in (["--brief"], []))
    assert any("about 4.6 are expected to fail" in line for line in brief)
    assert set(brief) <= set(whole)


def test_a_forecast_as_json_and_as_a_page_that_opens_with_sentences(cli, tmp_path):
    page = tmp_path / "page.html"
    asked = ["--forecast", 300, "--next", 1, "--target", "shape", "--report", page]
    document = json.loads(cli("fit", "bearing-cage", *WEIBULL, *asked, "--json")[1])
    expected = {"horizon": 300, "level": 0.95, "lower": 0, "median": 4, "upper": 12, "mean": pytest.approx(4.583361)}
    assert document["forecasts"] == [expected] and document["running"] == 1697
    assert document["next"][0]["upper"] == pytest.approx(372.40753, rel=1e-4)
    html = page.read_text()
    marks = [
        "4.6 are expected to fail within a further 300 hours",
        "was fitted to 1,703 units",
        "no sign that",
        "<figure>",
        "<table>",
    ]
    assert [html.index(mark) for mark in marks] == sorted(html.index(mark) for mark in marks)


def test_with_no_failure_the_suggested_command_works_and_gives_lower_bounds(cli, tmp_path):
    path, page = tmp_path / "young fleet.csv", tmp_path / "page.html"
    path.write_text("hours,status,count\n100,running,30\n")
    status, _, message = cli("fit", path, *WEIBULL, "--fix", "shape=2", "--target", "scale", "--report", page)
    assert status == 2 and "fix a parameter" not in message
    status, text, _ = cli(*suggested(message))
    assert status == 0 and "is at least 316 hours, with 95% probability" in text and "comes from the prior" in text
    assert "points lie along" not in page.read_text()


def test_a_mode_with_one_failure_gets_a_remedy_and_does_not_stop_the_others(cli, tmp_path):
    path, random = tmp_path / "pumps.csv", np.random.default_rng(0)
    lives = np.stack([100 * random.weibull(1.0, 40), 70 * random.weibull(4.0, 40), np.full(40, 80.0)])
    rows = [
        f"{life:.2f},{['<seal>', 'wear', ''][cause]}" for life, cause in zip(lives.min(0), lives.argmin(0), strict=True)
    ]
    path.write_text("\n".join(["hours,failure mode", *rows, "50,motor"]))
    document = json.loads(
        cli("fit", path, *WEIBULL, "--modes", "failure mode", "--target", "reliability:40", "--json")[1]
    )
    modes = {mode["mode"]: mode for mode in document["modes"]}
    assert "shape=lognormal" in modes["motor"]["error"] and document["system"]["omitted"] == ["motor"]
    assert "motor" in document["warnings"][0] and "independent" in document["system"]["assumption"]
    assert modes["<seal>"]["share"]["median"] + modes["wear"]["share"]["median"] == pytest.approx(1, abs=0.005)
    alone = json.loads(
        cli("fit", path, *WEIBULL, "--failed", "wear", "--target", "reliability:40", "--forecast", 5, "--json")[1]
    )
    assert modes["wear"]["estimates"] == alone["estimates"]
    assert alone["running"] == np.sum(lives.argmin(0) == 2)


def test_early_failures_followed_by_none_are_noticed(cli, tmp_path):
    path = tmp_path / "chips.csv"
    early = np.geomspace(0.1, 40, 28)
    path.write_text("\n".join(["hours,status,count", *(f"{t:.3f},failed,1" for t in early), "1370,running,4128"]))
    document = json.loads(cli("fit", path, *WEIBULL, "--target", "shape", "--json")[1])
    assert document["fit_check"]["verdict"] == "poor" and "fits these data badly" in document["warnings"][0]


def test_the_help_fits_a_screen_and_the_default_model_is_named(cli):
    brief, whole = (cli("fit", flag)[1] for flag in ("--help", "--help-all"))
    assert len(brief.splitlines()) <= 24 and max(map(len, brief.splitlines())) <= 80
    assert "--engine" in whole and "--engine" not in brief
    assert "irjax compare relief-times" in cli("fit", "relief-times", "--brief")[1]
    assert "irjax compare" not in cli("fit", "relief-times", "--brief", "--model=frechet")[1]


@pytest.mark.parametrize(
    ("target", "numbers", "unit", "text"),
    [
        ("quantile:0.1", (3092.4, 1277.1, 5911.6), "hours", "3,100 hours (95% bounds 1,300 to 5,900)"),
        ("mean", (1000.123, 999.87, 1000.41), None, "1,000.12 (95% bounds 999.87 to 1,000.41)"),
        ("reliability:1", (0.999887, 0.99892, 0.9999966), "days", "99.989% (95% bounds 99.892% to 99.99966%)"),
        ("hazard:5", (0.00213, 0.0011, 0.0042), "cycles", "0.0021 per cycle (95% bounds 0.0011 to 0.0042)"),
        ("shape", (2.04, 1.1, float("inf")), "days", "2.0 (95% bounds 1.1 to infinity)"),
    ],
)
@pytest.mark.quick
def test_prose_has_the_digits_that_its_bounds_justify(target, numbers, unit, text):
    entry = Numbers(numbers[1:]).interval(0.95)
    assert phrases.written(target, numbers[0], entry, unit) + phrases.bounds(entry, target) == text


@pytest.mark.quick
def test_a_one_sided_bound_is_rounded_to_its_safe_side():
    random = np.random.default_rng(0)
    tails = 10 ** random.uniform(-12, 0, 500)
    for target, scale, bounds in (("reliability:1", 100, [*tails, *(1 - tails)]), ("mean", 1, 1e9 * tails)):
        for bound in bounds:
            lower, upper = (
                float(phrases.one_sided(target, bound, is_upper).split()[-1].strip("%").replace(",", "")) / scale
                for is_upper in (False, True)
            )
            assert lower <= bound * (1 + 1e-7) and upper >= bound * (1 - 1e-7)
            assert upper - lower <= 0.011 * bound + 2e-9
    assert phrases.one_sided("reliability:1", 0.05 ** (1 / 58), False) == "at least 94.9%"
    assert phrases.one_sided("reliability:1", 1 - 1e-13, True) == "at most 100%"


def test_a_group_with_few_failures_gets_its_one_sided_bound_in_the_files_unit(cli, tmp_path):
    rows = [f"{100 * i},failed,A\n{90 * i},{'failed' if i % 4 == 0 else 'running'},B" for i in range(1, 13)]
    (path := tmp_path / "groups.csv").write_text("\n".join(["Distance (km),status,supplier", *rows]))
    text = cli("fit", path, *WEIBULL, "--by", "supplier", "--target", "quantile:0.1", "--brief")[1]
    assert " km, with 95% probability" in text.partition("supplier: B")[2]
