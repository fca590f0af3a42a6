"""Averages over laws, against a grid in the location and the log spread that the laws share."""

import json

import jax
import numpy as np
import pytest
from scipy import special, stats

import irjax

pytestmark = pytest.mark.long

FANS = irjax.datasets.load("generator-fans")
STANDARD = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "frechet": stats.gumbel_r}
# The location is sheared, as 9 + u / k, whose Jacobian is 1 / k.
U, K = np.meshgrid(np.linspace(-1.5, 4.5, 401), np.geomspace(0.03, 4, 301))


def z_at(time):
    return K * (np.log(time) - 9) - U


def log_weights_of(law):
    rows = zip(FANS.lower, FANS.upper < np.inf, FANS.weights, strict=True)
    return sum(
        n * (law.logpdf(z_at(t)) + np.log(K / t) if failed else law.logsf(z_at(t))) for t, failed, n in rows
    ) - np.log(K)


@pytest.fixture(scope="module")
def grid():
    logs = np.stack([log_weights_of(law) for law in STANDARD.values()])
    return np.exp(logs - special.logsumexp(logs))


@pytest.fixture(scope="module")
def average():
    return irjax.fit_average(list(STANDARD), FANS)


def survival(time):
    return np.stack([law.sf(z_at(time)) for law in STANDARD.values()])


def test_weights_and_targets(average, grid):
    np.testing.assert_allclose(average.weights, grid.sum(axis=(1, 2)), rtol=1e-4)
    assert float(average.estimate("reliability:30000")) == pytest.approx(np.sum(grid * survival(30000)), rel=1e-4)
    for end, probability in zip(average.interval("quantile:0.01"), (0.025, 0.975), strict=True):
        assert np.sum(grid * (survival(float(end)) < 0.99)) == pytest.approx(probability, abs=5e-4)
    assert average.answer(irjax.Estimate("quantile:0.5")).status == irjax.Status.DIVERGENT


def test_predictions_and_forecasts(average, grid):
    bound = float(average.predict(1, 10).lower_bound(0.9))
    assert np.sum(grid * survival(bound) ** 10) == pytest.approx(0.9, abs=1e-5)
    running = irjax.Lifetimes.from_times([5000.0], [0], [20])
    lasts = survival(7000) / survival(5000)
    forecast = average.forecast(2000, running)
    assert float(forecast.mean()) == pytest.approx(20 * np.sum(grid * (1 - lasts)), rel=1e-4)
    assert float(forecast.cdf(1)) == pytest.approx(np.sum(grid * stats.binom.cdf(1, 20, 1 - lasts)), abs=1e-4)
    wait = float(average.wait(1, running).median())
    assert np.sum(grid * (survival(5000 + wait) / survival(5000)) ** 20) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.quick
def test_what_belongs_to_one_law_is_refused(average):
    for ask in (lambda: average.estimate("shape"), lambda: average.estimate("scale"), average.draws):
        with pytest.raises(irjax.InputError, match="one law"):
            ask()
    with pytest.raises(irjax.InputError, match="two or more"):
        irjax.fit_average(["weibull"], FANS)


def test_laws_that_share_only_a_location_need_a_prior_on_the_spread_and_are_then_free_of_units():
    laws, times = ["weibull", "exponential", "inverse-rayleigh"], np.array([1.0, 2.0, 2.5, 6.0])
    with pytest.raises(irjax.ImproperPosteriorError, match=r"proper prior to weibull\.shape\.") as refusal:
        irjax.fit_average(laws, times)
    prior = refusal.value._working_priors
    weights, in_seconds = (irjax.fit_average(laws, unit * times, prior=prior).weights for unit in (1, 3600))
    np.testing.assert_allclose(weights, in_seconds, rtol=1e-5)
    exponential = special.gamma(4) / times.sum() ** 4
    inverse_rayleigh = special.gamma(4) * np.prod(2 / times**3) / np.sum(times**-2.0) ** 4 / 2
    assert float(weights[1] / weights[2]) == pytest.approx(exponential / inverse_rayleigh, rel=1e-5)


def test_an_average_is_differentiable_under_jit():
    def log_life(unit):
        average = irjax.fit_average(["exponential", "rayleigh"], unit * np.array([1.0, 2.0, 2.5, 6.0]))
        return jax.numpy.log(average.estimate("quantile:0.1", "absolute"))

    assert float(jax.jit(jax.grad(log_life))(1.0)) == pytest.approx(1.0, abs=1e-3)


def test_the_command_lists_the_weights_in_order_and_prints_a_command_that_works(cli):
    options = ["fit", "generator-fans", "--target", "reliability:30000", "--loss", "squared", "--json"]
    document = json.loads(cli(*options, "--average", "lognormal,weibull")[1])
    assert [entry["model"] for entry in document["models"]] == ["lognormal", "weibull"]
    assert document["weights"] == pytest.approx([0.641, 0.359], abs=1e-3)
    status, _, error = cli(*options, "--average", "exponential,weibull")
    assert status == 2
    assert cli(*error.partition("This command works: irjax ")[2].split())[0] == 0
    assert "either --model or --average" in cli(*options, "--average", "lognormal,weibull", "--model", "gamma")[2]


def test_a_study_averages_as_a_single_fit_does():
    spec = {
        "model": "weibull",
        "average": ["exponential", "rayleigh"],
        "truths": [{"scale": 1.0, "shape": 1.5}],
        "sizes": [8],
        "targets": ["reliability:1"],
        "mle": False,
        "replications": 3,
    }
    mean = irjax.study(spec).query("metric == 'mean'").value.item()
    fits = [irjax.fit_average(spec["average"], irjax.replay(spec, number).data) for number in range(3)]
    assert mean == pytest.approx(np.mean([fit.estimate("reliability:1") for fit in fits]), rel=1e-5)
