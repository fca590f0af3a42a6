"""Advice in the output must be about the user's own question, and must work when it is followed."""

import shlex

import numpy as np
import pytest

pytestmark = pytest.mark.long

WEIBULL = ("--model", "weibull", "--brief")


def written(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_a_mode_that_fits_badly_is_compared_alone(cli, tmp_path):
    random = np.random.default_rng(0)
    seal, wear = np.r_[10 * random.weibull(3, 40), np.full(110, np.inf)], 1000 * random.weibull(3, 150)
    seal[40:80] = 900 * random.weibull(6, 40)
    rows = zip(np.minimum(seal, wear).round(2), np.where(seal < wear, "seal", "wear"), strict=True)
    text = cli("fit", written(tmp_path / "modes.csv", "hours,cause", rows), *WEIBULL, "--modes", "cause")[1]
    (command,) = (line.partition("run: irjax ")[2] for line in text.splitlines() if "To compare other laws" in line)
    compared = cli(*shlex.split(command), "--model", "weibull")[1]
    assert f"150 units: {np.sum(seal < wear)} failed" in compared


def test_a_forecast_beyond_the_tested_conditions_says_so(cli, tmp_path):
    lives = np.random.default_rng(0).weibull(2, 30)
    rows = [(round(1e6 * life / volts**2, 1), volts) for life, volts in zip(lives, [20, 30, 40] * 10, strict=True)]
    options = ["fit", written(tmp_path / "test.csv", "hours,volts", rows), *WEIBULL, "--covariate", "volts:power"]
    options += ["--at", "volts=30", "--forecast", 500, "--running"]
    for volts, is_beyond in ((25, False), (10, True)):
        fleet = written(tmp_path / "fleet.csv", "hours,count,volts", [(100, 70, volts), (100, 5, 30)])
        assert ("70 of those in service run beyond that range" in cli(*options, fleet)[1]) == is_beyond


def test_upper_records_give_a_cost_rate_only_under_the_priors_that_the_refusal_asks_for(cli, tmp_path):
    """For n records, E(1 / mean life | shape) grows as shape^(1 - n) near 0, where the posterior is shape^(n - 2)."""
    path = written(tmp_path / "records.csv", "time", [[time] for time in (39, 120, 176, 179, 183, 201, 222, 277)])
    options = ["fit", path, *WEIBULL, "--records", "upper", "--replace", 5]
    assert "the expected cost rate is infinite. Give each parameter of the law a lognormal" in cli(*options)[1]
    priors = ["--prior", "shape=lognormal:0.5,0.5", "--prior", "scale=lognormal:3,2"]
    assert "replace each part at the age of" in cli(*options, *priors)[1]
    assert "replace each part at the age of" in cli(*options, "--fix", "shape=2")[1]
    assert "replace each part after a further" in cli(*options, "--age", 20)[1]  # which no very short life reaches


def test_the_prior_that_is_named_gives_a_new_group_its_cost_rate(cli, tmp_path):
    lives = 1000 * np.random.default_rng(0).weibull(3, 60)
    path = written(tmp_path / "lots.csv", "lot,hours", zip("ABCDEF" * 10, lives.round(1), strict=True))
    options = ["fit", path, *WEIBULL, "--pool", "lot", "--replace", 5]
    assert "may be infinite" in cli(*options, "--age", 300)[1]
    prior = cli(*options)[1].partition("as in --prior ")[2].partition(".\n")[0]
    assert "replace each part at the age of" in cli(*options, "--prior", prior)[1]


def test_a_parameter_is_not_described_as_the_target_of_the_same_name(cli, tmp_path):
    (tmp_path / "law.py").write_text(
        "import irjax\nfrom numpyro.distributions.constraints import positive\n"
        "Own = irjax.define_family('own', {'cv': positive}, cumulative_hazard=lambda t, cv: (t / cv) ** 2)"
    )
    path = written(tmp_path / "lives.csv", "hours", [[time] for time in (39, 120, 176, 179, 183, 201, 222, 277)])
    assert "The parameter cv is" in cli("fit", path, "--model", f"{tmp_path}/law.py:Own", "--target", "cv")[1]
    (inverse,) = (
        line
        for line in cli("fit", path, "--model", "inverse:weibull", "--target", "scale")[1].splitlines()
        if line.startswith("The parameter scale is")
    )
    assert "hours" not in inverse
