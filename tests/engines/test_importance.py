import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import positive
from scipy import special, stats

import irjax
from irjax import Estimate, Interval, Status, datasets
from irjax._engines import importance, weighted_posterior
from irjax._numerics.sobol import new_scrambles, sobol_points
from irjax._numerics.student_mixture import StudentMixture
from irjax._numerics.weights import tail_index
from irjax._posterior.quantile_table import table_of_weighted

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore:The probabilities at the ends")]
FEW = irjax.Importance(nodes=8192)
ExponentiatedWeibull = irjax.define_family(
    "exponentiated-weibull",
    {"scale": positive, "shape": positive, "power": positive},
    log_cdf=lambda time, scale, shape, power: power * jnp.log(-jnp.expm1(-((time / scale) ** shape))),
)
TwoCauses = irjax.define_family(
    "two-causes",
    {"scale": positive, "shape": positive, "other_scale": positive, "other_shape": positive},
    cumulative_hazard=lambda t, scale, shape, other_scale, other_shape: (
        (t / scale) ** shape + (t / other_scale) ** other_shape
    ),
)


@pytest.mark.quick
def test_scrambled_points_fill_every_stratum_in_each_turn_and_differ_between_scrambles():
    first, second = (np.asarray(sobol_points(words, 1024)) for words in new_scrambles(jax.random.key(0), 2, 3))
    assert np.all(np.sort((first * 1024).astype(int)) == np.arange(1024))
    assert np.all(np.bincount((first[0, 5::16] * 8).astype(int)) == 8)
    assert np.mean(np.abs(first - second)) > 0.2


@pytest.mark.quick
def test_a_mixture_has_scipys_density_and_its_points_follow_it():
    random = np.random.default_rng(0)
    centres, roots = random.normal(size=(2, 3)), random.normal(size=(2, 3, 3))
    scatters = roots @ roots.transpose(0, 2, 1)
    mixture = jax.jit(StudentMixture.of)(centres, scatters)
    points = jax.jit(lambda words: mixture.points_at(sobol_points(words[0], 4096)))(
        new_scrambles(jax.random.key(1), 1, 3)
    )
    densities = [stats.multivariate_t(*part, df=4).pdf(points.T) for part in zip(centres, scatters, strict=True)]
    np.testing.assert_allclose(jax.jit(mixture.log_density)(points), np.log(np.mean(densities, axis=0)), rtol=1e-8)
    z_values = (points[1, ::2] - centres[0, 1]) / scatters[0, 1, 1] ** 0.5
    assert stats.kstest(z_values, stats.t(4).cdf).statistic < 0.01


@pytest.mark.parametrize("index", [0.3, 0.9])
@pytest.mark.quick
def test_the_tail_index_is_that_of_a_pareto_law(index):
    logs = index * np.random.default_rng(0).exponential(size=(100, 4096))
    assert np.mean(jax.jit(jax.vmap(tail_index))(logs)) == pytest.approx(index, rel=0.1)


@pytest.mark.quick
def test_a_weighted_table_gives_a_normal_laws_quantiles_and_keeps_an_atom():
    values = stats.t(4).ppf(np.asarray(sobol_points(new_scrambles(jax.random.key(0), 1, 1)[0], 4096)))
    log_weight = special.log_softmax(stats.norm.logpdf(values) - stats.t(4).logpdf(values))
    z_values = np.array([-3.0, -1.96, 0.0, 0.4, 1.96])
    at = jax.jit(lambda values: table_of_weighted(log_weight, values).at(z_values)[0])
    np.testing.assert_allclose(at(values), z_values, atol=2e-3)
    np.testing.assert_allclose(at(np.minimum(values, 1.0)), np.minimum(z_values, 1.0), atol=2e-3)


