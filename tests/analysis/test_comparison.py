import numpy as np
import pytest
from numpyro.distributions.constraints import positive
from scipy import stats

import irjax
from irjax import Lifetimes, datasets

pytestmark = pytest.mark.long


@pytest.mark.quick
def test_criteria_match_scipy_and_the_inverse_rayleigh_is_rejected_on_repair_times():
    data = datasets.load("transceiver-repairs")
    table = irjax.compare(data, ["inverse-rayleigh", "lognormal"], replications=199).set_index("model")
    log_likelihood = stats.lognorm.logpdf(data.lower, *stats.lognorm.fit(data.lower, floc=0)).sum()
    expected = [log_likelihood, 4 + 12 / 43 - 2 * log_likelihood, 2 * np.log(46) - 2 * log_likelihood]
    np.testing.assert_allclose(table.loc["lognormal", ["log_likelihood", "aicc", "bic"]].astype(float), expected)
    assert table.index[0] == "lognormal"
    assert table.p_value["inverse-rayleigh"] < 0.01 < 0.2 < table.p_value["lognormal"]


def censored(kind, lives, random):
    if kind == "complete":
        return Lifetimes.from_times(lives)
    if kind == "type-ii":
        return Lifetimes.progressive(np.sort(lives)[:15], [0] * 14 + [len(lives) - 15])
    if kind == "random":
        ends = random.uniform(0.5, 3, len(lives))
        return Lifetimes.from_times(np.minimum(lives, ends), lives <= ends)
    edges = np.array([0, 0.7, 1.1, 1.5, 2.0, np.inf])
    if kind == "life table":
        return Lifetimes.from_intervals(edges[:-1], edges[1:], np.histogram(lives, edges)[0])
    visits = np.resize(edges[1:-1], len(lives))
    return Lifetimes.from_intervals(np.where(lives < visits, 0, visits), np.where(lives < visits, visits, np.inf))


@pytest.mark.parametrize("kind", ["complete", "type-ii", "random", "life table", "inspected once"])
def test_the_bootstrap_rejects_a_true_model_at_its_nominal_rate(kind):
    random, trials = np.random.default_rng(5), 200
    samples = [censored(kind, random.rayleigh(size=40), random) for _ in range(trials)]
    p_values = np.array(
        [irjax.compare(data, ["rayleigh"], replications=39, seed=seed).p_value[0] for seed, data in enumerate(samples)]
    )
    for level in (0.05, 0.25, 0.5):
        assert np.mean(p_values <= level) == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / trials))


def test_one_models_failure_never_stops_the_rest():
    def broken(time, rate):
        raise ZeroDivisionError("no formula")

    family = irjax.define_family("broken", {"rate": positive}, cumulative_hazard=broken)
    table = irjax.compare([3.0, 3.0, 3.0], [family, "frechet", "rayleigh"], replications=0).set_index("model")
    assert table.index[0] == "rayleigh"
    assert "no formula" in table.note["broken"] and "no maximum" in table.note["frechet"]


def test_huge_counts_are_never_expanded():
    fleet = Lifetimes.from_times([1.0, 2.0, 3.0], [1, 1, 0], [1e6, 3e6, 1e12])
    assert "drawn at random" in irjax.compare(fleet, ["rayleigh"], replications=19).note[0]
