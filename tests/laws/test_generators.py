"""The generators against mpmath, and the properties of laws against SciPy."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.scipy.special import betainc, betaln, gammaln
from numpyro.distributions.constraints import positive
from scipy import integrate, optimize, special, stats

import irjax
from irjax._families.builtin import BUILT
from irjax._families.naming import BY_KEYWORD, law_of

pytestmark = pytest.mark.long


def weibull(t):
    hazard = (t / 2) ** mp.mpf(1.5)
    return -mp.expm1(-hazard), mp.exp(-hazard), 1.5 * hazard / t * mp.exp(-hazard)


def inverse_rayleigh(t):
    return mp.exp(-2 / t**2), -mp.expm1(-2 / t**2), 4 / t**3 * mp.exp(-2 / t**2)


def log_of(small, other):
    return mp.log(small) if small < 0.5 else mp.log1p(-other)


def exponentiated(law, t, power):
    f, s, density = law(t)
    return f**power, -mp.expm1(power * log_of(f, s)), power * f ** (power - 1) * density


def lehmann(law, t, alpha):
    f, s, density = law(t)
    return -mp.expm1(alpha * log_of(s, f)), s**alpha, alpha * s ** (alpha - 1) * density


def transmuted(law, t, lam):
    f, s, density = law(t)
    return f * (f + (1 + lam) * s), s * (s + (1 - lam) * f), ((1 - lam) * f + (1 + lam) * s) * density


def marshall_olkin(law, t, tilt):
    f, s, density = law(t)
    return f / (f + tilt * s), tilt * s / (f + tilt * s), tilt * density / (f + tilt * s) ** 2


def alpha_power(law, t, base):
    (f, s, density), c = law(t), mp.log(base)
    if c == 0:
        return f, s, density
    return mp.expm1(c * f) / (base - 1), base**f * mp.expm1(c * s) / (base - 1), c * base**f / (base - 1) * density


def powered(law, t, beta):
    f, s, density = law(t**beta)
    return f, s, beta * t ** (beta - 1) * density


def inverse(law, t):
    f, s, density = law(1 / t)
    return s, f, density / t**2


NEAR_NEUTRAL = (1.0, 1 + 2.0**-40, 1 - 2.0**-12, 1.1)
GENERATORS = {
    exponentiated: (2.0**-7, 0.5, *NEAR_NEUTRAL, 2.0**30),
    lehmann: (2.0**-7, 0.5, *NEAR_NEUTRAL, 2.0**30),
    transmuted: (-1.0, -0.4, 0.0, 2.0**-40, 0.7, 1.0),
    marshall_olkin: (2.0**-30, 0.5, *NEAR_NEUTRAL, 2.0**30),
    alpha_power: (2.0**-60, 0.5, *NEAR_NEUTRAL, 2.0**60),
    powered: (0.125, *NEAR_NEUTRAL, 3.0),
    inverse: (None,),
}
BASES = {weibull: ("weibull", (2.0, 1.5)), inverse_rayleigh: ("inverse-rayleigh", (2.0,))}


@jax.jit
def formulas(law, times):
    log_odds = law.log_cdf(times) - law.log_survival(times)
    back = law._law.log_time_at(log_odds)
    return law.log_cdf(times), law.log_survival(times), law.log_prob(times), law.log_hazard(times), back


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("generator", GENERATORS)
def test_a_generator_keeps_ten_digits_in_both_tails(generator, base):
    name, parameters = BASES[base]
    family, times = getattr(irjax, generator.__name__)(name), np.geomspace(1e-8, 1e8, 33)
    for value in GENERATORS[generator]:
        own = () if value is None else (value,)
        with mp.workdps(120):
            exact = [generator(base, mp.mpf(t), *map(mp.mpf, own)) for t in times]
            logs = [[log_of(f, s), log_of(s, f), mp.log(density), mp.log(density / s)] for f, s, density in exact]
        wanted = np.array(logs, dtype=float).T
        *found, log_times = formulas(family(*parameters, *own), times)
        np.testing.assert_allclose(found[:2], wanted[:2], rtol=1e-10, atol=1e-300, err_msg=str(value))
        np.testing.assert_allclose(found[2:], wanted[2:], rtol=1e-10, atol=1e-10, err_msg=str(value))
        np.testing.assert_allclose(log_times, np.log(times), rtol=1e-10, atol=1e-10, err_msg=str(value))


@pytest.mark.parametrize("generator", [exponentiated, lehmann, transmuted, marshall_olkin, alpha_power, powered])
@pytest.mark.quick
def test_derivatives_are_right_at_the_neutral_value(generator):
    family, neutral = getattr(irjax, generator.__name__)("weibull"), float(generator is not transmuted)

    def log_density(value):
        return family(2.0, 1.5, value).log_prob(3.0)

    found = jax.jit(lambda x: (jax.grad(log_density)(x), jax.hessian(log_density)(x)))(neutral)
    with mp.workdps(60):
        wanted = [mp.diff(lambda x: mp.log(generator(weibull, mp.mpf(3), x)[2]), neutral, n, h=1e-15) for n in (1, 2)]
    np.testing.assert_allclose(found, np.array(wanted, dtype=float), rtol=1e-9, atol=1e-12)


@pytest.mark.quick
def test_the_command_lists_every_keyword():
    assert {keyword: kind.takes for keyword, kind in BY_KEYWORD.items()} == BUILT


@pytest.mark.quick
def test_a_parameter_whose_name_is_taken_is_numbered():
    assert list(irjax.transmuted("ptir").arg_constraints) == ["theta", "beta", "lam", "lam_2"]


def test_the_generated_ptir_gives_the_answers_of_the_built_in_one():
    data = irjax.datasets.load("ball-bearings")
    questions = [
        *(irjax.Estimate("theta", loss) for loss in ("squared", "precautionary", "linex:-2", "absolute")),
        irjax.Estimate("quantile:0.1"),
        irjax.Estimate("hazard:50", "entropy"),
        irjax.Interval("beta", 0.9, "hpd"),
    ]
    built_in, generated = (
        irjax.fit(name, data, fix={"lam": 0.7}) for name in ("ptir", "transmuted:powered:inverse-rayleigh")
    )
    assert generated.propriety == "proved"
    for wanted, found in zip(built_in.answers(questions), generated.answers(questions), strict=True):
        assert found.status == wanted.status
        np.testing.assert_allclose(found.value, wanted.value, rtol=2e-4)


OWN_WEIBULL = irjax.define_family(
    "own", {"rate": positive, "alpha": positive}, cumulative_hazard=lambda time, rate, alpha: rate * time**alpha
)


@pytest.mark.parametrize(
    ("family", "names"),
    [
        ("powered:weibull", "scale and shape and beta"),
        ("lehmann:weibull", "scale and alpha"),
        ("exponentiated:inverse-rayleigh", "theta and power"),
        ("marshall-olkin:log-logistic", "scale and tilt"),
        (lambda: irjax.lehmann(OWN_WEIBULL), "rate and alpha_2"),
    ],
)
@pytest.mark.quick
def test_a_law_that_is_not_identified_says_so(family, names):
    assert " and ".join(law_of(family if isinstance(family, str) else family()).search.confounded) == names


@pytest.mark.parametrize("name", ["exponentiated:weibull", "lehmann:exponentiated:lognormal", "alpha-power:ptir"])
def test_a_law_that_is_identified_is_not_refused(name):
    assert not law_of(name).search.confounded


@pytest.mark.parametrize(
    ("name", "cause"), [("lehmann:exponential", "not identified"), ("marshall-olkin:exponential", "as tilt runs")]
)
def test_an_improper_default_posterior_names_priors_that_work(name, cause):
    data = irjax.datasets.load("relief-times")._at_rows(np.arange(6))
    with pytest.raises(irjax.ImproperPosteriorError, match=cause) as refusal:
        irjax.fit(name, data)
    with pytest.warns(irjax.IrjaxWarning):
        posterior = irjax.fit(name, data, prior=refusal.value._working_priors)
    assert 0.2 < posterior.estimate("quantile:0.5", "absolute") < 3


def test_the_mle_of_a_law_that_is_not_identified_is_refused_until_a_parameter_is_fixed():
    with pytest.raises(irjax.NoAnswerError, match="scale and alpha can move together"):
        irjax.mle("lehmann:exponential", [1.0, 2.0, 3.0])
    assert irjax.mle("lehmann:exponential", [1.0, 2.0, 3.0], fix={"alpha": 2}).parameters["scale"] == pytest.approx(4)


LENGTH_BIASED = irjax.define_family(
    "length-biased",
    {"scale": positive, "shape": positive},
    log_density=lambda t, scale, shape: (
        jnp.log(shape / scale) + shape * jnp.log(t / scale) - (t / scale) ** shape - gammaln(1 + 1 / shape)
    ),
)
PROPERTIES = {
    "exponentiated": (lambda: irjax.exponentiated("weibull")(2.0, 0.8, 3.0), stats.exponweib(3.0, 0.8, scale=2.0)),
    "narrow": (lambda: irjax.Weibull(5.0, 300.0), stats.weibull_min(300.0, scale=5.0)),
    "inverse": (lambda: irjax.inverse("gamma")(0.5, 4.5), stats.invgamma(4.5, scale=2.0)),
    "own": (lambda: OWN_WEIBULL(1.0, 1.7), stats.weibull_min(1.7)),
    "density": (lambda: LENGTH_BIASED(2.0, 1.5), stats.gengamma(1 + 1 / 1.5, 1.5, scale=2.0)),
    "threshold": (lambda: irjax.threshold("lognormal")(0.0, 1.2, 10.0), stats.lognorm(1.2, loc=10.0)),
}


@pytest.mark.parametrize("name", PROPERTIES)
def test_properties_agree_with_scipy(name):
    law, peer = PROPERTIES[name][0](), PROPERTIES[name][1]

    def mean_of(function):
        def integrand(log_odds):
            time = peer.ppf(special.expit(log_odds)) if log_odds < 0 else peer.isf(special.expit(-log_odds))
            return function(time) * special.expit(log_odds) * special.expit(-log_odds)

        return integrate.quad(integrand, -35, 400, points=[-5, 0, 5, 30], epsabs=0, epsrel=1e-10, limit=200)[0]

    mean = mean_of(lambda t: t)
    second, third, fourth = (mean_of(lambda t, n=n: (t - mean) ** n) for n in (2, 3, 4))
    mode = optimize.minimize_scalar(lambda t: -peer.logpdf(t), bounds=peer.ppf([1e-4, 0.9]), options={"xatol": 1e-12}).x
    found = law.mean, law.variance, law.skewness, law.kurtosis, law.mode, law.entropy(), law.renyi_entropy(0.5)
    entropies = -mean_of(peer.logpdf), 2 * np.log(mean_of(lambda t: np.exp(-peer.logpdf(t) / 2)))
    wanted = mean, second, third / second**1.5, fourth / second**2, mode, *entropies
    np.testing.assert_allclose(found, wanted, rtol=2e-5)


def test_properties_are_infinite_where_they_do_not_exist():
    law = irjax.transmuted("log-logistic")(1.0, jnp.array([0.9, 1.5, 2.5, 3.5, 4.5]), 0.3)
    found = np.array([law.mean, law.variance, law.skewness, law.kurtosis])
    assert np.array_equal(np.isinf(found), np.arange(5) <= np.arange(4)[:, None]) and not np.isnan(found).any()
    steep = irjax.Weibull(1.0, jnp.array([0.4, 0.6, 1.0]))
    assert np.array_equal(steep.renyi_entropy(2.0) == -np.inf, [True, False, False]) and not steep.mode.any()


def test_properties_are_differentiable():
    def properties(shape):
        law = irjax.lehmann("weibull")(1.0, shape, 1.0)
        return jnp.stack([law.mean, law.mode, law.entropy()])

    def exact(k):
        return jnp.stack(
            [jnp.exp(gammaln(1 + 1 / k)), (1 - 1 / k) ** (1 / k), np.euler_gamma * (1 - 1 / k) - jnp.log(k)]
        )

    np.testing.assert_allclose(jax.jit(jax.jacrev(properties))(2.5), jax.jacrev(exact)(2.5), rtol=1e-7)


def test_a_law_from_its_density_has_both_tails_and_takes_censored_data():
    peer, law, times = PROPERTIES["density"][1], LENGTH_BIASED(2.0, 1.5), np.geomspace(1e-9, 100, 23)
    found = jax.jit(lambda: (law.log_cdf(times), law.log_survival(times)))()
    np.testing.assert_allclose(np.exp(found), [peer.cdf(times), peer.sf(times)], rtol=1e-7)
    times, failed = np.array([0.8, 1.5, 2.2, 2.9, 3.0, 3.0]), np.array([1, 1, 1, 1, 0, 0])
    censored = stats.CensoredData.right_censored(times, failed == 0)
    wanted = stats.gengamma.fit(censored, fa=1.5, fc=2.0, floc=0)[-1]
    found = irjax.mle(LENGTH_BIASED, irjax.Lifetimes.from_times(times, failed), fix={"shape": 2.0})
    assert found.parameters["scale"] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    ("log_density", "message"),
    [(lambda t, a: -a * t - 1, "integrates to"), (lambda t, a: jnp.where(t < a, -jnp.log(a), -jnp.inf), "smooth")],
)
def test_a_density_that_will_not_do_is_refused(log_density, message):
    with pytest.raises(irjax.InputError, match=message):
        irjax.fit(irjax.define_family("bad", {"a": positive}, log_density=log_density), [0.1, 0.2])


def test_a_formula_with_no_derivative_gets_a_remedy_that_works():
    parameters, times = {"a": positive, "b": positive}, np.array([0.3, 0.5, 0.9, 1.4, 2.0])
    by_cdf = irjax.define_family("beta", parameters, log_cdf=lambda t, a, b: jnp.log(betainc(a, b, -jnp.expm1(-t))))
    with pytest.raises(irjax.InputError, match=r"cannot differentiate .* in a and b.*log_density="):
        irjax.fit(by_cdf, times)
    by_density = irjax.define_family(
        "beta", parameters, log_density=lambda t, a, b: (a - 1) * jnp.log(-jnp.expm1(-t)) - b * t - betaln(a, b)
    )
    wanted = stats.beta.fit(-np.expm1(-times), floc=0, fscale=1)[:2]
    np.testing.assert_allclose([irjax.mle(by_density, times).parameters[name] for name in "ab"], wanted, rtol=1e-4)


def test_an_extreme_tilt_does_not_make_a_finite_moment_infinite():
    law = irjax.marshall_olkin("exponential")(1.0, jnp.exp(jnp.array([-400.0, -5.0])))
    assert np.isfinite(irjax.MeanLife()(law)).all()
    prior = {"scale": "lognormal:2,1", "tilt": "lognormal:0,1"}
    posterior = irjax.fit("marshall-olkin:exponential", [3.0, 5.0, 6.0, 8.0, 11.0, 15.0], prior=prior)
    assert posterior.answer(irjax.Estimate("cv")).status in (irjax.Status.OK, irjax.Status.UNPROVED)


def test_a_generated_family_keeps_its_inner_law_s_defaults():
    assert irjax.exponentiated("rayleigh")(theta=1.0, power=1.0).mean == pytest.approx(np.sqrt(np.pi / 2))
