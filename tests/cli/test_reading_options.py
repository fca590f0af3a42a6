import html
import json

import pytest

import irjax

pytestmark = pytest.mark.long


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return tmp_path / "data.csv"

    return save


@pytest.mark.parametrize(
    "command",
    [
        "data",
        "fit --model rayleigh",
        "compare --model rayleigh --replications 0",
        "sensitivity --prior theta=gamma:4,2",
    ],
)
def test_a_doubt_reaches_standard_error_and_the_json(cli, saved, command):
    name, *options = command.split()
    status, out, errors = cli(name, saved("time,Kpl\n200,1\n400,30\n500,2\n"), *options, "--json")
    document = json.loads(out)
    assert status == 0 and "--count Kpl" in document["warnings"][0] and document["warnings"][0] in errors
    assert document["data"]["truncated"] == 0


@pytest.mark.quick
def test_late_entry_is_counted_in_every_group(cli, saved):
    path = saved("entry,time,site\n0,5,A\n3,8,B\n")
    document = json.loads(cli("data", path, "--by", "site", "--json")[1])
    assert [part["data"]["truncated"] for part in (document, *document["groups"])] == [1, 0, 1]
    assert document["warnings"] == []
    assert all(
        words in cli("data", path, "--by", "site")[1] for words in ("1 entered late", "entered at 3, failed at 8")
    )


def test_start_names_a_column_or_where_chains_start(cli, saved):
    path = saved("a,b,mode\n01/02/2021,08/02/2021,Seal\n01/02/2021,,\n01/02/2021,01/03/2021,Leak\n")
    reading = ["--start", "a", "--end", "b", "--dates", "dmy", "--as-of", "2021-02-15", "--unit", "weeks"]
    chains = ["--engine", "rwmh", "--step", 1, "--start", "theta=2", "--draws", 100, "--warmup", 10]
    modes = ["--failed", "Seal", "--failed", "Leak"]
    status, out, _ = cli("fit", path, *reading, *chains, *modes, "--model", "rayleigh", "--target", "theta", "--json")
    assert status == 0 and json.loads(out)["mle"]["parameters"]["theta"] == pytest.approx((21 / 4) ** 0.5)


def test_the_reading_and_its_warnings_come_before_the_numbers(cli, saved, tmp_path):
    path = saved("No,time,Kpl\n1,200,1\n2,400,30\n3,500,2\n")
    brief = cli("fit", path, "--model", "exponential", "--brief", "--report", tmp_path / "page.html")[1]
    reading = "time from column 'time'; column 'No', column 'Kpl' ignored"
    page = html.unescape((tmp_path / "page.html").read_text()).partition("<body")[2]
    for text in (brief, cli("fit", path, "--model", "exponential")[1], page):
        assert text.index(reading) < text.index("--count Kpl") < text.index("95%")


@pytest.mark.quick
def test_data_shows_covariates_and_counts_the_rows_that_lack_one(cli, saved):
    path = saved("hours,failed,kv,lot\n5,1,28kv,7\n7,0,32kv,007\n9,1,28kv,007\n11,1,,7\n")
    options = ["--covariate", "kv", "--covariate", "lot:factor", "--drop-missing"]
    stress, factor = json.loads(cli("data", path, *options, "--json")[1])["covariates"]
    assert [(level["value"], level["units"], level["failures"]) for level in stress["levels"]] == [
        (28, 2, 2),
        (32, 1, 0),
    ]
    assert [(level["name"], level["units"]) for level in factor["levels"]] == [("007", 2), ("7", 1)]
    assert "1 row left out for lack of a covariate (line 5)" in cli("data", path, *options)[1]
    assert "Unknown level of lot" in cli("data", path, *options, "--at", "lot=8")[2]


def test_the_suggested_comparison_reads_the_file_as_the_fit_did(cli, saved):
    printed = cli("fit", saved("a,b\n5,1\n7,0\n9,1\n"), "--time", "a", "--failed", 1, "--brief")[1]
    assert "data.csv --time a --failed 1\n" in printed


TOTALS = "model,drive_days,failures\na,9100,7\nb,5200,0\nb,1400,5\n"


