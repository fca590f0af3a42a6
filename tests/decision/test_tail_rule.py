"""The analytic rule for location-scale laws, at bounds derived by hand."""

import jax
import numpy as np
import pytest
from scipy import optimize

import irjax
from irjax import Lifetimes
from irjax._analysis.model_names import as_model
from irjax._analysis.question_names import as_target
from irjax._existence.tails import Moment
from irjax._model.reparameterisation import Reparameterisation

pytestmark = pytest.mark.long

TIMES = np.array([0.6, 0.9, 1.2, 1.4, 2.0, 3.1])
LOGS = np.log(TIMES)
BELOW_LAST, SQUARES = np.sum(LOGS.max() - LOGS), 6 * LOGS.var()
LEAST_SUM = optimize.minimize_scalar(lambda k: np.sum((TIMES / 2) ** k), bounds=(0, 20)).fun
BOUNDED_SHAPE = "shape=uniform:1.5,3"


def finite(model, prior, target, kind, numbers, data=None):
    built = as_model(model, prior=prior)

    def by_rule(number):
        rule = Reparameterisation(built, data or Lifetimes.from_times(TIMES)).tail_rule()
        return as_target(target, built)._is_finite(rule, Moment(**{kind: number}))

    return jax.jit(jax.vmap(by_rule))(np.array(numbers, dtype=float)).tolist()


@pytest.mark.parametrize(
    ("model", "prior", "target", "kind", "bound"),
    [
        ("weibull", None, "shape", "power", -5),
        ("weibull", None, "shape", "rate", BELOW_LAST),
        ("weibull", None, "reliability:2", "power", -LEAST_SUM),
        ("weibull", None, "hazard:50", "power", BELOW_LAST / np.log(50 / 3.1)),
        ("weibull", BOUNDED_SHAPE, "scale", "power", 6 * 1.5),
        ("weibull", "shape=gamma:2,3", "shape", "rate", BELOW_LAST + 3),
        ("weibull", "scale=gamma:2,3", "scale", "power", -2),
        ("weibull", "scale=gamma:2,3", "scale", "rate", 3),
        ("lognormal", None, "sigma", "power", 5),
        ("lognormal", None, "mu", "power", 5),
        ("lognormal", None, "reliability:9", "power", -1 / (1 / 6 + (np.log(9) - LOGS.mean()) ** 2 / SQUARES)),
        ("lognormal", "sigma=normal:0,0.5", "scale", "power", np.sqrt(6) / 0.5),
        ("lognormal", ["mu=normal:0,1", "sigma=gamma:2,4"], "quantile:0.9", "power", 4 / 1.2815516),
        ("log-logistic", None, "shape", "rate", np.abs(LOGS - np.median(LOGS)).sum()),
        ("log-logistic", BOUNDED_SHAPE, "quantile:0.1", "power", -6 * 1.5),
    ],
)
@pytest.mark.quick
def test_a_moment_is_finite_up_to_its_bound(model, prior, target, kind, bound):
    assert finite(model, prior, target, kind, [0.99 * bound, 1.01 * bound]) == [True, False]


@pytest.mark.parametrize("model", ["weibull", "lognormal", "log-logistic"])
def test_no_power_of_a_life_has_a_mean_while_the_shape_can_vanish(model):
    assert finite(model, None, "quantile:0.9", "power", [-1, -0.01, 0.01, 1]) == [False] * 4


@pytest.mark.parametrize("model", ["weibull", "lognormal", "log-logistic", "frechet"])
def test_the_default_posterior_is_improper_if_every_unit_entered_late(model):
    with pytest.raises(irjax.ImproperPosteriorError, match="entered late"):
        irjax.fit(model, Lifetimes.from_times(TIMES, entry=TIMES / 2))
    assert irjax.fit(model, Lifetimes.from_times(TIMES, entry=[0, *TIMES[1:] / 2])).status == irjax.Status.OK
