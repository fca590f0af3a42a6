"""Answers that exist are given: those that the prior proves, and those that only the nodes can vouch for."""

import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions
from numpyro.distributions.constraints import positive, unit_interval
from scipy import optimize, special

import irjax
from irjax import Estimate, Interval, Lifetimes, Status
from irjax._analysis.model_names import as_model
from irjax._analysis.resolving import resolve

pytestmark = pytest.mark.long

BEARINGS = irjax.datasets.load("ball-bearings")
# As a textbook writes it, so that it cancels once b t is below about 1e-11.
Gompertz = irjax.define_family(
    "gompertz", {"a": positive, "b": positive}, cumulative_hazard=lambda t, a, b: a / b * (jnp.exp(b * t) - 1)
)
CarefulGompertz = irjax.define_family(
    "careful", {"a": positive, "b": positive}, cumulative_hazard=lambda t, a, b: a / b * jnp.expm1(b * t)
)
OwnWeibull = irjax.define_family(
    "own", {"scale": positive, "shape": positive}, cumulative_hazard=lambda t, scale, shape: (t / scale) ** shape
)
# Nelson's turbine wheels (Applied Life Data Analysis, 1982): hundreds of hours, and the wheels cracked and sound.
HOURS, CRACKED, SOUND = np.array(
    [
        [4, 10, 14, 18, 22, 26, 30, 34, 38, 42, 46],
        [0, 4, 2, 7, 5, 9, 9, 6, 22, 21, 21],
        [39, 49, 31, 66, 25, 30, 33, 7, 12, 19, 15],
    ]
)
WHEELS = Lifetimes.from_intervals([*0 * HOURS, *HOURS], [*HOURS, *np.inf * HOURS], [*CRACKED, *SOUND])


def gompertz_exactly(times, shape, rates):
    """The means of a and b, and the CDF of log b. Given b, a is a gamma variable."""
    logs = np.append(-np.geomspace(60 / shape + 60, 15, 4000)[:-1], np.linspace(-15, 3, 8000)) - np.log(times.max())
    b, n = np.exp(np.maximum(logs, -600)), len(times)
    exposure = np.sum(np.expm1(b[:, None] * times) / b[:, None], axis=1) + rates[0]
    log_density = shape * logs - rates[1] * b + b * times.sum() - (n + shape) * np.log(exposure)
    weights = special.softmax(log_density + np.log(np.gradient(logs)))
    return weights @ ((n + shape) / exposure), weights @ b, lambda x: np.interp(x, logs, weights.cumsum() - weights / 2)


@pytest.mark.parametrize(
    ("prior", "target", "loss", "proved"),
    [
        ("gamma:2,2", "a", "entropy", True),
        ("gamma:1,2", "a", "entropy", False),
        ("gamma:0.1,2", "a", "linex:-1.9", True),
        ("gamma:0.1,2", "a", "linex:-2", False),
        ("gamma:0.1,0", "a", "squared", False),
        ("gamma:3,2", "inverse_a", "precautionary", True),
        ("gamma:3,2", "a", "relative-linex:-1", True),
        ("gamma:3,2", "a", "relative-linex:1", False),
        ("inverse-gamma:2,2", "a", "precautionary", False),
        ("lognormal:0,3", "a", "minimum-expected", True),
        ("lognormal:0,3", "a", "linex:-0.01", False),
        ("normal:0,3", "a", "linex:-50", True),
        ("uniform:0,3", "a", "entropy", False),
        ("gamma:3,2", "quantile:0.5", "squared", False),
        ("gamma:3,2", "reliability:1", "linex:-3", True),
    ],
)
@pytest.mark.quick
def test_what_a_prior_proves_is_known_before_tracing(prior, target, loss, proved):
    model = as_model(Gompertz, prior={"a": prior, "b": "gamma:1,1"})
    assert resolve(Estimate(target, loss), model)._spares_test == proved
    assert model.propriety == ("tested" if prior.endswith(",0") else "proved")


@pytest.mark.quick
def test_an_improper_numpyro_prior_proves_nothing():
    flat = distributions.ImproperUniform(positive, (), ())
    assert as_model(Gompertz, prior={"a": flat, "b": "gamma:1,1"}).propriety == "tested"
    assert as_model(Gompertz, prior={"a": distributions.HalfCauchy(), "b": "gamma:1,1"}).propriety == "proved"


@pytest.mark.parametrize(("law", "shape"), [(Gompertz, 0.1), (Gompertz, 0.001), (CarefulGompertz, 0.001)])
def test_vague_priors_are_followed_beyond_floating_point_with_no_test(law, shape, monkeypatch):
    # The paths are still followed in search of remote modes, but they give no verdict on existence.
    for numerical_test in ("_engines.inference.probe", "_posterior.joint.verdict_by_probing"):
        monkeypatch.setattr(f"irjax.{numerical_test}", None)
    posterior = irjax.fit(law, BEARINGS, prior=[f"{name}=gamma:{shape},{shape}" for name in "ab"])
    a, b, cdf = gompertz_exactly(BEARINGS.lower, shape, (shape, shape))
    assert [posterior.estimate("a"), posterior.estimate("b")] == pytest.approx([a, b], rel=1e-4)
    assert cdf(np.log(posterior.interval("b")[1])) == pytest.approx(0.975, abs=2e-4)


