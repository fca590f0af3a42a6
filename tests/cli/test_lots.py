"""The commands of a warranty engineer: lots, earlier designs, running units and modes of their own."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

import irjax

pytestmark = pytest.mark.long

CHART = """shipped in,lot,shipped,2026-02,2026-03,2026-04,2026-05,2026-06
2026-01,A,1500,1,2,2,3,4
2026-02,=B,1200,,9,14,19,22
2026-03,C,900,,,0,1,2
2026-04,<D>,1400,,,,1,1
2026-05,E,300,,,,,0
"""


@pytest.fixture
def run(cli):
    def succeed(*arguments):
        status, out, err = cli("fit", *arguments)
        assert status == 0, err
        return json.loads(out) if "--json" in arguments else out

    return succeed


@pytest.fixture
def chart(tmp_path):
    (path := tmp_path / "returns.csv").write_text(CHART)
    return path


@pytest.mark.quick
def test_a_chart_by_lot_gives_one_ranked_table_a_page_and_a_list(run, chart, tmp_path):
    options = (chart, "--pool", "lot", "--model", "weibull", "--warranty", "12", "--cost", "80")
    printed = run(*options, "--brief", "--each", tmp_path / "each.csv", "--report", tmp_path / "page.html")
    found = run(*options, "--json")
    (total,) = found["forecasts"]
    groups = {group["group"]: group for group in found["groups"]}
    assert found["pool"] == "lot" and found["groups_differ"] and found["prior"] == "spread=gamma:1,1"
    assert total["mean"] == pytest.approx(sum(group["forecasts"][0]["mean"] for group in groups.values()))
    assert total["cost"]["upper"] == 80 * total["upper"] and total["horizon"] == 12
    assert groups["=B"]["probability_worse"] > 0.95 > 0.5 > groups["C"]["probability_worse"]
    assert groups["E"]["data"]["units"] == 300 and groups["=B"]["relative_life"]["upper"] < 1
    table = printed[printed.index("worst first") :].splitlines()
    assert table[1].split()[:3] == ["lot", "units", "claims"] and table[3].split()[:3] == ["=B", "1,200", "64"]
    assert table[8].split()[:3] == ["total", "5,300", "81"]
    rows = list(csv.DictReader((tmp_path / "each.csv").read_text().splitlines()))
    assert rows[0]["lot"] == "'=B" and len(rows) == 5
    assert sum(float(row["expected"]) for row in rows) == pytest.approx(total["mean"], rel=0.01)
    page = (tmp_path / "page.html").read_text()
    assert "&lt;D&gt;" in page and "<D>" not in page and "could not be drawn" not in page


def test_groups_apart_get_the_table_a_total_and_a_warning(run, tmp_path):
    """Under the exponential law each group's rate is a gamma variable, so the total can be simulated."""
    (path := tmp_path / "two.csv").write_text("plant,time,status,count\na,4,1,6\na,10,0,200\nb,3,1,14\nb,8,0,90\n")
    options = ("--by", "plant", "--model", "exponential", "--forecast", "20")
    found, random = run(path, *options, "--json"), np.random.default_rng(0)
    rates = [random.gamma(failures, 1 / time, 200_000) for failures, time in ((6, 2024), (14, 762))]
    total = sum(random.binomial(units, -np.expm1(-20 * rate)) for units, rate in zip((200, 90), rates, strict=True))
    (entry,) = found["forecasts"]
    assert [entry["lower"], entry["upper"]] == pytest.approx(np.quantile(total, [0.025, 0.975]), abs=1)
    assert entry["mean"] == pytest.approx(total.mean(), rel=0.01) and not found["warnings"]
    path.write_text(path.read_text() + "c,9,0,50\n")
    printed = run(path, *options, "--brief")
    assert "no fit for c" in printed and "--pool plant" in printed and "some group has no forecast" in printed


