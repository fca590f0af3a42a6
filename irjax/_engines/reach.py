"""How far a grid's nodes must go, where a likelihood levels off and leaves only a vague prior to fall."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._existence.tails import PriorTails
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import REAL_NUMBERS
from irjax._numerics.newton import Optimum
from irjax._numerics.trapezoid import reaching_nodes, sinh_nodes, usual_reach
from irjax._priors.priors import LogUniform

_NEGLIGIBLE_LOG = 18.0  # a fall in the log density that leaves nothing to sum
_EVEN_SPREADS = 3.0  # standard deviations, within which the nodes are about evenly spaced
_WIDEST_SPREAD = 1.0  # on a plateau the curvature says little: in a log or a logit, its edge is about this wide
_ASSUMED_ORDER = 0.06  # of a prior that does not say how it falls; it gives a reach of 300
_SCOUTS = (1.0, 4.0)  # where the density is looked at, in multiples of the usual reach
_SCOUTS_ACROSS = 24  # nodes on which the ridge is sought there


def _capped(reparam: Reparameterisation, name: str, spread: Array) -> Array:
    return spread if reparam.model.law.parameters[name] == REAL_NUMBERS else jnp.minimum(spread, _WIDEST_SPREAD)


def _slowest_falls(reparam: Reparameterisation, name: str) -> Array:
    """The least slope of the log prior, as a coordinate goes out to either side."""
    bounds, tails = reparam.bounds(name), reparam.model.prior_tails(name)
    if bounds.lower is not None and bounds.upper is not None:
        return jnp.ones(2)
    orders = [0.0, 0.0] if tails is None else [tail.order for tail in tails]
    return jnp.array([jnp.where((order > 0) & (order < jnp.inf), order, _ASSUMED_ORDER) for order in orders])


def reach_of_prior(reparam: Reparameterisation, name: str) -> Array:
    """How far below and above its mode a coordinate must go, if the likelihood is level all the way."""
    tails = reparam.model.prior_tails(name) or PriorTails()
    ends_abruptly = jnp.array([tail.rate > 0 for tail in tails])
    return jnp.where(ends_abruptly, 2 * _NEGLIGIBLE_LOG, _NEGLIGIBLE_LOG / _slowest_falls(reparam, name))


def reach_of(
    reparam: Reparameterisation, objective: Callable[[list[Array]], Array], mode: Optimum, axis: int, count: int
) -> Array:
    """How far below and above its mode a coordinate must go. Two looks to each side tell how much mass is left."""
    name = reparam.names[axis]
    usual = usual_reach(count) * _capped(reparam, name, mode.factor[axis, axis])
    if isinstance(reparam.model.priors.get(name), LogUniform):  # the density may rise again towards a cut
        return jnp.maximum(usual, _NEGLIGIBLE_LOG + jnp.array([1.0, -1.0]) * mode.point[axis])

    # Points shaped (side, scout, across). Along the outer axis, the inner coordinate follows the ridge.
    points = [jnp.reshape(centre, (1, 1, 1)) for centre in mode.point]
    points[axis] += usual * np.array([-1.0, 1.0])[:, None, None] * np.array(_SCOUTS)[:, None]
    if axis + 1 < len(points):
        points[-1] += _capped(reparam, reparam.names[-1], mode.spread[-1]) * sinh_nodes(_SCOUTS_ACROSS)[0]
    near, far = (jnp.max(objective(points), axis=-1) - mode.value + _NEGLIGIBLE_LOG).T

    slope = (near - far) / (usual * (_SCOUTS[1] - _SCOUTS[0]))
    by_prior = _slowest_falls(reparam, name)
    fall = jnp.where(slope > 0, jnp.clip(slope, by_prior / 20, by_prior), by_prior)  # a loss can undo most of a prior
    beyond_far = far - jnp.log(fall)  # a slower fall leaves more mass
    between = usual + jnp.where(near > 0, jnp.minimum(near / by_prior, usual * (_SCOUTS[1] - 1)), 0.0)
    return jnp.where(beyond_far > 0, usual * _SCOUTS[1] + beyond_far / fall, between)


def far_nodes(reparam: Reparameterisation, axis: int, count: int, spread: Array, reach: Array) -> tuple[Array, Array]:
    """Offsets from a coordinate's mode, along a last axis, and the logs of their weights."""
    spread = _capped(reparam, reparam.names[axis], spread)
    below, above = (jnp.maximum(side, usual_reach(count) * spread) for side in reach)
    return reaching_nodes(count, _EVEN_SPREADS * spread, below, above)
