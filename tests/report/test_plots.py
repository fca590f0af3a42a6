import numpy as np
import pytest
from scipy import stats

import irjax
from irjax import plots

TIMES = irjax.datasets.load("relief-times").lower
RATE = stats.gamma(len(TIMES), scale=1 / np.sum(TIMES**2))  # the posterior of 1 / (2 theta²)


@pytest.fixture(scope="module")
def posterior():
    return irjax.fit("rayleigh", TIMES)


@pytest.mark.parametrize(
    ("plot", "curve"),
    [
        (plots.reliability, lambda t, rho: np.exp(-rho * t**2)),
        (plots.hazard, lambda t, rho: 2 * rho * t),
        (plots.probability, lambda t, rho: np.log(rho * t**2)),
    ],
)
def test_curves_show_the_posterior_median(posterior, plot, curve):
    times, heights = plot(posterior).lines[0].get_data()
    np.testing.assert_allclose(heights, curve(times, RATE.median()), atol=0.02)


def test_densities_are_the_posteriors_and_the_given_axes_come_back(posterior):
    ax = plots.posterior(posterior, "theta")
    thetas, heights = ax.lines[0].get_data()
    np.testing.assert_allclose(heights, RATE.pdf(0.5 / thetas**2) / thetas**3, rtol=1e-8)
    ax.clear()
    assert plots.predictive(posterior.predict(1, 10), ax=ax) is ax
    times, heights = ax.lines[0].get_data()
    assert np.trapezoid(heights, times) == pytest.approx(0.985, abs=1e-3)
    with pytest.raises(irjax.InputError, match="no chains"):
        plots.traces(posterior, "theta")


def test_a_picture_of_a_long_tail_quotes_the_posteriors_own_bounds():
    fitted = irjax.fit("weibull", irjax.Lifetimes.from_times([6.4, 14, 16], failed=[1, 1, 0], count=[1, 1, 148]))
    label = plots.posterior(fitted, "scale", ["absolute"]).get_legend().get_texts()[0].get_text()
    assert float(label.split()[-1]) == pytest.approx(float(fitted.interval("scale")[1]), rel=1e-3)


def test_a_spike_at_zero_does_not_flatten_a_density():
    fitted = irjax.fit("weibull", irjax.Lifetimes.from_times([120, 340, 410, 560, 700], failed=[1, 1, 1, 1, 0]))
    ax = plots.posterior(fitted, "quantile:0.1", ["absolute"])
    assert np.median(ax.lines[0].get_ydata()) > ax.get_ylim()[1] / 20
