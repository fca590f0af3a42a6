"""The posterior of the chance that enough strengths exceed a stress."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

from irjax._analysis.answering import value_or_raise
from irjax._analysis.given_draws import FromDraws
from irjax._analysis.posterior import Posterior
from irjax._decision.futures import Future, odds_table
from irjax._decision.posterior_risk import PosteriorRisk
from irjax._decision.questions import Answer, Estimate
from irjax._engines.chance import as_key
from irjax._engines.given_draws import GivenDraws, GivenPosterior
from irjax._errors import InputError, whole_number
from irjax._laws.derived import after
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import gravest
from irjax._numerics.bounds import Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import at_picks, pytree
from irjax._numerics.special import epsilon, log_ceiling, tiny
from irjax._posterior.joint import JointPosterior
from irjax._posterior.nodes import Draws, RandomNodes
from irjax._running.stages import stage

_BATCHES, _PAIRS_IN_A_BATCH = 20, 1000  # which put a posterior mean within about 0.7% of a standard deviation
_EDGES = 25  # quantiles of each law that part the integral into panels
_POINTS_IN_A_PANEL = 5  # of Gauss and Legendre's rule. The integral is then good to about eight digits
_NAME = "reliability"


@pytree
class _Chance(Law):
    """It stands for the pair of laws, of which only one number is of interest."""

    name = "stress-strength"

    @property
    def parameters(self) -> dict[str, Range]:
        return {_NAME: Range(0.0, 1.0, closed=True)}


@pytree
class StressStrength:
    """The result of `irjax.stress_strength`: an immutable pytree. Its answers rest on paired draws."""

    _posterior: Posterior

    def __repr__(self) -> str:
        return "<Posterior of a stress-strength reliability>"

    def estimate(self, loss: Any = "squared") -> Array:
        """The Bayes estimate under a loss, which is given as to `Posterior.estimate`."""
        return value_or_raise(self.answer(loss), f"The estimate of the reliability under {loss!r}")

    def interval(self, level: Real = 0.95, kind: str = "equal-tailed") -> tuple[Array, Array]:
        """The ends of a credible interval: "equal-tailed", or "hpd" for the shortest."""
        return self._posterior.interval(_NAME, level, kind)

    def probability(self, above: Real) -> Array:
        """The posterior probability that the reliability is above this."""
        return self._posterior.probability(_NAME, above)

    def draws(self) -> Array:
        """The reliability at each pair of draws, as a vector."""
        return self._posterior.draws()[_NAME].ravel()

    def answer(self, loss: Any = "squared") -> Answer:
        """The Bayes estimate with its status and its Monte Carlo error."""
        return self._posterior.answer(Estimate(_NAME, loss))

    def posterior_risk(self, loss: Any = "squared") -> Array:
        """The posterior expected loss of the Bayes estimate."""
        return self._posterior._value(self._posterior.answer(PosteriorRisk(_NAME, loss)), "The posterior risk")


def _resampled(joint: JointPosterior, key: Array) -> tuple[Law, Array]:
    """Laws from the nodes by systematic resampling, and log weights of 0 that carry the posterior's derivative.

    Random nodes stay in their order from batch to batch, so that the batches' spread includes their own error. On a
    grid, each draw moves to a random point of its node's cell, or quantiles would fall on the nodes.
    """
    offset_key, order_key, cell_key = jax.random.split(key, 3)
    log_weights, count = joint.nodes.log_weight, _BATCHES * _PAIRS_IN_A_BATCH
    reached = jnp.cumsum(jnp.exp(jax.lax.stop_gradient(log_weights)).ravel())
    picks = jnp.searchsorted(reached, reached[-1] * (jnp.arange(count) + jax.random.uniform(offset_key)) / count)
    is_random = isinstance(joint.nodes, RandomNodes)
    picks = picks.reshape(_BATCHES if is_random else 1, -1)
    picks = jax.random.permutation(order_key, picks, axis=1, independent=True).reshape(1, -1)

    cells = jnp.stack(jnp.unravel_index(picks, log_weights.shape))
    points = cells + jax.random.uniform(cell_key, cells.shape) - 0.5

    def within_cells(leaf: Any) -> Any:
        if jnp.ndim(leaf) != 2:
            return leaf
        return map_coordinates(jnp.broadcast_to(leaf, log_weights.shape), list(points), order=1, mode="nearest")

    law = at_picks(joint.law, log_weights.shape, picks) if is_random else jax.tree.map(within_cells, joint.law)
    picked = log_weights.ravel()[picks]
    return law, picked - jax.lax.stop_gradient(picked)


def _reliability(strength: Law, stress: Law, weakest_needed: Any) -> Array:
    """∫ P(enough strengths exceed the stress) over the log odds of the stress.

    The panels end at quantiles of both laws, so the rule follows the integrand whichever law is the narrower.
    """
    reach = min(stress.farthest_log_odds(), -np.log(epsilon()).item())
    grid = np.sinh(np.linspace(-1, 1, _EDGES) * np.arcsinh(reach)).reshape(-1, 1, 1)
    of_strength = jnp.clip(jnp.nan_to_num(stress.log_odds_at(strength.log_time_at(jnp.asarray(grid)))), -reach, reach)
    edges = jax.lax.stop_gradient(jnp.sort(jnp.concatenate([of_strength, grid + 0 * of_strength]), axis=0))
    widths = jnp.diff(edges, axis=0)

    def add_point(total: Array, rule: Array) -> tuple[Array, None]:
        log_odds = edges[:-1] + widths * (1 + rule[0]) / 2
        log_stress = jnp.clip(stress.log_time_at(log_odds), -log_ceiling(), log_ceiling())
        withstands = jax.nn.sigmoid(-weakest_needed(strength.log_odds_at(log_stress)))
        weights = widths * rule[1] / 2 * jax.nn.sigmoid(log_odds) * jax.nn.sigmoid(-log_odds)
        return total + jnp.stack([jnp.sum(weights * withstands, axis=0), jnp.sum(weights, axis=0)]), None

    rule = jnp.stack(np.polynomial.legendre.leggauss(_POINTS_IN_A_PANEL), axis=1)
    withstood, whole = jax.lax.scan(add_point, jnp.zeros((2, *edges.shape[1:])), rule)[0]
    return jnp.clip(withstood / whole, tiny(), 1.0)


@stage
def _at_pairs(
    joints: tuple[JointPosterior, ...], ages: tuple[Real | None, ...], weakest_needed: Any, key: Array
) -> tuple[Array, Draws]:
    (strength, first), (stress, second) = map(_resampled, joints, jax.random.split(key))
    values = _reliability(after(strength, ages[0]), after(stress, ages[1]), weakest_needed)
    return values, Draws(jax.nn.log_softmax(first + second, axis=None))


def stress_strength(
    strength: Posterior, stress: Posterior, s: int = 1, k: int = 1, *, seed: int | Array = 0
) -> StressStrength:
    """The posterior of R = Σ_{i ≥ s} C(k, i) ∫ S_X(y)^i F_X(y)^(k - i) dF_Y(y), which is P(X > Y) for s = k = 1.

    Args:
        strength: The posterior of the law of a strength X.
        stress: The posterior of the law of the stress Y, from independent data. The two laws may differ.
        s: The number of strengths that must exceed the stress.
        k: The number of strengths, which are independent and meet one stress.
        seed: An integer or a PRNG key, for pairing draws from the two.

    Returns:
        A `StressStrength`, whose methods give estimates under any loss, intervals and probabilities.

    >>> strength, stress = irjax.fit("exponential", [3.0] * 50), irjax.fit("exponential", [1.0] * 50)
    >>> round(float(irjax.stress_strength(strength, stress).estimate()), 2)
    0.75
    """
    if whole_number(s, "The number of strengths needed, s,", 1) > whole_number(k, "The number of strengths, k,", 1):
        raise InputError(f"{s} of {k} strengths can never exceed the stress: s must not be above k.")
    for given in (strength, stress):
        if not isinstance(given, Posterior) or given.status.ndim or len(given._joint.members) > 1:
            raise InputError(
                "The strength and the stress must each be one law's posterior, from irjax.fit. For an average, choose "
                "one of its members. For a batch, use jax.vmap."
            )
    weakest_needed = odds_table(Future.checked(k - s + 1, k, None))
    values, nodes = _at_pairs(
        (strength._joint, stress._joint), (strength._age, stress._age), weakest_needed, as_key(seed)
    )
    reparam = Reparameterisation(Model(_Chance(), {}), replace(strength._reparam.data, covariates=None))
    joint = GivenPosterior(reparam, _Chance().at({_NAME: values}), nodes)
    status = gravest(strength.status, stress.status)
    return StressStrength(FromDraws(reparam.data, reparam, GivenDraws(), joint, status, _has_data=False))
