"""The analytic rule where its inequalities become equalities, against a grid that knows nothing of the rule."""

import jax
import numpy as np
import pytest
from scipy import special

from irjax import Lifetimes
from irjax._analysis.model_names import as_model
from irjax._analysis.question_names import as_target
from irjax._existence.tails import Moment
from irjax._model.reparameterisation import Reparameterisation
from irjax._posterior.guarantees import is_guaranteed

pytestmark = pytest.mark.long


def log1mexp(x):
    return np.log(-np.expm1(-np.maximum(x, 1e-300)))


def gumbel(z):
    """The log density, CDF and survival of Z, each as terms that are kept apart so that they can cancel exactly."""
    return [z, -np.exp(z)], [np.where(z < -30, z, log1mexp(np.exp(z)))], [-np.exp(z)]


def mirrored_gumbel(z):
    density, cdf, survival = gumbel(-z)
    return density, survival, cdf


def logistic(z):
    return [special.log_expit(z), special.log_expit(-z)], [special.log_expit(z)], [special.log_expit(-z)]


def normal(z):
    return [-(z**2) / 2], [special.log_ndtr(z)], [special.log_ndtr(-z)]


# The law of Z, then the natural values of the location and the spread, from a = k μ and k.
LAWS = {
    "weibull": (gumbel, lambda a, k: {"scale": a / k, "shape": np.log(k)}),
    "exponential": (gumbel, lambda a, k: {"scale": a / k}),
    "log-logistic": (logistic, lambda a, k: {"scale": a / k, "shape": np.log(k)}),
    "lognormal": (normal, lambda a, k: {"mu": a / k, "sigma": -np.log(k)}),
    "frechet": (mirrored_gumbel, lambda a, k: {"theta": a, "beta": np.log(k / 2)}),
    "inverse-rayleigh": (mirrored_gumbel, lambda a, k: {"theta": a}),
}
FIXED_K = {"exponential": 1.0, "inverse-rayleigh": 2.0}


def prior_terms(written, log):
    kind, numbers = written.split(":")
    a, b = map(float, numbers.split(","))
    if kind == "uniform":
        return [np.where((np.exp(log) >= a) & (np.exp(log) <= b), log, -np.inf)]
    if kind == "normal":
        return [log, -np.exp(2 * log) / (2 * b**2)]
    sign = 1 if kind == "gamma" else -1
    return [sign * a * log, -b * np.exp(sign * log)]


def log_terms(model, priors, data, target, moment, a, k):
    standard, linked_values = LAWS[model]
    logs = linked_values(a, k)
    terms = [0 * a - np.log(k) * (model != "frechet")]
    for lower, upper, count in zip(data.lower, data.upper, data.weights, strict=True):
        start, end = (standard(k * np.log(time) - a) for time in (lower, upper))
        if lower == upper:
            row = [*start[0], np.log(k) + 0 * a]
        elif upper == np.inf:
            row = start[2]
        else:
            early = end[1][0] < np.log(0.5)
            larger, smaller = np.where(early, end[1][0], start[2][0]), np.where(early, start[1][0], end[2][0])
            row = [larger, log1mexp(larger - smaller)]
        terms += [count * term for term in row]
    terms += [term for name, written in priors.items() for term in prior_terms(written, logs[name])]
    if target is None:
        return terms
    name, _, time = target.partition(":")
    density, _, survival = standard(k * np.log(float(time or 1)) - a)
    parts = {
        "reliability": survival,
        "hazard": [*density, -survival[0], np.log(k / float(time or 1)) + 0 * a],
        "mean": [a / k, special.gammaln(1 + 1 / k) + 0 * a],
        "scale": [a / k],
    }.get(name) or [logs[name]]
    if moment.power is not None:
        return terms + [moment.power * part for part in parts]
    return [*terms, moment.rate * np.exp(sum(parts))]


def log_mass_at(k, *case):
    """Over the location. The largest terms are added first, and a path that overflows is cut there."""
    anchors = k * np.log([1.0, *case[2].lower[case[2].lower > 0]])
    spreads = np.concatenate([unit * np.sinh(np.linspace(-15, 15, 1201)) for unit in (min(k, 1.0), 1.0)])
    a = np.unique(np.add.outer(np.unique(anchors), spreads))
    terms = np.array(np.broadcast_arrays(*log_terms(*case, a, k)))
    heights = np.take_along_axis(terms, np.argsort(-np.abs(terms), axis=0), axis=0).cumsum(axis=0)[-1]
    kept = heights < np.inf
    heights, widths = heights[kept], np.gradient(a[kept])
    return np.inf if max(heights[0], heights[-1]) > heights.max() - 20 else special.logsumexp(heights, b=widths)