def test_a_plain_batch_of_a_users_law_loses_nothing():
    def answers(times):
        posterior = irjax.fit(Gompertz, times, prior=["a=gamma:1,2", "b=gamma:1,1.5"])
        return posterior.answers([Estimate("b"), Interval("b")])

    samples = np.log1p(1.4 * np.random.default_rng(0).exponential(size=(60, 30))) / 0.7
    means, intervals = jax.jit(jax.vmap(answers))(samples)
    assert not means.status.any() and not intervals.status.any()
    np.testing.assert_allclose(means.value, [gompertz_exactly(row, 1, (2, 1.5))[1] for row in samples], rtol=1e-4)


def test_a_plateau_that_ends_is_not_called_improper():
    def log_cdf(t, scale, shape, fraction):
        return jnp.log(fraction) + jnp.log(-jnp.expm1(-((t / scale) ** shape)))

    law = irjax.define_family(
        "weak", {"scale": positive, "shape": positive, "fraction": unit_interval}, log_cdf=log_cdf
    )
    times = 30 * (-np.log1p(-(np.arange(28) + 0.5) / 28)) ** 2
    data = Lifetimes.from_times([*times, 1370], [1] * 28 + [0], [1] * 28 + [4128])
    with pytest.warns(irjax.IrjaxWarning) as caught:
        posterior = irjax.fit(law, data)
        assert posterior.estimate("fraction", "absolute") == pytest.approx(28 / 4156, rel=0.1)
    assert posterior.propriety == "tested" and any("proper" in str(warning.message) for warning in caught)


def wheels_on_a_grid():
    log_scale, shape = np.meshgrid(np.linspace(3.4, 4.8, 500), np.geomspace(0.7, 4.5, 400), sparse=True)
    hazards = np.exp(shape * (np.log(HOURS)[:, None, None] - log_scale))
    log_likelihood = np.tensordot(CRACKED, np.log(-np.expm1(-hazards)), 1) - np.tensordot(SOUND, hazards, 1)
    return special.softmax(log_likelihood), np.exp(log_scale), shape


def test_a_remote_plateau_falls_back_on_the_bounded_prior():
    weights, scale, shape = wheels_on_a_grid()
    with pytest.warns(irjax.IrjaxWarning, match="prior bounded is used"):
        posterior = irjax.fit("weibull", WHEELS)
    assert posterior.estimate("shape") == pytest.approx(np.sum(weights * shape), rel=1e-5)
    expected = np.sum(weights * np.exp(-((30 / scale) ** shape)))
    assert posterior.estimate("reliability:30") == pytest.approx(expected, rel=1e-5)
    # At a shape of 0.02 the scale passes 1e27, which outweighs how badly that fits.
    assert posterior.answer(Estimate("scale")).status == Status.BOUNDS_MATTER
    assert irjax.fit("weibull", WHEELS, prior="bounded").estimate("shape") == posterior.estimate("shape")


def test_a_users_law_on_a_remote_plateau_is_given_with_a_warning():
    weights, _, shape = wheels_on_a_grid()
    with pytest.warns(irjax.IrjaxWarning, match="could not tell whether the posterior is proper"):
        answer = irjax.fit(OwnWeibull, WHEELS).answer(Estimate("shape"))
    assert answer.status == Status.UNPROVED and answer.value == pytest.approx(np.sum(weights * shape), rel=1e-5)


def test_the_modes_of_a_fleet_that_entered_late_fall_back_too():
    random = np.random.default_rng(0)
    lives, entry = 10 * random.weibull(4.0, (2, 400)), random.uniform(1, 5, 400)
    seen = lives.min(axis=0) > entry
    data = Lifetimes.from_times(lives.min(axis=0)[seen], entry=entry[seen])
    with pytest.warns(irjax.IrjaxWarning, match="prior bounded is used"):
        system = irjax.fit_modes("weibull", data, lives.argmin(axis=0)[seen])
    assert system.estimate("reliability:8") == pytest.approx(np.exp(-2 * 0.8**4), abs=0.05)


def test_a_near_plateau_is_refused_and_the_example_prior_is_said_to_rule():
    few = Lifetimes.from_intervals([0, 0, 1, 2], [1, 2, np.inf, np.inf], [2, 3, 3, 2])
    with pytest.raises(irjax.ImproperPosteriorError) as refusal:
        irjax.fit("weibull", few)
    with pytest.warns(irjax.IrjaxWarning, match="depend strongly on the prior"):
        irjax.fit("weibull", few, prior=list(refusal.value._working_priors))
    with warnings.catch_warnings():
        warnings.simplefilter("error", irjax.IrjaxWarning)
        irjax.fit("weibull", WHEELS, prior=list(refusal.value._working_priors))


