"""Each kind of plan, against a plain NumPy simulation of the test that it recommends."""

import json

import numpy as np
import pytest
from scipy import integrate, special, stats

import irjax
from irjax._planning.ranks import chances_by_rank
from irjax._planning.search import least_size

pytestmark = pytest.mark.long

B10 = np.log(-np.log(0.9))
SHAPES = np.geomspace(0.01, 60, 160)[:, None]
UNIT_WEIBULL = {"scale": 1.0, "shape": 1.0}
HEAT = {"covariates": {"celsius": "arrhenius"}, "at": {"celsius": 50}, "highest": 120, "end": 183}
BONDS = {"scale": 11533.0, "shape": 1.667, "effect:celsius": 0.726}


def weibull_posterior(log_times, failed, counts, shapes=SHAPES):
    """Given the shape k, the rate is gamma. `log_times` has a row for each effect. Gives weights and log Σ t^k."""
    log_times = np.atleast_2d(log_times)
    log_sums = special.logsumexp(shapes[..., None] * log_times, b=counts, axis=-1)
    logs = (failed.sum() - 1) * np.log(shapes) + shapes * (log_times @ failed) - failed.sum() * log_sums
    return special.softmax(logs), log_sums


def variance_of_log_b10(log_times, failed, counts, shapes=SHAPES):
    weights, log_sums = weibull_posterior(log_times, failed, counts, shapes)
    means = (B10 + log_sums - special.digamma(failed.sum())) / shapes
    spreads = special.polygamma(1, failed.sum()) / shapes**2
    return np.sum(weights * (spreads + (means - np.sum(weights * means)) ** 2))


def agrees(promised, error, simulated):
    return abs(promised - np.mean(simulated)) < 3.5 * np.hypot(error, stats.sem(simulated))


def run_progressively(random, removals):
    running, times = random.exponential(size=sum(removals) + len(removals)), []
    for removal in removals:
        times.append(running.min())
        running = random.permutation(running[running > times[-1]])[removal:]
    return np.array(times)


@pytest.mark.parametrize(
    ("options", "units"), [({}, 22), ({"shape": 2.0, "lives": 1.5}, 10), ({"failures": 1}, 38), ({"failures": 40}, 490)]
)
@pytest.mark.quick
def test_a_demonstration_has_the_fewest_units_that_the_binomial_allows(options, units):
    plan, failing = irjax.plan.demonstration(0.9, 0.9, **options), 1 - 0.9 ** options.get("lives", 1) ** 2
    assert plan.units == units
    assert stats.binom.cdf(plan.failures, units, failing) <= 0.1 < stats.binom.cdf(plan.failures, units - 1, failing)


@pytest.mark.quick
def test_a_demonstration_keeps_its_promises_under_an_uncertain_shape():
    plan = irjax.plan.demonstration(0.95, 0.9, failures=1, units=12, shape="lognormal:0.7,0.3", belief="beta:99,1")
    random = np.random.default_rng(0)

    def passes(reliability):
        shapes = random.lognormal(0.7, 0.3, (40_000, 1))
        lives = (random.exponential(size=(40_000, 12)) / -np.log(reliability)) ** (1 / shapes)
        return (lives < plan.lives).sum(axis=1) <= 1

    assert agrees(0.1, 0.001, passes(0.95))
    assert agrees(plan.pass_probability, 0.001, passes(random.beta(99, 1, (40_000, 1))))
    assert agrees(plan.passing[2]["pass_probability"], 0.001, passes(plan.passing[2]["reliability"]))
    exact = irjax.plan.demonstration(0.9, 0.9, failures=1, belief="beta:38,2").pass_probability
    assert exact == pytest.approx(stats.betabinom.cdf(1, 38, 2, 38), rel=1e-6)


def test_an_earlier_test_gives_the_chance_of_passing():
    earlier = irjax.fit("exponential", [40.0, 110.0, 250.0])
    plan = irjax.plan.demonstration(0.9, 0.9, lives=2.0, earlier=earlier, life=3.0)
    assert (plan.units, plan.time) == (11, 6.0)
    assert plan.pass_probability == pytest.approx((1 + 11 * 6 / 400) ** -3, abs=0.004)


def test_the_least_precise_enough_test_meets_its_goal_as_often_as_it_says():
    truth = {"scale": "lognormal:0,0.2", "shape": "lognormal:0.7,0.15"}
    plan = irjax.plan.precision("weibull", truth, "quantile:0.1", ratio=3.0, end=1.0, replications=512)
    random, met, log_lives = np.random.default_rng(1), [], np.linspace(-6, 0.5, 200)[:, None, None]
    for _ in range(400):
        lives = random.lognormal(0, 0.2) * random.weibull(random.lognormal(0.7, 0.15), plan.units)
        weights, log_sums = weibull_posterior(np.log(np.minimum(lives, 1)), lives < 1, 1)
        rates = np.exp(np.minimum(B10 + log_sums - SHAPES * log_lives, 50))
        below = np.sum(weights * special.gammaincc(np.sum(lives < 1), rates), axis=(1, 2))
        met.append(np.ptp(np.interp([0.025, 0.975], below, log_lives.ravel())) <= np.log(3))
    assert agrees(plan.probability, plan.probability_mcse, met) and abs(plan.probability - 0.9) < 0.05


