"""Record values, ranked sets and repaired units, against closed forms, SciPy and plain simulations."""

import json

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import irjax

pytestmark = pytest.mark.long

LOWER = np.array([3.1, 1.7, 1.2, 0.9])


@pytest.mark.quick
def test_lower_records_of_the_inverse_rayleigh_law_are_conjugate():
    posterior = irjax.fit("inverse-rayleigh", irjax.Lifetimes.from_records(LOWER, "lower"))
    assert posterior.engine == "conjugate"
    np.testing.assert_allclose(posterior.interval("theta"), stats.gamma(4, scale=0.9**2).ppf([0.025, 0.975]))
    # The next record but one is the last times the square root of a Beta(4, 2) variable.
    wanted = 0.9 * np.sqrt(stats.beta(4, 2).ppf([0.025, 0.975]))
    np.testing.assert_allclose(posterior.next_record(2).interval(), wanted, rtol=1e-4)


@pytest.mark.quick
def test_the_mle_from_upper_records_has_its_closed_form():
    records = LOWER[::-1]
    found = irjax.mle("weibull", irjax.Lifetimes.from_records(records, "upper")).parameters
    shape = len(records) / np.log(records[-1] / records).sum()
    np.testing.assert_allclose([found["shape"], found["scale"]], [shape, records[-1] / 4 ** (1 / shape)], rtol=1e-6)


@pytest.mark.quick
def test_a_value_that_is_no_record_is_refused():
    with pytest.raises(irjax.InputError, match="Row 3 of the data is no lower record"):
        irjax.Lifetimes.from_records([3.0, 2.0, 2.5], "lower")


def test_the_next_record_in_a_batch_ignores_the_padding():
    samples = [irjax.Lifetimes.from_records(times, "lower") for times in ([9.0, 5.0, 3.0], LOWER)]

    def median(data):
        return irjax.fit("inverse-rayleigh", data).next_record().median()

    np.testing.assert_allclose(jax.vmap(median)(irjax.Lifetimes.stack(samples))[0], 3 * 0.5 ** (1 / 6), rtol=1e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: irjax.Lifetimes.from_records([3.0, 3.0, 1.0], "lower"), "successive records are equal"),
        (lambda: irjax.Lifetimes.from_histories(["a", "a"], [1.0, 2.0]), "the last row is a failure"),
        (
            lambda: irjax.Lifetimes.from_histories([1, 1], [1, 2], [0, 1], None, [0, 1], {"kv": [5, 9]}),
            "changes within",
        ),
    ],
)
@pytest.mark.quick
def test_a_history_that_may_not_be_what_was_meant_brings_a_warning(build, message):
    with pytest.warns(irjax.IrjaxWarning, match=message):
        build()


def test_the_mle_from_ranked_sets_maximises_the_density_of_order_statistics():
    times, ranks = np.array([0.4, 1.1, 2.5, 0.2, 0.9, 1.6]), np.array([1, 2, 3, 1, 2, 3])

    def minus_log_likelihood(scale):
        law = stats.expon(scale=scale)
        return -np.sum(law.logpdf(times) + stats.beta(ranks, 4 - ranks).logpdf(law.cdf(times)))

    found = irjax.mle("exponential", irjax.Lifetimes.from_ranked_sets(times, ranks, 3)).parameters["scale"]
    assert found == pytest.approx(optimize.minimize_scalar(minus_log_likelihood, bounds=(0.1, 9)).x, rel=1e-4)


def test_the_forecast_for_repaired_units_is_negative_binomial():
    log = irjax.Lifetimes.from_histories(list("aaabbc"), [2.0, 5.0, 9.0, 3.0, 7.0, 4.0], failed=[1, 1, 0, 1, 0, 0])
    forecast, wanted = irjax.fit("exponential", log).forecast(10.0), stats.nbinom(3, 20 / (20 + 3 * 10))
    assert log.summary()["units"] == 3 and forecast.mean() == pytest.approx(wanted.mean(), rel=1e-5)
    assert forecast.upper_bound(0.95) == wanted.ppf(0.95)


@pytest.mark.quick
def test_spans_of_one_life_count_as_one_unit():
    spans = irjax.Lifetimes.from_histories(list("aab"), [2.0, 5.0, 7.0], failed=[0, 1, 0], entry=[0.0, 2.0, 0.0])
    assert spans.summary() == {"units": 2, "failures": 1, "right": 1, "left": 0, "interval": 0}


def test_a_weibull_renewal_forecast_agrees_with_a_simulation():
    random, horizon, ages = np.random.default_rng(1), 40.0, np.repeat([2.0, 7.0], 5)
    failures = 10 * random.weibull(3.0, 25)
    data = irjax.Lifetimes.from_times(np.append(failures, ages), failed=np.arange(35) < 25)
    posterior = irjax.fit("weibull", data)
    scale, shape = (np.asarray(posterior.draws(40_000)[name]).reshape(-1, 1) for name in ("scale", "shape"))
    clock = scale * ((ages / scale) ** shape + random.exponential(size=(40_000, 10))) ** (1 / shape) - ages
    counts = np.zeros(40_000)
    while (clock <= horizon).any():
        counts += (clock <= horizon).sum(axis=1)
        clock = clock + scale * random.exponential(size=clock.shape) ** (1 / shape)
    forecast = posterior.forecast(horizon, renew=True)
    assert forecast.mean() == pytest.approx(counts.mean(), abs=0.1)
    np.testing.assert_allclose(forecast.interval(0.9), np.quantile(counts, [0.05, 0.95]), atol=1)


