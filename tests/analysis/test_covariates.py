"""Covariates, against SciPy's laws and the closed forms of normal regression and of two exponential samples."""

import warnings
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import positive
from scipy import integrate, optimize, stats

import irjax
from irjax._analysis.conditions import Conditions, with_conditions
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.model_names import as_model
from irjax._analysis.question_names import as_target
from irjax._classical import resampling
from irjax._data.fleet import survivors
from irjax._data.nonparametric import Rows
from irjax._data.padding import padded
from irjax._decision.counts import expected_failures, sampled
from irjax._engines.inference import posterior_status
from irjax._model.reparameterisation import Reparameterisation

pytestmark = pytest.mark.long

FLUID, DEVICE = irjax.datasets.load("insulating-fluid"), irjax.datasets.load("device-a")
POWER = {"covariates": {"kv": "power"}, "at": {"kv": 20}}
HEAT = {"covariates": {"celsius": "arrhenius"}, "at": {"celsius": 10}}
LINEAR = {"covariates": {"x": "linear"}, "at": {"x": 0}}
OWN = irjax.define_family(
    "own", {"scale": positive, "shape": positive}, cumulative_hazard=lambda t, scale, shape: (t / scale) ** shape
)
LAWS = {
    "weibull": ({"scale": 3.0, "shape": 1.7}, stats.weibull_min(1.7, scale=3)),
    OWN: ({"scale": 3.0, "shape": 1.7}, stats.weibull_min(1.7, scale=3)),
    "lognormal": ({"mu": 1.0, "sigma": 0.8}, stats.lognorm(0.8, scale=np.e)),
    "frechet": ({"theta": 4.0, "beta": 0.6}, stats.invweibull(1.2, scale=4 ** (1 / 1.2))),
    "gamma": ({"scale": 1.5, "shape": 2.0}, stats.gamma(2, scale=1.5)),
}


def model_for(family, data, fix=None, prior=None, covariates=None, at=None, steps=None):
    conditions, data = with_conditions(data, covariates, at, steps)
    return as_model(family, fix, prior, conditions), data


def least_squares(data, offsets):
    """The coefficients, their standard errors, the residual variance and its degrees of freedom."""
    design, logs = np.column_stack([np.ones(len(data.lower)), *offsets]), np.log(data.lower)
    fitted, (squares,), *_ = np.linalg.lstsq(design, logs)
    freedom = len(logs) - len(fitted)
    return fitted, np.sqrt(squares / freedom * np.diag(np.linalg.inv(design.T @ design))), squares / freedom, freedom


@pytest.mark.parametrize("family", LAWS, ids=lambda family: getattr(family, "__name__", family))
@pytest.mark.parametrize("steps", [None, {"heat": {0: 0.0, 1.5: 2.0, 3: -1.0}}], ids=["constant", "steps"])
def test_the_likelihood_is_that_of_each_units_age(family, steps):
    random, (values, law) = np.random.default_rng(1), LAWS[family]
    lower, x, heat = random.uniform(0.5, 4, 12), random.normal(size=12), random.normal(size=12)
    upper = np.select([np.arange(12) % 3 == kind for kind in range(3)], [lower, lower + 1, np.inf])
    entry = np.where(np.arange(12) < 6, lower / 2, 0.0)
    lower[10] = 0.0
    data = irjax.Lifetimes.from_intervals(lower, upper, np.arange(1, 13), entry, {"x": x, "heat": heat})
    relations = {"x": "linear", "heat": "linear"}
    model, data = model_for(family, data, covariates=relations, at={"x": 0.5, "heat": 0}, steps=steps)

    def rate(time, row):
        now = heat[row] if steps is None else 0.0 if time <= 1.5 else 2.0 if time <= 3 else -1.0
        return np.exp(-0.3 * (x[row] - 0.5) + 0.4 * now)

    def age(time, row):
        return time if time in (0, np.inf) else integrate.quad(rate, 0, time, (row,), points=[1.5, 3])[0]

    def term(row):
        start, end, entered = (age(times[row], row) for times in (lower, upper, entry))
        seen = law.pdf(end) * rate(upper[row], row) if start == end else law.sf(start) - law.sf(end)
        return (row + 1) * np.log(seen / law.sf(entered))

    fitted = model.law.at(values | {"effect:x": 0.3, "effect:heat": -0.4})
    assert float(jax.jit(irjax.log_likelihood)(fitted, data)) == pytest.approx(sum(map(term, range(12))), rel=1e-8)
    unit = fitted.under({key: column[0] for key, column in data.covariates.items()})
    ages = [age(time, 0) for time in np.exp(jax.jit(lambda: unit.log_time_at(jnp.array([-2.0, 0.0, 3.0])))())]
    np.testing.assert_allclose(law.logcdf(ages) - law.logsf(ages), [-2, 0, 3], atol=1e-6)


