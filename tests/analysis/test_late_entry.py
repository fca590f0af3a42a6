import numpy as np
import pytest
from scipy import optimize, stats

import irjax
from irjax import Estimate, Lifetimes
from irjax._data.nonparametric import Rows, _turnbull, estimate_cdf

pytestmark = pytest.mark.long


def fleet(random, lives, units=60, youngest=0.0):
    """Units watched for a fixed period from a random age. Those that failed before it are never seen."""
    lives, entry = (
        lives(size=20 * units, random_state=random),
        np.maximum(random.uniform(-0.3, 1.2, 20 * units), youngest),
    )
    lives, entry = (column[lives > entry][:units] for column in (lives, entry))
    return Lifetimes.from_times(np.minimum(lives, entry + 0.8), lives <= entry + 0.8, entry=entry)


DATA = fleet(np.random.default_rng(0), stats.weibull_min(2.0).rvs)
FAILED = DATA.rows("exact")


@pytest.mark.quick
def test_the_product_limit_estimate_counts_only_units_that_have_entered():
    steps = estimate_cdf(DATA)
    at_risk = np.array([np.sum((DATA.entry < time) & (DATA.lower >= time)) for time in steps.times])
    np.testing.assert_allclose(steps.cdf, 1 - np.cumprod(1 - 1 / at_risk))
    general = _turnbull(Rows.of(DATA))
    np.testing.assert_allclose(general.cdf[np.searchsorted(general.times, steps.times)], steps.cdf, atol=1e-4)


@pytest.mark.parametrize("engine", ["conjugate", "quadrature", "rwmh"])
def test_every_engine_counts_exposure_from_entry(engine):
    answer = irjax.fit("exponential", DATA, engine=engine).answer(Estimate("inverse_scale"))
    assert answer.value == pytest.approx(
        FAILED.sum() / np.sum(DATA.lower - DATA.entry), rel=1e-8, abs=4 * float(answer.error)
    )


def test_the_maximum_and_a_gradient_allow_for_entry():
    def deviance(point):
        law = stats.lognorm(point[1], scale=np.exp(point[0]))
        return -np.sum(np.where(FAILED, law.logpdf(DATA.lower), law.logsf(DATA.lower)) - law.logsf(DATA.entry))

    best = optimize.minimize(deviance, [0, 1], method="Nelder-Mead", tol=1e-11).x
    np.testing.assert_allclose(list(irjax.mle("lognormal", DATA).parameters.values()), best, rtol=1e-6)
    found = irjax.sensitivity.gradient(irjax.fit("exponential", DATA), Estimate("inverse_scale"))
    exposure = DATA.lower - DATA.entry
    np.testing.assert_allclose(
        found.derivatives["counts"], (FAILED - found.value * exposure) / exposure.sum(), rtol=1e-8
    )


def test_the_bootstrap_is_calibrated_and_rejects_a_wrong_law():
    random = np.random.default_rng(1)
    samples = [fleet(random, stats.expon.rvs) for _ in range(150)]
    p_values = np.array(
        [irjax.compare(x, ["exponential"], replications=39, seed=i).p_value[0] for i, x in enumerate(samples)]
    )
    assert np.mean(p_values <= 0.2) == pytest.approx(0.2, abs=0.1) and np.mean(p_values) == pytest.approx(0.5, abs=0.08)
    worn = fleet(random, stats.weibull_min(4.0).rvs, 120)
    assert irjax.compare(worn, ["exponential"], replications=99).p_value[0] < 0.05


def test_the_picture_starts_the_estimate_on_the_fit_if_every_unit_entered_late():
    posterior = irjax.fit("exponential", fleet(np.random.default_rng(2), stats.expon.rvs, youngest=0.5))
    steps = irjax.plots.reliability(posterior).lines[-1]
    assert steps.get_xdata()[0] == 0.5
    assert steps.get_ydata()[0] == pytest.approx(float(posterior.estimate("reliability:0.5", "absolute")), abs=0.01)
