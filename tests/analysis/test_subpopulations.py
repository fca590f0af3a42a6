"""Fits of defective, threshold and mixture laws, against brute force and closed forms."""

import json

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import irjax

pytestmark = pytest.mark.long

RANDOM = np.random.default_rng(7)
LIVES = np.where(RANDOM.random(300) < 0.15, 10 * RANDOM.weibull(1.2, 300), np.inf)
FAILURES, END = np.sort(LIVES[LIVES < 25]), 25.0
SURVIVORS = 300 - len(FAILURES)
WEAK = irjax.Lifetimes.from_times([*FAILURES, END], [1] * len(FAILURES) + [0], [1] * len(FAILURES) + [SURVIVORS])
TWO = np.concatenate([3 * RANDOM.weibull(2.0, 25), 30 * RANDOM.weibull(5.0, 35)])


def written(path, times, failed=1, count=1):
    table = np.column_stack(np.broadcast_arrays(times, failed, count))
    np.savetxt(path, table, "%.10g", ",", header="time,status,count", comments="")
    return path


def normalised(log_weights):
    return np.exp(log_weights - special.logsumexp(log_weights))


def test_a_defective_posterior_and_its_infinite_lives_match_a_grid():
    scale, shape, fraction = np.meshgrid(
        np.geomspace(4, 3000, 260), np.geomspace(0.5, 2.2, 60), np.geomspace(0.05, 0.995, 300), sparse=True
    )
    log_density = sum(stats.weibull_min.logpdf(t, shape, scale=scale) for t in FAILURES) + len(FAILURES) * np.log(
        fraction
    )
    weights = normalised(log_density + SURVIVORS * np.log1p(-fraction * stats.weibull_min.cdf(END, shape, scale=scale)))
    posterior = irjax.fit("defective:weibull", WEAK)
    assert (posterior.engine, posterior.propriety) == ("importance", "proved")

    share = float(posterior.interval("fraction", 0.6)[0])  # so this share fails with probability 0.8
    lower, upper = map(float, posterior.interval(irjax.Quantile(share), 0.5))
    for time, probability in ((lower, 0.25), (upper, 0.75)):
        reached = fraction * stats.weibull_min.cdf(time, shape, scale=scale) > share
        assert np.sum(weights * reached) == pytest.approx(probability, abs=0.006)
    assert posterior.interval(irjax.Quantile(share), 0.7)[1] == posterior.estimate("mean", "absolute") == np.inf
    assert posterior.answer(irjax.Estimate("quantile:0.001")).status == irjax.Status.DIVERGENT

    ever = np.sum(weights * (1 - (1 - fraction) ** 3))
    prediction = posterior.predict(1, 3)
    assert float(prediction.cdf(np.inf)) == pytest.approx(ever, abs=1e-3)
    assert np.isinf(prediction.quantile([ever - 0.01, ever + 0.01])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("model", "times", "failed", "words"),
    [
        ("defective:weibull", [3.0, 50.0], [1, 0], "one failure"),
        ("defective:weibull", [3.0, 3.0, 50.0], [1, 1, 0], "one and the same time"),
        ("threshold:weibull", [3.0, 5.0], [1, 1], "too few failures"),
    ],
)
def test_improper_posteriors_are_refused_with_priors_that_work(model, times, failed, words):
    data = irjax.Lifetimes.from_times(times, failed)
    with pytest.raises(irjax.ImproperPosteriorError, match=words) as refusal:
        irjax.fit(model, data)
    assert refusal.value._working_priors


@pytest.mark.quick
def test_a_threshold_exponential_has_its_closed_form():
    """P(threshold ≤ x) ∝ (Σ t - n x)^(1 - n) - (Σ t)^(1 - n), and the MLE is the first failure, tied or not."""
    times = np.array([12.0, 12.0, 13.5, 15.0, 19.0, 26.0])
    median = float(irjax.fit("threshold:exponential", times).estimate("threshold", "absolute"))
    below, whole = ((times.sum() - 6 * x) ** -5 - times.sum() ** -5 for x in (median, 12.0))
    assert below / whole == pytest.approx(0.5, abs=1e-4)
    assert float(irjax.mle("threshold:exponential", times).parameters["threshold"]) == pytest.approx(12.0)


