import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import irjax
from irjax import losses

pytestmark = pytest.mark.long

TIMES = irjax.datasets.load("relief-times").lower
N, T = len(TIMES), np.sum(TIMES**-2)
DEFINITIONS = {
    "squared": lambda e, g: (e - g) ** 2,
    "absolute": lambda e, g: abs(e - g),
    "linex:1.5": lambda e, g: np.exp(1.5 * (e - g)) - 1.5 * (e - g) - 1,
    "relative-linex:-2": lambda e, g: np.exp(-2 * (e / g - 1)) + 2 * (e / g - 1) - 1,
    "entropy": lambda e, g: e / g - np.log(e / g) - 1,
    "general-entropy:-1.5": lambda e, g: (e / g) ** -1.5 + 1.5 * np.log(e / g) - 1,
    "precautionary": lambda e, g: (e - g) ** 2 / e,
    "degroot": lambda e, g: (e - g) ** 2 / e**2,
    "minimum-expected": lambda e, g: (e - g) ** 2 / g**2,
}
TARGETS = {
    "inverse_theta": lambda theta: 1 / theta,
    "quantile:0.1": lambda theta: np.sqrt(theta / np.log(10)),
    "hazard:2": lambda theta: theta / 4 / np.expm1(theta / 4),
}


@pytest.mark.parametrize("target", TARGETS)
def test_each_rule_minimises_its_expected_loss(target):
    thetas = np.linspace(0.3, 9, 200_001)
    weights, values = stats.gamma.pdf(thetas, N, scale=1 / T), TARGETS[target](thetas)
    posterior = irjax.fit("inverse-rayleigh", TIMES)
    for name, loss in DEFINITIONS.items():
        best = optimize.minimize_scalar(
            lambda e, loss=loss: weights @ loss(e, values), bounds=(0.1, 3), options={"xatol": 1e-9}
        )
        assert posterior.estimate(target, name) == pytest.approx(best.x, rel=3e-5 if name == "absolute" else 1e-6), name


@pytest.mark.quick
def test_loss_values_match_their_definitions():
    from irjax._analysis.question_names import as_loss

    estimates, truths = np.random.default_rng(0).lognormal(0, 0.5, (2, 50))
    for name, definition in DEFINITIONS.items():
        np.testing.assert_allclose(as_loss(name)(estimates, truths), definition(estimates, truths), rtol=1e-9)


@pytest.mark.quick
def test_the_closed_forms_of_prakash():
    shape, rate, a, t = N + 2.25, T + 1.5, 0.5, 7.5
    posterior = irjax.fit("inverse-rayleigh", TIMES, prior="theta=gamma:2.25,1.5")
    expected = {
        ("theta", "squared"): shape / rate,
        ("theta", losses.Linex(a)): shape / a * np.log1p(a / rate),
        ("inverse_theta", "squared"): rate / (shape - 1),
        ("inverse_theta", losses.RelativeLinex(a)): rate / a * -np.expm1(-a / (shape + 1)),
        (irjax.Reliability(t), "squared"): 1 - (1 + 1 / (t**2 * rate)) ** -shape,
    }
    for question, value in expected.items():
        assert posterior.estimate(*question) == pytest.approx(value, rel=1e-11)


@pytest.mark.parametrize("d", [0.0, 1.0, 1.5])
@pytest.mark.quick
def test_the_closed_forms_of_fan_and_of_kumar_and_gupta(d):
    posterior, m = irjax.fit("inverse-rayleigh", TIMES, prior=irjax.priors.Quasi(d)), N + d - 1
    multiples = {
        "squared": 1 / (m - 1),
        "relative-linex:2": -np.expm1(-2 / (m + 1)) / 2,
        "entropy": 1 / m,
        "precautionary": ((m - 1) * (m - 2)) ** -0.5,
        "degroot": 1 / (m - 2),
        "minimum-expected": 1 / (m + 1),
    }
    for loss, multiple in multiples.items():
        assert posterior.estimate("inverse_theta", loss) == pytest.approx(multiple * T, rel=1e-11)
    assert irjax.mle("inverse-rayleigh", TIMES).parameters["theta"] == pytest.approx(N / T)


@pytest.mark.quick
def test_the_hpd_interval_solves_the_equations_of_prakash_2016():
    data = irjax.datasets.load("insulating-fluid-progressive")
    posterior = irjax.fit("rayleigh", data, fix={"sigma": 0.1}, prior="theta=root-inverse-gamma:0.5,1")
    ends, rate = np.array(posterior.interval("theta", kind="hpd")), data.weights @ (data.lower - 0.1) ** 2 + 1
    assert -np.diff(special.gammainc(8.5, rate / (2 * ends**2)))[0] == pytest.approx(0.95, abs=1e-12)
    assert np.ptp(-18 * np.log(ends) - rate / (2 * ends**2)) < 1e-9


@pytest.mark.parametrize("engine", ["conjugate", "quadrature"])
def test_a_users_loss_and_a_users_target(engine):
    posterior, law = irjax.fit("inverse-rayleigh", TIMES, engine=engine), stats.gamma(N, scale=1 / T)
    assert posterior.estimate("theta", lambda e, g: jnp.maximum(4 * (e - g), g - e)) == pytest.approx(
        law.ppf(0.2), rel=1e-6
    )

    def signed(law):
        return jnp.log(law.theta / 3)

    assert posterior.estimate(signed) == pytest.approx(special.digamma(N) - np.log(3 * T), rel=1e-9)
    np.testing.assert_allclose(posterior.interval(signed), np.log(np.array(law.interval(0.95)) / 3), rtol=1e-5)


def test_an_interval_of_a_target_that_is_not_monotone():
    def distance(law):
        return (law.theta - 1.5) ** 2

    upper = float(irjax.fit("inverse-rayleigh", TIMES).interval(distance, 0.5)[1]) ** 0.5
    assert np.diff(stats.gamma.cdf([1.5 - upper, 1.5 + upper], N, scale=1 / T))[0] == pytest.approx(0.75, abs=1e-4)


@pytest.mark.parametrize("precise", [True, False])
def test_linex_keeps_its_digits_on_a_tiny_target(precise):
    with jax.enable_x64(precise):
        posterior = irjax.fit("inverse-rayleigh", TIMES * 1e-9, engine="quadrature")
        assert float(posterior.estimate("theta", "linex:1")) * 1e18 == pytest.approx(
            N / T, rel=1e-9 if precise else 1e-4
        )


def test_before_a_known_location_nothing_can_fail():
    posterior = irjax.fit("rayleigh", TIMES, fix={"sigma": 1.0})
    assert (posterior.estimate("hazard:0.5"), posterior.estimate("reliability:0.5")) == (0, pytest.approx(1))


def test_a_reliability_with_an_atom_at_one():
    posterior = irjax.fit("shifted-rayleigh", TIMES)
    draws = posterior.draws(40_000)
    simulated = np.exp(-(np.maximum(0.8 - draws["sigma"], 0) ** 2) / (2 * draws["theta"] ** 2))
    np.testing.assert_allclose(posterior.interval("reliability:0.8"), np.quantile(simulated, [0.025, 0.975]), atol=3e-3)
