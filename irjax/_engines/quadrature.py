"""The posterior on a grid."""

import math
from collections.abc import Callable
from dataclasses import field, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

from irjax._engines.engine import Engine, Resolution
from irjax._engines.node_counts import node_counts
from irjax._engines.reach import far_nodes, reach_of, reach_of_prior
from irjax._engines.refinement import Refinement
from irjax._engines.second_mode import nodes_around_both, second_mode, unseen_share
from irjax._errors import InputError
from irjax._existence.decay import Verdict
from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.plateaus import held_on_plateaus, is_spoilt
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real, is_concrete
from irjax._numerics.newton import MOST_STEPS, Optimum, maximise
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.special import default_tolerance
from irjax._numerics.trapezoid import LEAN_NODES, sinh_nodes
from irjax._posterior import moments
from irjax._posterior.joint import JointPosterior, Marginal
from irjax._posterior.moments import values_at
from irjax._posterior.nodes import Grid
from irjax._posterior.probes import Probes
from irjax._posterior.targets import Target
from irjax._running.loops import only_where
from irjax._running.stages import stage

_LONG_ROW = 96  # nodes, which span 27 standard deviations to either side
_BRIEF_ROW_SEARCH = 10  # Newton steps; every row waits for the remotest, which has no weight and may never settle
_FEWEST_NODES = 8
_MOST_SKEW = 0.6
_REFINED_ERROR = 1e-6  # of a moment, below which a grid of its own would gain nothing


@pytree
class Quadrature(Engine):
    """The trapezoid rule under a sinh map, for one or two free parameters.

    `nodes` is the number on each axis, or (outer, inner); None suits it to the data. With `follow`, each
    row of the grid and each expectation finds its own mode, which is slower and handles bent or tilted
    integrands. A result whose estimated relative error exceeds `tolerance` is refused; None means 1e-4,
    or 1e-3 in float32. In float64, interval ends are allowed ten times that, relative to the width.

    >>> irjax.fit("frechet", [1.0, 2.0, 4.0], engine=irjax.Quadrature(nodes=200)).engine
    'quadrature'
    """

    nodes: int | tuple[int, ...] | None = static(default=None)
    follow: bool = static(default=False)
    tolerance: Real | None = None
    _adaptive: bool = static(default=False, repr=False)  # whether the nodes were chosen here, and may change again
    _far: bool = static(default=False, repr=False)  # whether they go on to wherever there is mass, for any model
    name: ClassVar[str] = "quadrature"
    _gives_evidence: ClassVar[bool] = True
    _can_share_nodes: ClassVar[bool] = True

    def _counts(self, model: Model) -> tuple[int, ...]:
        assert self.nodes is not None
        counts = np.atleast_1d(self.nodes).tolist()
        return (counts[0], counts[-1]) if len(model.free) == 2 else (counts[-1],)

    def _check(self, model: Model, kinds: tuple[str, ...], late_entry: bool) -> None:
        if model.law.has_groups:
            raise InputError("A grid has no room for the effects of pooled groups. Use the engine importance or nuts.")
        if len(model.free) > 2:
            raise InputError(
                f"Quadrature handles one or two free parameters, but {', '.join(model.free)} are free. "
                "Fix one, or use the engine importance or nuts."
            )
        if self.nodes is not None and min(self._counts(model)) < _FEWEST_NODES:
            raise InputError(f"Quadrature needs at least {_FEWEST_NODES} nodes on each axis.")

    def _at_least(self, resolution: Resolution, reparam: Reparameterisation) -> Self:
        # A cut is for data with a remote plateau, which can rule a mean however little mass it has.
        if self.nodes is None and resolution == Resolution.FINE and reparam.model.cuts:
            counts = node_counts(resolution, reparam)
            return replace(self, nodes=(2 * counts[0], counts[-1]), follow=True, _adaptive=True, _far=True)
        if self.nodes is None:
            return replace(self, nodes=node_counts(resolution, reparam), _adaptive=True)
        nodes = max(self._counts(reparam.model), node_counts(resolution, reparam), key=math.prod)
        return replace(self, nodes=nodes) if self._adaptive and nodes != self.nodes else self

    def _reaches_far(self, model: Model) -> bool:
        """A law with no rule may level off as a parameter runs away, and its proper prior then sets the tails."""
        return self._far or model.rests_on_prior

    def _frozen(self) -> Self:
        return replace(self, _adaptive=False)

    def _refinements(self, reparam: Reparameterisation) -> list[Refinement[Engine]]:
        if self.nodes is not None and not self._adaptive:
            return []
        following = [] if self._far else [Quadrature(node_counts(Resolution.FINE, reparam), True, self.tolerance)]
        dense = Quadrature(node_counts(Resolution.DENSE, reparam), True, self.tolerance, _far=True)
        return [Refinement(engine) for engine in (*following, dense)]

    def _run(
        self, reparam: Reparameterisation, mode: Optimum, seed: object = None, usable: object = None
    ) -> "GridPosterior":
        reparam = held_on_plateaus(reparam, mode.point) if self._reaches_far(reparam.model) else reparam
        return GridPosterior(reparam, *_integrate(reparam, self, mode), None, self, mode)


