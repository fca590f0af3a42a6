import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import irjax
from irjax import Estimate, Interval, Lifetimes, priors, sensitivity
from irjax._sensitivity.derivatives import gradients
from irjax.sensitivity import Statement

pytestmark = pytest.mark.long

TIMES = irjax.datasets.load("relief-times").lower
N, T = len(TIMES), np.sum(TIMES**-2)
EVERY_KIND = np.array(
    [[0.8, 1.1, 1.5, 2.4, 2.0, 0.0, 1.0], [0.8, 1.1, 1.5, 2.4, np.inf, 0.9, 1.7], [1, 2, 1, 1, 3, 2, 4]]
)


def conjugate(engine="conjugate"):
    return irjax.fit("inverse-rayleigh", TIMES, prior="theta=gamma:4,2", engine=engine)


@pytest.mark.quick
def test_conjugate_gradients_match_closed_forms():
    shape, rate, a = N + 4, T + 2, 0.5
    found = sensitivity.gradient(conjugate(), Estimate("theta", "linex:0.5"))
    in_shape, in_rate = np.log1p(a / rate) / a, -shape / (rate * (rate + a))
    expected = {
        "theta.shape": in_shape,
        "theta.rate": in_rate,
        "loss.a": shape / (a * (rate + a)) - shape * in_shape / a,
        "prior_power": 4 * in_shape + 2 * in_rate,
        "likelihood_power": N * in_shape + T * in_rate,
        "times": -2 * TIMES**-3 * in_rate,
        "counts": in_shape + TIMES**-2 * in_rate,
    }
    assert list(found.derivatives) == list(expected)
    for name, value in expected.items():
        np.testing.assert_allclose(found.derivatives[name], value, rtol=1e-10)
    assert found.elasticities["theta.shape"] == pytest.approx(4 / shape)


def test_conjugate_roots_are_differentiated_implicitly():
    shape, rate = N + 4, T + 2
    hpd, bound = gradients(conjugate(), [Interval("theta", 0.9, "hpd"), irjax.PredictionBound(0.1)])
    np.testing.assert_allclose(hpd.derivatives["theta.rate"], -hpd.value / rate, rtol=1e-10)
    # Differentiate the two conditions on the ends: equal densities, and 90% between them.
    ends, law = hpd.value * rate, stats.gamma(shape)
    mass = law.expect(lambda x: np.log(x) - special.digamma(shape), lb=ends[0], ub=ends[1], epsabs=1e-14)
    conditions = np.array([(shape - 1) / ends - 1, law.pdf(ends)]) * [-1, 1]
    expected = np.linalg.solve(conditions, [-np.diff(np.log(ends))[0], -mass]) / rate
    np.testing.assert_allclose(hpd.derivatives["theta.shape"], expected, rtol=1e-8)
    power = 10 ** (1 / shape)
    assert bound.derivatives["theta.shape"] == pytest.approx(
        bound.value * power * np.log(10) / (2 * shape**2 * (power - 1)), rel=1e-8
    )


@pytest.mark.parametrize(
    ("model", "fixed", "kernel"), [("ptir", "lam", priors.Gamma), ("rayleigh", "sigma", priors.RootInverseGamma)]
)
def test_quadrature_gradients_match_central_differences_under_every_kind_of_censoring(model, fixed, kernel):
    questions = [Estimate("reliability:2", "linex:1"), Interval("theta", 0.9, "hpd"), irjax.PredictionBound(0.1, 2, 5)]

    def fit(value=0.4, shape=2.0, stretch=0.0):
        bounds = EVERY_KIND[:2] * (1 + stretch * np.arange(7))
        data = Lifetimes.from_intervals(*bounds, EVERY_KIND[2])
        return irjax.fit(model, data, fix={fixed: value}, prior={"theta": kernel(shape, 1.0)})

    found, step = gradients(fit(), questions), 1e-3
    for keyword, centre, name in (("value", 0.4, fixed), ("shape", 2.0, "theta.shape"), ("stretch", 0.0, "times")):
        size = step / 10 if keyword == "stretch" else step
        above, below = (fit(**{keyword: centre + sign * size}).answers(questions) for sign in (1, -1))
        for ours, high, low in zip(found, above, below, strict=True):
            slope = (
                ours.derivatives[name] @ (ours.inputs[name] * np.arange(7))
                if name == "times"
                else ours.derivatives[name]
            )
            np.testing.assert_allclose(slope, (high.value - low.value) / (2 * size), rtol=1e-4)


