import jax
import numpy as np
import pytest

import irjax
from irjax import Estimate, Interval, Status, datasets
from irjax._engines.diagnostics import effective_size, split_r_hat

pytestmark = pytest.mark.long


@pytest.mark.parametrize("engine", ["nuts", "rwmh"])
@pytest.mark.parametrize(
    ("name", "model", "fix", "target"),
    [
        ("ball-bearings", "ptir", {"lam": 0.7}, "beta"),
        ("bearing-cage", "frechet", {}, "beta"),
        ("relief-times", "shifted-rayleigh", {}, "theta"),
    ],
)
def test_samplers_agree_with_quadrature_within_their_stated_error(engine, name, model, fix, target):
    questions = [Estimate(target), Estimate(target, "absolute"), Interval(target), irjax.PredictionBound(0.05, 1, 10)]
    exact, sampled = (
        irjax.fit(model, datasets.load(name), fix=fix, engine=e).answers(questions) for e in ("quadrature", engine)
    )
    for ours, theirs in zip(sampled, exact, strict=True):
        assert np.all(np.abs(ours.value - theirs.value) < 4 * ours.error)
        assert np.all(ours.error < 0.04 * theirs.value)


def test_three_parameter_nuts_matches_a_brute_force_grid_in_any_unit(ptir_weights):
    times = datasets.load("march-precipitation").lower
    log_theta, log_beta, lam = np.meshgrid(
        np.linspace(-2, 1.5, 70), np.linspace(-1.3, 0.6, 50), np.linspace(-0.99, 0.99, 100), sparse=True
    )
    weights = ptir_weights(times, log_theta, log_beta, lam)
    posterior = irjax.fit("ptir", times * 1e6)
    assert posterior.engine == "nuts"
    for target, values in (("beta", np.exp(log_beta)), ("lam", lam)):
        answer = posterior.answer(Estimate(target))
        assert abs(answer.value - np.sum(weights * values)) < 4 * answer.error
    assert posterior.answer(Estimate("scale")).status == Status.DIVERGENT
    assert posterior.answer(Estimate("lam", "entropy")).status == Status.NOT_POSITIVE
    exported = posterior.to_arviz()
    assert exported.posterior["lam"].shape == exported.sample_stats["energy"].shape == (4, 1000)
    assert exported.sample_stats["diverging"].sum() == posterior.diagnostics.divergences
    pair = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), posterior).to_arviz()
    assert dict(pair.posterior.sizes) == dict(pair.sample_stats.sizes) == {"chain": 4, "draw": 1000, "member": 2}


@pytest.mark.quick
def test_the_papers_walk_is_right_with_a_fair_step_and_warns_with_a_tiny_one():
    data, start = datasets.load("march-precipitation"), {"theta": 0.3, "beta": 0.5}

    def fit(step):
        return irjax.fit("ptir", data, fix={"lam": 0.7}, engine=irjax.Metropolis(step=step, start=start))

    answer = fit(0.2).answer(Estimate("theta"))
    assert abs(answer.value - 1.5143299) < 4 * answer.error
    with pytest.warns(irjax.IrjaxWarning, match="do not trust"):
        assert fit(0.002).status == Status.UNRELIABLE


@pytest.mark.parametrize(
    "engine", [irjax.NUTS(draws=200, warmup=100, chains=2), irjax.Metropolis(draws=1000, warmup=200, chains=2)]
)
def test_monte_carlo_errors_are_calibrated_across_a_batch(engine):
    samples = np.array(irjax.InverseRayleigh(1.0).sample(jax.random.key(0), (150, 8)))
    samples[0, 0] = -1.0
    keys = jax.random.split(jax.random.key(1), 150)
    run = irjax.batched(
        lambda times, key: irjax.fit("inverse-rayleigh", times, engine=engine, seed=key).answer(Estimate("theta")), 10
    )
    answers = run(samples, keys)
    assert answers.status[0] == Status.BAD_DATA
    z_values = ((answers.value - 8 / np.sum(samples**-2, axis=1)) / answers.error)[1:]
    assert abs(z_values.mean()) < 0.3
    assert 0.85 < z_values.std() < 1.3


@pytest.mark.quick
def test_diagnostics_match_arviz():
    import arviz

    noise = np.random.default_rng(0).normal(size=(4, 2000))
    chains = np.array([np.convolve(row, 0.8 ** np.arange(40), "valid") for row in noise])[:, :1900]
    assert jax.jit(effective_size)(chains) == pytest.approx(float(arviz.ess(chains, method="mean")), rel=0.02)
    shifted = chains + np.arange(4)[:, None]
    assert jax.jit(split_r_hat)(shifted) == pytest.approx(float(arviz.rhat(shifted, method="split")))


@pytest.mark.quick
def test_a_walk_must_start_inside_the_parameters_range():
    with pytest.raises(irjax.InputError, match="start for scale must be above 0"):
        irjax.fit("weibull", [1.0, 2.0, 3.0], engine=irjax.Metropolis(step=0.1, start={"scale": -1.0}))