def test_a_lognormal_regression_has_students_posterior():
    posterior = irjax.fit("lognormal", FLUID, **POWER)
    fitted, errors, variance, freedom = least_squares(FLUID, [np.log(FLUID.covariates["kv"] / 20)])
    mu, effect = (stats.t(freedom, centre, error) for centre, error in zip(fitted, errors, strict=True))
    assert (posterior.engine, posterior.propriety) == ("importance", "proved")
    np.testing.assert_allclose(effect.cdf(posterior.interval("effect:kv")), [0.025, 0.975], atol=1e-3)
    np.testing.assert_allclose(mu.cdf(np.log(posterior.interval("quantile:0.5"))), [0.025, 0.975], atol=1e-3)
    factors = np.log(posterior.interval("acceleration:kv:30")) / np.log(20 / 30)
    np.testing.assert_allclose(effect.cdf(factors), [0.975, 0.025], atol=1e-3)
    assert float(posterior.probability("effect:kv", above=-15)) == pytest.approx(effect.sf(-15), abs=2e-3)
    future = stats.t(freedom, fitted[0], np.sqrt(variance + errors[0] ** 2))
    np.testing.assert_allclose(future.cdf(np.log(posterior.predict().interval())), [0.025, 0.975], atol=1e-3)
    for target in ("quantile:0.1", "acceleration:kv:30"):
        assert posterior.answer(irjax.Estimate(target)).status == irjax.Status.DIVERGENT


def test_long_data_get_the_same_posterior_through_a_polynomial():
    random = np.random.default_rng(2)
    x = random.normal(size=6000)
    data = irjax.Lifetimes.from_times(np.exp(1 + 0.5 * x + random.normal(size=6000)), covariates={"x": x})
    fitted, errors, _, freedom = least_squares(data, [x])
    ends = irjax.fit("lognormal", data, **LINEAR).interval("effect:x")
    np.testing.assert_allclose(stats.t(freedom, fitted[1], errors[1]).cdf(ends), [0.025, 0.975], atol=1e-3)


@pytest.mark.quick
def test_two_exponential_groups_have_fishers_ratio():
    times, groups = [3.0, 5.0, 9.0, 4.0, 1.0, 2.0, 0.5, 6.0], ["old"] * 4 + ["new"] * 4
    data = irjax.Lifetimes.from_times(times, [1, 1, 1, 0, 1, 1, 1, 1], covariates={"design": groups})
    posterior = irjax.fit("exponential", data, covariates={"design": "factor"}, at={"design": "old"})
    ratio = stats.f(8, 6, scale=(21 / 3) / (9.5 / 4))
    ends = ratio.ppf([0.025, 0.975])
    np.testing.assert_allclose(posterior.interval("acceleration:design:new"), ends, rtol=1e-3)
    np.testing.assert_allclose(posterior.interval("outlives:design:new"), ends / (1 + ends), rtol=1e-3)
    assert float(posterior.probability("acceleration:design:new", above=1)) == pytest.approx(ratio.sf(1), abs=1e-4)


@pytest.mark.parametrize("effect", [-4.0, -0.3, 0.0, 2.0])
@pytest.mark.quick
def test_outliving_has_its_closed_forms(effect):
    for family, expected in (
        ("weibull", 1 / (1 + np.exp(1.7 * effect))),
        ("lognormal", stats.norm.sf(effect / 0.8 / 2**0.5)),
    ):
        model = as_model(family, conditions=Conditions.of({"x": np.zeros(1)}, **LINEAR))
        law = model.law.at(LAWS[family][0] | {"effect:x": effect})
        assert float(as_target("outlives:x:1", model)(law)) == pytest.approx(expected, abs=1e-6)