def test_gradients_stay_finite_at_the_ends_of_lam_and_in_extreme_units():
    questions = [Estimate("beta"), Interval("scale")]
    for lam in (-1.0, 1.0):
        samples = [Lifetimes.from_intervals(*EVERY_KIND[:2] * unit, EVERY_KIND[2]) for unit in (1e-12, 1e12)]
        small, large = (gradients(irjax.fit("ptir", data, fix={"lam": lam}), questions) for data in samples)
        for ours, theirs in zip(small, large, strict=True):
            for name, elasticity in ours.elasticities.items():
                assert np.isfinite(elasticity).all()
                np.testing.assert_allclose(elasticity, theirs.elasticities[name], rtol=1e-4, atol=1e-6)


def test_a_defined_family_has_gradients_too():
    found = sensitivity.gradient(irjax.fit("weibull", TIMES), Estimate("scale", "absolute"))
    assert found.elasticities["times"].sum() == pytest.approx(1, rel=1e-5)


def test_draws_use_the_covariance_identity_and_state_its_error():
    exact, sampled = (sensitivity.gradient(conjugate(engine), Estimate("theta")) for engine in ("conjugate", "rwmh"))
    for name, slope in exact.derivatives.items():
        assert np.all(np.abs(sampled.derivatives[name] - slope) < 4 * sampled.errors[name] + 1e-9)
    assert 0 < sampled.errors["theta.shape"] < 0.05 * exact.derivatives["theta.shape"]


def test_a_missing_estimate_gets_a_message_and_a_sweep_marks_it():
    with pytest.raises(irjax.NoAnswerError, match="no gradient"):
        sensitivity.gradient(conjugate(), Estimate("theta", "linex:-50"))
    swept = sensitivity.sweep(conjugate(), Estimate("theta", "linex:1"), "loss.a", [1.0, -50.0])
    np.testing.assert_allclose(swept.value, [(N + 4) * np.log1p(1 / (T + 2)), np.nan])
    with pytest.raises(irjax.NoAnswerError, match="Narrow the box"):
        sensitivity.robust_range(conjugate(), Estimate("theta", "linex:1"), {"loss.a": (-50, 1)})
    with pytest.raises(irjax.InputError, match=r"'theta\.shape'"):
        sensitivity.sweep(conjugate(), Estimate("theta"), "theta.shap", [1.0])


def test_the_robust_range_matches_a_dense_grid_with_an_extreme_inside_a_face():
    def peaked(law):
        return 1 / (1 + (law.theta - 2.5) ** 2)

    found = sensitivity.robust_range(conjugate(), Estimate(peaked), {"theta.shape": (1, 15), "theta.rate": (1, 3)})
    thetas = np.linspace(0.05, 12, 600)
    grid = [
        np.trapezoid(stats.gamma.pdf(thetas, N + shape, scale=1 / (T + rate)) / (1 + (thetas - 2.5) ** 2), thetas)
        for shape, rate in itertools.product(np.linspace(1, 15, 281), np.linspace(1, 3, 9))
    ]
    assert found.converged and 1.1 < found.greatest_at["theta.shape"] < 14.9
    np.testing.assert_allclose([found.least, found.greatest], [min(grid), max(grid)], rtol=1e-5)


@pytest.mark.parametrize("criterion", ["worst", "average"])
@pytest.mark.quick
def test_tuning_fans_d_finds_the_best_multiple(criterion):
    options = {"prior": "quasi:1", "target": "inverse_theta", "criterion": criterion}
    tuned = sensitivity.tune_estimator("inverse-rayleigh", 10, [0.5, 2.0], {"d": (0, 6)}, **options)
    assert tuned.converged and tuned.inputs["d"] == pytest.approx(3, abs=1e-4)
    assert tuned.risk == pytest.approx((4 if criterion == "worst" else 2.125) / 11)


@pytest.mark.quick
def test_an_elicited_prior_gives_back_its_statement():
    found = sensitivity.elicit("rayleigh", Statement("reliability:500", 0.80, 0.95))
    rates = np.array(stats.gamma.interval(0.9, found.prior["theta"].shape, scale=1 / found.prior["theta"].rate))
    assert found.converged
    np.testing.assert_allclose(np.exp(-rates * 500**2), [0.95, 0.80], rtol=1e-6)


