"""Laws other than the papers', against closed forms and SciPy."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions
from numpyro.distributions.constraints import positive
from scipy import integrate, optimize, special, stats

import irjax
from irjax import Estimate, Interval, Lifetimes, Status

pytestmark = pytest.mark.long

BEARINGS = irjax.datasets.load("ball-bearings")
EARLY_FAILURES = Lifetimes.from_times(
    [2, 15, 40, 300, 1100, 5e3, 2e4, 6e4], [1] * 5 + [0] * 3, [1] * 5 + [9e3, 8e3, 6e3]
)
LATE_ENTRY = Lifetimes.from_times(
    [28, 37, 19, 34, 41, 47, 52, 60], [1, 1, 0, 1, 1, 0, 1, 0], entry=[0, 0, 0, 30, 25, 40, 35, 45]
)


def textbook(name, parameters, **formula):
    return irjax.define_family(name, dict.fromkeys(parameters.split(), positive), **formula)


Burr = textbook("burr", "a b", cumulative_hazard=lambda t, a, b: a * jnp.log1p(t**b))
Lomax = textbook("lomax", "a s", cumulative_hazard=lambda t, a, s: a * jnp.log(1 + t / s))
CarefulLomax = textbook("careful-lomax", "a s", cumulative_hazard=lambda t, a, s: a * jnp.log1p(t / s))
Lindley = textbook("lindley", "c", log_cdf=lambda t, c: jnp.log(1 - (1 + c + c * t) / (1 + c) * jnp.exp(-c * t)))
Kundu = textbook("kundu", "shape rate", log_cdf=lambda t, shape, rate: jnp.log((1 - jnp.exp(-rate * t)) ** shape))


def weibull_mean(data, given_shape):
    """E of a function of the shape k, the failures r and T(k), under the default prior: scale^-k is Gamma(r, T)."""
    exact, entry = data.rows("exact"), 0 * data.lower if data.entry is None else data.entry
    failures, shapes = data.weights @ exact, np.geomspace(1e-4, 30, 20_001)[:, None]
    exposure = np.sum(data.weights * (data.lower**shapes - entry**shapes), axis=1)
    shapes, log_sum = shapes[:, 0], (data.weights * exact) @ np.log(data.lower)
    weights = special.softmax((failures - 1) * np.log(shapes) + shapes * log_sum - failures * np.log(exposure))
    kept = weights > 1e-60
    return weights[kept] @ given_shape(shapes[kept], failures, exposure[kept])


@pytest.mark.parametrize(("data", "time"), [(BEARINGS, 200.0), (EARLY_FAILURES, 1e5), (LATE_ENTRY, 40.0)])
def test_weibull_answers_match_the_one_dimensional_form(data, time):
    posterior = irjax.fit("weibull", data)
    expected = {
        "shape": lambda k, r, total: k,
        irjax.Reliability(time): lambda k, r, total: (1 + time**k / total) ** -r,
        irjax.Hazard(time): lambda k, r, total: k * time ** (k - 1) * r / total,
    }
    for target, given_shape in expected.items():
        assert posterior.estimate(target) == pytest.approx(weibull_mean(data, given_shape), rel=1e-6)
    first = posterior.predict(1, 10)
    bound = float(first.lower_bound(0.9))
    assert weibull_mean(data, lambda k, r, total: (1 + 10 * bound**k / total) ** -r) == pytest.approx(0.9, abs=1e-6)
    density = weibull_mean(
        data, lambda k, r, total: 10 * r * k * bound ** (k - 1) / total / (1 + 10 * bound**k / total) ** (r + 1)
    )
    assert first.density(bound) == pytest.approx(density, rel=1e-5)
    assert posterior.answer(Estimate("quantile:0.9", "entropy")).status == Status.DIVERGENT


def test_priors_far_wider_than_the_likelihood():
    posterior = irjax.fit("weibull", BEARINGS, prior=["scale=uniform:0,1000", "shape=uniform:0,1000"])
    scale, shape = np.meshgrid(np.linspace(40, 250, 400), np.linspace(0.3, 5, 300), sparse=True)
    weights = special.softmax(sum(stats.weibull_min.logpdf(t, shape, scale=scale) for t in BEARINGS.lower))
    for name, values in (("scale", scale), ("shape", shape)):
        assert posterior.estimate(name) == pytest.approx(np.sum(weights * values), rel=1e-5)


@pytest.mark.quick
def test_a_tight_lognormal_sample_has_the_textbook_posterior():
    logs = np.log([287, 291, 293, 298, 299, 301, 304, 306, 307, 314])
    posterior, root = irjax.fit("lognormal", np.exp(logs)), np.sqrt(10 * logs.var() / 2)
    assert posterior.estimate("sigma") == pytest.approx(root * special.gamma(4) / special.gamma(4.5), rel=1e-8)
    np.testing.assert_allclose(
        posterior.interval("mu"), stats.t.interval(0.95, 9, logs.mean(), stats.sem(logs)), rtol=1e-7
    )


@pytest.mark.parametrize(
    ("model", "law"),
    [
        ("gamma", lambda scale, shape: stats.gamma(shape, scale=scale)),
        ("log-logistic", lambda scale, shape: stats.fisk(shape, scale=scale)),
        ("generalised-exponential", lambda scale, shape: stats.exponweib(shape, 1, scale=scale)),
        ("weibull", lambda scale, shape: stats.weibull_min(shape, scale=scale)),
    ],
)
@pytest.mark.quick
def test_the_likelihood_of_every_kind_of_row_with_late_entry_matches_scipy(model, law):
    lower, upper = np.array([[2, 3, 5, 4, 0, 1, 0, 2.5], [2, 3, np.inf, np.inf, 1.5, 2.5, np.inf, 6]])
    count, entry = np.array([[1, 2, 3, 1, 2, 1, 4, 2], [0, 1, 2, 4, 0, 0.5, 0, 2.5]])
    family, reference = getattr(irjax, model.title().replace("-", ""))(1.7, 2.2), law(1.7, 2.2)
    terms = np.where(lower == upper, reference.pdf(lower), reference.sf(lower) - reference.sf(upper)) / reference.sf(
        entry
    )
    ours = jax.jit(irjax.log_likelihood)(family, Lifetimes.from_intervals(lower, upper, count, entry))
    assert ours == pytest.approx(count @ np.log(terms), rel=1e-11)


def test_a_users_generalised_exponential_has_both_means_and_the_built_in_one_agrees():
    def mass(rate, power=0, of_shape=False):  # given the rate, the shape is Gamma(23, total)
        total = -np.sum(np.log1p(-np.exp(-rate * BEARINGS.lower)))
        log_density = 22 * np.log(rate) - rate * BEARINGS.lower.sum() + total - 23 * np.log(total)
        return np.exp(log_density + 150) * (23 / total if of_shape else rate**power)

    whole, rate, shape = (integrate.quad(mass, 1e-4, 0.2, args, epsabs=0)[0] for args in ((0,), (1,), (0, True)))
    users, ours = irjax.fit(Kundu, BEARINGS), irjax.fit("generalised-exponential", BEARINGS)
    found = [users.estimate("shape"), users.estimate("rate"), ours.estimate("shape"), ours.estimate("inverse_scale")]
    np.testing.assert_allclose(found, np.array([shape, rate] * 2) / whole, rtol=1e-6)
    # The mean of the scale is infinite, but the textbook formula gives out before that shows.
    assert ours.answer(Estimate("scale")).status == Status.DIVERGENT
    assert users.answer(Estimate("inverse_rate")).status == Status.UNPROVED
    # So is a quantile's, at any shape below 1 / 23, although on the ridge itself the quantile shrinks.
    assert ours.answer(Estimate("quantile:0.1")).status == Status.DIVERGENT
    assert users.answer(Estimate("quantile:0.1")).status == Status.UNPROVED
    assert users.estimate("reliability:150") == pytest.approx(float(ours.estimate("reliability:150")), rel=1e-6)


@pytest.mark.parametrize(
    ("family", "reason"), [(Burr, "no maximum"), (CarefulLomax, "no maximum"), (Lomax, "no maximum|did not converge")]
)
def test_an_overflow_or_a_cancellation_is_no_maximum(family, reason):
    """On these data the first tends to a Pareto law, and the others to an exponential one.

    The last one's search ends in rounding noise, which differs between processors, and may not show the plateau.
    """
    with pytest.raises(irjax.NoAnswerError, match=reason):
        irjax.mle(family, BEARINGS)
    with pytest.raises(irjax.ImproperPosteriorError, match="levels off"):
        irjax.fit(family, BEARINGS)


@pytest.mark.parametrize(
    ("family", "law"), [(Burr, lambda a, b: stats.burr12(b, a)), (Lomax, lambda a, s: stats.lomax(a, scale=s))]
)
def test_textbook_formulas_find_the_maximum_where_there_is_one(family, law):
    times = law(1.5, 2.0).rvs(100, random_state=1)
    best = optimize.minimize(
        lambda logs: -law(*np.exp(logs)).logpdf(times).sum(), [0, 0], method="Nelder-Mead", tol=1e-11
    )
    np.testing.assert_allclose(list(irjax.mle(family, times).parameters.values()), np.exp(best.x), rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-2, 1.0, 30.0])
def test_a_textbook_lindley_law_in_several_units(unit):
    times = BEARINGS.lower * unit
    rates = np.linspace(0.2, 4, 4001) / times.mean()
    weights = special.softmax(45 * np.log(rates) - 23 * np.log1p(rates) - rates * times.sum())
    assert irjax.fit(Lindley, times).estimate("c") == pytest.approx(weights @ rates, rel=1e-6)


@pytest.mark.quick
def test_a_point_prior_is_refused_with_the_remedy():
    with pytest.raises(irjax.InputError, match="fix"):
        irjax.fit("weibull", BEARINGS, prior={"shape": distributions.Delta(2.0)})


def test_laws_posteriors_and_maxima_survive_pickling():
    names = ["Weibull", "Lognormal", "LogLogistic", "Gamma", "GeneralisedExponential", "Rayleigh", "PTIR"]
    laws = [getattr(irjax, name)(2.0, 0.5) for name in names] + [irjax.Exponential(2.0), irjax.InverseRayleigh(2.0)]
    for law in [*laws, Kundu(2.0, 0.5)]:
        again = pickle.loads(pickle.dumps(law))
        assert type(again) is type(law) and again.get_args() == law.get_args()
    for family in ("weibull", "lognormal", Kundu):
        results = irjax.fit(family, BEARINGS), irjax.mle(family, BEARINGS)
        posterior, found = pickle.loads(pickle.dumps(results))
        assert posterior.estimate("reliability:150") == results[0].estimate("reliability:150")
        assert found.parameters == results[1].parameters and type(found.law) is type(results[1].law)


def test_a_batch_keeps_the_means_of_theta_when_times_are_in_the_thousands():
    samples = 3000 * np.asarray(irjax.PTIR(1.0, 0.8).sample(jax.random.key(0), (60, 20)))
    answers = jax.jit(jax.vmap(lambda times: irjax.fit("frechet", times).answer(Estimate("theta"))))(samples)
    logs = np.log(samples)
    exists = logs.min(axis=1) < np.sum(logs - logs.min(axis=1, keepdims=True), axis=1)
    np.testing.assert_array_equal(answers.status, np.where(exists, Status.OK, Status.DIVERGENT))
    for row, value in zip(logs[exists], answers.value[exists], strict=True):
        k = np.geomspace(0.05, 300, 3000)
        log_sums = special.logsumexp(-k[:, None] * row, axis=1)
        log_weights = special.log_softmax(20 * np.log(k) - k * row.sum() - 20 * log_sums)
        assert np.log(value) == pytest.approx(special.logsumexp(log_weights + np.log(20) - log_sums), abs=1e-4)


def test_batched_tries_again_what_the_small_rule_loses():
    @jax.jit
    def ends_and_posterior(times):
        posterior = irjax.fit("weibull", times)
        return posterior.answer(Interval("shape", 1 - 1e-6)).value, posterior

    samples = np.random.default_rng(0).weibull(2.0, (3, 20))
    samples[2, 0] = -1.0
    assert np.isnan(jax.vmap(ends_and_posterior)(samples)[0]).all()
    retried, posteriors = irjax.batched(ends_and_posterior)(samples)
    assert np.isnan(retried[2]).all() and posteriors.status.tolist() == [Status.OK, Status.OK, Status.BAD_DATA]
    np.testing.assert_allclose(retried[0], irjax.fit("weibull", samples[0]).interval("shape", 1 - 1e-6), rtol=1e-3)


def test_a_weibull_study_keeps_every_replication():
    spec = {"model": "weibull", "truths": [{"scale": 1.0, "shape": 1.5}], "targets": ["reliability:0.8"], "mle": False}
    spec |= {"schemes": [{"type": "progressive", "removals": [2] * 10}], "replications": 4000}
    (row,) = irjax.study(spec).query("metric == 'mse'").itertuples()
    assert row.valid == 4000 and abs(row.value - 0.01578) < 3 * row.mcse


def test_a_users_function_is_followed_when_a_value_that_it_reads_changes():
    times, setting = np.array([1.0, 2.0, 4.0, 5.0]), {}
    power = textbook("power", "rate", cumulative_hazard=lambda t, rate: rate * t ** setting["value"])
    loss = irjax.losses.Custom(lambda e, g: jnp.maximum(setting["value"] * (e - g), g - e))

    def survival(law):
        return law.survival(jnp.array([setting["value"], 0.0]).sum())

    def shrunk(statistic, n):
        return (n - setting["value"]) / statistic

    posterior, theta = irjax.fit("inverse-rayleigh", times), stats.gamma(4, scale=1 / np.sum(times**-2))
    for setting["value"] in (2.0, 3.0):
        value = setting["value"]
        assert irjax.fit(power, times).estimate("rate") == pytest.approx(4 / np.sum(times**value), rel=1e-8)
        assert posterior.estimate(survival) == pytest.approx(theta.expect(lambda x, t=value: -np.expm1(-x / t**2)))
        assert posterior.estimate("theta", loss) == pytest.approx(theta.ppf(1 / (1 + value)), rel=1e-4)
        factor = 10 - value
        mse = factor**2 / 72 - 2 * factor / 9 + 1
        assert irjax.risk.frequentist("inverse-rayleigh", 10, 1.0, estimator=shrunk) == pytest.approx(mse)


@pytest.mark.parametrize(("model", "lam", "unit"), [("tir", 0.5, 1.0), ("frechet", 0.0, 1e7)])
def test_a_plain_batch_keeps_its_hpd_intervals(model, lam, unit):
    samples = unit * irjax.PTIR(1.0, 1.0, lam).sample(jax.random.key(0), (40, 30))
    lower, upper = jax.jit(jax.vmap(lambda times: irjax.fit(model, times).interval("theta", kind="hpd")))(samples)
    assert np.all(lower < upper)