def test_each_lists_units_by_their_own_names_and_exact_chances(run, tmp_path):
    (path := tmp_path / "fleet.csv").write_text(
        "serial,hours,status\nS1,5,failed\nS2,2,running\nS3,9,running\nS4,7,failed\n"
    )
    run(path, "--model", "rayleigh", "--forecast", "3", "--each", tmp_path / "each.csv", "--brief")
    rows = list(csv.DictReader((tmp_path / "each.csv").read_text().splitlines()))
    assert [(row["serial"], row["line"]) for row in rows] == [("S3", "4"), ("S2", "3")]
    exact = [1 - (1 + ((age + 3) ** 2 - age**2) / 159) ** -2 for age in (9, 2)]
    assert [float(row["probability"]) for row in rows] == pytest.approx(exact, rel=1e-5)


def test_earlier_data_are_stated_and_not_counted_as_the_new_designs(run, tmp_path):
    (path := tmp_path / "new.csv").write_text("time,status,count\n52,1,1\n88,1,1\n100,0,10\n")
    found = run(
        path, "--model", "weibull", "--earlier", "ball-bearings", "--borrow", "shape", "--forecast", "10", "--json"
    )
    assert found["data"]["units"] == 12 and found["running"] == 10
    assert found["earlier"]["data"]["failures"] == 23 and found["earlier"]["borrowed"] == ["shape"]
    assert found["earlier"]["agreement_p_value"] > 0.1 and not found["warnings"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--pool lot --by lot", "Choose one"),
        ("--pool lot --average weibull,lognormal", "--model"),
        ("--pool lot --estimator mle", "use --by"),
        ("--pool plant", "--pool"),
        ("--borrow shape", "--earlier"),
        ("--earlier nowhere.csv", "no file named"),
        ("--each out.csv", "--forecast"),
        ("--forecast 1 --each out.txt", "ends in .csv"),
        ("--forecast 1 --cost -3", "positive"),
        ("--model seal=weibull", "--modes"),
    ],
)
@pytest.mark.quick
def test_a_refusal_names_its_remedy(cli, chart, options, words):
    status, _, err = cli("fit", chart, *options.split())
    assert status == 2 and words in err


def test_modes_have_their_own_laws_and_the_system_compares_groups(run, tmp_path):
    """With exponential modes, the system's acceleration is a ratio of sums of gamma variables."""
    rows = ["5,seal,A,4", "5,wear,A,3", "9,,A,20", "4,seal,B,5", "4,wear,B,12", "9,,B,10"]
    (path := tmp_path / "modes.csv").write_text("\n".join(["time,cause,supplier,count", *rows]))
    options = (
        "--modes cause --model exponential --covariate supplier:factor --at supplier=A --fix seal.effect:supplier:B=0"
    )
    found = run(
        path, *options.split(), "--target", "acceleration:supplier:B", "--target", "outlives:supplier:B", "--json"
    )
    random, (at_a, at_b) = np.random.default_rng(0), (215, 158)
    seal = random.gamma(9, 1 / (at_a + at_b), 400_000)
    factor = (seal + random.gamma(12, 1 / at_b, 400_000)) / (seal + random.gamma(3, 1 / at_a, 400_000))
    assert [entry["value"] for entry in found["system"]["estimates"]] == pytest.approx(
        [np.median(factor), np.median(factor / (1 + factor))], rel=0.01
    )
    level = found["covariates"][0]["levels"][1]
    assert level["acceleration"]["upper"] == pytest.approx(np.quantile(factor, 0.975), rel=0.03)
    assert level["probability_longer"] == pytest.approx(np.mean(factor < 1), abs=0.002)
    assert [mode["fixed"] for mode in found["modes"]] == [{"effect:supplier:B": 0.0}, {}]