def test_precision_in_an_exponential_life_takes_the_failures_of_the_chi_square():
    plan = irjax.plan.precision("exponential", {"scale": 5.0}, "scale", ratio=2.0, failing=0.5, replications=64)
    failures = next(r for r in range(1, 99) if stats.gamma.ppf(0.975, r) / stats.gamma.ppf(0.025, r) <= 2)
    assert (plan.failures, plan.units, plan.probability) == (failures, 2 * failures - 1, 1.0)
    timed = irjax.plan.precision("exponential", {"scale": 5.0}, "scale", ratio=2.0, units=100, criterion="asymptotic")
    assert timed.end == pytest.approx(-5 * np.log1p(-((2 * 1.959964 / np.log(2)) ** 2) / 100), abs=0.011)


def test_a_goal_that_no_test_reaches_is_said_to_be_so():
    with pytest.raises(irjax.NoAnswerError, match="even 20 units"):
        irjax.plan.precision("exponential", {"scale": 5.0}, "scale", ratio=2.0, units=20, criterion="asymptotic")
    with pytest.raises(irjax.NoAnswerError, match="Not even"):
        irjax.plan.demonstration(0.9, 0.9, failures=3, units=3, shape=2.0)
    with pytest.raises(irjax.NoAnswerError, match="finite variance"):
        irjax.plan.removals("weibull", UNIT_WEIBULL, "quantile:0.1", units=15, failures=1)


def test_the_best_removals_give_what_they_promise_and_differ_from_the_asymptotic_ones():
    plan = irjax.plan.removals("weibull", UNIT_WEIBULL, "quantile:0.1", units=15, failures=5, replications=512)
    assert plan.removals[1] >= 5 and plan.type_ii["removals"] == [0, 0, 0, 0, 10]  # Fisher's would be the fourth
    random = np.random.default_rng(2)
    for own in (vars(plan), plan.type_ii):
        tests = [run_progressively(random, own["removals"]) for _ in range(1500)]
        variances = [variance_of_log_b10(np.log(times), np.ones(5), np.add(own["removals"], 1)) for times in tests]
        assert agrees(own["variance"], own["variance_mcse"], variances)
        assert agrees(own["duration"], 0.0, [times[-1] for times in tests])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.quick
def test_the_ranks_that_are_seen_give_the_known_mean_of_an_exponential_test(seed):
    removals = np.random.default_rng(seed).multinomial(30, np.ones(12) / 12)
    seen, last = chances_by_rank(removals[None])
    assert seen.sum() == pytest.approx(12)
    assert last[0] @ np.cumsum(1 / np.arange(42, 0, -1)) == pytest.approx(np.sum(1 / np.cumsum(removals[::-1] + 1)))


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.quick
def test_the_search_for_a_size_finds_the_least_for_any_falling_function(seed):
    random = np.random.default_rng(seed)
    least, power = int(10 ** random.uniform(0, 6)), 10 ** random.uniform(-2, 1)
    assert least_size(lambda size: (least / size) ** power, 10 ** random.uniform(0, 7), 1, 10**7, True) == least
    assert least_size(lambda size: 1 + 1 / size, 5, 1, 10**7, True) is None


