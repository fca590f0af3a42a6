import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import LogNormal
from scipy import optimize

import irjax
from irjax import Estimate, Lifetimes, Status, losses
from irjax._existence.decay import Paths, Verdict

pytestmark = pytest.mark.long

TIMES = np.array([0.6, 0.9, 1.2, 1.4, 2.0, 3.1])
SPREAD = np.log(TIMES / TIMES.min()).sum()


def exists(posterior, target, loss):
    """Whether the estimate is judged to exist, leaving aside how accurately the first rule can compute it."""
    from irjax._analysis.answering import respond_all
    from irjax._analysis.resolving import resolve

    status = respond_all(posterior._fit, [resolve(Estimate(target, loss), posterior._model)])[0][0].status
    return None if status in (Status.NOT_ESTABLISHED, Status.UNPROVED) else bool(status != Status.DIVERGENT)


def diverges(posterior, target, loss):
    return exists(posterior, target, loss) is False


def moment(power):
    return losses.GeneralEntropy(-power)


def assert_threshold(posterior, target, loss_at, bound, margin=0.02):
    assert exists(posterior, target, loss_at((1 - margin) * bound))
    assert diverges(posterior, target, loss_at((1 + margin) * bound))


@pytest.mark.quick
def test_gamma_posterior():
    posterior, rate = irjax.fit("inverse-rayleigh", TIMES), np.sum(TIMES**-2)
    assert_threshold(posterior, "theta", moment, -6.0)
    assert_threshold(posterior, "theta", losses.Linex, -rate)
    assert_threshold(posterior, "scale", moment, -12.0)
    assert_threshold(posterior, "hazard:1", moment, -rate)
    assert exists(posterior, "inverse_theta", "linex:1") and diverges(posterior, "inverse_theta", "linex:-0.01")
    assert diverges(posterior, "theta", "relative-linex:0.1")
    with pytest.raises(irjax.NoAnswerError, match="infinite"):
        posterior.estimate("inverse_theta", "linex:-1")


@pytest.mark.quick
def test_ptir_posterior():
    posterior = irjax.fit("ptir", TIMES, fix={"lam": 0.7})
    least = optimize.minimize_scalar(lambda k: np.sum(TIMES**-k), bounds=(0, 20)).fun
    assert_threshold(posterior, "theta", losses.Linex, -least)
    assert_threshold(posterior, "beta", losses.Linex, -2 * SPREAD)
    assert_threshold(posterior, "beta", moment, -6.0)
    assert_threshold(posterior, "reliability:50", moment, -SPREAD / np.log(50 / 0.6))
    assert diverges(posterior, "scale", "squared") and diverges(posterior, "quantile:0.1", "entropy")
    assert exists(posterior, "quantile:0.1", "absolute")
    late = irjax.fit("ptir", 100 * TIMES, fix={"lam": 0.7})
    assert_threshold(late, "theta", moment, SPREAD / np.log(60))
    assert diverges(late, "theta", "linex:-0.001")


def test_priors_and_censoring_shift_the_bounds():
    prior = ["theta=gamma:0.1,0.2", "beta=gamma:0.3,0.4"]
    assert_threshold(irjax.fit("ptir", 100 * TIMES, fix={"lam": 0.7}, prior=prior), "theta", losses.Linex, -0.2)
    censored = Lifetimes.from_times([0.1, 1.0, 2.0, 4.0], [0, 1, 1, 0], [5, 1, 1, 3])
    assert_threshold(irjax.fit("frechet", censored), "beta", losses.Linex, -2 * (np.log(2) + 3 * np.log(4)))


def test_rayleigh_posteriors():
    known, unknown = irjax.fit("rayleigh", TIMES), irjax.fit("shifted-rayleigh", TIMES)
    assert_threshold(known, "theta", moment, 12.0)
    assert_threshold(known, "reliability:2", moment, -np.sum(TIMES**2) / 4)
    assert_threshold(known, "hazard:2", losses.Linex, -np.sum(TIMES**2) / 4)
    assert diverges(known, "theta", "linex:-0.01")
    assert diverges(unknown, "sigma", "entropy") and diverges(unknown, "hazard:0.5", "entropy")
    assert exists(irjax.fit("shifted-rayleigh", TIMES, prior="hierarchical:1"), "sigma", "entropy")