def test_a_law_and_a_prior_for_one_mode():
    times, causes = [1.0, 2.0, 3.0, 4.0, 5.0], ["seal", "seal", "wear", "wear", "wear"]
    system = irjax.fit_modes(
        {"seal": "exponential", "wear": "rayleigh"}, times, causes, prior="seal.scale=inverse-gamma:2,5"
    )
    assert system.parameters == ("seal.scale", "wear.theta")
    assert system.modes["seal"].estimate("scale") == pytest.approx(stats.invgamma(4, scale=20).mean())
    assert system.estimate("reliability:2") == pytest.approx((1 + 2 / 20) ** -4 * (1 + 4 / 55) ** -3, rel=5e-3)
    with pytest.raises(irjax.InputError, match="No law is given for the failure mode wear"):
        irjax.fit_modes({"seal": "exponential"}, times, causes)
    with pytest.raises(irjax.InputError, match="parameter of any failure mode"):
        irjax.fit_modes("weibull", times, causes, fix={"seal.shape": 1, "sael.scale": 2})


def test_a_lot_whose_warranty_has_ended_brings_no_claim_and_stops_no_other(run, chart):
    printed = run(chart, "--pool", "lot", "--model", "weibull", "--warranty", "4", "--brief")
    rows = {line.split()[0]: line.split() for line in printed[printed.index("worst first") :].splitlines()}
    assert rows["A"][3:7] == rows["=B"][3:7] == ["0", "0", "to", "0"]
    assert float(rows["total"][3]) == pytest.approx(sum(float(rows[lot][3]) for lot in ("C", "<D>", "E")), abs=0.2)


def test_each_counts_every_failure_of_a_repaired_unit(run, tmp_path):
    """Five failures in 20 hours give the rate a mean of 1/4."""
    (path := tmp_path / "log.csv").write_text("id,hours,failed\na,2,1\na,5,1\na,9,1\na,12,0\nb,1,1\nb,6,1\nb,8,0\n")
    run(path, "--id", "id", "--model", "exponential", "--forecast", "8", "--each", tmp_path / "each.csv", "--brief")
    rows = list(csv.DictReader((tmp_path / "each.csv").read_text().splitlines()))
    assert [float(row["expected"]) for row in rows] == pytest.approx([2.0, 2.0], rel=1e-4)
    assert float(rows[0]["probability"]) == pytest.approx(1 - (20 / 28) ** 5, rel=1e-4)


def test_groups_apart_are_forecast_when_only_one_has_lost_a_unit(run, tmp_path):
    rows = "4,failed,A\n3,running,A\n3,removed,A\n2,failed,total\n3,running,total\n"
    (path := tmp_path / "fleet.csv").write_text(f"hours,status,lot\n{rows}")
    options = (path, "--by", "lot", "--model", "exponential", "--forecast", "5")
    assert [group["forecasts"][0]["mean"] for group in run(*options, "--json")["groups"]] == pytest.approx(
        [1 / 3, 1 / 2]
    )
    assert "total of all groups" in run(*options, "--brief")


@pytest.mark.parametrize("header", ["hours,status,lot\n", "Returns of May\nhours,status,lot\n", ""])
@pytest.mark.quick
def test_labels_that_turn_to_numbers_lose_no_row(tmp_path, header):
    rows = [f"{100 + row},1,{lot}" for row, lot in enumerate(["7A"] * 3 + ["8"] * 3 + ["9"] * 2)]
    (path := tmp_path / "lots.csv").write_text(header + "\n".join(rows))
    groups = irjax.read_groups(path, "3", time="1", status="2", failed="1")
    assert {label: len(group.lower) for label, group in groups.items()} == {"7A": 3, "8": 3, "9": 2}


def test_totals_of_exposure_may_have_a_group_with_no_failure(cli, tmp_path):
    (path := tmp_path / "totals.csv").write_text("lot,exposure,failures\na,900,2\nb,800,30\nc,700,0\n")
    status, out, err = cli("data", path, "--by", "lot", "--exposure", "exposure", "--count", "failures")
    assert status == 0 and "how they ended" not in out + err


def test_earlier_data_with_no_failure_cannot_have_a_scale_of_their_own(cli, tmp_path):
    (path := tmp_path / "old.csv").write_text("time,status,count\n100,0,10\n")
    status, _, err = cli("fit", "ball-bearings", "--model", "weibull", "--earlier", path, "--borrow", "shape")
    assert status == 2 and "no unit of the earlier design failed" in err