def test_every_kind_of_question_agrees_with_quadrature_within_its_stated_error():
    data, prior = datasets.load("generator-fans"), ["scale=lognormal:10,2", "shape=gamma:2,2"]
    questions = [Estimate("shape", "linex:1"), Estimate("quantile:0.1", "absolute"), Interval("reliability:8000")]
    questions += [Interval("shape", kind="hpd"), irjax.PredictionBound(0.05, 1, 10), irjax.ExpectedFailures(1000.0)]
    engines = ("quadrature", irjax.Importance(nodes=8 * FEW.nodes))
    exact, weighted = (irjax.fit("weibull", data, prior=prior, engine=e) for e in engines)
    for ours, theirs in zip(weighted.answers(questions), exact.answers(questions), strict=True):
        assert np.all(np.abs(ours.value - theirs.value) < 4 * ours.error)
        assert np.all(ours.error < 0.01 * theirs.value)
    assert weighted.log_marginal_likelihood() == pytest.approx(float(exact.log_marginal_likelihood()), abs=0.01)
    assert weighted.to_arviz().posterior["shape"].mean() == pytest.approx(float(exact.estimate("shape")), rel=0.02)
    ours, theirs = (irjax.sensitivity.gradient(posterior, questions[2]) for posterior in (weighted, exact))
    for name in ("shape.shape", "likelihood_power"):
        assert np.all(np.abs(ours.derivatives[name] - theirs.derivatives[name]) < 4 * ours.errors[name])
        assert np.all(ours.errors[name] < 0.2 * np.abs(theirs.derivatives[name]))


def test_the_ptir_matches_a_brute_force_grid_and_its_errors_match_the_spread_over_seeds(ptir_weights):
    times = datasets.load("march-precipitation").lower
    log_theta, log_beta, lam = np.meshgrid(
        np.linspace(-2.5, 2, 80), np.linspace(-1.5, 0.8, 60), np.linspace(-0.9975, 0.9975, 400), sparse=True
    )
    weights = ptir_weights(times, log_theta, log_beta, lam)
    ends = np.interp([0.025, 0.975], np.cumsum(weights.sum(axis=(0, 1))), lam.ravel() + 0.0025)
    fits = [irjax.fit("ptir", times * 1e6, engine=FEW, seed=seed) for seed in range(24)]
    for question, exact in ((Estimate("beta"), np.sum(weights * np.exp(log_beta))), (Interval("lam"), ends)):
        values, _, errors = map(np.array, zip(*(fit.answer(question) for fit in fits), strict=True))
        assert np.all(np.abs(values.mean(axis=0) - exact) < errors.mean(axis=0))
        ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        assert np.all((ratios > 0.55) & (ratios < 1.5))
    assert fits[0].answer(Estimate("scale")).status == Status.DIVERGENT


def test_two_causes_that_can_swap_roles_have_two_equal_peaks():
    times = TwoCauses(1.0, 5.0, 3.0, 0.6).sample(jax.random.key(0), (120,))
    prior = dict.fromkeys(("scale", "shape", "other_scale", "other_shape"), "lognormal:0,1")
    posterior = irjax.fit(TwoCauses, times, prior=prior, engine=FEW)
    draws = posterior.draws()
    assert posterior.diagnostics.peaks == 2
    assert np.mean(draws["shape"] > draws["other_shape"]) == pytest.approx(0.5, abs=0.03)


def test_mass_beyond_the_reach_of_a_formula_is_noticed():
    times = np.linspace(0.05, 1, 20)  # as from the limit in which the shape is infinite, and the power 0
    prior = dict.fromkeys(("scale", "shape", "power"), "lognormal:0,5")
    with pytest.warns(irjax.IrjaxWarning, match="still has mass where the formula overflows"):
        posterior = irjax.fit(ExponentiatedWeibull, times, prior=prior, engine=FEW)
    assert posterior.status == Status.CUT_SHORT
    assert (
        irjax.fit(ExponentiatedWeibull, 1 / times, prior=dict.fromkeys(prior, "lognormal:0,0.8"), engine=FEW).status
        == 0
    )


def test_a_mean_that_a_far_tail_sets_gets_nodes_of_its_own():
    answer = irjax.fit("exponential", np.ones(200), engine="importance").answer(Estimate("reliability:400"))
    assert abs(answer.value - 3.0**-200) < 4 * answer.error < 0.05 * answer.value


def test_it_is_pure_under_jit_vmap_and_grad():
    def mean(rate, times, engine):
        return irjax.fit("rayleigh", times, prior={"theta": irjax.priors.Gamma(2.0, rate)}, engine=engine).estimate(
            "theta"
        )

    samples = np.random.default_rng(0).rayleigh(size=(3, 8))
    ours, theirs = (
        jax.jit(jax.vmap(jax.value_and_grad(lambda rate, times, e=e: mean(rate, times, e)), (None, 0)))(1.0, samples)
        for e in ("importance", "quadrature")
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.01)