def is_finite_on_a_grid(model, priors, *case):
    """Whether the mass is finite at each k, and falls towards both ends of log k."""
    with np.errstate(all="ignore"):
        if model in FIXED_K:
            return log_mass_at(FIXED_K[model], model, priors, *case) < np.inf
        masses = np.array([log_mass_at(k, model, priors, *case) for k in (0.015, 0.03, 0.3, 1, 3, 40, 80)])
    return bool(np.all(masses < np.inf) and masses[0] < masses[1] - 0.15 and masses[-1] < masses[-2] - 0.15)


def times(*failures, running=()):
    return Lifetimes.from_times([*failures, *running], [1] * len(failures) + [0] * len(running))


FOUR, ONE, EARLY = times(2, 3, 5, 10), times(2), times(0.2, 0.3, 0.5, 0.9)
TOUCHING = Lifetimes.from_intervals([1, 2], [2, 4], [2, 3])
CASES = [
    # A power that equals a prior's shape leaves it flat in the log.
    ("weibull", {"scale": "gamma:1,0.1"}, FOUR, "scale", Moment(power=-1), True),
    ("weibull", {"scale": "gamma:2,0.1"}, FOUR, "scale", Moment(power=-2), True),
    ("weibull", {"scale": "gamma:1,0.1"}, ONE, "scale", Moment(power=-1), False),
    ("weibull", {"scale": "gamma:1,0.1"}, FOUR, "scale", Moment(power=-2), False),
    ("log-logistic", {"scale": "inverse-gamma:1,4"}, FOUR, "scale", Moment(power=1), True),
    ("log-logistic", {"scale": "inverse-gamma:1,4"}, ONE, "scale", Moment(power=1), False),
    ("weibull", {}, FOUR, "shape", Moment(power=-3), False),
    ("weibull", {"shape": "gamma:1,1"}, FOUR, "shape", Moment(power=-3), True),
    ("exponential", {}, FOUR, "scale", Moment(power=4), False),
    ("inverse-rayleigh", {}, FOUR, "theta", Moment(power=-4), False),
    # A rate that equals a prior's leaves its power.
    ("exponential", {"scale": "gamma:2,0.5"}, FOUR, "scale", Moment(rate=0.5), True),
    ("exponential", {"scale": "gamma:4,0.5"}, FOUR, "scale", Moment(rate=0.5), False),
    ("weibull", {"scale": "gamma:2,0.5"}, FOUR, "scale", Moment(rate=0.5), False),
    ("frechet", {"theta": "gamma:2,2"}, FOUR, "theta", Moment(rate=2), True),
    ("frechet", {"theta": "gamma:6,2"}, FOUR, "theta", Moment(rate=2), False),
    ("weibull", {"shape": "gamma:2,2"}, FOUR, "shape", Moment(rate=2), True),
    ("lognormal", {"sigma": "gamma:2,1"}, FOUR, "sigma", Moment(rate=1), True),
    ("lognormal", {"sigma": "gamma:3,1"}, FOUR, "sigma", Moment(rate=1), False),
    ("lognormal", {"sigma": "normal:0,2"}, FOUR, "scale", Moment(power=1), True),
    # A factor that cancels units.
    ("weibull", {}, times(2, 3, 5, running=[10]), "reliability:10", Moment(power=-1), True),
    ("weibull", {}, times(2, 3, 5, running=[10]), "reliability:10", Moment(power=-2), False),
    ("weibull", {}, times(1, 2, 5, 6), "reliability:6", Moment(power=-1), True),
    ("weibull", {}, times(4, 4.5, 5, 20), "reliability:20", Moment(power=-1), False),
    ("frechet", {}, times(1, 1.2, 3, 5), "theta", Moment(rate=1), True),
    ("frechet", {}, times(1, 4, 4.5, 5), "theta", Moment(rate=1), False),
    ("frechet", {}, FOUR, "hazard:2", Moment(power=-1), True),
    # A factor that ties with the sum over all the units.
    ("exponential", {}, times(1, 1), "reliability:1", Moment(power=-2), False),
    ("exponential", {"scale": "gamma:3,1"}, times(1, 1), "reliability:1", Moment(power=-2), True),
    ("inverse-rayleigh", {}, times(1, 1), "theta", Moment(rate=2), False),
    ("frechet", {}, EARLY, "theta", Moment(rate=4), False),
    ("frechet", {"beta": "gamma:2,1"}, EARLY, "theta", Moment(rate=4), True),
    ("weibull", {}, FOUR, "reliability:1", Moment(power=-4), False),
    ("log-logistic", {}, FOUR, "reliability:1", Moment(power=-4), False),
    ("lognormal", {"sigma": "gamma:2,1"}, FOUR, "reliability:2", Moment(power=-4), True),
    ("lognormal", {"sigma": "gamma:2,1"}, FOUR, "reliability:9", Moment(power=-4), False),
    ("weibull", {}, FOUR, "mean", Moment(power=-4), True),
    ("weibull", {}, FOUR, "mean", Moment(power=-5), False),
    # Windows that only touch.
    ("weibull", {}, TOUCHING, None, None, True),
    ("lognormal", {}, TOUCHING, None, None, True),
    ("frechet", {}, TOUCHING, None, None, False),
    ("weibull", {}, ONE, None, None, False),
]


