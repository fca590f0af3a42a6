"""A textbook formula that cancels far out gives the right answer or none, against its closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import positive
from scipy import integrate, stats

import irjax

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")]
TIMES = np.array([1.1, 1.4, 1.3, 1.7, 1.9, 1.8, 1.6, 2.2, 1.7, 2.7, 4.1, 1.8])
Textbook = irjax.define_family(
    "exponentiated-inverse-rayleigh",
    {"theta": positive, "alpha": positive},
    cumulative_hazard=lambda t, theta, alpha: -alpha * jnp.log1p(-jnp.exp(-theta / t**2)),
)
EarlyCliff = irjax.define_family(
    "exponentiated-exponential",
    {"life": positive, "power": positive},
    log_cdf=lambda t, life, power: power * jnp.log(1 - jnp.exp(-t / life)),
)


def service(alpha, start=-5.0, end=300.0):
    """The integral of the reliability at theta = 2, between two log times."""

    def term(log_time):
        return np.exp(log_time + alpha * np.log(-np.expm1(-2 * np.exp(-2 * log_time))))

    return integrate.quad(term, start, end, points=[max(start, 0.0), 5, 15], limit=400)[0]


@pytest.mark.parametrize("alpha", [0.55, 0.6, 0.8, 3.0])
@pytest.mark.quick
def test_a_mean_life_that_the_tail_sets(alpha):
    law = Textbook(2.0, alpha)
    assert float(irjax.MeanLife()(law)) == pytest.approx(np.exp(-5) + service(alpha), rel=1e-4)
    remaining = service(alpha, start=np.log(3.0)) / float(law.survival(3.0))
    assert float(irjax.MeanLife()._at_age(3.0)(law)) == pytest.approx(remaining, rel=3e-4)


@pytest.mark.parametrize("alpha", [0.2, 0.4, 0.5])
def test_a_mean_life_that_is_infinite_has_a_restricted_mean(alpha):
    law = Textbook(2.0, alpha)
    assert irjax.MeanLife()(law) == np.inf
    assert float(irjax.RestrictedMean(1e12)(law)) == pytest.approx(
        np.exp(-5) + service(alpha, end=np.log(1e12)), rel=3e-4
    )


def test_answers_beyond_the_formulas_digits_are_withheld_and_the_others_are_given():
    posterior = irjax.fit(Textbook, TIMES, fix={"alpha": 0.2})
    lost = [irjax.Estimate(target, "absolute") for target in ("quantile:0.9999", "reliability:1e9", "hazard:1e9")]
    lost += [irjax.Interval("quantile:0.9999"), irjax.PredictionBound(0.975, 1000, 1000)]
    given = [irjax.Estimate(target, "absolute") for target in ("quantile:0.9", "reliability:0.01", "mean")]
    statuses = [int(answer.status) for answer in posterior.answers(lost + given)]
    assert statuses == [irjax.Status.LOST_DIGITS] * len(lost) + [irjax.Status.OK] * len(given)
    with pytest.raises(irjax.NoAnswerError, match="loses its digits"):
        irjax.confidence_interval(Textbook, TIMES, "quantile:0.9999", "wald", fix={"alpha": 0.2})


def test_the_lower_tail_is_watched_too():
    posterior = irjax.fit(EarlyCliff, TIMES, fix={"power": 0.1})
    assert posterior.answer(irjax.Estimate("quantile:0.01", "absolute")).status == irjax.Status.LOST_DIGITS


def test_a_light_tail_that_rounds_to_nothing_costs_no_interval():
    """Some of the posterior has a reliability below 1e-16 here, which is nothing beside the interval's width."""
    posterior = irjax.fit(EarlyCliff, [1.0, 2.0, 3.0], fix={"power": 1.0})
    exact = np.exp(-60.0 * stats.gamma(3, scale=1 / 6).ppf([0.975, 0.025]))
    np.testing.assert_allclose(posterior.interval("reliability:60"), exact, rtol=1e-3, atol=1e-9)
    assert float(posterior.estimate("reliability:60")) == pytest.approx(11.0**-3, rel=1e-5)