def test_two_statements_elicit_a_prior_on_two_parameters():
    prior = sensitivity.elicit(
        "weibull", [Statement("reliability:500", 0.80, 0.95), Statement("shape", 1.8, 2.4)]
    ).prior
    random = np.random.default_rng(0)
    scale, shape = (random.lognormal(prior[name].loc, prior[name].scale, 400_000) for name in ("scale", "shape"))
    np.testing.assert_allclose(
        np.quantile([np.exp(-((500 / scale) ** shape)), shape], [0.05, 0.95], axis=1).T,
        [[0.80, 0.95], [1.8, 2.4]],
        rtol=2e-3,
    )


@pytest.mark.parametrize(
    ("reliability", "shape", "level"),
    [((0.1, 0.9), (1.0, 3.0), 0.9), ((0.05, 0.998), (3.2, 6.8), 0.9), ((0.00492, 0.88963), (4.462, 5.244), 0.5)],
)
def test_a_vague_belief_about_a_reliability_is_met_in_both_tails(reliability, shape, level):
    beliefs = [Statement("reliability:1000", *reliability, level), Statement("shape", *shape, level)]
    prior = sensitivity.elicit("weibull", beliefs).prior
    shapes = stats.lognorm.ppf((np.arange(4000) + 0.5) / 4000, prior["shape"].scale, scale=np.exp(prior["shape"].loc))
    log_scales = np.log(1000) - np.log(-np.log(reliability))[:, None] / shapes  # that give each end, at each shape
    below = stats.norm.cdf(log_scales, prior["scale"].loc, prior["scale"].scale).mean(axis=1)
    np.testing.assert_allclose([below[0], 1 - below[1]], (1 - level) / 2, rtol=0.005)


def test_statements_that_no_prior_meets_are_refused():
    # With the scale independent of the shape, so vague a shape leaves this reliability vague too.
    with pytest.raises(irjax.NoAnswerError, match="No prior"):
        sensitivity.elicit("weibull", [Statement("reliability:500", 0.90, 0.91), Statement("shape", 0.5, 5.0)])
    with pytest.raises(irjax.InputError, match="lower < upper < 1"):
        sensitivity.elicit("rayleigh", Statement("reliability:500", 0.8, 1.2))
    with pytest.raises(irjax.InputError, match="one belief for each"):
        sensitivity.elicit("weibull", Statement("reliability:500", 0.8, 0.9))


def test_the_papers_gamma_priors_conflict_with_the_ball_bearings_only():
    prior = ["theta=gamma:0.1,0.2", "beta=gamma:0.3,0.4"]
    bearings = irjax.datasets.load("ball-bearings").lower
    p_values = [
        sensitivity.prior_conflict(irjax.fit("ptir", bearings / unit, fix={"lam": 0.7}, prior=prior))
        for unit in (1, 60)
    ]
    assert p_values[0] < 0.01 and p_values[1] > 0.5


def test_the_gradient_of_a_simulated_ptir_risk_matches_differences_on_common_samples():
    def squared_error(key, beta, rate):
        data = irjax.schemes.Complete(30).sample(key, irjax.PTIR(1.0, beta, 0.7))
        return (irjax.fit("ptir", data, fix=fix, prior={"beta": priors.Gamma(0.3, rate)}).estimate("beta") - beta) ** 2

    def risk(beta=1.5, rate=0.4):
        return float(errors(jax.random.split(jax.random.key(0), 200), np.full(200, beta), np.full(200, rate)).mean())

    fix, errors = {"lam": 0.7}, irjax.batched(squared_error)
    options = {"fix": fix, "prior": {"beta": priors.Gamma(0.3, 0.4)}, "replications": 200}
    found = sensitivity.simulated_risk("ptir", 30, {"theta": 1.0, "beta": 1.5}, Estimate("beta"), **options)
    assert found.value == pytest.approx(risk(), rel=1e-9)
    assert found.derivatives["truth.beta"] == pytest.approx((risk(beta=1.501) - risk(beta=1.499)) / 0.002, rel=1e-4)
    assert found.derivatives["beta.rate"] == pytest.approx((risk(rate=0.401) - risk(rate=0.399)) / 0.002, rel=1e-4)
