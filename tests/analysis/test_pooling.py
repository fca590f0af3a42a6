"""Pooled groups and earlier data, against integrals that NumPy and SciPy take by brute force."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import positive
from scipy import integrate, special, stats

import irjax
from irjax._analysis.model_names import as_model
from irjax._analysis.sharing import Groups, Sharing
from irjax._engines.inference import posterior_status
from irjax._laws.likelihood import log_likelihood
from irjax._model.reparameterisation import Reparameterisation

pytestmark = pytest.mark.long

SIZES, AGES = (400, 900, 60, 1500, 250, 700), (18.0, 15.0, 14.0, 12.0, 9.0, 6.0)


def simulated(seed, effects):
    random, lots = np.random.default_rng(seed), {}
    for number, (size, age, effect) in enumerate(zip(SIZES, AGES, effects, strict=True)):
        lives = 300 * np.exp(effect) * random.weibull(1.4, size)
        failed = lives[lives < age]
        ones = np.ones(len(failed))
        lots[f"L{number}"] = irjax.Lifetimes.from_times([*failed, age], [*ones, 0], [*ones, size - len(failed)])
    return lots


LOTS = simulated(1, (0.0, -0.9, 0.3, 0.2, 0.0, -0.2))


@pytest.fixture(scope="module")
def pooled():
    return irjax.fit_pooled("weibull", LOTS)


@pytest.fixture(scope="module")
def grid():
    """The posterior on (log shape, log rate at age 12, spread), and each lot's conditional law of z."""
    shape = np.exp(np.linspace(-0.35, 1.0, 22))[:, None, None, None]
    log_rate = np.linspace(-12, 3, 76)[:, None, None]
    spread = (np.arange(70)[:, None] + 0.5) * 0.06
    z = np.linspace(-6, 6, 200)
    log_hazard = log_rate - shape * spread * z
    # The prior is flat in log scale, which is -log rate / shape.
    weights, given = np.exp(-spread) / shape, {}
    for label, lot in LOTS.items():
        exposure = np.sum(lot.weights * (lot.lower / 12) ** shape[..., None], axis=-1)
        times = lot.lower[lot.upper < np.inf] / 12
        logs = len(times) * (np.log(shape) + log_hazard) + shape * np.log(times).sum() - exposure * np.exp(log_hazard)
        terms = np.exp(logs - logs.max() - z**2 / 2)
        mass = terms.sum(axis=-1, keepdims=True)
        weights, given[label] = weights * mass, terms / np.maximum(mass, 1e-300)
    return {
        "weights": weights / weights.sum(),
        "given": given,
        "shape": shape,
        "spread": spread,
        "z": z,
        "H": np.exp(log_hazard),
    }


def chance_in(grid, age, horizon=12.0):
    return -np.expm1(-grid["H"] * (((age + horizon) / 12) ** grid["shape"] - (age / 12) ** grid["shape"]))


def test_shared_parameters_and_a_new_group_agree_with_a_grid(pooled, grid):
    for name in ("shape", "spread"):
        assert pooled.estimate(name) == pytest.approx(np.sum(grid["weights"] * grid[name]), rel=4e-3)
    prior = stats.norm.pdf(grid["z"]) / stats.norm.pdf(grid["z"]).sum()
    assert 1 - pooled.estimate("reliability:12") == pytest.approx(
        np.sum(grid["weights"] * prior * -np.expm1(-grid["H"])), rel=0.06
    )