def test_device_a_has_meeker_and_escobars_maximum():
    found = irjax.mle("lognormal", DEVICE, **HEAT)
    assert float(found.log_likelihood) == pytest.approx(-321.7, abs=0.05)
    assert [round(float(found.parameters[name]), 2) for name in ("sigma", "effect:celsius")] == [0.98, 0.63]
    celsius = DEVICE.covariates["celsius"]
    for relation, degrees in (("kelvin", lambda c: c + 273.15), ("fahrenheit", lambda c: 1.8 * c + 32)):
        data = replace(DEVICE, covariates={"t": degrees(celsius)})
        again = irjax.mle("lognormal", data, covariates={"t": f"arrhenius-{relation}"}, at={"t": degrees(10)})
        assert float(again.parameters["effect:t"]) == pytest.approx(float(found.parameters["effect:celsius"]))


def test_the_conditions_of_use_can_be_differentiated():
    def log_median(kv):
        return irjax.mle("lognormal", FLUID, covariates={"kv": "power"}, at={"kv": kv}).parameters["mu"]

    slope = least_squares(FLUID, [np.log(FLUID.covariates["kv"])])[0][1]
    assert float(jax.jit(jax.grad(log_median))(20.0)) == pytest.approx(slope / 20)


@pytest.mark.quick
def test_a_posterior_is_proper_just_when_no_tilt_is_free():
    random, refused = np.random.default_rng(3), 0
    for _ in range(60):
        x, y = random.integers(3, size=(2, 10)).astype(float)
        failed = np.isin(3 * x + y, random.choice(9, 4))
        data = irjax.Lifetimes.from_times(random.uniform(1, 9, 10), failed, covariates={"x": x, "y": y})
        data = replace(data, kinds=("exact", "right"))
        conditions = Conditions.of(data.covariates, {"x": "linear", "y": "linear"}, {"x": -1, "y": 5})
        design = np.column_stack([np.ones(10), x, y])
        # A tilt that keeps every failure's life, and shortens no survivor's.
        limits = {"A_ub": -design, "b_ub": np.zeros(10), "A_eq": design[failed], "b_eq": np.zeros(failed.sum())}
        tilts = [optimize.linprog(pull, **limits, bounds=(-1, 1)).fun for pull in (*np.eye(3), *-np.eye(3))]
        is_proper = min(tilts) > -1e-9 and failed.sum() > 3
        status = posterior_status(Reparameterisation(as_model("weibull", conditions=conditions), padded(data)))
        assert status == (irjax.Status.OK if is_proper else irjax.Status.IMPROPER)
        refused += not is_proper
    assert 15 < refused < 50


@pytest.mark.parametrize(
    ("times", "status"),
    [([1, 2, 6, 7], "OK"), ([1, 2, 3, 4], "IMPROPER"), ([11, 12, 13, 14], "IMPROPER"), ([6, 7, 8, 9], "OK")],
)
def test_steps_need_failures_in_two_or_survivors_on_both_sides(times, status):
    data = irjax.Lifetimes.from_times([*times, 15], [1, 1, 1, 1, 0])
    model, data = model_for("weibull", data, steps={"x": {0: 0, 5: 1, 10: 2}}, **LINEAR)
    assert posterior_status(Reparameterisation(model, padded(data))) == irjax.Status[status]


@pytest.mark.parametrize(
    ("columns", "relation", "cause"),
    [
        ({"x": [1, 1, 1, 1, 1, 0]}, "linear", "failed at x = 1 only"),
        ({"x": list("aabbbc")}, "factor", "no unit failed at x = c"),
        ({"x": [1, 2, 3, 1, 2, 3], "y": [2, 4, 6, 2, 4, 6]}, "linear", "x and y move together"),
    ],
)
def test_a_refusal_names_the_level_and_a_prior_that_works(columns, relation, cause):
    data = irjax.Lifetimes.from_times([3, 1, 4, 1.5, 9, 20], [1, 1, 1, 1, 1, 0], covariates=columns)
    given = {"covariates": dict.fromkeys(columns, relation), "at": {name: x[0] for name, x in columns.items()}}
    with pytest.raises(irjax.ImproperPosteriorError, match=cause) as refusal:
        irjax.fit("weibull", data, **given)
    (prior,) = refusal.value._working_priors
    model, data = model_for("weibull", data, prior=prior, **given)
    assert prior.startswith("effect:x") and posterior_status(Reparameterisation(model, padded(data))) == irjax.Status.OK