def test_tied_first_failures_are_read_as_rounded_and_leave_no_maximum():
    times = np.ceil(20 + 10 * np.random.default_rng(1).weibull(0.7, 60))
    gap, shape, scale = np.meshgrid(
        (np.arange(400) + 0.5) / 100, np.geomspace(0.3, 1.6, 50), np.geomspace(3, 30, 50), sparse=True
    )
    law = stats.weibull_min(shape, 21 - gap, scale)
    values, counts = np.unique(times, return_counts=True)
    with np.errstate(divide="ignore"):
        weights = normalised(
            sum(n * np.log(law.sf(t - 0.5) - law.sf(t + 0.5)) for t, n in zip(values, counts, strict=True))
        )
    posterior = irjax.fit("threshold:weibull", times)
    assert float(posterior.estimate("threshold")) == pytest.approx(np.sum(weights * (21 - gap)), abs=2e-3)
    assert float(posterior.estimate("shape")) == pytest.approx(np.sum(weights * shape), abs=2e-3)
    with pytest.raises(irjax.NoAnswerError, match="no maximum"):
        irjax.mle("threshold:weibull", times)


@pytest.mark.parametrize("seed", range(6))
def test_a_thresholds_mle_is_the_interior_maximum_of_its_profile(seed):
    times = 50 + 10 * np.random.default_rng(seed).weibull(1.15, 25)

    def profile(gap):
        ages = times - times.min() + gap
        shape = optimize.brentq(
            lambda k: 1 / k + np.log(ages).mean() - np.average(np.log(ages), weights=ages**k), 0.1, 80
        )
        return stats.weibull_min.logpdf(ages, shape, scale=np.mean(ages**shape) ** (1 / shape)).sum()

    heights = np.array(list(map(profile, np.geomspace(1e-4, 49, 400))))
    peaks = heights[1:-1][(heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])]
    if len(peaks):
        assert float(irjax.mle("threshold:weibull", times).log_likelihood) == pytest.approx(peaks.max(), abs=1e-3)
    else:
        with pytest.raises(irjax.NoAnswerError):
            irjax.mle("threshold:weibull", times)


def mixture_log_likelihood(times, scale1, shape1, scale2, shape2, fraction):
    first, second = (stats.weibull_min.pdf(times, k, scale=s) for k, s in ((shape1, scale1), (shape2, scale2)))
    return np.log(fraction * first + (1 - fraction) * second).sum(axis=-1)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixtures_mle_is_never_below_a_search_from_many_starts(seed):
    random = np.random.default_rng(seed)
    times = np.append(random.weibull(1.5, 20), 2 * random.weibull(3.0, 20))

    def depth(x):
        return -mixture_log_likelihood(times, *np.exp(x[:4]), special.expit(x[4]))

    with np.errstate(all="ignore"):
        runs = [optimize.minimize(depth, random.normal([0, 1, 0, 1, 0], 1)) for _ in range(12)]
    best = max(-run.fun for run in runs if run.success and np.abs(run.x).max() < 4)
    found = irjax.mle("mixture:weibull,weibull", times)
    values = {name: float(x) for name, x in found.parameters.items()}
    assert float(found.log_likelihood) == pytest.approx(mixture_log_likelihood(times, **values))
    assert found.log_likelihood > best - 1e-6
    assert values["scale1"] * np.log(2) ** (1 / values["shape1"]) < values["scale2"] * np.log(2) ** (
        1 / values["shape2"]
    )


def test_a_mixture_of_exponentials_has_the_posterior_and_the_marginal_likelihood_of_a_grid():
    """The priors differ, so their chance of being in order is not one half."""
    logs, fraction = np.linspace(-3, 7, 201), (np.arange(100) + 0.5)[:, None, None] / 100
    first, second = logs[:, None], logs
    prior = stats.norm.pdf(first, 1, 1) * stats.norm.pdf(second, 2, 1) * np.heaviside(second - first, 0.5)
    times = TWO[::5]
    likelihood = np.prod(
        [
            fraction * np.exp(-first - t / np.exp(first)) + (1 - fraction) * np.exp(-second - t / np.exp(second))
            for t in times
        ],
        axis=0,
    )
    priors = ["scale1=lognormal:1,1", "scale2=lognormal:2,1"]
    posterior = irjax.fit("mixture:exponential,exponential", times, prior=priors)
    evidence = np.log(np.sum(prior * likelihood) / 100 / prior.sum())
    assert float(posterior.log_marginal_likelihood()) == pytest.approx(evidence, abs=0.01)
    weights = prior * likelihood / np.sum(prior * likelihood)
    assert float(posterior.estimate("fraction")) == pytest.approx(np.sum(weights * fraction), abs=2e-3)
    with pytest.raises(irjax.ImproperPosteriorError, match="nothing limits scale1"):
        irjax.fit("mixture:exponential,exponential", times, prior="scale1=gamma:0,0")