def test_each_group_agrees_with_a_grid(pooled, grid):
    table = pooled.ranking(12.0, cost=10.0)
    for (label, lot), age in zip(LOTS.items(), AGES, strict=True):
        weights, chance, running = grid["weights"] * grid["given"][label], chance_in(grid, age), lot.weights[-1]
        row = table.loc[label]
        assert row.expected == pytest.approx(running * np.sum(weights * chance), rel=0.02)
        assert row.probability_worse == pytest.approx(np.sum(weights * (grid["z"] < 0)), abs=0.012)
        assert row.probability_worse == pytest.approx(pooled.probability_worse[label])
        kept = weights > 1e-9
        reached = [weights[kept] @ stats.binom.cdf(row.upper + step, running, chance[kept]) for step in (-1, 0)]
        assert reached[0] < 0.979 and reached[1] > 0.971
    assert table.index[0] == "L1" and table.index[-1] == "total"
    assert table.loc["total"].expected == pytest.approx(table.expected[:-1].sum())
    assert table.cost.tolist() == pytest.approx((10 * table.expected).tolist())
    assert pooled.groups["L1"].forecast(12.0).mean() == pytest.approx(table.expected["L1"])
    assert pooled.groups_differ


def test_the_total_keeps_the_dependence_between_groups(pooled, grid):
    random, weights = np.random.default_rng(0), grid["weights"][..., 0]
    nodes = np.unravel_index(random.choice(weights.size, 20_000, p=weights.ravel()), weights.shape)
    total = 0
    for (label, lot), age in zip(LOTS.items(), AGES, strict=True):
        places = np.sum(np.cumsum(grid["given"][label][nodes], axis=1) < random.uniform(size=(20_000, 1)), axis=1)
        total += random.binomial(int(lot.weights[-1]), chance_in(grid, age)[*nodes, np.minimum(places, 199)])
    assert np.array(pooled.forecast(12.0).interval()) == pytest.approx(np.quantile(total, [0.025, 0.975]), abs=2.5)


def test_running_units_may_be_given_by_group_or_as_a_new_group(pooled):
    units = irjax.Lifetimes.from_times([15.0], [0], [LOTS["L1"].weights[-1]])
    own = pooled.groups["L1"].forecast(12.0).mean()
    assert pooled.forecast(12.0, {"L1": units}).mean() == pytest.approx(own)
    assert pooled.groups["L1"].forecast(12.0, units).mean() == pytest.approx(own)
    assert pooled.forecast(12.0, units).mean() < 0.8 * own
    with pytest.raises(irjax.InputError, match="new group"):
        pooled.forecast(12.0, {"L9": units})
    chances = pooled.failure_chances(12.0)
    counts = np.concatenate([lot.weights for lot in LOTS.values()])
    assert chances @ counts == pytest.approx(pooled.forecast(12.0).mean(), rel=0.01)


def test_alike_groups_are_said_not_to_differ_in_any_unit_of_time():
    lots = simulated(2, np.zeros(6))
    in_hours = {
        label: irjax.Lifetimes.from_intervals(730 * x.lower, 730 * x.upper, x.count) for label, x in lots.items()
    }
    first, second = (irjax.fit_pooled("weibull", each) for each in (lots, in_hours))
    assert not first.groups_differ
    assert second.estimate("spread") == pytest.approx(first.estimate("spread"), rel=1e-3)


def test_what_does_not_exist_says_so(pooled):
    for target, loss in (("quantile:0.1", "squared"), ("scale", "squared"), ("spread", "entropy")):
        assert pooled.answer(irjax.Estimate(target, loss)).status == irjax.Status.DIVERGENT
    with pytest.raises(irjax.InputError, match="shared"):
        pooled.groups["L0"].estimate("shape")
    with pytest.raises(irjax.ImproperPosteriorError, match="spread goes to 0"):
        irjax.fit_pooled("weibull", LOTS, prior={"spread": "jeffreys"})
    # Without groups, these failures would tell the shape.
    with pytest.raises(irjax.ImproperPosteriorError, match=r"within each group.*shape=lognormal"):
        irjax.fit_pooled("weibull", irjax.Lifetimes.from_times([3.0, 5.0, 9.0, 4.0], [1, 1, 1, 0]), list("abcc"))


def burr_hazard(time, scale, power):
    return 2 * jnp.log1p((time / scale) ** power)