def test_each_running_unit_is_forecast_under_its_own_conditions():
    posterior = irjax.fit("lognormal", DEVICE, **HEAT)
    draws = posterior.draws(100_000)
    mu, sigma, effect = (np.ravel(draws[name])[:, None] for name in ("mu", "sigma", "effect:celsius"))
    running = DEVICE.upper == np.inf
    offsets = 11604.518 * (1 / (DEVICE.covariates["celsius"][running] + 273.15) - 1 / 283.15)
    lasts = np.divide(*(stats.norm.sf(np.log(hours), mu + effect * offsets, sigma) for hours in (8000, 5000)))
    counts = np.random.default_rng(0).binomial(DEVICE.weights[running].astype(int), 1 - lasts).sum(axis=1)
    forecast = posterior.forecast(3000.0)
    assert float(forecast.mean()) == pytest.approx(counts.mean(), rel=0.01)
    assert float(forecast.cdf(12)) == pytest.approx(np.mean(counts <= 12), abs=0.01)


def test_a_long_fleet_is_sampled_without_moving_its_count():
    random = np.random.default_rng(4)
    ages, x = random.uniform(0, 2, 20_000), random.normal(size=20_000)
    data = irjax.Lifetimes.from_times(ages, np.zeros(20_000), covariates={"x": x})
    law = model_for("weibull", data, **LINEAR)[0].law.at({"scale": 9.0, "shape": 2.0, "effect:x": -0.5})
    few = sampled(survivors(data), law, 1.0)
    for shape, effect, limit in ((2.0, -0.5, 1e-9), (2.6, -0.4, 0.01), (1.5, -0.7, 0.01)):
        lives = stats.weibull_min(shape, scale=9 * np.exp(effect * x))
        mean = expected_failures(law.at({"shape": shape, "effect:x": effect}), few, 1.0).item()
        assert mean == pytest.approx(np.sum(1 - lives.sf(ages + 1) / lives.sf(ages)), rel=limit)


@pytest.mark.parametrize("estimator", ["mps", "cvm"])
def test_classical_estimators_rank_within_each_level(estimator):
    kv = FLUID.covariates["kv"]

    def misfit(point):
        law = [stats.lognorm(point[1], scale=np.exp(point[0]) * (x / 20) ** point[2]) for x in np.unique(kv)]
        cdfs = [np.sort(own.cdf(FLUID.lower[kv == x])) for own, x in zip(law, np.unique(kv), strict=True)]
        if estimator == "mps":
            return -sum(np.log(np.diff(cdf, prepend=0, append=1)).sum() for cdf in cdfs)
        return sum(np.sum((cdf - (np.arange(len(cdf)) + 0.5) / len(cdf)) ** 2) for cdf in cdfs)

    found = irjax.point_estimate("lognormal", FLUID, estimator, **POWER).parameters
    expected = optimize.minimize(misfit, [10, 1.5, -16], method="Nelder-Mead", options={"xatol": 1e-7}).x
    np.testing.assert_allclose([found[name] for name in ("mu", "sigma", "effect:kv")], expected, rtol=1e-4)
    with pytest.raises(irjax.InputError, match="too few do"):
        irjax.point_estimate("lognormal", replace(FLUID, covariates={"kv": kv + np.arange(76)}), estimator, **POWER)


def test_confidence_intervals_have_the_closed_forms_of_a_regression():
    (_, slope), (_, error), _, freedom = least_squares(FLUID, [np.log(FLUID.covariates["kv"])])
    half_widths = {
        "profile": (error * np.sqrt(freedom * np.expm1(stats.chi2.ppf(0.95, 1) / 76)), 1e-5),
        "bootstrap-t": (error * stats.t.ppf(0.975, freedom), 0.2 * error),
    }
    for kind, (half, slack) in half_widths.items():
        ends = irjax.confidence_interval("lognormal", FLUID, "effect:kv", kind, **POWER)[:2]
        np.testing.assert_allclose(ends, [slope - half, slope + half], atol=slack)