def _skew(reparam: Reparameterisation, name: str, count: int, spread: Array) -> Real:
    """In a separable law, each coordinate is nearly the log of a gamma variable. A lean rule matches its long tail."""
    if count >= LEAN_NODES or not (reparam.has_straight_ridge and reparam.in_logs(name)):
        return 0.0
    if name != reparam.model.law.location:
        return jnp.minimum(spread, _MOST_SKEW)
    return jnp.minimum(1.5 * spread, _MOST_SKEW) * (1 if reparam.model.law.sufficiency.rate_lengthens_life else -1)


def _integrate(
    reparam: Reparameterisation, rule: Quadrature, mode: Optimum, term: tuple[Target, Moment] | None = None
) -> tuple[Law, Grid]:
    """The posterior, times the integrand of any `term`, on nodes around the mode of that product.

    The rows follow the ridge of the normal approximation if it is straight, and otherwise each finds its own mode.
    The outer parameter keeps the shape (outer, 1), so that what depends on it alone is computed once a row.
    """

    def evaluate(
        reparam: Reparameterisation, term: tuple[Target, Moment] | None, coordinates: Real
    ) -> tuple[Law, Array]:
        law, log_density = reparam.evaluate(coordinates)
        return law, log_density + (0.0 if term is None else values_at(law, term[0]).log_integrand(term[1]))

    constants = reparam.for_search(), jax.lax.stop_gradient(term)

    def objective(coordinates: Real) -> Array:
        return evaluate(*constants, coordinates)[1]

    if term is not None:
        if (rivals := mode.rivals) is not None:
            rivals = rivals._replace(
                value=jnp.where(rivals.value > -jnp.inf, objective(list(rivals.point.T)), -jnp.inf)
            )
        mode = maximise(objective, mode.point, rule._mode_tolerance)._replace(rivals=rivals)
    counts = rule._counts(reparam.model)

    def nodes(axis: int, spread: Array) -> tuple[Array, Array]:
        """As offsets from the mode, with the logs of their weights."""
        if rule._reaches_far(reparam.model):
            reach = reach_of(constants[0], objective, mode, axis, counts[axis])
            if rule._far and reparam.model.rests_on_prior:  # a plateau may branch off where no look was taken
                reach = jnp.maximum(reach, reach_of_prior(constants[0], reparam.names[axis]))
            return far_nodes(reparam, axis, counts[axis], spread, reach)
        z_values, log_weights = sinh_nodes(counts[axis], _skew(reparam, reparam.names[axis], counts[axis], spread))
        return spread * z_values, jnp.log(spread) + log_weights

    # Only the last resort spends nodes on a second mode. The others measure what they miss of it.
    rival, has_mass = second_mode(mode) if rule._far and mode.rivals is not None else (None, False)

    def with_rival(usual: tuple[Array, Array], spread: Array, offset: Array, other_spread: Array) -> Real:
        both = nodes_around_both(usual[0], spread, offset, other_spread)
        return jax.tree.map(lambda new, old: jnp.where(has_mass, new, old), both, usual)

    offsets, log_volume = nodes(0, mode.factor[0, 0])
    if rival is not None:
        apart = rival.point[0] - mode.point[0]
        offsets, log_volume = with_rival((offsets, log_volume), mode.factor[0, 0], apart, rival.factor[0, 0])
    outer = mode.point[0] + offsets
    if len(reparam.names) == 1:
        coordinates, log_volume = [outer[None]], log_volume[None]
    else:
        centres, widths = _ridge(mode, outer)[:, None], mode.factor[1, 1]
        # Other kinds of row bend a separable law's ridge gently, and long rows reach across that.
        reaches = (
            bool(reparam.decorrelated)
            and reparam.model.law.sufficiency.is_separable(("exact",), False)
            and counts[-1] >= _LONG_ROW
        )
        if rule.follow or not (
            reparam.has_straight_ridge
            or (reaches and reparam.data.entry is None and reparam.data.recorded_until is None)
        ):
            centres, widths = _row_modes(objective, outer, mode, rule.follow)
        offsets, log_inner = nodes(1, widths)
        if rival is not None:
            other_centres, other_widths = _row_modes(objective, outer, rival, rule.follow)
            offsets, log_inner = with_rival((offsets, log_inner), widths, other_centres - centres, other_widths)
        coordinates, log_volume = [outer[:, None], centres + offsets], log_volume[:, None] + log_inner
    law, log_terms = evaluate(reparam, term, coordinates)
    if rule._far and law.may_overflow:
        log_terms = jnp.where(is_spoilt(reparam, coordinates), -jnp.inf, log_terms)
    grid = Grid.of(log_terms + log_volume, smooth=law.threshold not in reparam.names)
    if mode.rivals is None:
        return law, grid
    return law, replace(grid, error=grid.error + unseen_share(mode, coordinates))


