"""Cases that lie outside the usual menu, each against a calculation of its own."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import irjax

pytestmark = pytest.mark.long

TRUNCATED = irjax.Lifetimes.from_times([210.0, 380, 455, 610, 700, 845, 930, 1100], recorded_until=[1500.0] * 8)
PRIORS = ["scale=lognormal:7,1", "shape=lognormal:0.5,1"]


def said_by(function, *arguments, **named):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        function(*arguments, **named)
    return " ".join(str(warning.message) for warning in said)


@pytest.mark.quick
def test_stacked_data_have_a_log_likelihood_each():
    samples = [[1.0, 2.0, 3.0], [0.5, 4.0], [2.5]]
    stacked, scales = irjax.Lifetimes.stack(samples), np.array([1.0, 2.0, 3.0])
    table = np.array([[stats.weibull_min(1.5, scale=s).logpdf(times).sum() for times in samples] for s in scales])
    for scale, expected in ((2.0, table[1]), (scales, np.diag(table)), (scales[:, None], table)):
        np.testing.assert_allclose(irjax.log_likelihood(irjax.Weibull(scale, 1.5), stacked), expected)
    with pytest.raises(irjax.InputError, match="does not broadcast"):
        irjax.log_likelihood(irjax.Weibull(scales[:2], 1.5), stacked)


def test_replacement_of_parts_that_were_burned_in():
    """The Rayleigh's rate has a gamma posterior, so the mean cost rate is a double integral."""
    times, age = np.array([3.0, 5.0, 6.0, 7.5, 9.0, 11.0]), 2.0
    rates = stats.gamma(6, scale=1 / np.sum(times**2)).ppf((np.arange(4000) + 0.5) / 4000)

    def cost(further):
        def surviving(t):
            return np.exp(-rates * ((age + t) ** 2 - age**2))

        return np.mean((5 - 4 * surviving(further)) / integrate.quad_vec(surviving, 0, further)[0])

    best = optimize.minimize_scalar(cost, bounds=(1, 15))
    found = irjax.fit("rayleigh", times).at_age(age).replacement(5.0)
    np.testing.assert_allclose([found.age, found.cost_rate], [best.x, best.fun], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_no_cost_rate_is_given_where_late_entry_hides_vanishing_lives():
    """Given a Weibull shape k, E 1 / mean life is Γ(r + 1/k) / (Γ(r) Γ(1 + 1/k) T^(1/k)), with T = Σ t^k - entry^k.

    If every unit entered late, T vanishes with k, and that outgrows a lognormal prior. One unit watched from new
    keeps T above 1.
    """
    random = np.random.default_rng(1)
    entry = random.uniform(0.3, 0.9, 200)
    times = (entry**2.5 + random.exponential(size=200)) ** 0.4

    def policy(entry):
        data = irjax.Lifetimes.from_times(times, entry=entry)
        return irjax.fit("weibull", data, prior="shape=lognormal:1,0.5").replacement(5.0)

    with pytest.raises(irjax.NoAnswerError, match="does not exist"):
        policy(entry)
    entry[0] = 0.0
    k = np.geomspace(0.01, 8, 2001)
    log_exposure = np.log(np.sum(times ** k[:, None] - entry ** k[:, None], axis=1))
    log_weights = 199 * np.log(k) + k * np.log(times).sum() - 200 * log_exposure + stats.norm(1, 0.5).logpdf(np.log(k))
    log_rates = special.gammaln(200 + 1 / k) - special.gammaln(200) - special.gammaln(1 + 1 / k) - log_exposure / k
    expected = 5 * special.softmax(log_weights) @ np.exp(log_rates)
    assert policy(entry).failure_cost_rate == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_no_cost_rate_is_given_where_a_flat_effect_allows_vanishing_lives():
    """Units failed at the middle level only. By a dense grid, the mean cost rate in use is above 1e39."""
    times = [40.0, 55.0, 61.0, 70.0, 76.0, 77.0, 77.0, 2.5]
    columns = {"x": [2.0] * 6 + [1.0, 3.0]}
    data = irjax.Lifetimes.from_times(times, [1] * 5 + [0] * 3, [1] * 5 + [10, 10, 3], covariates=columns)
    with pytest.raises(irjax.NoAnswerError, match="may not exist"):
        irjax.fit("weibull", data, covariates={"x": "linear"}, at={"x": 0.0}).replacement(5.0)


def test_truncation_hides_a_defective_fraction():
    with pytest.raises(irjax.ImproperPosteriorError, match="what share of the units can fail"):
        irjax.fit("defective:weibull", TRUNCATED, prior=PRIORS)
    with pytest.raises(irjax.NoAnswerError, match="no maximum"):
        irjax.mle("defective:weibull", TRUNCATED)
    with pytest.warns(irjax.IrjaxWarning, match="comes from the prior"):
        posterior = irjax.fit("defective:weibull", TRUNCATED, prior=[*PRIORS, "fraction=beta:2,6"])
    assert float(posterior.estimate("fraction")) == pytest.approx(0.25, abs=0.003)


def test_the_priors_that_an_average_names_do_work():
    with pytest.raises(irjax.ImproperPosteriorError) as refusal:
        irjax.fit_average("weibull,lognormal", TRUNCATED)
    weights = irjax.fit_average("weibull,lognormal", TRUNCATED, prior=list(refusal.value._working_priors)).weights
    assert float(weights.sum()) == pytest.approx(1) and weights.min() > 0.1


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_a_covariate_in_unix_seconds_keeps_its_digits_in_single_precision():
    random = np.random.default_rng(0)
    seconds = 1000 * random.random(30)
    lives = 100 * random.weibull(2, 30) * np.exp(seconds / 1000)

    def estimates(origin):
        data = irjax.Lifetimes.from_times(lives, covariates={"at": origin + seconds})
        found = irjax.mle("weibull", data, covariates={"at": "linear"}, at={"at": origin + 1100})
        return [float(value) for value in found.parameters.values()]

    expected = estimates(0.0)
    with jax.enable_x64(False):
        np.testing.assert_allclose(estimates(1.7e9), expected, rtol=1e-3)


def test_few_units_with_three_covariates_seldom_raise_an_alarm():
    random, alarms = np.random.default_rng(0), 0
    for units in [15] * 20 + [25] * 20:
        columns = dict(zip("abc", random.normal(size=(3, units)), strict=True))
        data = irjax.Lifetimes.from_times(random.lognormal(columns["a"] / 2, 0.3), covariates=columns)
        relations, use = dict.fromkeys("abc", "linear"), dict.fromkeys("abc", 0.0)
        alarms += bool(said_by(irjax.mle, "lognormal", data, covariates=relations, at=use))
    assert alarms <= 3


def test_early_failures_at_the_hot_levels_are_not_blamed_on_the_clean_one():
    random, celsius = np.random.default_rng(1), np.repeat([60.0, 90.0, 120.0], 40)
    early = (celsius > 60) & (random.random(120) < 0.25)
    lives = random.lognormal(9 - celsius / 40, 0.25) * np.where(early, 0.05, 1.0)
    data = irjax.Lifetimes.from_times(lives, covariates={"celsius": celsius})
    said = said_by(irjax.mle, "lognormal", data, covariates={"celsius": "linear"}, at={"celsius": 25})
    assert "look for those at celsius = 90 and 120" in said and "emove" not in said


def test_a_demonstration_under_a_prior_on_the_shape_reaches_its_confidence():
    plan = irjax.plan.demonstration(0.9, 0.9, units=6, shape="lognormal:0.7,0.5")

    def passing(z):
        return stats.norm.pdf(z) * 0.9 ** (6 * plan.lives ** np.exp(0.7 + 0.5 * z))

    confidence = 1 - integrate.quad(passing, -8, 8)[0]
    assert confidence >= 0.9 and plan.achieved_confidence == pytest.approx(confidence, abs=2e-5)


def test_a_plan_for_precision_keeps_to_its_limit():
    with pytest.raises(irjax.InputError, match="at most 10,000,000 units"):
        irjax.plan.precision("exponential", {"scale": 1.0}, "scale", ratio=2.0, units=10**7 + 1)


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_a_mixture_keeps_the_part_of_a_mode_that_its_order_cuts_off():
    """The reference is plain importance sampling with no order, about the mode of the unordered posterior."""
    random = np.random.default_rng(100)
    lives = np.where(random.random(40) < 0.25, 300 * random.weibull(0.5, 40), 1000 * random.weibull(9, 40))
    times, failed = np.minimum(lives, 1100), lives <= 1100

    def log_density(x):
        x, terms = np.atleast_2d(x), []
        for log_scale, log_shape, logit in ((x[:, :1], x[:, 1:2], x[:, 4:]), (x[:, 2:3], x[:, 3:4], -x[:, 4:])):
            z = np.minimum(np.exp(log_shape) * (np.log(times) - log_scale), 300)
            terms.append(failed * (z + log_shape) - np.exp(z) - np.logaddexp(0, -logit))
        prior = stats.norm([6, 0.3, 6, 0.3], [3, 1, 3, 1]).logpdf(x[:, :4]).sum(axis=1) + stats.logistic.logpdf(x[:, 4])
        return np.logaddexp(*terms).sum(axis=1) + prior

    mode = optimize.minimize(lambda x: -log_density(x)[0], [6.0, -0.7, 6.9, 2.2, -1.0])
    proposal = stats.multivariate_t(mode.x, 2 * mode.hess_inv, df=3, seed=0)
    x = proposal.rvs(300_000)
    x = x[np.abs(x - mode.x).max(axis=1) < 15]
    weights = np.exp(log_density(x) - proposal.logpdf(x) + mode.fun)
    lasting = np.exp(-np.exp(np.minimum(np.exp(x[:, [1, 3]]) * (np.log(2000) - x[:, [0, 2]]), 300)))
    reliability = np.sum(lasting * np.asarray(jax.nn.sigmoid(jnp.array([1, -1]) * x[:, 4:])), axis=1)
    prior = [f"{name}{i}=lognormal:{numbers}" for name, numbers in (("scale", "6,3"), ("shape", "0.3,1")) for i in "12"]
    posterior = irjax.fit("mixture:weibull,weibull", irjax.Lifetimes.from_times(times, failed), prior=prior)
    upper = float(posterior.interval("reliability:2000")[1])
    assert np.average(reliability > upper, weights=weights) == pytest.approx(0.025, abs=0.003)


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_a_system_withholds_what_its_modes_would():
    """Every unit entered late. The B10 life's lower bound then moves with the cut that the shape's prior has."""
    random = np.random.default_rng(3)
    entry = random.uniform(30, 90, 60)
    data = irjax.Lifetimes.from_times(100 * ((entry / 100) ** 2.5 + random.exponential(size=60)) ** 0.4, entry=entry)
    modes = random.choice(["seal", "spring"], 60)
    system = irjax.fit_modes("weibull", data, modes)
    early = irjax.Interval("quantile:0.1")
    assert system.modes["seal"].answer(early).status == system.answer(early).status == irjax.Status.BOUNDS_MATTER
    assert system.at_age(60.0).answer(irjax.Interval("reliability:20")).status == irjax.Status.OK
    with pytest.raises(irjax.NoAnswerError, match="does not exist"):
        irjax.fit_modes("weibull", data, modes, prior="shape=lognormal:1,0.5").replacement(5.0)