@pytest.mark.quick
def test_a_bootstrap_keeps_each_levels_units_and_end():
    law = irjax.mle("lognormal", DEVICE, **HEAT).law._law
    _, *samples = resampling.like(Rows.of(DEVICE), law, 300, 0, np.random.default_rng(0))
    for celsius, units, expected in ((10, 30, 0.0), (40, 100, 8.8), (60, 20, 10.8), (80, 15, 13.7)):
        at_level = [sample.at(sample.covariates["celsius"] == celsius) for sample in samples]
        assert all(rows.count.sum() == units and rows.lower.max() <= 5000 for rows in at_level)
        assert np.mean([rows.count[rows.upper < np.inf].sum() for rows in at_level]) == pytest.approx(expected, abs=0.7)


def cautions_for(x, log_lives, end=np.inf):
    data = irjax.Lifetimes.from_times(np.exp(np.minimum(log_lives, end)), log_lives < end, covariates={"x": x})
    return about_covariates(*model_for("weibull", replace(data, kinds=("exact", "right")), **LINEAR))


def test_a_relation_or_a_shape_that_fails_at_one_level_is_named():
    x, noise = np.repeat([1.0, 2.0, 3.0, 4.0], 25), np.log(np.random.default_rng(5).exponential(size=100)) / 2
    assert cautions_for(x, noise - x) == []
    (relation,) = cautions_for(x, noise - x - 2 * (x == 4))
    assert "relation linear" in relation and "At x = 4, life is 0.1" in relation
    assert "At x = 2, log lives spread" in cautions_for(x, noise * np.where(x == 2, 3, 1) - x)[-1]


@pytest.mark.parametrize(("each", "end"), [(4, np.inf), (10, -2.0), (30, np.inf)])
def test_the_checks_of_levels_seldom_raise_a_false_alarm(each, end):
    random, x = np.random.default_rng(6), np.repeat([1.0, 1.5, 2.0, 3.0], each)
    alarms = [len(cautions_for(x, np.log(random.exponential(size=len(x))) - x, end)) for _ in range(300)]
    assert sum(alarms) < stats.poisson.ppf(0.999, 300 * 0.02)


@pytest.mark.parametrize(
    ("relation", "shift", "in_use", "words"),
    [
        ("arrhenius", 273.15, 283.15, "look like kelvin"),
        ("arrhenius", 0, 283.15, "subtract 273.15"),
        ("arrhenius-kelvin", 0, 10, "use arrhenius"),
        ("arrhenius-kelvin", 273.15, 10, "add 273.15"),
    ],
)
def test_a_temperature_in_the_wrong_unit_is_doubted(relation, shift, in_use, words):
    data = replace(DEVICE, covariates={"t": DEVICE.covariates["celsius"] + shift})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        irjax.mle("lognormal", data, covariates={"t": relation}, at={"t": in_use})
    assert words in str(caught[0].message)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"covariates": {"kv": "power"}}, "value of kv in use"),
        ({"at": {"kv": 20}}, "is no covariate"),
        ({"covariates": ["kv"]}, "takes a dictionary"),
        (POWER | {"at": {"kv": 0}}, "above 0"),
        (POWER | {"at": {"kv": "low"}}, "must be one number"),
        (POWER | {"covariates": {"kv": "eyring"}}, "relation for kv"),
        (POWER | {"covariates": {"kv": "factor"}}, "level of kv"),
        (POWER | {"steps": {"kv": {1: 30}}}, "rise from 0"),
        (LINEAR, "no covariate x"),
    ],
)
@pytest.mark.quick
def test_bad_conditions_get_a_clear_error(given, message):
    with pytest.raises(irjax.InputError, match=message):
        irjax.fit("weibull", FLUID, **given)


def test_covariates_that_are_not_used_bring_a_warning():
    with pytest.warns(irjax.IrjaxWarning, match="kv, which are ignored"):
        pooled = irjax.mle("exponential", FLUID)
    assert float(pooled.parameters["scale"]) == pytest.approx(FLUID.lower.mean())