@pytest.mark.parametrize(
    ("family", "values", "law", "tolerance"),
    [
        ("weibull", {"scale": 40.0, "shape": 2.5}, stats.weibull_min(2.5, scale=40), 1e-4),
        ("lognormal", {"mu": 3.5, "sigma": 0.6}, stats.lognorm(0.6, scale=np.exp(3.5)), 1e-4),
        ("frechet", {"theta": 900.0, "beta": 1.0}, stats.invweibull(2, scale=30), 5e-4),
        ("threshold:weibull", {"scale": 30.0, "shape": 1.2, "threshold": 4.0}, stats.weibull_min(1.2, 4, 30), 5e-3),
        (
            irjax.define_family("burr", {"scale": positive, "power": positive}, cumulative_hazard=burr_hazard),
            {"scale": 50.0, "power": 2.0},
            stats.burr12(2, 2, scale=50),
            1e-4,
        ),
    ],
)
def test_the_integrals_serve_narrow_one_sided_and_remote_groups(family, values, law, tolerance):
    """The rows are: a group with no failure, one with 5,000 inspected units, and one that entered late."""
    lower, upper = np.array([30, 10, 20, 25, 6, 12.0]), np.array([np.inf, 20, 25, np.inf, 6, np.inf])
    count, entry, labels = (
        np.array([300, 2000, 1000, 2000, 2, 9.0]),
        np.array([0, 0, 0, 0, 5, 5.0]),
        np.array(list("abbbcc")),
    )
    sharing = Sharing(Groups.of(labels))
    data = sharing.joined(irjax.Lifetimes.from_intervals(lower, upper, count, entry))
    pooled_law = as_model(family, sharing=sharing).law.at(values)

    def by_grid(spread, rows):
        z = np.linspace(-40, 40, 400_001)[:, None]
        pace = np.exp(-spread * z)
        start, end = lower[rows] * pace, upper[rows] * pace
        with np.errstate(all="ignore"):
            terms = np.where(start == end, law.logpdf(end) - spread * z, np.log(law.sf(start) - law.sf(end)))
            logs = np.sum(count[rows] * (terms - law.logsf(entry[rows] * pace)), axis=1) + stats.norm.logpdf(z[:, 0])
        return special.logsumexp(logs[np.isfinite(logs)]) + np.log(2e-4)

    spreads = np.array([0.03, 1.2])
    found = jax.jit(log_likelihood)(pooled_law.at({"spread": spreads}), data)
    expected = [sum(by_grid(spread, labels == label) for label in "abc") for spread in spreads]
    assert found == pytest.approx(expected, abs=10 * tolerance)


def test_exposures_agree_with_a_poisson_lognormal_model_and_its_evidence():
    hours, failures = np.array([94.3, 15.7, 62.9, 126.0, 5.24, 31.4]), np.array([5, 1, 5, 14, 3, 19])
    samples = {
        str(pump): irjax.Lifetimes.from_times(np.full(count, total / count))
        for pump, (total, count) in enumerate(zip(hours, failures, strict=True))
    }
    posterior = irjax.fit_pooled("exponential", samples, prior={"scale": "lognormal:2,1.5"})
    log_scale, spread, z = (
        np.linspace(-5, 9, 141)[:, None, None],
        (np.arange(300)[:, None] + 0.5) / 50,
        np.linspace(-7, 7, 561),
    )
    log_mean = log_scale + spread * z
    density = stats.norm.pdf(log_scale[..., 0], 2, 1.5) * np.exp(-spread[:, 0])
    for total, count in zip(hours, failures, strict=True):
        density = density * integrate.trapezoid(
            np.exp(-count * log_mean - total * np.exp(-log_mean)) * stats.norm.pdf(z), z
        )
    assert posterior.log_marginal_likelihood() == pytest.approx(np.log(density.sum() * 0.1 / 50), abs=5e-3)
    assert posterior.estimate("spread") == pytest.approx(np.sum(density * spread[:, 0]) / density.sum(), rel=4e-3)


