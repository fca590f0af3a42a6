"""A study's answers on shared nodes, against single fits of the same samples, closed forms and calibration."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import interval, positive
from scipy import optimize, special, stats

import irjax
from irjax._analysis.posterior import fit_model
from irjax._data.lifetimes import as_lifetimes
from irjax._model.model import Model
from irjax._numerics.bounds import Bounds
from irjax._numerics.pytrees import member_of
from irjax._studies.design import design_study
from irjax._studies.runner import Runner
from irjax._tabulated import existence
from irjax._tabulated.answers import Simulated, answers_for
from irjax._tabulated.axis import Axis, evenly
from irjax._tabulated.inversion import Cdfs
from irjax._tabulated.maxima import highest_maxima

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")]
OWN_WEIBULL = irjax.define_family(
    "own", {"scale": positive, "shape": positive}, cumulative_hazard=lambda t, scale, shape: (t / scale) ** shape
)
GOMPERTZ = irjax.define_family(
    "gompertz", {"a": positive, "b": positive}, cumulative_hazard=lambda t, a, b: a / b * jnp.expm1(b * t)
)
EXPONENTIATED = irjax.define_family(
    "exponentiated-weibull",
    {"scale": positive, "shape": positive, "power": positive},
    log_cdf=lambda t, scale, shape, power: power * jnp.log(-jnp.expm1(-((t / scale) ** shape))),
)


def simulated(spec, count):
    design = design_study(spec | {"replications": count})
    samples = Runner(design, [0], None)._draw(np.arange(count, dtype=np.int32))
    return design, Simulated(samples.data, samples.truth, (0,))


def answered(spec, count):
    design, samples = simulated(spec, count)
    questions = [line.asks for line in design.scoring.bayesian.lines]
    values, statuses = answers_for([design.cells[0].model], questions, samples)
    return design, samples.data, values[:, 0], statuses[:, 0]


def one_sample(data, index):
    rows = member_of(data, index)
    return as_lifetimes(
        irjax.Lifetimes(rows.lower, rows.upper, np.array(rows.weights), rows.kinds, None, rows.covariates)
    )


CASES = {
    "five failures, in a far unit of time": {
        "model": "weibull",
        "truths": [{"scale": 3e6, "shape": 0.7}],
        "schemes": [{"type": "type-ii", "units": 20, "failures": 5}],
        "targets": ["shape", "reliability:1e6"],
        "losses": ["squared", "linex:-1", "absolute"],
        "predictions": [{"rank": 2, "of": 5}],
    },
    "censoring before a fixed threshold": {
        "model": "shifted-rayleigh",
        "fix": {"sigma": 0.5},
        "engine": "quadrature",
        "truths": [{"theta": 1.0}],
        "schemes": [{"type": "random", "units": 30, "censoring": {"model": "exponential", "scale": 3.0}}],
    },
    "a plateau": {
        "model": GOMPERTZ,
        "truths": [{"a": 0.5, "b": 1.0}],
        "schemes": [{"type": "type-i", "units": 20, "end": 1.0}],
        "priors": {"proper": ["a=gamma:1,1", "b=gamma:0.5,0.5"]},
    },
}


@pytest.mark.parametrize("case", CASES)
def test_typical_and_extreme_answers_are_those_of_single_fits(case):
    design, data, values, statuses = answered(CASES[case] | {"level": 0.9}, 300)
    lines = design.scoring.bayesian.lines
    assert np.mean(statuses == irjax.Status.NOT_CONVERGED) < 0.005
    for index in {0, 1, 2, np.nanargmin(values[:, 0, 0]), np.nanargmax(values[:, 0, 0])}:
        single = fit_model(design.cells[0].model, one_sample(data, index)).answers([line.asks for line in lines])
        for answer, ours, status in zip(single, values[index], statuses[index], strict=True):
            assert status in (answer.status, irjax.Status.NOT_CONVERGED)
            if status == irjax.Status.OK and answer.value.ndim:
                np.testing.assert_allclose(ours, answer.value, atol=2e-3 * np.ptp(answer.value), rtol=0)
            elif status == irjax.Status.OK:
                assert ours[0] == pytest.approx(float(answer.value), rel=1e-3)


@pytest.mark.quick
def test_one_parameter_matches_the_gamma_posterior_even_where_a_far_tail_sets_the_mean():
    spec = {"model": "inverse-rayleigh", "engine": "quadrature", "truths": [{"theta": 1.0}], "sizes": [4]}
    _, data, values, statuses = answered(spec | {"losses": ["linex:-2"], "intervals": ["equal-tailed"]}, 500)
    rates = np.sum(data.lower**-2.0, axis=1)
    assert np.array_equal(statuses[:, 0], np.where(rates > 2, irjax.Status.OK, irjax.Status.DIVERGENT))
    np.testing.assert_allclose(values[rates > 2, 0, 0], -2 * np.log1p(-2 / rates[rates > 2]), rtol=1e-4)
    np.testing.assert_allclose(values[:, 1] * rates[:, None], [stats.gamma(4).ppf([0.025, 0.975])] * 500, atol=7e-3)


def test_a_mean_is_not_cut_short_where_the_series_fail_only_in_its_own_tail():
    """E[theta^-2] rests on great values of beta, where the posterior itself has next to no mass."""
    spec = {"model": "ptir", "fix": {"lam": 0.7}, "truths": [{"theta": 0.5, "beta": 1.0}], "sizes": [10], "seed": 1}
    _, data, values, _ = answered(spec | {"targets": ["theta"], "losses": ["minimum-expected"]}, 2000)
    log_thetas, betas = np.linspace(-150, 6, 800)[:, None, None], np.geomspace(0.05, 100, 300)[:, None]
    ordered = np.argsort(values[:, 0, 0])
    for index in ordered[10:100:10]:
        log_z = log_thetas - 2 * betas * np.log(data.lower[index])
        z = np.exp(np.minimum(log_z, 50))
        logs = np.sum(np.log(betas) + log_z - z + np.log(1.7 - 1.4 * np.exp(-z)), axis=-1)
        first, second = (special.logsumexp(logs - order * log_thetas[..., 0]) for order in (1, 2))
        assert values[index, 0, 0] == pytest.approx(np.exp(first - second), rel=2e-4)


def means_under_a_normal_prior(spec, function, centre, deviation):
    """Of a lognormal law's mu in each replication, with sigma integrated out in closed form."""
    mus, means = np.linspace(-60, 200, 100_001), []
    for logs in np.log(simulated(spec, spec["replications"])[1].data.lower):
        log_density = -(((mus - centre) / deviation) ** 2) / 2 - len(logs) / 2 * np.log(
            logs.var() + (mus - logs.mean()) ** 2
        )
        means.append(special.softmax(log_density) @ function(mus))
    return np.array(means)