def theta(law):
    return law.theta


def beta(law):
    return law.beta


def test_probing_a_users_function_agrees_with_the_rules():
    early, late = (irjax.fit("ptir", unit * TIMES, fix={"lam": 0.7}) for unit in (1, 100))
    assert_threshold(early, beta, losses.Linex, -2 * SPREAD)
    assert_threshold(early, beta, moment, -6.0)
    # The function sees theta itself, which overflows while the trend is still 3% from its limit.
    assert_threshold(late, theta, moment, SPREAD / np.log(60), margin=0.05)
    assert diverges(late, theta, "linex:-0.001")
    assert diverges(early, lambda law: law.icdf(0.5), "squared")


def test_probing_a_users_loss_family_and_prior():
    gamma = irjax.fit("inverse-rayleigh", TIMES)
    assert diverges(gamma, "theta", lambda e, g: jnp.expm1((e - g) ** 2))
    weibull = irjax.fit("weibull", irjax.datasets.load("ball-bearings"))
    assert diverges(weibull, "scale", "squared") and diverges(weibull, "quantile:0.1", "squared")
    assert exists(weibull, "shape", "precautionary") and exists(weibull, "reliability:50", "squared")
    tamed = irjax.fit("inverse-rayleigh", TIMES[:1], prior={"theta": LogNormal(0.0, 1.0)})
    assert exists(tamed, "inverse_theta", "precautionary") and diverges(tamed, "inverse_theta", "linex:-0.1")


@pytest.mark.parametrize(
    ("model", "data", "cause"),
    [
        ("inverse-rayleigh", Lifetimes.from_times([5.0, 8.0], [0, 0]), "no unit failed"),
        ("rayleigh", Lifetimes.from_times([5.0, 8.0], [0, 0]), "no unit failed"),
        ("weibull", Lifetimes.from_times([5.0, 8.0], [0, 0]), "no unit failed"),
        ("frechet", [10.0] * 6, "same time"),
        ("shifted-rayleigh", [10.0] * 6, "same time"),
        ("lognormal", [10.0] * 6, "same time"),
        ("frechet", Lifetimes.from_intervals([0, 0, 1, 3], [2, 4, np.inf, np.inf]), "left- and right-censored"),
    ],
)
def test_an_improper_posterior_is_refused_with_its_cause_and_remedy(model, data, cause):
    with pytest.raises(irjax.ImproperPosteriorError, match=f"{cause}.*proper prior"):
        irjax.fit(model, data)


def test_a_proper_prior_rescues_a_test_with_no_failures():
    posterior = irjax.fit("rayleigh", Lifetimes.from_times([5.0, 8.0], [0, 0]), prior="theta=root-inverse-gamma:3,11")
    assert posterior.estimate("theta", "precautionary") == pytest.approx(5.0)


def test_a_missing_estimate_has_no_gradient():
    def estimate(a):
        return irjax.fit("inverse-rayleigh", TIMES).estimate("inverse_theta", losses.Linex(a))

    assert np.isnan(jax.jit(jax.value_and_grad(estimate))(-1.0)).all()


@pytest.mark.parametrize("first", np.linspace(0.2, 0.34, 8))
def test_a_path_that_ends_just_after_its_ratio_has_turned_does_not_prove_a_mean(first):
    """Under Student's law exp(x) has no mean, but up to x = √20 it rises ever more slowly than the density falls."""
    x = first * 1.7 ** np.arange(14)
    log_density = -20 * np.log1p(x**2 / 20)
    ratios = np.diff(x) / -np.diff(log_density + np.log(x))
    last = 1 + np.argmax((ratios[1:] > 1.01 * ratios[:-1]) & (ratios[:-1] > 0)) + 1
    paths = Paths(np.where(x <= x[last], log_density, np.nan)[None], np.log(x)[None])
    assert paths.of_mean(x[None]) != Verdict.FINITE
    assert paths.of_mean(np.log(x)[None]) == Verdict.FINITE
