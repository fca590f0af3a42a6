"""Following a user's formula beyond where floating point can evaluate it.

A vague prior puts much of its mass on values like 1e-500. Many likelihoods have reached a limit by then, as the
Gompertz law has become the exponential, but the formula underflows or cancels on the way.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._existence.decay import distances, last_points
from irjax._laws.likelihood import log_likelihood
from irjax._model.reparameterisation import Coordinates, Reparameterisation
from irjax._numerics.checks import Real
from irjax._numerics.rounding import void_where_rounded, void_where_spoilt
from irjax._numerics.special import log_ceiling
from irjax._running.loops import only_where
from irjax._running.stages import stage

_HIGHEST_POWER = 8  # of a parameter that must stay finite, since a search takes second derivatives of the formula
_POINTS = 32  # each about 15% farther out than the last, so that two lie on a plateau that a formula only just reaches
_LEVEL = 1e-3  # a change in the log-likelihood between them, up to which it has reached its limit
_ON_PLATEAU = 10 * _LEVEL  # the distance from that limit within which a point counts as on the plateau
# A prior that falls by this much in its log, within this distance of the mode's log, leaves no mass for such a plateau.
_PRIOR_FALL, _PRIOR_REACH = 20.0, 15.0
_OUTWARD = 0.15  # of a point's distance from the centre, within which a cliff is looked for
_HALVINGS = 8  # of that step
_CLIFF_DEPTH = 3.0  # in the log density. A formula that gives out only after a greater fall has lost nothing


def held_on_plateaus(reparam: Reparameterisation, mode: Array) -> Reparameterisation:
    """The same posterior. Where the likelihood is level as far as a positive parameter can be trusted, the formula
    sees that parameter go no further, while its prior and the targets still do."""
    has_plateaus = reparam.model.law.may_overflow and any(map(reparam.in_logs, reparam.names))
    return _held(reparam, mode) if has_plateaus else reparam


@stage
def _held(reparam: Reparameterisation, mode: Array) -> Reparameterisation:
    law, names = reparam.model.law, [name for name in reparam.names if reparam.in_logs(name)]
    open_ends = jnp.tile(jnp.array([0.0, np.inf]), (len(names), 1))
    ends = only_where(
        _is_vague(reparam.for_search(), names, mode), lambda: _plateau_ends(reparam, names, mode), open_ends
    )
    limits = {name: (ends[index, 0], ends[index, 1]) for index, name in enumerate(names)}
    return replace(reparam, model=replace(reparam.model, law=law.held_within(limits)))


def _paths(reparam: Reparameterisation, names: list[str], mode: Array, lengths: Real) -> list[Array]:
    """Coordinates shaped (parameter, side, point). On each path one of these parameters moves."""
    steps = np.array([[-1.0], [1.0]]) * lengths
    moves = [np.array([name == moving for moving in names])[:, None, None] for name in reparam.names]
    return [start + moved * steps for start, moved in zip(mode, moves, strict=True)]


def _is_vague(reparam: Reparameterisation, names: list[str], mode: Array) -> Array:
    law = reparam.law(_paths(reparam, names, mode, np.array([0.0, _PRIOR_REACH])))[0]
    log_densities = jnp.broadcast_to(reparam.model.log_prior_ratio(law, reparam.data), law.batch_shape)
    return ~jnp.all(log_densities[..., 0] - log_densities[..., 1] > _PRIOR_FALL)


def _plateau_ends(reparam: Reparameterisation, names: list[str], mode: Array) -> Array:
    """For each parameter and side: a value on the plateau if the last trusted ones lie on one, and else 0 or infinity.

    It is where the likelihood changes least, since further out a formula that cancels is mostly rounding.
    """
    guarded = reparam.for_search(void_where_rounded)
    law = guarded.law(_paths(reparam, names, mode, distances(1.0, log_ceiling() / _HIGHEST_POWER, _POINTS)))[0]
    log_densities = log_likelihood(law, guarded.data)
    logs = jnp.stack([law.log(name)[i] for i, name in enumerate(names)])
    (last_values,), reached = last_points(jnp.isfinite(log_densities), 2, log_densities)
    is_level = (reached > 1) & (jnp.abs(jnp.diff(last_values)[..., 0]) < _LEVEL)
    is_trusted = np.arange(_POINTS) < reached[..., None]
    is_off = is_trusted & ~(jnp.abs(log_densities - last_values[..., 1:]) < _ON_PLATEAU)
    start = jnp.max(is_off * np.arange(1, _POINTS + 1), axis=-1, keepdims=True)
    is_on_plateau = is_trusted & (np.arange(_POINTS) >= start)
    changes = jnp.where(is_on_plateau[..., 1:] & is_on_plateau[..., :-1], jnp.abs(jnp.diff(log_densities)), jnp.inf)
    held = jnp.take_along_axis(logs, 1 + jnp.argmin(changes, axis=-1, keepdims=True), axis=-1)[..., 0]
    return jnp.where(is_level, jnp.exp(held), np.array([0.0, np.inf]))


def is_spoilt(reparam: Reparameterisation, coordinates: Coordinates) -> Array:
    """Whether rounding may have made nonsense of the likelihood at these points."""
    guarded = reparam.for_search(void_where_spoilt)
    return jnp.isnan(log_likelihood(guarded.law(jax.lax.stop_gradient(coordinates))[0], guarded.data))


class _Walk(NamedTuple):
    turn: Array
    sound: Array  # the greatest share of the step at which the formula held
    void: Array  # and the least at which it did not
    first_value: Array
    last_value: Array


def look_outward(reparam: Reparameterisation, points: Array) -> tuple[Array, Array]:
    """For typical points of a posterior, shaped (coordinate, point): whether the formula is spoilt at each, and
    whether it gives out a little way beyond, while the density is still high. The mass past such a cliff is lost."""
    guarded = reparam.for_search(void_where_spoilt)
    steps = _OUTWARD * (points - jnp.mean(points, axis=1, keepdims=True))

    def look(walk: _Walk) -> _Walk:
        share = jnp.where(walk.turn < 2, walk.turn, (walk.sound + walk.void) / 2)  # the point, the step, then bisection
        value = guarded.log_density(points + share * steps)
        holds = value > -jnp.inf
        sound, void = jnp.where(holds, share, walk.sound), jnp.where(holds, walk.void, share)
        first = jnp.where(walk.turn == 0, value, walk.first_value)
        return _Walk(walk.turn + 1, sound, void, first, jnp.where(holds, value, walk.last_value))

    def is_open(walk: _Walk) -> Array:
        return (walk.turn < 2) | ((walk.turn < 2 + _HALVINGS) & jnp.any(walk.sound < 1))

    zeros = jnp.zeros(points.shape[1])
    walk = jax.lax.while_loop(is_open, look, _Walk(jnp.array(0), zeros, zeros + 1, zeros, zeros))
    return walk.first_value == -jnp.inf, (walk.sound < 1) & (walk.last_value > walk.first_value - _CLIFF_DEPTH)
