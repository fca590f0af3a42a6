import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions
from scipy import integrate, optimize, special, stats

import irjax
from irjax import Estimate, Interval, Status, datasets

pytestmark = pytest.mark.long

BEARINGS = datasets.load("ball-bearings").lower
FIX = {"lam": 0.7}


@pytest.mark.parametrize(
    ("model", "prior"), [("inverse-rayleigh", "theta=gamma:2.25,1.5"), ("rayleigh", "theta=root-inverse-gamma:0.5,1")]
)
def test_quadrature_gives_the_conjugate_answers(model, prior):
    questions = [
        Estimate(t, loss) for t in ("theta", "hazard:1.5") for loss in ("minimum-expected", "linex:0.5", "absolute")
    ]
    questions += [Interval("theta", 0.9, kind) for kind in ("equal-tailed", "hpd")] + [irjax.PredictionBound(0.1, 2, 5)]
    exact, numeric = (
        irjax.fit(model, datasets.load("relief-times"), prior=prior, engine=engine).answers(questions)
        for engine in ("conjugate", "quadrature")
    )
    for ours, theirs in zip(numeric, exact, strict=True):
        np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-6)


def frechet_marginal(times, beta, power=0.0):
    """Under Jeffreys' prior theta integrates out: this is E[theta^power | beta] times beta's density."""
    n, logs = len(times), np.log(times)
    log_sum = special.logsumexp(-2 * beta * logs)
    return np.exp(special.gammaln(n + power) - (n + power) * log_sum + (n - 1) * np.log(beta) - 2 * beta * logs.sum())


@pytest.mark.quick
def test_two_parameters_match_the_closed_form_marginal():
    def area(upper=6.0, power=0.0):
        return integrate.quad(
            lambda beta: frechet_marginal(BEARINGS, beta, power), 0.01, upper, epsabs=0, epsrel=1e-11
        )[0]

    posterior = irjax.fit("frechet", BEARINGS)
    assert posterior.estimate("theta", "precautionary") == pytest.approx(np.sqrt(area(power=2) / area()), rel=1e-8)
    lower, upper = map(float, posterior.interval("beta", kind="hpd"))
    assert (area(upper) - area(lower)) / area() == pytest.approx(0.95, abs=1e-6)
    assert frechet_marginal(BEARINGS, lower) == pytest.approx(frechet_marginal(BEARINGS, upper), rel=1e-4)

    def below(theta):
        def term(beta):
            return frechet_marginal(BEARINGS, beta) * special.gammainc(23, theta * np.sum(BEARINGS ** (-2 * beta)))

        return integrate.quad(term, 0.01, 6, epsabs=0)[0] / area()

    np.testing.assert_allclose([below(float(end)) for end in posterior.interval("theta")], [0.025, 0.975], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "model", "options", "expected"),
    [  # from independent brute-force integration
        ("ball-bearings", "ptir", {"fix": FIX}, {"theta": 667.89751, "beta": 0.74123767}),
        (
            "ball-bearings",
            "ptir",
            {"fix": FIX, "prior": ["theta=gamma:0.1,0.2", "beta=gamma:0.3,0.4"]},
            {"beta": 0.38520252},
        ),
        ("insulating-fluid-progressive", "ptir", {"fix": FIX}, {"beta": 0.20542294}),
        ("bearing-cage", "frechet", {}, {"reliability:2000": 0.98127502}),
        ("turbine-cracks", "frechet", {}, {"beta": 0.42021135}),
        ("generator-fans", "inverse-rayleigh", {}, {"theta": 7100409.8}),
        ("relief-times", "tir", {"fix": {"lam": -0.5}}, {"theta": 1.9110597}),
        ("relief-times", "shifted-rayleigh", {}, {"theta": 0.96613971, "sigma": 0.75210319}),
        ("carbon-fibres", "shifted-rayleigh", {"prior": "hierarchical:0.5"}, {"sigma": 1.7974284}),
    ],
)
def test_bundled_data_in_both_precisions(name, model, options, expected):
    data = datasets.load(name)
    posterior = irjax.fit(model, data, **options)
    for target, value in expected.items():
        assert posterior.estimate(target) == pytest.approx(value, rel=1e-6)
    questions = [Estimate(target), Interval(target), Interval("scale")]
    exact = posterior.answers(questions)
    with jax.enable_x64(False):
        rough = irjax.fit(model, data, **options).answers(questions)
    for ours, theirs in zip(rough, exact, strict=True):
        assert ours.value.dtype == np.float32
        np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-3)


