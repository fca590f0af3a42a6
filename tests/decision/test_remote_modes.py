"""A mean that only a wide prior makes finite is right or withheld, against a sum over the location's marginal."""

import jax
import numpy as np
import pytest
from numpyro.distributions import Normal
from scipy import special

import irjax

LOGS = np.random.default_rng(0).normal(0.0, 0.5, 30)


def exact_log_mean_of_scale(prior_deviation):
    """For a lognormal law. With sigma integrated out, the likelihood of mu is a Student kernel."""
    angles = np.linspace(-14, 14, 200_001)
    mus = 0.1 * np.sinh(angles)
    log_density = -((mus / prior_deviation) ** 2) / 2 - len(LOGS) / 2 * np.log(LOGS.var() + (mus - LOGS.mean()) ** 2)
    log_weights = log_density + np.log(np.cosh(angles))
    return special.logsumexp(log_weights + mus) - special.logsumexp(log_weights)


def mean_of_scale(times, prior_deviation, engine="auto"):
    prior = {"mu": Normal(0.0, prior_deviation)}
    return irjax.fit("lognormal", times, prior=prior, engine=engine).answer(irjax.Estimate("scale"))


@pytest.mark.parametrize("prior_deviation", [2.0, 10.0, 17.0, 18.5, 19.5, 20.5, 31.6, 1000.0])
def test_a_mean_is_withheld_just_when_a_remote_mode_rules_it(prior_deviation):
    answer, exact = mean_of_scale(np.exp(LOGS), prior_deviation), exact_log_mean_of_scale(prior_deviation)
    if exact - exact_log_mean_of_scale(10.0) < 1e-4:  # under that prior, only the mode near the data counts
        assert np.log(answer.value) == pytest.approx(exact, abs=1e-4)
    else:
        assert answer.status == irjax.Status.REMOTE_MODE


@pytest.mark.long
@pytest.mark.parametrize("engine", ["quadrature", "importance", "nuts"])
def test_every_engine_withholds_it_under_a_transformation(engine):
    answers = jax.jit(jax.vmap(lambda deviation: mean_of_scale(np.exp(LOGS), deviation, engine)))(np.array([2.0, 31.6]))
    assert answers.status.tolist() == [irjax.Status.OK, irjax.Status.REMOTE_MODE]
