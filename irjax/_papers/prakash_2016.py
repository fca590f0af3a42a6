"""Prakash (2016): prediction from progressively censored Rayleigh data."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import irjax
from irjax import priors, schemes
from irjax._engines.engine import Engine
from irjax._engines.refinement import Refinement
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.pytrees import pytree
from irjax._papers.verdicts import Claim, Comparisons, Reproduction, along, by_table, judged, printed, trend

_SCHEMES = {1: "1210012000", 2: "1003001001", 3: "10200102000100010010"}  # the removals of Table 1
_RANKS, _FUTURE_UNITS = (1, 5, 10), 10
_LEVELS = np.array([0.9, 0.95, 0.99])
_FEWER = 10
_ROWS = 27  # the failures and removal rows of the longest scheme
_CAPTIONS = {
    2: "Length of the prediction bounds, location known",
    3: "Length of the prediction bounds, location unknown",
    4: "Predictive mean, location known",
    5: "Predictive mean, location unknown",
    6: "HPD interval of theta",
}


@pytree
class _FirstTry(irjax.Quadrature):
    """Chosen nodes that `batched` may still refine, as it must where the posterior has two peaks."""

    def _refinements(self, reparam: Reparameterisation) -> list[Refinement[Engine]]:
        return irjax.Quadrature(tolerance=self.tolerance)._refinements(reparam)


# The kink where a bound crosses the location slows quadrature, and this is well below the Monte Carlo error.
_ROUGH = _FirstTry((64, 24), tolerance=5e-3)


def _lengths(posterior: irjax.Posterior) -> Any:
    bounds = [posterior.predict(rank, _FUTURE_UNITS).interval(_LEVELS) for rank in _RANKS]
    return jnp.stack([upper - lower for lower, upper in bounds])


@jax.jit
def _known_location(statistics: Any, failures: Any, shape: Any, sigma: Any) -> dict[str, Any]:
    """Every answer depends on the sample through the number of failures and T alone, so one row stands for it."""

    def one(statistic: Any) -> dict[str, Any]:
        data = irjax.Lifetimes.from_times(sigma + jnp.sqrt(statistic / failures)[None], count=failures[None])
        posterior = irjax.fit(
            "rayleigh", data, fix={"sigma": sigma}, prior={"theta": priors.RootInverseGamma(shape, 1.0)}
        )
        lower, upper = jax.vmap(lambda level: posterior.interval("theta", level, "hpd"))(_LEVELS)
        means = jnp.stack([posterior.predict(rank, _FUTURE_UNITS).mean() for rank in _RANKS])
        return {"length": _lengths(posterior), "mean": means, "lower": lower, "upper": upper}

    return jax.vmap(one)(statistics)


def _hierarchical(data: irjax.Lifetimes, c: Any) -> irjax.Posterior:
    return irjax.fit("shifted-rayleigh", data, prior=priors.Hierarchical(c), engine=_ROUGH)


@partial(irjax.batched, block=8)
def _unknown_lengths(data: irjax.Lifetimes, c: Any) -> Any:
    return _lengths(_hierarchical(data, c))


@irjax.batched
def _unknown_parameters(data: irjax.Lifetimes, c: Any) -> Any:
    posterior = _hierarchical(data, c)
    return posterior.estimate("sigma"), posterior.estimate("theta")


@partial(jax.jit, static_argnums=0)
def _standard_samples(scheme: int, keys: Any) -> irjax.Lifetimes:
    """Samples at theta = 1 and sigma = 0, padded to one length so that the schemes share compiled code."""
    data = jax.vmap(schemes.Progressive(list(map(int, _SCHEMES[scheme]))).sample, (0, None))(keys, irjax.Rayleigh(1.0))
    spare = ((0, 0), (0, _ROWS - data.lower.shape[1]))
    lower, upper = (jnp.pad(column, spare, mode="edge") for column in (data.lower, data.upper))
    return irjax.Lifetimes(lower, upper, jnp.pad(data.weights, spare), data.kinds)


def _simulate(table: int, scheme: int, shape: float, sigma: float, replications: int) -> dict[str, Any]:
    random = np.random.default_rng([scheme, int(10 * shape)])
    standard = _standard_samples(scheme, jax.random.split(jax.random.key(scheme), replications))
    if table in (2, 4, 6):
        statistics = np.sum(standard.weights * standard.lower**2, axis=1) / (
            2 * random.standard_gamma(shape, replications)
        )
        return jax.device_get(_known_location(statistics, float(len(_SCHEMES[scheme])), shape, sigma))
    sigmas = (2 * random.standard_gamma(shape, (replications, 1))) ** -0.5
    thetas = (2 * np.maximum(random.standard_gamma(sigmas), 1e-100)) ** -0.5
    data = irjax.Lifetimes(
        sigmas + thetas * standard.lower, sigmas + thetas * standard.upper, standard.count, standard.kinds
    )
    inputs = data, np.full(replications, shape)
    if table == 3:
        return {
            "length": np.asarray(
                _unknown_lengths(*jax.tree.map(lambda rows: rows[: max(replications // _FEWER, 20)], inputs))
            )
        }
    # A future failure is sigma + theta times a standard one, so its mean is linear in theirs.
    unit = irjax.fit("rayleigh", [1.0, 2.0])
    multiples = np.array([unit.predict(rank, _FUTURE_UNITS).mean() / unit.estimate("theta") for rank in _RANKS])
    location, scale = map(np.asarray, _unknown_parameters(*inputs))
    return {"mean": location[:, None] + scale[:, None] * multiples}


def _median(terms: np.ndarray) -> dict[str, float]:
    """The median, with the standard error that its neighbouring order statistics imply."""
    terms = terms[np.isfinite(terms)]
    lower, median, upper = np.quantile(terms, 0.5 + np.array([-1, 0, 1]) / np.sqrt(len(terms)))
    return {"computed": median, "mcse": (upper - lower) / 4, "valid": len(terms)}


def reproduce(replications: int) -> Reproduction:
    rows, records = printed("prakash-2016"), {}
    for (table, scheme, shape, sigma), cell in rows.groupby(["table", "scheme", "shape", "sigma"], dropna=False):
        found = _simulate(table, scheme, shape, sigma, replications)
        for index, row in cell.iterrows():
            position = [
                list(axis).index(row[key]) for key, axis in (("rank", _RANKS), ("level", _LEVELS)) if pd.notna(row[key])
            ]
            records[index] = _median(found[row["quantity"]][:, *position])
    rows = judged(rows.join(pd.DataFrame.from_dict(records, orient="index")), papers_replications=100_000)

    keys = ["scheme", "shape", "sigma", "rank", "level"]
    lengths = rows[rows["table"] == 2]

    def falling(varied: str, rises: bool = False) -> Comparisons:
        return along(lengths, varied, [key for key in keys if key != varied], rises)

    by_location = lengths.pivot_table("computed", [key for key in keys if key != "sigma"], "sigma")
    change = float((by_location[10.0] / by_location[0.5] - 1).abs().max())
    claims = [
        trend("Bounds shorten as the prior's shape grows.", falling("shape")),
        trend("Bounds shorten as the level falls.", falling("level", rises=True)),
        Claim(
            "Bounds lengthen with the known location, as in Table 2.",
            change > 1e-6,
            f"Moving it from 0.5 to 10 changes their length by a factor of at most 1 + {change:.0e} in every cell "
            "of Table 2. A known location shifts both bounds alike.",
        ),
        trend(
            "Bounds shorten from the first future failure to the last, as in Table 2.",
            falling("rank"),
            why_not="A later failure is the less certain, since fewer units are left to bring it on.",
        ),
    ]
    return Reproduction(
        "G. Prakash (2016), Bayes prediction under progressive Type-II censored Rayleigh data, Journal of "
        "Statistics Applications & Probability 5(1).",
        [
            "Truths come from the prior. The shape is the paper's alpha, or its beta when the location is unknown.",
            "Each figure is a median over the replications, since under several of these priors theta has no mean.",
            f"The paper mentions future samples of 10 and of 20; {_FUTURE_UNITS} is used.",
            "Table 6 does not label its columns; levels of 90%, 95% and 99% and a known location are used.",
            f"Table 3 uses one in {_FEWER} of the replications. The column valid counts those with an answer.",
        ],
        by_table(rows, _CAPTIONS),
        {},
        claims,
    )
