"""A study with a user's own target, loss, estimator and scheme."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats

import irjax

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")]
SPEC = {"model": "exponential", "truths": [{"scale": 2.0}], "replications": 40}
SETTINGS = {"target": 0.5, "loss": 3.0, "estimator": 1.0, "scheme": 3.0}


def life(law):
    return law.icdf(SETTINGS["target"])


def scale(law):
    return law.icdf(0.5)


def pinball(estimate, truth):
    return jnp.maximum(SETTINGS["loss"] * (estimate - truth), truth - estimate)


def time_on_test(data):
    return {"scale": SETTINGS["estimator"] * data.lower.sum() / data.units("exact")}


def stopped(key, law):
    lives = law.sample(key, (12,))
    return irjax.Lifetimes.from_times(jnp.minimum(lives, SETTINGS["scheme"]), lives < SETTINGS["scheme"])


OWN = SPEC | {"targets": [life], "losses": ["squared", pinball], "estimators": [time_on_test], "schemes": [stopped]}


def means(results):
    return results.query("metric == 'mean'").set_index("estimator").value


def test_each_gives_its_closed_form_and_a_folder_refuses_a_change(tmp_path, monkeypatch):
    results = irjax.study(OWN, tmp_path, plots=False)
    samples = [irjax.replay(OWN, index).data for index in range(40)]
    failures, exposures = np.array([(data.units("exact"), data.lower.sum()) for data in samples]).T
    median, found = stats.invgamma(failures, scale=np.log(2) * exposures), means(results)
    assert found["time_on_test"] == pytest.approx(np.mean(np.log(2) * exposures / failures))
    assert found["squared"] == pytest.approx(median.mean().mean(), rel=1e-5)
    assert found["pinball"] == pytest.approx(median.ppf(0.25).mean(), rel=1e-4)
    assert {*results.target, *results.scheme, *results.n} == {"life", "test", "stopped", 12}

    assert irjax.study(OWN, tmp_path, plots=False).equals(irjax.load_study(tmp_path))
    for kind, value in SETTINGS.items():
        with monkeypatch.context() as patch, pytest.raises(irjax.InputError, match=f"The {kind} .*changed since"):
            patch.setitem(SETTINGS, kind, 1.001 * value)
            irjax.study(OWN, tmp_path, plots=False)


def test_inspections_and_late_entry_are_not_taken_for_plain_times():
    def inspected(key, law):
        lower = 0.5 + jnp.floor(law.sample(key, (15,)))
        return irjax.Lifetimes.from_intervals(lower, lower + 1, entry=jnp.full(15, 0.5))

    spec = SPEC | {"schemes": [inspected], "replications": 10}
    found, scales, expected = means(irjax.study(spec)), np.geomspace(0.2, 40, 4000), []
    for index in range(10):
        survived = np.sum(irjax.replay(spec, index).data.lower - 0.5)

        def deviance(scale, survived=survived):
            return survived / scale - 15 * np.log(-np.expm1(-1 / scale))

        weights = np.exp(-deviance(scales))
        expected.append([optimize.minimize_scalar(deviance, bounds=(0.2, 40)).x, weights @ scales / weights.sum()])
    np.testing.assert_allclose(found[["mle", "squared"]], np.mean(expected, axis=0), rtol=1e-4)


def test_a_spec_file_names_them_by_their_file(tmp_path, cli):
    (tmp_path / "mine.py").write_text(
        "def average(data):\n    return data.lower.mean()\n\n\ndef five(key, law):\n    return law.sample(key, (5,))\n"
    )
    (tmp_path / "spec.toml").write_text(
        'model = "exponential"\ntruths = [{ scale = 2.0 }]\nsizes = [9]\nschemes = ["mine.py:five"]\n'
        'estimators = ["mine.py:average"]\nlosses = []\nreplications = 50\n'
    )
    status, _, errors = cli("study", tmp_path / "spec.toml", "--out", tmp_path / "out", "--no-plots")
    assert status == 0 and "mine.py" in errors
    found = means(irjax.load_study(tmp_path / "out"))
    np.testing.assert_allclose(found["average"], found["mle"])  # at both sizes, so neither sample was padded


def test_a_model_and_irjaxs_own_objects_stand_for_their_names():
    model = irjax.Model("exponential", prior={"scale": irjax.priors.InverseGamma(3.0, 1 / 3)})
    objects = {"model": model, "schemes": [irjax.schemes.TypeII(9, 6)], "losses": [irjax.losses.GeneralEntropy(2.0)]}
    names = {"schemes": [{"type": "type-ii", "units": 9, "failures": 6}], "losses": ["general-entropy:2"]}
    names["priors"] = {"model": f"scale=inverse-gamma:3,{1 / 3}"}
    assert irjax.study(SPEC | objects).value.equals(irjax.study(SPEC | names).value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"estimators": [lambda data: np.median(data.lower)]}, "estimator <lambda> failed: JAX cannot trace"),
        ({"estimators": [lambda data: {"rate": 1.0}]}, "neither the target scale"),
        ({"targets": [lambda law: law.scale, lambda law: 1 / law.scale]}, "both named"),
        ({"schemes": [lambda key, law: -jax.random.uniform(key, (3,))]}, "scheme <lambda> failed: Row 1"),
        ({"schemes": [lambda key, law: np.random.default_rng().exponential(size=3)]}, "does not use its key"),
        ({"targets": [scale]}, "has the name of the parameter scale"),
        ({"estimators": [lambda data: irjax.Lognormal(mu=0.0, sigma=1.0)]}, "has no parameter scale"),
        ({"targets": ["python:life"]}, "Pass that itself"),
        ({"model": irjax.Model("exponential", prior={"scale": dist.HalfCauchy(1.0)})}, "can be typed"),
    ],
)
@pytest.mark.quick
def test_a_function_that_cannot_serve_is_named(keys, words):
    with pytest.raises(irjax.InputError, match=words):
        irjax.study(SPEC | {"sizes": [5]} | keys)