def test_a_conflicting_prior_moves_the_answers_to_a_mode_far_from_the_truth():
    spec = {"model": "lognormal", "truths": [{"mu": 0.0, "sigma": 0.2}], "sizes": [30], "replications": 20}
    spec |= {"priors": {"conflicting": ["mu=normal:-25,1.3"]}, "targets": ["mu"], "mle": False}
    [mean] = irjax.study(spec).query("metric == 'mean'").value
    assert mean == pytest.approx(means_under_a_normal_prior(spec, lambda mu: mu, -25, 1.3).mean(), rel=1e-4)


def test_a_mean_whose_integrand_has_a_remote_mode_is_right_or_lost():
    spec = {"model": "lognormal", "truths": [{"mu": 0.0, "sigma": 0.5}], "sizes": [10], "replications": 100}
    spec |= {"priors": {"vague": ["mu=normal:0,10"]}, "targets": ["scale"], "mle": False}
    exact, values = means_under_a_normal_prior(spec, np.exp, 0, 10), answered(spec, 100)[2][:, 0, 0]
    is_given = ~np.isnan(values)
    assert np.median(exact) > 2  # the mode near the data alone would give about 1
    np.testing.assert_allclose(values[is_given], exact[is_given], rtol=1e-3)
    assert irjax.study(spec).query("metric == 'mean'").valid.item() == is_given.sum()


def test_no_answer_leaves_out_the_second_mode_of_a_users_law():
    """The lives come from either of two parts, so a sample that is all from one fits two scales."""

    def hazard(time, scale):
        return np.log(2) - jnp.logaddexp(-((time / scale) ** 3), -((time / (1000 * scale)) ** 3))

    law = irjax.define_family("either", {"scale": positive}, cumulative_hazard=hazard)
    spec = {"model": law, "truths": [{"scale": 1.0}], "sizes": [4], "priors": {"wide": ["scale=lognormal:0,5"]}}
    _, data, values, _ = answered(spec, 150)
    log_scales = np.linspace(-14, 14, 2801)
    parts = [stats.weibull_min(3, scale=k * np.exp(log_scales)).logpdf(data.lower[..., None]) for k in (1, 1000)]
    exact = special.softmax(np.logaddexp(*parts).sum(axis=1) - log_scales**2 / 50, axis=1) @ np.exp(log_scales)
    is_given = ~np.isnan(values[:, 0, 0])
    assert np.sum(exact > 10) > 3 and is_given.mean() > 0.7
    np.testing.assert_allclose(values[is_given, 0, 0], exact[is_given], rtol=1e-3)