def test_a_study_keeps_and_counts_what_is_unproved():
    kundu = irjax.define_family(
        "kundu",
        {"rate": positive, "shape": positive},
        log_cdf=lambda t, rate, shape: shape * jnp.log(1 - jnp.exp(-rate * t)),
    )
    spec = {"model": kundu, "truths": [{"rate": 1.0, "shape": 2.0}], "sizes": [30], "targets": ["inverse_rate"]}
    with pytest.warns(irjax.IrjaxWarning) as caught:
        results = irjax.study(spec | {"mle": False, "replications": 20})
    assert set(results.valid) == {20} and results.attrs["propriety"] == {"jeffreys": "tested"}
    assert {failure["status"] for failure in results.attrs["failures"]} == {"UNPROVED"}
    assert any("tested numerically" in str(warning.message) for warning in caught)


def test_one_answers_failure_leaves_the_others(cli, tmp_path):
    path = tmp_path / "mixed.csv"
    path.write_text("lower,upper,count\n0,1,2\n0,2,3\n1,,3\n2,,2\n")
    command = ["fit", path, "--model", "weibull", "--target", "shape"]
    assert cli(*command)[0] == 2
    status, out, err = cli(*command, "--estimator", "mle", "--estimator", "ls", "--json")
    document = json.loads(out)
    mle, ls = document["classical"]
    assert status == 0 and mle["value"] == pytest.approx(np.log2(np.log(0.4) / np.log(0.6)))
    assert ls["value"] is None and "complete sample" in err
    assert document["estimates"][0]["value"] is None and "--prior" in document["warnings"][0]
    brief = cli(*command, "--estimator", "mle", "--confidence", "wald", "--brief")[1]
    assert "likelihood estimate of the parameter shape is 0.843" in brief and "wald confidence interval" in brief


def test_an_impossible_bootstrap_is_known_before_any_fit(cli, tmp_path, monkeypatch):
    path = tmp_path / "overlapping.csv"
    path.write_text("lower,upper\n1,3\n2,5\n4,4\n6,7\n")
    command = ["fit", path, "--model", "weibull", "--target", "shape", "--confidence", "bootstrap-p"]
    status, out, _ = cli(*command, "--confidence", "wald", "--json")
    assert status == 0 and [entry["lower"] is None for entry in json.loads(out)["intervals"][2:]] == [True, False]
    monkeypatch.setattr("irjax._cli.fit.analyse", None)
    status, _, err = cli(*command)
    assert status == 2 and "no bootstrap" in err


def test_brief_prints_every_loss(cli):
    asked = ["--target", "theta", "--loss", "squared", "--loss", "entropy", "--loss", "relative-linex:1"]
    out = cli("fit", "relief-times", *asked, "--brief")[1]
    assert "on average" in out and "under entropy loss" in out and "no estimate under relative-linex:1 loss" in out


@pytest.mark.quick
def test_float64_is_advised_only_to_those_without_it(monkeypatch):
    assert "float64" not in Status.OVERFLOW.reason
    monkeypatch.setattr("irjax._model.status.single_precision", lambda: True)
    assert "use float64" in Status.OVERFLOW.reason


def test_a_profile_follows_both_peaks_in_lam():
    times = np.array([12, 18, 24, 26, 28, 28, 28, 30, 30, 36, 44, 58, 62, 76, 88, 22, 54, 73, 87, 67]) / 30
    failed = np.arange(20) < 15

    def best(beta):
        theta, lam = np.exp(np.linspace(-2.5, 2, 1500))[:, None, None], np.linspace(-1, 1, 101)[:, None]
        g = np.exp(-theta * times ** (-2 * beta))
        density = 2 * beta * theta * times ** (-2 * beta - 1) * g * (1 + lam - 2 * lam * g)
        return np.log(np.where(failed, density, (1 - g) * (1 - lam * g)) + 1e-300).sum(axis=-1).max()

    top = -optimize.minimize_scalar(lambda beta: -best(beta), bounds=(0.6, 1.1)).fun
    found = irjax.confidence_interval("ptir", Lifetimes.from_times(times, failed), "beta")
    assert found.lower < 0.4
    assert [2 * (top - best(float(end))) for end in found[:2]] == pytest.approx([3.841] * 2, abs=5e-3)


def test_the_hierarchical_prior_gives_two_peaks_and_both_are_found():
    times, c = 8 + 0.25 * np.sqrt(-2 * np.log1p(-(np.arange(10) + 0.5) / 10)), 0.5
    sigma = np.linspace(0, times[0], 400_001)[1:-1]
    ages = times - sigma[:, None]
    log_density = special.gammaln(10 + sigma) - special.gammaln(sigma) + np.log(ages).sum(axis=1)
    log_density -= (10 + sigma) * np.log((ages**2).sum(axis=1) + 1) + (2 * c + 1) * np.log(sigma) + 0.5 / sigma**2
    posterior = irjax.fit("shifted-rayleigh", times, prior=f"hierarchical:{c}")
    assert posterior.estimate("sigma") == pytest.approx(special.softmax(log_density) @ sigma, rel=1e-4)