@pytest.fixture
def law_whose_weights_fail(monkeypatch):
    """No weights are as even as this limit asks. The law is new, so that no program is reused."""
    monkeypatch.setattr(weighted_posterior, "HEAVIEST_TAIL", -1.0)
    monkeypatch.setattr(weighted_posterior, "_HARMLESS_WEIGHT", 0.0)
    monkeypatch.setattr(importance, "_PLANS", dict.fromkeys(importance._PLANS, importance._BATCH))
    return irjax.define_family("own", {"life": positive}, cumulative_hazard=lambda time, life: time / life)


def test_failed_weights_are_refined_and_then_handed_over_to_nuts(law_whose_weights_fail):
    times, prior = [1.0, 2.0, 3.0], "life=inverse-gamma:5,1"
    with pytest.warns(irjax.IrjaxWarning, match="so NUTS gave these answers"):
        posterior = irjax.fit(law_whose_weights_fail, times, prior=prior, engine="importance")
    answer = posterior.answer(Estimate("life"))
    assert (posterior.engine, answer.status) == ("nuts", Status.HANDED_OVER)
    assert abs(answer.value - 1.0) < 4 * answer.error
    with pytest.raises(irjax.NoAnswerError, match="too uneven"):
        posterior.log_marginal_likelihood()


def test_a_study_keeps_the_answers_that_nuts_gave_and_counts_them(law_whose_weights_fail, monkeypatch):
    monkeypatch.setattr(irjax.Importance, "_can_share_nodes", False)
    spec = {"model": law_whose_weights_fail, "truths": [{"life": 2.0}], "sizes": [10], "replications": 4}
    spec |= {"priors": {"firm": ["life=inverse-gamma:5,1"]}, "engine": "importance"}
    with pytest.warns(irjax.IrjaxWarning, match="missing or doubtful"):
        results = irjax.study(spec)
    means = results.query("metric == 'mean'").set_index("estimator")
    assert means.valid["squared"] == 4
    assert means.value["squared"] == pytest.approx((1 + 10 * means.value["mle"]) / 14, rel=0.02)
    assert {(row["status"], row["count"]) for row in results.attrs["failures"]} == {("HANDED_OVER", 4)}


@pytest.mark.quick
def test_bad_settings_are_refused():
    with pytest.raises(irjax.InputError, match="power of 2"):
        irjax.fit("ptir", [1.0, 2.0, 3.0], engine=irjax.Importance(nodes=5000))


def test_the_command_reports_the_weights_and_refines_no_answer_that_is_given(cli, monkeypatch):
    monkeypatch.delattr("irjax._analysis.answering.infer_again")
    status, printed, _ = cli("fit", "relief-times", "--engine", "importance", "--target", "theta", "--json")
    document = json.loads(printed)
    assert status == 0 and document["engine"] == "importance" and "log_marginal_likelihood" not in document
    assert document["diagnostics"]["probability_error"] < 0.001 and document["intervals"][0]["lower_mcse"] > 0


def test_only_a_long_study_by_nuts_is_told_of_this_engine():
    from irjax._studies.design import design_study

    spec = {"model": "ptir", "truths": [{"theta": 1.0, "beta": 1.0, "lam": 0.0}], "sizes": [30]}
    assert "importance" in design_study(spec).hint
    assert design_study(spec | {"replications": 10}).hint is design_study("ptir-free-lam").hint is None


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_intervals_are_calibrated_with_truths_from_the_prior():
    truth = {"scale": "lognormal:0,2", "shape": "lognormal:0,1", "power": "lognormal:0,1.5"}
    spec = {"model": ExponentiatedWeibull, "truths": [truth], "priors": {"own": [f"{k}={v}" for k, v in truth.items()]}}
    spec |= {"sizes": [15], "level": 0.8, "intervals": ["equal-tailed"], "losses": [], "mle": False}
    coverage = irjax.study(spec | {"engine": "importance", "replications": 400}).query("metric == 'coverage'")
    assert np.all(np.abs(coverage.value - 0.8) < 3.5 * coverage.mcse) and np.all(coverage.valid >= 398)