def test_a_pooled_fit_is_pure_under_jit_and_grad():
    def answers(rate, stretch):
        own = LOTS["L0"]
        lots = LOTS | {"L0": irjax.Lifetimes.from_times(stretch * own.lower, np.isfinite(own.upper), own.count)}
        pooled = irjax.fit_pooled("weibull", lots, prior={"spread": irjax.priors.Gamma(1.0, rate)})
        counts = pooled.groups["L0"].forecast(12.0).mean(), pooled.forecast(12.0).mean()
        return jnp.stack([pooled.estimate("spread"), *counts, pooled.probability_worse["L0"]])

    value, slopes = jax.jit(lambda *at: (answers(*at), jax.jacrev(answers, (0, 1))(*at)))(1.0, 1.0)
    assert value == pytest.approx(answers(1.0, 1.0), rel=0.01)
    assert slopes[0][0] == pytest.approx((answers(1.2, 1.0) - answers(0.8, 1.0))[0] / 0.4, rel=0.1)
    assert slopes[1] == pytest.approx((answers(1.0, 1.1) - answers(1.0, 0.9)) / 0.2, rel=0.15)


def test_covariates_and_a_sampler_give_what_importance_does():
    random = np.random.default_rng(3)
    volts, labels = random.choice([1.0, 2.0, 3.0], 60), np.repeat(list("abcde"), 12)
    lives = 10 * random.weibull(2, 60) * np.exp(0.5 * np.repeat(random.standard_normal(5), 12) - 0.6 * (volts - 1))
    data = irjax.Lifetimes.from_times(np.minimum(lives, 8), lives < 8, covariates={"volts": volts})
    fits = [
        irjax.fit_pooled("weibull", data, labels, covariates={"volts": "linear"}, at={"volts": 1}, engine=engine)
        for engine in ("auto", irjax.NUTS(draws=500, warmup=200, chains=2))
    ]
    for ask in (
        lambda fit: fit.estimate("effect:volts"),
        lambda fit: fit.groups["b"].estimate("quantile:0.5", "absolute"),
        lambda fit: fit.forecast(3.0).mean(),
    ):
        assert ask(fits[0]) == pytest.approx(ask(fits[1]), rel=0.04)


# Earlier data

BEARINGS = np.asarray(irjax.datasets.load("ball-bearings").upper)
NEW = irjax.Lifetimes.from_times([52.0, 88.0, 100.0], [1, 1, 0], [1, 1, 10])


def test_a_borrowed_shape_agrees_with_its_one_dimensional_integral():
    shapes = np.linspace(0.3, 5, 4000)[:, None]

    def marginal(failures, times, counts):
        exposure = np.sum(counts * (times / 100) ** shapes, axis=1, keepdims=True)
        r = len(failures)
        return (r - 1) * np.log(shapes) + shapes * np.log(failures / 100).sum() - r * np.log(exposure), exposure

    (of_new, exposure), (of_old, _) = marginal(NEW.upper[:2], NEW.lower, NEW.weights), marginal(BEARINGS, BEARINGS, 1)
    weights = special.softmax(of_new + of_old - np.log(shapes))
    posterior = irjax.fit("weibull", NEW, earlier=BEARINGS, borrow="shape")
    assert posterior.parameters == ("scale", "earlier.scale", "shape") and posterior.propriety == "proved"
    assert posterior.estimate("shape") == pytest.approx(np.sum(weights * shapes), rel=1e-3)
    reliability = np.sum(weights * (1 + 1.5**shapes / exposure) ** -2)
    assert posterior.estimate("reliability:150") == pytest.approx(reliability, rel=2e-3)
    assert posterior.answer(irjax.Estimate("scale")).status == irjax.Status.DIVERGENT