def test_the_posterior_criterion_approaches_the_asymptotic_one():
    def excess(units):
        question = ("weibull", UNIT_WEIBULL, "quantile:0.1")
        simulated, asymptotic = (
            irjax.plan.removals(*question, units=units, failures=units // 3, replications=256, criterion=criterion)
            for criterion in ("posterior", "asymptotic")
        )
        return simulated.variance / asymptotic.variance - 1

    assert excess(15) > 0.7 and 0 < excess(240) < 0.07


def test_the_asymptotic_accelerated_plan_is_the_published_one():
    """Meeker and Escobar (1998), section 20.2: 212 units at 95 °C and 88 at 120 °C."""
    plan = irjax.plan.accelerated("weibull", BONDS, "quantile:0.1", **HEAT, units=300, levels=3, criterion="asymptotic")
    assert plan.best["allocation"] == [212, 88] and plan.best["stresses"] == pytest.approx([95, 120], abs=0.5)
    assert plan.best["variance"] == pytest.approx(0.3794**2, rel=0.003)
    assert plan.allocation[1] == 60 and sum(plan.allocation) == 300 and plan.variance > plan.best["variance"]
    assert np.diff(1 / (np.array(plan.stresses) + 273.15), 2) == pytest.approx(0, abs=1e-6)
    with pytest.raises(irjax.InputError, match="sign of the effect"):
        irjax.plan.accelerated("weibull", BONDS | {"effect:celsius": -0.7}, "quantile:0.1", **HEAT, units=300)


def test_an_accelerated_plan_gives_what_it_promises():
    truth = BONDS | {"effect:celsius": "normal:0.726,0.04"}
    plan = irjax.plan.accelerated("weibull", truth, "quantile:0.1", **HEAT, units=60, replications=128)
    random, effects, shapes = np.random.default_rng(3), np.linspace(-0.5, 3, 90)[:, None], np.geomspace(0.4, 6, 40)
    for own in (plan.best, plan.compromise):
        offsets = np.repeat(1 / (np.array(own["stresses"]) + 273.15) - 1 / 323.15, own["allocation"]) / 8.617333262e-5
        lives = 11533 * np.exp(random.normal(0.726, 0.04, (400, 1)) * offsets) * random.weibull(1.667, (400, 60))
        ages = [(np.log(np.minimum(row, 183)) - effects * offsets, row < 183) for row in lives]
        variances = [variance_of_log_b10(*sample, 1, shapes[:, None]) for sample in ages]
        at_lowest = np.sum(lives[:, : own["allocation"][0]] < 183, axis=1)
        assert agrees(own["variance"], own["variance_mcse"], variances)
        assert agrees(own["expected_failures"][0], 0.05, at_lowest)
        assert agrees(own["no_failure_probability"][0], 0.003, at_lowest == 0)


def test_the_command_prints_sentences_and_draws_each_trade_off(cli, tmp_path):
    truth, picture = ["--truth=scale=1", "--truth=shape=1", "--criterion=asymptotic"], tmp_path / "plan.png"
    heat = ["--covariate=kv:power", "--at=kv=1", "--highest=5", "--truth=effect:kv=-3", "--end=0.02", "--units=50"]
    for words, sentence in [
        (["demonstration", "--reliability=0.9", "--confidence=0.9"], "test 22 units for one life"),
        (["removals", *truth, "--units=15", "--failures=5"], "withdraw 10 at failure 4"),
        (["precision", *truth, "--ratio=3", "--end=1"], "until the time 1."),
        (["accelerated", *truth, *heat], "at kv = "),
    ]:
        assert sentence in cli("plan", *words, "--plot", picture)[1]
        assert picture.read_bytes().startswith(b"\x89PNG") and not picture.unlink()
        assert json.loads(cli("plan", *words, "--json")[1])["plan"] == words[0]
    assert "either an earlier file" in cli("plan", "removals", "--units=15", "--failures=5")[2]


@pytest.mark.quick
def test_the_replacement_age_is_that_of_a_grid():
    times = np.asarray(irjax.datasets.load("ball-bearings").lower)
    shapes, scales = np.geomspace(0.5, 6, 150)[:, None], np.geomspace(35, 250, 150)
    weights = special.softmax(stats.weibull_min.logpdf(times[:, None, None], shapes, scale=scales).sum(axis=0))

    def cost(age):
        hazards, means = (age / scales) ** shapes, scales * special.gamma(1 + 1 / shapes)
        return np.sum(weights * (5 - 4 * np.exp(-hazards)) / (means * special.gammainc(1 / shapes, hazards)))

    found = irjax.fit("weibull", times).replacement(5.0)
    age = float(found.age)
    assert cost(age) < min(cost(0.999 * age), cost(1.001 * age))
    assert [found.cost_rate, found.saving] == pytest.approx([cost(age), 1 - cost(age) / cost(np.inf)], rel=1e-5)


def test_a_part_that_may_not_wear_out_is_never_replaced(cli, tmp_path):
    command = ["fit", "generator-fans", "--model=weibull", "--replace=10"]
    found, data = json.loads(cli(*command, "--json")[1])["replacement"], irjax.datasets.load("generator-fans")
    log_shapes = np.linspace(-2, 2, 2001)
    failed = np.asarray(data.weights * (data.upper < np.inf))
    weights = weibull_posterior(np.log(data.lower), failed, data.weights, np.exp(log_shapes)[:, None])[0].ravel()
    assert (found["age"], found["saving"]) == (None, 0) and found["cost_rate"] == found["failure_cost_rate"]
    assert found["wear_out_probability"] == pytest.approx(integrate.trapezoid(weights[1000:]), abs=1e-3)
    assert "never replace" in cli(*command, "--brief", "--report", tmp_path / "page.html")[1]
    assert "positive number" in cli(*command, "--replace=-1")[2]


def test_a_law_under_which_some_never_fail_gets_no_plan_that_awaits_them():
    weak, asymptotic = UNIT_WEIBULL | {"fraction": 0.2}, {"ratio": 2.0, "criterion": "asymptotic"}
    with pytest.raises(irjax.InputError, match="may not end"):
        irjax.plan.precision("defective:weibull", weak, "quantile:0.1", failing=0.5, **asymptotic)
    with pytest.raises(irjax.InputError, match="infinite"):
        irjax.plan.precision("defective:weibull", weak, "quantile:0.3", end=1.0, **asymptotic)
    # Once every weak unit has failed, the fraction is binomial.
    plan = irjax.plan.precision("defective:weibull", weak, "fraction", end=50.0, **asymptotic)
    assert plan.units == np.ceil((2 * 1.959964 / np.log(2)) ** 2 * 0.8 / 0.2)
