"""Right truncation, warranties, separate fleets and cut-offs, from the file to the answer."""

import json

import numpy as np
import pytest
from scipy import special, stats

import irjax

pytestmark = pytest.mark.long

RANDOM = np.random.default_rng(3)
LIMITS, ENTRIES = RANDOM.uniform(5, 30, 90), RANDOM.uniform(0, 3, 90) * (RANDOM.random(90) < 0.3)
LIVES = 10 * RANDOM.weibull(2.0, 90)
SEEN = (LIVES > ENTRIES) & (LIVES < LIMITS)
CLAIMS = irjax.Lifetimes.from_times(LIVES[SEEN], entry=ENTRIES[SEEN], recorded_until=LIMITS[SEEN])


@pytest.mark.parametrize(
    ("engine", "tolerance"), [("auto", 1e-6), ("importance", 1e-3), ("nuts", 0.01), ("rwmh", 0.01)]
)
def test_right_truncation_in_every_engine(engine, tolerance):
    scale = np.geomspace(4, 400, 4000)[:, None]
    law = stats.weibull_min(2.0, scale=scale)
    logs = np.sum(law.logpdf(CLAIMS.lower) - np.log(law.cdf(CLAIMS.recorded_until) - law.cdf(CLAIMS.entry)), axis=1)
    logs += stats.norm.logpdf(np.log(scale[:, 0]), 2, 1)
    posterior = irjax.fit("weibull", CLAIMS, fix={"shape": 2.0}, prior="scale=lognormal:2,1", engine=engine)
    assert float(posterior.estimate("scale")) == pytest.approx(special.softmax(logs) @ scale[:, 0], rel=tolerance)


def test_right_truncated_data_have_no_conjugate_form_and_may_have_no_posterior():
    early = irjax.Lifetimes.from_times([1.0, 2.0, 4.0, 4.5], recorded_until=[5.0] * 4)
    with pytest.raises(irjax.InputError, match="no conjugate"):
        irjax.fit("exponential", early, engine="conjugate")
    with pytest.raises(irjax.ImproperPosteriorError, match="only early failures were recorded") as refusal:
        irjax.fit("exponential", early)
    with pytest.warns(irjax.IrjaxWarning, match="depend strongly on the prior"):
        assert irjax.fit("exponential", early, prior=refusal.value._working_priors).engine == "quadrature"
    with pytest.raises(irjax.InputError, match="recorded"):
        irjax.Lifetimes.from_times([6.0], recorded_until=[5.0])


def test_a_file_of_claims_is_fitted_and_drawn(cli, tmp_path):
    table = np.column_stack([CLAIMS.lower, CLAIMS.entry, CLAIMS.recorded_until])
    np.savetxt(tmp_path / "claims.csv", table, "%.10g", ",", header="age,entry,limit", comments="")
    options = ["--recorded-until", "limit", "--model", "weibull", "--json"]
    priors = ["--prior", "scale=lognormal:2,1", "--prior", "shape=lognormal:0,1"]
    document = json.loads(cli("fit", tmp_path / "claims.csv", *options, *priors, "--report", tmp_path / "page.html")[1])
    law = stats.weibull_min(document["mle"]["parameters"]["shape"], scale=document["mle"]["parameters"]["scale"])
    expected = np.sum(law.logpdf(CLAIMS.lower) - np.log(law.cdf(CLAIMS.recorded_until) - law.cdf(CLAIMS.entry)))
    assert document["mle"]["log_likelihood"] == pytest.approx(expected)
    assert document["fit_check"]["verdict"] == "untested"
    ranking = json.loads(cli("compare", tmp_path / "claims.csv", *options)[1])["models"]
    assert ranking[0]["log_likelihood"] == pytest.approx(expected)


def mean_failures(failures, exposure, units_and_horizons):
    """Under an exponential law, whose rate is gamma."""
    return sum(units * (1 - (1 + horizon / exposure) ** -failures) for units, horizon in units_and_horizons)


def test_a_forecast_keeps_to_the_warranty_and_to_the_units_that_run(cli, tmp_path):
    path, fleet = tmp_path / "data.csv", tmp_path / "fleet.csv"
    path.write_text(
        "months,status,count\n3,Failed,4\n5,Running,10\n20,Running,20\n30,Running,5\n8,Removed,7\n26,Failed,1\n"
    )
    fleet.write_text("months,count\n0,100\n22,50\n")
    options = ["fit", path, "--model", "exponential", "--warranty", 24, "--forecast", 12, "--next", 25, "--json"]
    exposure = 12 + 50 + 400 + 6 * 24 + 56
    document = json.loads(cli(*options)[1])
    assert document["running"] == 30
    assert document["forecasts"][0]["mean"] == pytest.approx(mean_failures(4, exposure, [(10, 12), (20, 4)]))
    assert "never" in document["next"][0]["median_reason"]
    in_python = irjax.fit("exponential", irjax.read(path, warranty=24)).forecast(12).mean()
    assert float(in_python) == pytest.approx(document["forecasts"][0]["mean"])
    apart = json.loads(cli(*options, "--running", fleet)[1])
    assert apart["forecasts"][0]["mean"] == pytest.approx(mean_failures(4, exposure, [(100, 12), (50, 2)]))


def test_a_past_forecast_stands_beside_what_happened(cli, tmp_path):
    path = tmp_path / "log.csv"
    ends = ["2021-01-11", "2021-01-21", "2021-02-05", "2021-02-25", "2021-05-01", "", "", ""]
    path.write_text("installed,failed\n" + "".join(f"2021-01-01,{end}\n" for end in ends) + "2021-02-10,2021-02-12\n")
    options = ["fit", path, "--model", "exponential", "--as-of", "2021-06-01", "--cut-off", "2021-01-31"]
    soon, late = json.loads(cli(*options, "--forecast", 30, "--forecast", 500, "--json")[1])["forecasts"]
    assert soon["mean"] == pytest.approx(mean_failures(2, 10 + 20 + 6 * 30, [(6, 30)]))
    assert [(entry["observed"], entry["observed_for"]) for entry in (soon, late)] == [(2, 30), (3, 121)]
    assert "In fact there were 3 failures, which is within those bounds." in cli(*options, "--brief")[1]


@pytest.mark.quick
def test_data_prints_options_that_can_be_copied(cli, tmp_path):
    (tmp_path / "data.csv").write_text("Run hours;State\n4,5;F\n7;S\n")
    typed = "--time 'Run hours' --status State --codes f=failed,s=right --count none --entry none --decimal ,"
    assert typed in cli("data", tmp_path / "data.csv")[1]