def test_three_failures_under_the_hierarchical_prior_match_a_brute_force_grid():
    times = np.array([2.0, 2.5, 3.5])
    sigma, theta = (np.arange(1000)[:, None] + 0.5) / 500, np.geomspace(0.05, 1e4, 400)
    # With 1 / (2 x²) gamma-distributed, log x has the density of that variable's log, doubled.
    prior = stats.loggamma.pdf(-np.log(2 * sigma**2), 0.5) / sigma * stats.loggamma.pdf(-np.log(2 * theta**2), sigma)
    weights = prior * np.prod([stats.rayleigh.pdf(time, sigma, theta) for time in times], axis=0)
    refined = irjax.Quadrature((128, 96), follow=True)  # what so few failures come to, without the tries before it
    posterior = irjax.fit("shifted-rayleigh", times, prior=irjax.priors.Hierarchical(0.5), engine=refined)
    assert posterior.estimate("sigma") == pytest.approx(np.sum(weights * sigma) / np.sum(weights), rel=1e-4)


def test_an_hpd_interval_under_a_prior_far_from_the_likelihood():
    log_theta = np.linspace(-3, 9, 601)[:, None]

    def density(beta):
        z = np.exp(log_theta) * BEARINGS ** (-2 * beta)
        likelihood = np.sum(np.log(2 * beta * z / BEARINGS) - z + np.log(1.7 - 1.4 * np.exp(-z)), axis=1, keepdims=True)
        return np.exp(
            128 + likelihood + 0.1 * log_theta - 0.2 * np.exp(log_theta) - 0.7 * np.log(beta) - 0.4 * beta
        ).sum()

    posterior = irjax.fit("ptir", BEARINGS, fix=FIX, prior=["theta=gamma:0.1,0.2", "beta=gamma:0.3,0.4"])
    lower, upper = map(float, posterior.interval("beta", kind="hpd"))
    inside, whole = (
        integrate.quad(density, *ends, epsabs=0, points=[0.4])[0] for ends in ((lower, upper), (0.02, 1.2))
    )
    assert inside / whole == pytest.approx(0.95, abs=1e-6)
    assert density(lower) == pytest.approx(density(upper), rel=1e-4)


def test_a_second_fit_of_the_same_shape_compiles_nothing(caplog):
    def analyse(times, lam):
        posterior = irjax.fit(irjax.PTIR, times, fix={"lam": lam})
        return posterior.estimate("beta"), posterior.interval("theta", kind="hpd")

    analyse(BEARINGS, 0.7)
    with jax.log_compiles():
        analyse(BEARINGS + 1, 0.2)
    assert "Compiling" not in caplog.text


def test_float32_says_when_a_value_is_beyond_it():
    with jax.enable_x64(False):
        assert irjax.fit("inverse-rayleigh", BEARINGS * 1e20).answer(Estimate("theta")).status == Status.OVERFLOW


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("model", "fix"), [("ptir", FIX), ("inverse-rayleigh", {}), ("shifted-rayleigh", {}), ("weibull", {})]
)
def test_changing_the_unit_changes_nothing_else(model, fix, unit):
    def answers(unit):
        posterior = irjax.fit(model, BEARINGS * unit, fix=fix)
        lives = jnp.array([*posterior.interval("scale"), irjax.mle(model, BEARINGS * unit, fix=fix).law.icdf(0.5)])
        return [*lives / unit, posterior.estimate(irjax.Reliability(60 * unit))]

    np.testing.assert_allclose(answers(unit), answers(1.0), rtol=2e-6)


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (distributions.LogNormal(9.0, 0.05), stats.lognorm(0.05, scale=np.exp(9))),
        (distributions.Uniform(1000.0, 2000.0), stats.uniform(1000, 1000)),
    ],
)
def test_any_numpyro_distribution_serves_as_a_prior(prior, reference):
    thetas = np.linspace(*((1000, 2000) if reference.mean() < 2000 else (2000, 12000)), 20001)
    log_density = 23 * np.log(thetas) - thetas * np.sum(BEARINGS**-2) + reference.logpdf(thetas)
    density = np.exp(log_density - log_density.max())
    expected = integrate.simpson(thetas * density) / integrate.simpson(density)
    assert irjax.fit("inverse-rayleigh", BEARINGS, prior={"theta": prior}).estimate("theta") == pytest.approx(
        expected, rel=1e-7
    )


def test_a_loss_that_tilts_far_into_a_tail_is_followed():
    # The posterior mean of theta is 2,000, and this LINEX estimate is set by values near 23.
    posterior = irjax.fit("inverse-rayleigh", BEARINGS, engine="quadrature")
    assert posterior.estimate("theta", "linex:1") == pytest.approx(23 * np.log1p(1 / np.sum(BEARINGS**-2)), rel=1e-8)
    rigid = irjax.fit("inverse-rayleigh", BEARINGS, engine=irjax.Quadrature(nodes=24))
    assert rigid.answer(Estimate("theta", "linex:1")).status == Status.NOT_CONVERGED


def shape_and_interval(times, lam):
    posterior = irjax.fit(irjax.PTIR, times, fix={"lam": lam})
    return posterior.estimate("beta"), jnp.array(posterior.interval("theta", kind="hpd")), posterior.status