def test_wholly_shared_data_are_one_sample_whose_earlier_units_no_longer_run():
    older = irjax.Lifetimes.from_times([60.0, 95.0, 130.0, 140.0], [1, 1, 1, 0], [1, 1, 1, 8])
    both = irjax.Lifetimes.from_intervals(
        *(np.append(getattr(NEW, c), getattr(older, c)) for c in ("lower", "upper", "count"))
    )
    borrowed, joined = irjax.fit("weibull", NEW, earlier=older), irjax.fit("weibull", both)
    assert borrowed.estimate("shape") == pytest.approx(joined.estimate("shape"))
    assert borrowed.forecast(20.0).mean() == pytest.approx(joined.forecast(20.0, NEW).mean())


def test_disagreement_brings_a_warning_and_agreement_seldom_does():
    random = np.random.default_rng(0)
    with pytest.warns(irjax.IrjaxWarning, match="disagree about shape"):
        irjax.fit("weibull", 80 * random.weibull(0.7, 20), earlier=BEARINGS, borrow="shape")
    with pytest.warns(irjax.IrjaxWarning, match="Borrow only shape"):
        irjax.fit("weibull", irjax.Lifetimes.from_times([150.0], [0], [12]), earlier=BEARINGS)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        for size in random.choice([2, 3, 8], 60):
            irjax.fit("weibull", 5 * random.weibull(2, size), earlier=random.weibull(2, 20), borrow="shape")
    assert len(warned) <= 3


@pytest.mark.quick
def test_bad_arguments_name_their_remedy():
    for call, words in (
        (lambda: irjax.fit("weibull", NEW, borrow="shape"), "Give those as `earlier`"),
        (lambda: irjax.fit("weibull", NEW, earlier=BEARINGS, borrow="shap"), "parameter to borrow"),
        (lambda: irjax.fit_pooled("weibull", NEW), "dictionary of samples"),
        (lambda: irjax.fit_pooled("weibull", NEW, ["a", "b"]), "3 rows but 2 groups"),
        (lambda: irjax.fit_pooled("weibull", NEW, ["a", "", "b"]), "Row 2 has no group"),
        (lambda: irjax.fit_pooled("weibull", NEW, ["a"] * 3), "two groups or more"),
        (lambda: irjax.fit_pooled("exponential", LOTS, engine="quadrature"), "engine importance"),
    ):
        with pytest.raises(irjax.InputError, match=words):
            call()


@pytest.mark.parametrize(("each", "status"), [(4, irjax.Status.OK), (1, irjax.Status.IMPROPER)])
def test_a_pooled_threshold_needs_failures_beyond_each_groups_first(each, status):
    sharing = Sharing(Groups.of(np.repeat(["a", "b", "c"], each)))
    data = sharing.joined(irjax.Lifetimes.from_times(1.0 + np.arange(3 * each)))
    assert posterior_status(Reparameterisation(as_model("threshold:weibull", sharing=sharing), data)) == status


def test_a_new_groups_cost_rate_has_no_mean():
    """It grows as exp(-spread z), whose mean exp(spread² / 2) outgrows an exponential prior."""
    pooled = irjax.fit_pooled(
        "weibull", {"a": [5.0, 7.0, 8.0, 11.0], "b": [6.0, 9.0, 10.0, 12.0], "c": [1.0, 2.0, 3.0]}
    )
    with pytest.raises(irjax.NoAnswerError, match="does not exist"):
        pooled.replacement(5.0)


def test_the_table_of_many_groups_holds_each_groups_own_forecast():
    effects = np.random.default_rng(4).normal(0, 0.5, (3, len(SIZES)))
    lots = {f"{year}{label}": lot for year in range(3) for label, lot in simulated(year, effects[year]).items()}
    pooled = irjax.fit_pooled("weibull", lots)
    table = pooled.ranking(12.0)
    assert table.expected.iloc[:-1].sum() == pytest.approx(table.expected["total"], rel=1e-6)
    for label in ("0L1", "2L5"):
        own = pooled.groups[label].forecast(12.0)
        assert table.expected[label] == pytest.approx(float(own.mean()), rel=0.01)
        assert list(table.loc[label, ["lower", "upper"]]) == pytest.approx(list(map(float, own.interval())), abs=1)