SCHEMES = [
    {"type": "records", "units": 6, "kind": "upper"},
    {"type": "records", "units": 6, "kind": "lower"},
    {"type": "ranked-set", "set_size": 3, "cycles": 3},
    {"type": "doubly-censored", "units": 12, "left": 2, "right": 3},
    {"type": "inspections", "units": 20, "times": [0.5, 1.0, 2.0]},
    {"type": "repairable", "units": 4, "end": 1.5},
]
PRIORS = {"scale": "lognormal:0,0.4", "shape": "lognormal:0.5,0.3"}
KNOWN_SHAPE = {"fix": {"shape": 1.5}, "prior": {"scale": PRIORS["scale"]}}


def test_intervals_and_predictions_are_calibrated_under_every_scheme():
    spec = {"model": "weibull", "truths": [PRIORS], "schemes": SCHEMES, "replications": 400, "mle": False}
    spec |= {"priors": {"true": [f"{name}={prior}" for name, prior in PRIORS.items()]}, "losses": [], "level": 0.9}
    spec |= {"intervals": ["equal-tailed"], "predictions": [{"rank": 2, "of": 5}]}
    coverage = irjax.study(spec).query("metric == 'coverage'")
    assert len(coverage) == 3 * len(SCHEMES) and (coverage["valid"] >= 399).all()
    assert (abs(coverage["value"] - 0.9) < 3.5 * coverage["mcse"]).all()


@pytest.mark.parametrize("kind", ["upper", "lower"])
def test_the_next_record_is_calibrated(kind):
    random = np.random.default_rng(2)
    scale, shape = random.lognormal(0, 0.4, (1000, 1)), 1.5
    arrivals = np.cumsum(random.exponential(size=(1000, 7)), axis=1)
    records = scale * (arrivals if kind == "upper" else -np.log1p(-np.exp(-arrivals))) ** (1 / shape)

    def bounds(times):
        data = irjax.Lifetimes.from_records(times, kind)
        return irjax.fit("weibull", data, **KNOWN_SHAPE).next_record(2).interval(0.9)

    lower, upper = jax.lax.map(bounds, records[:, :5])
    assert np.mean((lower < records[:, 6]) & (records[:, 6] < upper)) == pytest.approx(0.9, abs=0.033)


def test_the_forecast_for_repaired_units_is_calibrated():
    random, plan = np.random.default_rng(3), irjax.schemes.Repairable(4, 1.5)
    scale, shape = random.lognormal(0, 0.4, 1000), 1.5
    counts = random.poisson(4 * ((2.5 / scale) ** shape - (1.5 / scale) ** shape))

    def bounds(case):
        data = plan.sample(case[0], irjax.Weibull(case[1], shape))
        return irjax.fit("weibull", data, **KNOWN_SHAPE).forecast(1.0).interval(0.8)

    lower, upper = jax.lax.map(bounds, (jax.random.split(jax.random.key(0), 1000), scale))
    inside, inside_or_at = np.mean((lower < counts) & (counts < upper)), np.mean((lower <= counts) & (counts <= upper))
    assert inside - 0.04 < 0.8 < inside_or_at + 0.04


@pytest.mark.parametrize(
    ("text", "options", "units"),
    [
        ("time,lot|3,a|2,a|1,a|5,b|4,b", "--records lower --next 1", [3, 2]),
        ("time,r,lot|1,1,a|3,2,a|2,1,b|5,2,b|3,1,b|4,2,b", "--rank r --set-size 2", [2, 4]),
        ("engine,age,status,lot|x,2,1,a|x,5,1,a|x,9,0,a|y,3,1,b|y,4,0,b|z,6,0,b", "--id engine --forecast 3", [1, 2]),
    ],
)
def test_each_kind_goes_by_group_onto_a_page_and_into_a_sensitivity(cli, tmp_path, text, options, units):
    (path := tmp_path / "data.csv").write_text(text.replace("|", "\n"))
    asked = [path, "--model", "exponential", *options.split()]
    groups = json.loads(cli("fit", *asked, "--by", "lot", "--json")[1])["groups"]
    assert [group["data"]["units"] for group in groups] == units
    path.write_text("\n".join(line for line in text.split("|") if not line.endswith(",b")))
    assert cli("fit", *asked, "--report", tmp_path / "page.html")[0] == 0
    assert "<figure>" in (tmp_path / "page.html").read_text()
    status, _, errors = cli("sensitivity", *asked)
    assert status == 0, errors


def test_a_unit_with_a_gap_in_its_watch_counts_once_at_its_level(cli, tmp_path):
    rows = ["unit,from,age,failed,make", "a,0,2,1,A", "a,2,5,0,A", "a,7,9,0,A", "b,0,4,1,B", "b,4,6,0,B"]
    (path := tmp_path / "spans.csv").write_text("\n".join(rows))
    asked = [path, "--id", "unit", "--entry", "from", "--time", "age", "--covariate", "make:factor", "--json"]
    for command in (["data"], ["fit", "--model", "exponential", "--at", "make=A"]):
        (covariate,) = json.loads(cli(*command, *asked)[1])["covariates"]
        assert [(level["units"], level["failures"]) for level in covariate["levels"]] == [(1, 1), (1, 1)]


def test_a_repeated_identifier_is_named_before_the_numbers(cli, tmp_path):
    (path := tmp_path / "log.csv").write_text("machine,hours,failed\na,2,1\na,5,1\na,9,0\nb,4,0")
    _, output, errors = cli("fit", path, "--model", "exponential", "--brief")
    assert "--id machine" in errors + output[: output.index("was fitted")]