def test_a_batch_matches_single_fits_and_one_bad_sample_spoils_only_itself():
    samples = np.array(irjax.PTIR(1.0, 1.5, 0.7).sample(jax.random.key(0), (6, 23)))
    samples[1, 4], samples[2], samples[3, 0] = -1.0, 2.0, np.nan
    batch = jax.jit(jax.vmap(shape_and_interval, in_axes=(0, None)))
    shapes, intervals, statuses = batch(samples, 0.7)
    assert statuses.tolist() == [Status.OK, Status.BAD_DATA, Status.IMPROPER, Status.BAD_DATA, Status.OK, Status.OK]
    assert np.isnan(shapes[1:4]).all()
    for index in (0, 4, 5):
        shape, interval, _ = shape_and_interval(samples[index], 0.7)
        assert shapes[index] == pytest.approx(float(shape), rel=1e-6)
        np.testing.assert_allclose(intervals[index], interval, atol=1e-3 * np.ptp(interval))
    assert batch(samples, 1.5)[2][0] == Status.BAD_SETTING
    assert jax.export.export(batch, platforms=["cuda"])(samples, 0.7).platforms == ("cuda",)


def test_ragged_batches_and_batched_posteriors():
    samples = [irjax.Lifetimes.from_times([1.0, 2.0, 3.0], [1, 1, 0]), [4.0]]
    posteriors = jax.jit(jax.vmap(lambda data: irjax.fit("rayleigh", data)))(irjax.Lifetimes.stack(samples))
    np.testing.assert_allclose(posteriors.estimate("inverse_theta", "precautionary"), np.sqrt([4 / 14, 2 / 16]))


@pytest.mark.quick
def test_gradient_under_jit_matches_central_differences():
    def shape(lam):
        return irjax.fit(irjax.PTIR, BEARINGS, fix={"lam": lam}).estimate("beta")

    assert jax.jit(jax.grad(shape))(0.7) == pytest.approx(float(shape(0.7001) - shape(0.6999)) / 2e-4, rel=1e-6)


def test_draws_follow_the_posterior_on_the_exact_engines():
    for model, name in (("frechet", "beta"), ("rayleigh", "theta")):
        posterior = irjax.fit(model, BEARINGS)
        lower, upper = posterior.interval(name, 0.8)
        draws = posterior.draws(20_000)[name]
        np.testing.assert_allclose([np.mean(draws < lower), np.mean(draws > upper)], 0.1, atol=0.007)


def test_maximum_likelihood_and_its_errors_match_scipy():
    found = irjax.mle("frechet", BEARINGS)

    def deviance(point):
        return -stats.invweibull.logpdf(BEARINGS, 2 * point[1], scale=np.exp(point[0] / (2 * point[1]))).sum()

    best = optimize.minimize(deviance, [7.0, 1.0], method="Nelder-Mead", tol=1e-12)
    np.testing.assert_allclose([np.log(found.parameters["theta"]), found.parameters["beta"]], best.x, rtol=1e-6)
    steps = 1e-4 * np.eye(2)
    hessian = [
        [sum(s * t * deviance(best.x + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-8 for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(hessian))) * [found.parameters["theta"], 1]
    np.testing.assert_allclose([found.standard_errors[name] for name in ("theta", "beta")], errors, rtol=1e-4)
    # Scaling the times leaves beta alone, so its gradient is orthogonal to them.
    slopes = jax.jit(jax.grad(lambda times: irjax.mle("frechet", times).parameters["beta"]))(BEARINGS)
    assert abs(slopes @ BEARINGS) < 1e-9 < slopes[0]


@pytest.mark.quick
def test_weibull_fits_match_survreg():
    cage, cracks = (irjax.mle("weibull", datasets.load(name)) for name in ("bearing-cage", "turbine-cracks"))
    np.testing.assert_allclose(
        [cage.parameters["shape"], cage.parameters["scale"], cage.log_likelihood],
        [2.035319, 11792.178, -76.436896],
        rtol=3e-7,
    )
    np.testing.assert_allclose(
        np.log([cracks.parameters["scale"], cracks.parameters["shape"]]), [7.6880, 0.3953], atol=1e-4
    )
    assert cracks.log_likelihood == pytest.approx(-309.6, abs=0.05)


def test_a_rayleigh_location_stays_below_the_first_failure():
    times = datasets.load("relief-times").lower
    found = irjax.mle("shifted-rayleigh", times).parameters
    np.testing.assert_allclose([found["sigma"], found["theta"]], stats.rayleigh.fit(times), rtol=1e-6)
    assert irjax.fit("shifted-rayleigh", times).interval("sigma", 0.9999)[1] < times.min()
    with pytest.raises(irjax.InputError, match="below the first failure"):
        irjax.fit("rayleigh", times, fix={"sigma": 1.1})


@pytest.mark.parametrize("data", [[3.0, 3.0], irjax.Lifetimes.from_times([1.0, 2.0], [0, 0])])
def test_a_missing_maximum_is_reported(data):
    with pytest.raises(irjax.NoAnswerError, match="no maximum"):
        irjax.mle("frechet", data)