def test_totals_of_exposure_give_the_exponential_likelihood(cli, saved, tmp_path):
    options = ["fit", saved(TOTALS), "--model", "exponential", "--exposure", "drive_days", "--json"]
    document = json.loads(cli(*options, "--report", tmp_path / "page.html")[1])
    assert document["mle"]["parameters"]["scale"] == pytest.approx(15_700 / 12)
    assert (document["fit_check"]["verdict"], document["warnings"]) == ("untested", [])
    groups = json.loads(cli(*options, "--by", "model")[1])["groups"]
    assert [group["mle"]["parameters"]["scale"] for group in groups] == pytest.approx([1300, 1320])


@pytest.mark.parametrize(
    "command",
    [
        "data --covariate model",
        "data --by model",
        "fit --model exponential",
        "fit --model exponential --by model --brief",
        "fit --model exponential --covariate model:factor --at model=a",
    ],
)
def test_totals_of_exposure_are_not_described_as_units(cli, saved, command):
    name, *options = command.split()
    printed = cli(name, saved(TOTALS), "--exposure", "drive_days", *options)[1]
    assert "failures in a total time at risk of" in printed and " units" not in printed


@pytest.mark.parametrize(
    "command",
    [
        "fit --model weibull",
        "fit --model weibull --estimator mle",
        "fit --model rayleigh --by model",
        "fit --model defective:exponential",
        "fit --average exponential,weibull",
        "fit --model exponential --estimator ls",
        "fit --model exponential --confidence bootstrap-p",
        "compare",
    ],
)
def test_totals_of_exposure_serve_nothing_that_needs_ages(cli, saved, command):
    name, *options = command.split()
    status, _, errors = cli(name, saved(TOTALS), "--exposure", "drive_days", *options)
    assert status == 2 and "totals of exposure" in errors.lower()


def test_sensitivity_drops_a_total_of_exposure_whole(cli, saved):
    options = ["sensitivity", saved(TOTALS), "--model", "exponential", "--exposure", "drive_days"]
    assert "7 failures in a total time at risk of 9,100" in cli(*options)[1]
    answers = json.loads(cli(*options, "--json")[1])["answers"]
    mean = next(answer for answer in answers if answer["answer"] == "scale, squared")  # the total over failures - 1
    effects = {entry["line"]: entry["effect_of_dropping"] for entry in mean["observations"]}
    assert effects[2] == pytest.approx(7 * 15_700 / 11**2 - 9100 / 11)


@pytest.mark.quick
def test_python_refuses_what_the_command_does(saved):
    with pytest.raises(irjax.InputError, match="only the exponential"):
        irjax.fit("weibull", irjax.read(saved(TOTALS), exposure="drive_days"))
    with pytest.raises(irjax.InputError, match="do not factorise"):
        irjax.fit_modes("exponential", irjax.Lifetimes.from_times([1, 2], recorded_until=[5, 5]), ["seal", "wear"])


@pytest.mark.parametrize(
    ("heading", "unit", "relation", "in_use", "is_taken"),
    [
        ("volts", "kv", "power", "20 kV", True),
        ("volts", "kv", "power", "20V", False),
        ("volts", "", "power", "20kv", False),
        ("stress kV", "", "power", "20kv", True),
        ("heat", "", "arrhenius", "20°C", True),
        ("heat", "", "arrhenius", "293K", False),
    ],
)
def test_a_value_in_use_may_carry_the_unit_of_the_data(cli, saved, heading, unit, relation, in_use, is_taken):
    path = saved(f"hours,{heading}\n90,28{unit}\n70,28{unit}\n30,32{unit}\n20,32{unit}\n")
    given = [path, "--covariate", f"{heading}:{relation}", "--at", f"{heading}={in_use}"]
    status, _, errors = cli("data", *given)
    assert (status == 0, "Units are not converted" in errors) == (is_taken, not is_taken)
    if unit and is_taken:
        assert json.loads(cli("fit", *given, "--model", "exponential", "--json")[1])["covariates"][0]["at"] == 20


@pytest.mark.parametrize("use", ["--suspensions", "--forecast 10 --running"])
def test_a_second_file_must_give_a_stress_in_the_same_unit(cli, saved, tmp_path, use):
    (tmp_path / "other.csv").write_text("hours,volts\n50,900V\n")
    given = [saved("hours,volts\n90,1kv\n30,2kv\n"), "--covariate", "volts:power", "--at", "volts=1"]
    status, _, errors = cli("fit", *given, *use.split(), tmp_path / "other.csv")
    assert status == 2 and "volts is in V, but in kv in the data" in errors
