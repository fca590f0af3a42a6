"""How pooled groups compare with the typical one, from a concrete posterior. Most of this is NumPy."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.joining import GROUP, with_column, without_column
from irjax._data.lifetimes import Lifetimes
from irjax._existence.pooled import SPREAD
from irjax._laws.likelihood import log_likelihood
from irjax._model.model import Model
from irjax._numerics.special import epsilon, tiny
from irjax._posterior.joint import JointPosterior
from irjax._posterior.nodes import Nodes
from irjax._regression.extended import with_covariate
from irjax._regression.pooled import Pooled
from irjax._regression.relations import Covariate
from irjax._running.stages import stage

if TYPE_CHECKING:
    import pandas as pd

_BY_CHANCE = 2.71  # the 5% point of twice a log likelihood ratio, for one parameter at the end of its range
_SMOOTHING = 0.1  # of an effect's standard deviation, which biases a derivative by about 2%
_EFFECT = Covariate(":stretch", "linear", 0.0)  # whose column holds each row's estimated spread · z


class Standing(NamedTuple):
    """A group's lives over the typical group's, and the probability that they are the shorter."""

    lower: float
    upper: float
    median: float
    probability_worse: float


def _weights_and_table(joint: JointPosterior) -> tuple[np.ndarray, np.ndarray]:
    """The weight of each node, and a row of the log stretches there for each group."""
    law, weights = cast(Pooled, joint.law), np.exp(np.asarray(joint.nodes.log_weight, dtype=np.float64)).ravel()
    assert law.drawn is not None
    return weights, np.asarray(law.drawn.log_stretches).reshape(-1, len(weights))[: int(law.count)]


def standings(joint: JointPosterior, level: float) -> list[Standing]:
    weights, table = _weights_and_table(joint)

    def standing(log_stretches: np.ndarray) -> Standing:
        order = np.argsort(log_stretches)
        below = np.cumsum(weights[order]) - weights[order] / 2
        lower, upper, median = np.exp(np.interp([(1 - level) / 2, (1 + level) / 2, 0.5], below, log_stretches[order]))
        return Standing(float(lower), float(upper), float(median), min(float(weights @ (log_stretches < 0)), 1.0))

    return list(map(standing, table))


@stage
def probabilities_worse(law: Pooled, nodes: Nodes) -> Array:
    """P(z < 0) for each slot. An indicator has no derivative, so that is taken from a smoothed one."""
    assert law.drawn is not None
    weights = jnp.exp(nodes.log_weight)[..., None, :, :]
    spreads = jnp.broadcast_to(law[SPREAD], nodes.log_weight.shape)[..., None, :, :]
    effects = law.drawn.log_stretches / jnp.maximum(spreads, tiny() ** 0.25)

    def mean(values: Array) -> Array:
        return jnp.sum(weights * values, axis=(-2, -1), keepdims=True)

    deviations = jax.lax.stop_gradient(jnp.sqrt(mean((effects - mean(effects)) ** 2)) + epsilon())
    smoothed = mean(jax.nn.sigmoid(-effects / (_SMOOTHING * deviations)))
    return (smoothed + jax.lax.stop_gradient(mean(effects < 0) - smoothed))[..., 0, 0]


@stage
def _gain_from_groups(law: Pooled, data: Lifetimes) -> Array:
    assert law.drawn is not None
    alike = log_likelihood(law.inner, without_column(data, GROUP))
    with_groups, without = (jnp.max(jnp.nan_to_num(logs, nan=-jnp.inf)) for logs in (law.drawn.log_likelihood, alike))
    return with_groups - without


def groups_differ(joint: JointPosterior) -> bool:
    """The greatest likelihoods with and without the groups' effects are taken over the nodes."""
    return 2 * float(_gain_from_groups(cast(Pooled, joint.law), joint.reparam.data)) > _BY_CHANCE


def without_group_effects(joint: JointPosterior) -> tuple[Model, Lifetimes]:
    """A model with no groups and its data, in which each group's mean effect counts as known. Checks of fit use it."""
    (weights, table), data = _weights_and_table(joint), jax.device_get(joint.reparam.data)
    effects = (table @ weights)[np.asarray((data.covariates or {})[GROUP], dtype=int)]
    law = with_covariate(cast(Pooled, joint.model.law).inner, _EFFECT).at({_EFFECT.effects[0]: 1.0})
    return Model(law, {}), with_column(without_column(data, GROUP), _EFFECT.column, effects)


def tallies_of(data: Lifetimes) -> tuple[int, int]:
    """The units, and the failures of any kind."""
    counts = data.summary()
    return counts["units"], counts["failures"] + counts["left"] + counts["interval"]


def samples_by_group(data: Lifetimes, count: int) -> list[Lifetimes | None]:
    """None stands for a group that has no unit in these data."""
    numbers = np.asarray((data.covariates or {})[GROUP], dtype=int)
    ends = np.cumsum(np.bincount(numbers, minlength=count))
    rows = np.split(np.argsort(numbers, kind="stable"), ends[:-1])[:count]
    return [data._at_rows(own) if np.any(np.asarray(data.weights)[own]) else None for own in rows]


def name_of_total(labels: Collection[str]) -> str:
    return "total of all groups" if "total" in labels else "total"


def ranking_frame(
    joint: JointPosterior,
    labels: Sequence[str],
    data: Lifetimes,
    level: float,
    counts: np.ndarray | None = None,
    cost: float | None = None,
) -> "pd.DataFrame":
    """`counts` has the mean and the bounds of the failures to come, for each group and then for the total."""
    import pandas as pd

    samples = [*samples_by_group(data, len(labels)), data]
    tallies = [(0, 0, 0) if own is None else (*tallies_of(own), round(float(own._running.sum()))) for own in samples]
    table = pd.DataFrame(
        tallies, pd.Index([*labels, name_of_total(labels)], name="group"), ["units", "failures", "running"]
    )
    if counts is not None:
        table[["expected", "lower", "upper"]] = counts
    if cost is not None:
        table["cost"] = cost * table["expected"]
    lower, upper, median, worse = np.array([*standings(joint, level)[: len(labels)], [np.nan] * 4]).T
    table = table.assign(
        relative_life=median, relative_life_lower=lower, relative_life_upper=upper, probability_worse=worse
    )
    return table.iloc[np.argsort(median, kind="stable")]