def test_a_poor_fit_names_the_weibull_where_that_is_enough(cli, tmp_path):
    lives = 100 * (-np.log1p(-(np.arange(60) + 0.5) / 60)) ** (1 / 1.2)
    path = written(tmp_path / "plain.csv", lives, [1] * 60, [1] * 60)
    better = json.loads(cli("fit", path, "--target", "theta", "--json")[1])["better_model"]
    assert better["command"] == f"irjax fit {path} --json --model weibull" and better["kind"] == "plain"


def test_the_command_names_the_model_that_helps_and_says_what_the_data_cannot_tell(cli, tmp_path):
    early = np.sort(np.random.default_rng(0).weibull(1.0, 40))
    path = written(tmp_path / "weak.csv", [*early, 100], [1] * 40 + [0], [1] * 40 + [900])
    assert f"run: irjax fit {path} --model exponential --search" in cli("fit", path, "--model", "exponential")[1]
    document = json.loads(cli("fit", path, "--model", "exponential", "--json", "--search")[1])
    assert document["better_model"]["command"] == f"irjax fit {path} --json --model defective:exponential"
    assert document["better_model"]["command"] in document["warnings"][-1]

    status, text, _ = cli(
        "fit", path, "--model", "defective:exponential", "--brief", "--report", tmp_path / "page.html"
    )
    assert status == 0
    assert "The parameter fraction is 0.04" in text
    assert "The fitted law and its components" in (tmp_path / "page.html").read_text()

    text = cli("fit", "bearing-cage", "--model", "defective:weibull", "--brief")[1]
    assert "too short to bound the fraction" in text
    assert "The parameter fraction" not in text
    text = cli("fit", "transceiver-repairs", "--model", "mixture:exponential,exponential", "--json")[1]
    assert json.loads(text)["prior"].startswith("life1=lognormal:0.658")


@pytest.mark.parametrize(("threshold", "is_shown"), [(0.0, False), (200.0, True)])
def test_a_threshold_with_no_mle_is_judged_by_its_posterior(cli, tmp_path, threshold, is_shown):
    path = written(tmp_path / "data.csv", threshold + 100 * np.random.default_rng(3).weibull(1.3, 14))
    extra = json.loads(cli("fit", path, "--model", "threshold:weibull", "--json")[1])["extra"]
    assert (extra["needed"], extra["gain"]) == (is_shown, None)
    assert "below the first" in cli("fit", path, "--model", "threshold:weibull", "--prior=threshold=uniform:400,500")[2]


def test_compare_judges_a_mixture_at_its_edges_too():
    """With one population its components are alike, and if most units never fail, one outlasts the test."""
    models = ["exponential", "mixture:exponential,exponential", "defective:exponential"]
    alike = irjax.compare(stats.weibull_min.ppf(np.linspace(0.02, 0.98, 30), 2), models, replications=0)
    assert alike.model.tolist() == [models[0], models[2], models[1]]
    np.testing.assert_allclose(alike.log_likelihood, alike.log_likelihood[0], atol=1e-6)
    weak = irjax.compare(WEAK, models[1:], replications=0)
    assert weak.model[0] == "defective:exponential"
    assert weak.log_likelihood[1] >= weak.log_likelihood[0] - 1e-6


def test_a_test_that_awaits_a_failure_that_never_comes_is_stopped():
    law = irjax.defective("exponential")(1.0, 0.1)
    for scheme in (
        irjax.schemes.TypeII(20, 15),
        irjax.schemes.Hybrid(20, 15, 1.0, "last"),
        irjax.schemes.Progressive([1] * 10),
    ):
        counts = irjax.Lifetimes._checked(jax.device_get(jax.jit(scheme.sample)(jax.random.key(0), law))).summary()
        assert counts["units"] == 20
        assert 0 <= counts["failures"] < 8
    with pytest.raises(irjax.InputError, match="never fail"):
        irjax.study({"model": "defective:weibull", "truths": [{"scale": 1, "shape": 1, "fraction": 0.5}], "sizes": [9]})


def test_intervals_are_calibrated_for_a_defective_law_with_a_threshold():
    truth = {"scale": "lognormal:0,0.5", "threshold": "uniform:0,1", "fraction": "beta:4,3"}
    spec = {
        "model": "defective:threshold:exponential",
        "truths": [truth],
        "priors": {"own": [f"{name}={prior}" for name, prior in truth.items()]},
        "schemes": [{"type": "type-i", "units": 40, "end": 3.0}],
        "targets": list(truth),
        "losses": [],
        "intervals": ["equal-tailed"],
        "level": 0.8,
        "mle": False,
        "replications": 300,
    }
    coverage = irjax.study(spec).query("metric == 'coverage'")
    assert coverage.valid.tolist() == [300] * 3
    np.testing.assert_allclose(coverage.value, 0.8, atol=0.07)
