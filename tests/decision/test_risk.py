import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import irjax
from irjax import losses, priors, risk

pytestmark = pytest.mark.long

N = np.array([5.0, 20.0, 160.0])
MODEL, FAN = "inverse-rayleigh", {"target": "inverse_theta"}
MULTIPLES = {
    "squared": 1 / (N - 1),
    "precautionary": ((N - 1) * (N - 2)) ** -0.5,
    "degroot": 1 / (N - 2),
    "minimum-expected": 1 / (N + 1),
}


@pytest.mark.quick
def test_the_risks_of_fan_broadcast_over_n_prior_truth_and_loss_parameter():
    d, a, truth = np.array([[0.0], [1.5]]), np.array([[[1.0]], [[-2.0]]]), 2.5
    rules = {"squared": 1 / (N + d - 2), "entropy": 1 / (N + d - 1)}
    for estimator, c in [*rules.items(), (losses.RelativeLinex(a), -np.expm1(-a / (N + d)) / a)]:
        found = risk.frequentist(MODEL, N, 1 / truth, estimator=estimator, prior=priors.Quasi(d), **FAN)
        np.testing.assert_allclose(found, truth**2 * (N * (N + 1) * c**2 - 2 * N * c + 1), rtol=1e-9)


@pytest.mark.parametrize("estimator", MULTIPLES)
def test_the_sixteen_risks_of_kumar_and_gupta(estimator):
    c, truth = MULTIPLES[estimator], 2.0
    relative = N * (N + 1) * c**2 - 2 * N * c + 1
    expected = {
        "squared": truth**2 * relative,
        "minimum-expected": relative,
        "precautionary": truth * (N * c - 2 + 1 / (c * (N - 1))),
        "degroot": 1 - 2 / (c * (N - 1)) + 1 / (c**2 * (N - 1) * (N - 2)),
    }
    if estimator == "precautionary":  # equation 42, as corrected
        np.testing.assert_allclose(expected["degroot"], 2 - 2 * np.sqrt((N - 2) / (N - 1)))
    for loss, value in expected.items():
        np.testing.assert_allclose(
            risk.frequentist(MODEL, N, 1 / truth, estimator=estimator, loss=loss, **FAN), value, rtol=1e-9
        )


def test_bayes_risks_match_closed_forms():
    shape, rate = 2.25, 1.5
    prior = {"theta": priors.Gamma(shape, rate)}
    np.testing.assert_allclose(
        risk.bayes(MODEL, N, prior=prior), shape * (shape + 1) / rate**2 / (N + shape + 1), rtol=1e-9
    )
    np.testing.assert_allclose(
        risk.bayes(MODEL, N, prior=prior, **FAN), rate**2 / ((shape - 1) * (shape - 2) * (N + shape - 1)), rtol=1e-8
    )
    assert np.all(risk.bayes(MODEL, N, prior="theta=gamma:2,1.5", **FAN) == np.inf)
    with pytest.raises(irjax.InputError, match="proper prior"):
        risk.bayes(MODEL, 10)


def test_a_reliability_under_a_kinked_loss_matches_direct_integration():
    truth = np.exp(-(1.5**2) / 8)

    def term(statistic):
        return abs(np.exp(-7 * 1.5**2 / statistic) - truth) * stats.gamma.pdf(statistic, 7, scale=8)

    expected = sum(integrate.quad(term, *ends, epsabs=1e-13)[0] for ends in ((0, 56), (56, 800)))
    assert risk.frequentist("rayleigh", 7, 2.0, loss="absolute", target="reliability:1.5") == pytest.approx(
        expected, rel=1e-7
    )


def test_infinite_and_missing_risks_say_so():
    np.testing.assert_allclose(risk.frequentist(MODEL, [1, 2, 3], 1.0), [np.inf, np.inf, 2.5])
    assert risk.frequentist(MODEL, 50, 1.0, loss="linex:0.1") == np.inf
    found = risk.frequentist(MODEL, 5, 1.0, loss=losses.Linex(np.array([4.0, 5.5])), **FAN)
    np.testing.assert_allclose(found, [np.exp(-4) * 5**5 - 1, np.inf], rtol=1e-8)
    with pytest.raises(irjax.NoAnswerError, match="no such estimate"):
        risk.frequentist(MODEL, 20, 1.0, estimator="linex:-2")
    with pytest.raises(irjax.InputError, match="conjugate"):
        risk.frequentist("frechet", 20, 1.0)


def test_a_users_estimator_and_the_gradient_of_its_risk():
    def of_multiple(c, theta):
        return risk.frequentist("rayleigh", 8, theta, estimator=lambda statistic, n: c * statistic**0.5)

    root_mean = np.sqrt(2) * np.exp(special.gammaln(8.5) - special.gammaln(8))
    value, (in_c, in_theta) = jax.jit(jax.value_and_grad(of_multiple, (0, 1)))(0.3, 2.0)
    assert value == pytest.approx(4 * (16 * 0.09 - 0.6 * root_mean + 1), rel=1e-10)
    np.testing.assert_allclose([in_c, in_theta], [4 * (32 * 0.3 - 2 * root_mean), value], rtol=1e-9)