def by_rule(model, priors, data, target, moment, fix=None):
    built = as_model(model, fix, priors)

    def decide(data):
        rule = Reparameterisation(built, data).tail_rule()
        return rule.is_proper() if target is None else as_target(target, built)._is_finite(rule, moment)

    return bool(jax.jit(decide)(data))


@pytest.mark.parametrize(("model", "priors", "data", "target", "moment", "finite"), CASES)
def test_the_rule_agrees_with_a_grid_at_equality(model, priors, data, target, moment, finite):
    assert is_finite_on_a_grid(model, priors, data, target, moment) == finite
    assert by_rule(model, priors, data, target, moment) == finite


@pytest.mark.parametrize(
    ("model", "priors", "data", "target", "moment", "finite"),
    [
        # The mean life grows as 1 / (shape - 1).
        ("log-logistic", {"shape": "uniform:1,3"}, FOUR, "mean", Moment(power=0.5), True),
        ("log-logistic", {"shape": "uniform:1,3"}, FOUR, "mean", Moment(power=1.0), False),
        # Given the shape, E scale^p grows as 1 / (4 shape - p).
        ("weibull", {"shape": "uniform:0.3,3"}, FOUR, "scale", Moment(power=1.2), False),
        # The times sum to 20, which leaves the prior's scale^6 against the likelihood's scale^-4.
        ("exponential", {}, FOUR, "reliability:20", Moment(power=-1.0), False),
        ("exponential", {"scale": "gamma:6,1"}, FOUR, "reliability:20", Moment(power=-1.0), True),
        # Given sigma, 1 / theta² is a gamma variable of shape 2, and sigma's density is the prior's near zero.
        ("shifted-rayleigh", {}, times(2, 3), "theta", Moment(power=2.0), True),
        ("shifted-rayleigh", {}, times(2, 3), "theta", Moment(power=4.0), False),
        ("shifted-rayleigh", {"sigma": "gamma:1,1"}, FOUR, "sigma", Moment(power=-1.0), False),
        ("shifted-rayleigh", {"sigma": "gamma:2,1"}, FOUR, "sigma", Moment(power=-1.0), True),
        ("shifted-rayleigh", {"sigma": "normal:1,1"}, FOUR, "sigma", Moment(power=-1.0), False),
        ("shifted-rayleigh", {"sigma": "gamma:0,1"}, FOUR, None, None, False),
    ],
)
@pytest.mark.quick
def test_equalities_at_the_end_of_a_range_match_closed_forms(model, priors, data, target, moment, finite):
    assert by_rule(model, priors, data, target, moment) == finite


@pytest.mark.parametrize("prior", ["gamma:2,1", "inverse-gamma:2,1", "lognormal:0,1", "normal:0,2", "uniform:0,3"])
@pytest.mark.parametrize("model", ["weibull", "exponential", "log-logistic", "frechet", "shifted-rayleigh"])
def test_the_rule_allows_whatever_a_proper_prior_proves(model, prior):
    built = as_model(model, prior=dict.fromkeys(as_model(model).free, prior))
    numbers = np.array([-3, -2, -1, -0.5, 0.5, 1, 2, 3.0])
    asked = [(as_target(name, built), kind) for name in built.free for kind in ("power", "rate")]

    def decide(data, number):
        rule, cases = (
            Reparameterisation(built, data).tail_rule(),
            [(target, Moment(**{kind: number})) for target, kind in asked],
        )
        # A rule is asked only about an unbounded factor, and where it has no answer the prior has its say.
        ruled = [(target._is_finite(rule, moment), moment.rate is not None) for target, moment in cases]
        allowed = [(True if finite is None else finite) | (is_rate & (number < 0)) for finite, is_rate in ruled]
        return rule.is_proper(), allowed, [is_guaranteed(built, *case) for case in cases]

    samples = Lifetimes.stack([FOUR, ONE, EARLY, TOUCHING, times(1, running=[1, 4])])
    proper, allowed, proved = jax.jit(jax.vmap(jax.vmap(decide, (None, 0)), (0, None)))(samples, numbers)
    assert proper.all() and np.any(proved) and np.all(np.array(allowed) >= np.array(proved))
