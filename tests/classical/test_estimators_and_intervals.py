"""Against SciPy's optimisers applied to the definitions, closed forms, and Meeker and Escobar's shock absorbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import irjax

pytestmark = pytest.mark.long

# Kilometres, from O'Connor's data as Meeker and Escobar (1998, table C.2) print them.
FAILED = [6700, 9120, 12200, 13150, 14300, 17520, 20100, 20900, 22700, 26510, 27490]
RUNNING = [6950, 7820, 8790, 9660, 9820, 11310, 11690, 11850, 11880, 12140, 12870, 13330, 13470, 14040, 17540, 17890]
RUNNING += [18450, 18960, 18980, 19410, 20100, 20150, 20320, 23490, 27410, 27890, 28100]
ABSORBERS = irjax.Lifetimes.from_times(FAILED + RUNNING, [1] * len(FAILED) + [0] * len(RUNNING))
TIED = np.array([0.4, 0.9, 0.9, 0.9, 1.3, 1.7, 2.2, 2.2, 3.9])


def definition(name, law):
    n, cdf = len(TIED), law.cdf(TIED)
    i = np.arange(1, n + 1)
    spacings = np.where(np.diff(TIED, prepend=0) > 0, np.diff(cdf, prepend=0), law.pdf(TIED))
    return {
        "mps": -np.log(spacings).sum() - np.log(1 - cdf[-1]),
        "ls": np.sum((cdf - i / (n + 1)) ** 2),
        "wls": np.sum((cdf - i / (n + 1)) ** 2 / (i * (n - i + 1))),
        "cvm": np.sum((cdf - (2 * i - 1) / (2 * n)) ** 2),
        "ad": -np.sum((2 * i - 1) * (np.log(cdf) + np.log(1 - cdf[::-1]))),
    }[name]


@pytest.mark.parametrize("name", ["mps", "ls", "wls", "cvm", "ad"])
def test_an_estimator_meets_its_definition_with_ties_in_counts_and_in_rows(name):
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-15}}
    best = optimize.minimize(lambda x: definition(name, stats.weibull_min(x[1], scale=x[0])), [1.8, 1.5], **options).x
    data = irjax.Lifetimes.from_times([2.2, 0.9, 0.4, 3.9, 1.3, 0.9, 1.7], count=[2, 2, 1, 1, 1, 1, 1])
    found = irjax.point_estimate("weibull", data, name).parameters
    np.testing.assert_allclose([found["scale"], found["shape"]], best, rtol=1e-6)


def test_times_that_nearly_coincide_give_the_answer_of_those_that_do():
    @jax.jit
    @jax.vmap
    def shapes(times, gap):
        spacings = irjax.point_estimate("weibull", times.at[1].set(times[0] * (1 + gap)), "mps")
        narrow = irjax.mle("weibull", irjax.Lifetimes(times, times * (1 + gap), None, ("interval",)))
        return spacings.parameters["shape"], narrow.parameters["shape"]

    times = np.random.default_rng(0).weibull(1.5, (50, 30))
    tied = shapes(times, np.zeros(50))[0]
    exact = [stats.weibull_min.fit(row, floc=0)[0] for row in times]
    for gap in (1e-6, 1e-9, 1e-12, 3e-16):
        np.testing.assert_allclose(shapes(times, np.full(50, gap)), [tied, exact], rtol=1e-4)


@pytest.mark.parametrize(("model", "standard"), [("weibull", stats.gumbel_l), ("lognormal", stats.norm)])
def test_narrow_intervals_in_single_precision(model, standard):
    """Lives of 10,000 ± 5 known to the hour, and lives whose bounds round to one number. One more unit is running."""

    def reliability_on_a_grid(lower, upper):
        """The default prior is flat in the location of log life, and in the log of its spread."""
        logs, steps = np.log(lower), np.linspace(-1, 1, 161)
        location, spread = logs.mean() + 2 * logs.std() * steps[:, None], logs.std() * np.exp(1.5 * steps)

        def survival(times):
            return standard.sf((np.log(times)[:, None, None] - location) / spread)

        weights = np.prod((survival(lower) - survival(upper)) / (upper - lower)[:, None, None], axis=0)
        weights *= survival([9990.0])[0]
        return np.average(survival([10_000.0])[0], weights=weights)

    tight, wide = np.floor(np.random.default_rng(1).normal(10_000, 5, 30)), np.linspace(3000, 20_000, 30)
    for lower, upper in ((tight, tight + 1), (wide, wide + 1e-6)):
        data = irjax.Lifetimes.from_intervals(np.append(lower, 9990.0), np.append(upper, np.inf))
        with jax.enable_x64(False):
            found = float(irjax.fit(model, data).estimate("reliability:10000"))
        assert found == pytest.approx(reliability_on_a_grid(lower, upper), abs=1e-3)


def test_float32_never_claims_that_there_is_no_maximum():
    with jax.enable_x64(False), pytest.raises(irjax.NoAnswerError, match=r"may be none.*Use float64"):
        irjax.mle("weibull", [2.0, 2.0, 2.0])


@pytest.mark.quick
def test_estimators_without_an_agreed_form_under_censoring_refuse():
    with pytest.raises(irjax.InputError, match="Use mle or mps"):
        irjax.point_estimate("weibull", ABSORBERS, "cvm")
    fluid = irjax.point_estimate("weibull", irjax.datasets.load("insulating-fluid-progressive"), "mps")
    assert float(fluid.parameters["shape"]) == pytest.approx(0.75942215, rel=1e-6)


@pytest.mark.quick
def test_the_published_shock_absorber_bounds():
    found = irjax.confidence_interval("weibull", ABSORBERS, "scale", "log-wald")
    assert float(irjax.mle("weibull", ABSORBERS).parameters["scale"]) == pytest.approx(27718.72, abs=0.01)
    np.testing.assert_allclose(found[:2], [22347.77, 34380.49], atol=0.01)


def test_the_profile_of_a_reliability_and_its_wald_interval_on_the_logit():
    def log_likelihood(logit, shape):
        law = stats.weibull_min(shape, scale=1e4 / (-special.log_expit(logit)) ** (1 / shape))
        return law.logpdf(FAILED).sum() + law.logsf(RUNNING).sum()

    def profile(logit):
        return -optimize.minimize_scalar(
            lambda k: -log_likelihood(logit, k), bounds=(0.5, 9), options={"xatol": 1e-9}
        ).fun

    top = optimize.minimize_scalar(lambda logit: -profile(logit), bounds=(1, 6), options={"xatol": 1e-8})
    ends = [optimize.brentq(lambda x: -2 * (top.fun + profile(x)) - 3.841458821, top.x, far) for far in (1, 6)]
    found = irjax.confidence_interval("weibull", ABSORBERS, "reliability:10000")
    np.testing.assert_allclose(found[:2], special.expit(ends), rtol=1e-7)
    error = 0.01 / np.sqrt(-2 * top.fun - profile(top.x + 0.01) - profile(top.x - 0.01))
    found = irjax.confidence_interval("weibull", ABSORBERS, "reliability:10000", "log-wald")
    np.testing.assert_allclose(found[:2], special.expit(top.x + 1.959964 * error * np.array([-1, 1])), rtol=1e-5)


def test_a_profile_can_be_unbounded_and_wald_does_not_hold_for_a_threshold():
    """With a unit or two found failed at each inspection, ever flatter laws fit almost as well."""
    data = irjax.Lifetimes.from_intervals([0, 1, 0, 2], [1, np.inf, 2, np.inf], [1, 9, 2, 8])
    found = irjax.confidence_interval("weibull", data, "scale")
    assert found.upper == np.inf and 2 < found.lower < 3
    with pytest.raises(irjax.NoAnswerError, match="threshold"):
        irjax.confidence_interval("shifted-rayleigh", TIED + 2, "theta", "wald")


@pytest.mark.quick
def test_both_bootstraps_of_an_exponential_scale_under_the_datas_own_type_ii_plan():
    """The refit over the estimate is Gamma(r) / r, so the studentised interval is the exact one."""
    data, ratios = irjax.Lifetimes.progressive([1.0, 2, 3, 4, 5, 6], [0, 0, 0, 0, 0, 4]), stats.gamma(6, scale=1 / 6)
    tails = ratios.ppf([0.05, 0.95])
    for kind, exact in (("bootstrap-p", 7.5 * tails), ("bootstrap-t", 7.5 / tails[::-1])):
        found = irjax.confidence_interval("exponential", data, "scale", kind, 0.9, resamples=4000)
        np.testing.assert_allclose(found[:2], exact, rtol=0.05)


def test_refits_with_no_failure_are_counted():
    data, plan = irjax.Lifetimes.from_times([0.5, 1.0], [1, 0], [1, 9]), irjax.schemes.TypeI(10, 1.0)
    found = irjax.confidence_interval("exponential", data, "scale", "bootstrap-p", scheme=plan)
    assert found.failed_refits == pytest.approx(1000 * np.exp(-10 / 9.5), abs=50)


def test_estimates_and_ends_have_the_gradient_that_a_change_of_unit_implies():
    def figures(unit):
        times = unit * jnp.array([0.4, 0.9, 1.3, 2.2])
        ends = [irjax.confidence_interval("exponential", times, "scale", kind).upper for kind in ("wald", "profile")]
        return jnp.stack([irjax.point_estimate("exponential", times, "ad").parameters["scale"], *ends])

    values, slopes = jax.jit(lambda unit: jax.jvp(figures, (unit,), (unit,)))(2.0)
    np.testing.assert_allclose(slopes, values, rtol=1e-4)


def test_a_standard_error_moves_with_the_curvature():
    """It is the total time over failures^1.5."""

    def error(failures):
        data = irjax.Lifetimes.from_times([1.0, 2.0], [1, 0], jnp.stack([failures, 3.0]))
        return irjax.mle("exponential", data).standard_errors["scale"]

    assert float(jax.jit(jax.grad(error))(4.0)) == pytest.approx(4**-1.5 - 1.5 * 10 * 4**-2.5)