@pytest.mark.parametrize("shape", [0.6, 1.0, 1.5, 4.0, 50.0])
@pytest.mark.quick
def test_the_shortest_interval_of_a_gamma_law(shape):
    law = stats.gamma(shape)
    low, median, high = np.log(law.ppf([1e-6, 0.5, 1 - 1e-6]))
    axis = Axis.between(low, high, median, 2 * special.polygamma(1, shape) ** 0.5)
    below = law.cdf(np.exp(axis.at(evenly(64))))[None].astype(np.float32)
    left_out = optimize.minimize_scalar(
        lambda p: np.ptp(law.ppf([p, p + 0.95])), bounds=(0, 0.05), options={"xatol": 1e-10}
    )
    expected = law.ppf([left_out.x, left_out.x + 0.95])
    found = Cdfs.of(below, np.zeros(1), axis, Bounds(0.0), tolerance=1e-3).shortest(0.95, is_noisy=False)[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.ptp(expected))


@pytest.mark.parametrize(
    ("target", "loss"), [("shape", "squared"), ("scale", "squared"), ("reliability:1.6", "entropy")]
)
def test_extreme_samples_vouch_only_for_what_the_test_finds_in_each(target, loss, monkeypatch):
    """The scale has no mean in any sample, and 1 / R(t) has none in those whose failures all came before t."""
    spec = {"model": OWN_WEIBULL, "truths": [{"scale": 1.0, "shape": 2.0}], "sizes": [10]}
    design, samples = simulated(spec | {"targets": [target], "losses": [loss]}, 100)
    arguments = (design.cells[0].model, [design.scoring.bayesian.lines[0].asks], samples.data, samples.truths)
    with np.errstate(all="ignore"):
        vouched = existence.statuses_of(*arguments)
        monkeypatch.setattr(existence, "_FEWEST_VOUCHED_FOR", np.inf)
        assert np.array_equal(vouched, existence.statuses_of(*arguments))
    assert np.all(vouched == irjax.Status.OK) == (target == "shape")


def test_the_mle_is_the_highest_of_two_maxima():
    def log_cdf(time, scale, lam):
        log_base = jnp.log(-jnp.expm1(-((time / scale) ** 2)))
        return log_base + jnp.log1p(-lam * jnp.expm1(log_base))

    law = irjax.define_family("transmuted", {"scale": positive, "lam": interval(-1, 1)}, log_cdf=log_cdf)
    design, samples = simulated({"model": law, "truths": [{"scale": 1.0, "lam": 0.5}], "sizes": [30]}, 100)
    peaks = highest_maxima(Model(design.cells[0].model.law, {}), samples).peaks
    scales, lams = np.geomspace(0.4, 2, 200)[:, None, None], np.linspace(-1, 1, 101)[:, None]
    for times, height in zip(samples.data.lower, peaks.value, strict=True):
        z = (times / scales) ** 2
        on_grid = np.sum(np.log(2 * z / times * (1 - lams + 2 * lams * np.exp(-z))) - z, axis=-1).max()
        assert on_grid - 1e-5 < height < on_grid + 0.01


def test_the_tail_in_which_a_formula_is_steep_is_not_cut_off():
    """A series that is too coarse errs low at great shapes, which would shorten these intervals."""
    priors = {"wide": ["scale=lognormal:0,2", "shape=lognormal:0,1", "power=lognormal:0,1.5"]}
    spec = {"model": EXPONENTIATED, "truths": [{"scale": 1.0, "shape": 1.5, "power": 2.0}], "sizes": [30]}
    spec |= {
        "engine": "importance",
        "priors": priors,
        "targets": ["shape"],
        "losses": [],
        "intervals": ["equal-tailed"],
    }
    design, data, values, _ = answered(spec, 500)
    fits = (fit_model(design.cells[0].model, one_sample(data, index), irjax.Importance(8192)) for index in range(12))
    upper_ends = [fit.answer(irjax.Interval("shape")).value[1] for fit in fits]
    assert abs(np.nanmean(np.log(values[:12, 0, 1] / upper_ends))) < 0.02


def test_three_parameters_with_truths_from_the_prior_are_calibrated():
    truth = {"scale": "gamma:8,8", "shape": "gamma:9,6", "power": "gamma:8,4"}
    spec = {
        "model": EXPONENTIATED,
        "engine": "importance",
        "truths": [truth],
        "sizes": [20],
        "level": 0.9,
        "mle": False,
    }
    results = irjax.study(spec | {"priors": {"true": [f"{k}={v}" for k, v in truth.items()]}, "replications": 2000})
    covered, bias = (results[results.metric == metric] for metric in ("coverage", "bias"))
    assert np.all(abs(covered.value - 0.9) < 3.5 * covered.mcse) and np.all(abs(bias.value) < 3.5 * bias.mcse)
    assert results.valid.min() >= 1998