def _ridge(mode: Optimum, outer: Array) -> Array:
    """The inner coordinate's mode in each row, by the normal approximation."""
    return mode.point[1] + mode.factor[1, 0] / mode.factor[0, 0] * (outer - mode.point[0])


def _row_modes(objective: Callable[[Array], Array], outer: Array, mode: Optimum, patient: bool) -> tuple[Array, Array]:
    """Each row's mode and standard deviation, as columns."""
    most_steps = MOST_STEPS if patient else _BRIEF_ROW_SEARCH

    def row(position: Array, guess: Array) -> tuple[Array, Array]:
        def along(inner: Array) -> Array:
            return objective(jnp.stack([position, inner[0]]))

        starts = jnp.stack([guess, mode.point[1]])[:, None]
        found = maximise(along, starts[jnp.argmax(jax.vmap(along)(starts))], 1e-8, most_steps)
        usable = jnp.isfinite(found.value)
        return jnp.where(usable, found.point[0], guess), jnp.where(usable, found.factor[0, 0], mode.factor[1, 1])

    centres, widths = jax.vmap(row)(outer, _ridge(mode, outer))
    return centres[:, None], widths[:, None]


@pytree
class GridPosterior(JointPosterior):
    reparam: Reparameterisation
    law: Law
    nodes: Grid
    known_probes: Probes | None
    rule: Quadrature
    mode: Optimum = field()

    def _marginal(self, target: Target) -> Marginal:
        return _GridMarginal(self, target)

    def on(self, reparam: Reparameterisation) -> JointPosterior:
        return replace(self.rule._frozen()._run(reparam, self.mode), known_probes=self.known_probes)

    def log_mass(self, reparam: Reparameterisation) -> Array:
        return self.nodes.log_mass

    @property
    def tolerance(self) -> Real:
        return default_tolerance() if self.rule.tolerance is None else self.rule.tolerance

    @property
    def relative_error(self) -> Real:
        return self.nodes.error

    def sample(self, key: Array, count: int) -> Law:
        """Pick a node, then a point of its cell. That adds a twelfth of the squared spacing to the variance,
        which on the rule for one data set is a fifth of a percent."""
        pick_key, jitter_key = jax.random.split(key)
        weights = jnp.exp(self.nodes.log_weight)
        picks = jax.random.choice(pick_key, weights.size, (1, count), p=weights.ravel())
        positions = (
            jnp.stack(jnp.unravel_index(picks, weights.shape)) + jax.random.uniform(jitter_key, (2, 1, count)) - 0.5
        )
        coordinates = [
            map_coordinates(jnp.broadcast_to(axis, weights.shape), list(positions), order=1, mode="nearest")
            for axis in self.reparam.coordinates(self.law)
        ]
        return self.reparam.law(coordinates)[0]


@pytree
class _GridMarginal(Marginal):
    posterior: GridPosterior

    def log_moment(self, moment: Moment, verdict: Real = Verdict.UNSETTLED) -> tuple[Array, Array]:
        """A moment can be set by a far tail of the posterior. Then it gets a grid around its own mode."""
        rule = self.posterior.rule
        plain = super().log_moment(moment)
        if rule.follow:
            return only_where(~(plain[1] < _REFINED_ERROR), lambda: self._on_own_grid(moment), plain)
        if not rule._adaptive or is_concrete(plain) or (is_concrete(verdict) and verdict > Verdict.UNKNOWN):
            return plain  # on concrete input, whole answers are refined afterwards
        needed = (verdict <= Verdict.UNKNOWN) & (plain[1] > self.posterior.tolerance)
        return only_where(needed, lambda: self._on_own_grid(jax.tree.map(lambda x: x * needed, moment)), plain)

    @stage
    def _on_own_grid(self, moment: Moment) -> tuple[Array, Array]:
        posterior = self.posterior
        _, own = _integrate(posterior.reparam, posterior.rule, posterior.mode, (self.target, moment))
        return moments.log_moment(
            posterior.nodes, self.values, moment, (own.log_mass - posterior.nodes.log_mass, own.error)
        )
