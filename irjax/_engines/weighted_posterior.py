"""The posterior on quasi-random nodes with importance weights."""

from dataclasses import field, replace
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from irjax._engines.chance import RandomPosterior, log_density_change
from irjax._engines.diagnostics import PooledWeightDiagnostics, WeightDiagnostics
from irjax._existence.decay import Verdict
from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._model.plateaus import held_on_plateaus, look_outward
from irjax._model.reparameterisation import Coordinates, Reparameterisation
from irjax._model.status import Status, first_fault, has_number
from irjax._numerics.checks import Real
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import at_picks, pytree
from irjax._numerics.weights import HEAVIEST_TAIL, effective_number, evenly_picked, tail_index
from irjax._posterior import moments
from irjax._posterior.joint import JointPosterior, Marginal
from irjax._posterior.moments import values_at
from irjax._posterior.nodes import Weighted
from irjax._posterior.probes import Probes
from irjax._posterior.targets import Target
from irjax._running.loops import only_where
from irjax._running.stages import stage

if TYPE_CHECKING:
    from irjax._engines.importance import Importance

_FEWEST_EFFECTIVE_NODES = 1500  # or a quarter of the nodes, if that is less; a tail of 2.5% is then within about 0.003
_HARMLESS_WEIGHT = 5e-4  # if none is greater, even a heavy tail moves no probability by much
_CHECKED_NODES = 128  # for rounding and overflow, picked by their weights
_MOST_SPOILT = 0.25  # of them; more may be a false peak of a formula that cancels, which the last resort leaves out
_COSTLY_NODES = 4096  # a forecast's bounds are mostly the count's own spread, and each node is costly


def weighted_nodes(log_ratios: Array) -> Weighted:
    return Weighted.of(log_ratios, costly_stride=max(log_ratios.size // _COSTLY_NODES, 1))


@jax.custom_jvp
def _following(reparam: Reparameterisation, coordinates: list[Array], log_ratios: Array) -> list[Array]:
    """The same nodes, with the derivative of their mean, Cov(x, d log p). Left to the weights alone, a mere shift of
    the posterior would bring much noise to the derivative of a quantile."""
    return coordinates


@_following.defjvp
def _following_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[list[Array], list[Array]]:
    reparam, coordinates, log_ratios = primals
    weights = jax.nn.softmax(log_ratios, axis=None)
    change = log_density_change(reparam, coordinates)
    shifts = [weights * (axis - jnp.sum(weights * axis)) for axis in coordinates]
    slopes = jax.jvp(lambda moved: log_density_change(moved, coordinates), (reparam,), (tangents[0],))[1]
    return (
        [axis + jnp.sum(shift * change) for axis, shift in zip(coordinates, shifts, strict=True)],
        [jnp.full_like(shift, jnp.sum(shift * slopes)) for shift in shifts],
    )


@pytree
class WeightedPosterior(RandomPosterior):
    reparam: Reparameterisation
    law: Law
    nodes: Weighted
    coordinates: list[Array]
    rule: "Importance"
    peaks: Array
    mode: Optimum = field()
    seed: Array = field()
    known_probes: Probes | None = None
    proposal: Any = None  # the `StudentMixture` of a single fit's nodes, if it was fitted to the posterior
    _at_nodes = ("law", "coordinates")

    @classmethod
    def at(cls, reparam: Reparameterisation, coordinates: list[Array], log_ratios: Array, **others: Any) -> Self:
        """The nodes move with the posterior's mean, and their weights carry the rest of its derivative."""
        log_ratios, coordinates = jax.lax.stop_gradient((log_ratios, coordinates))
        if not reparam.model.law.order:  # or they would cross the edge of that order, and their mass be lost
            coordinates = _following(reparam, coordinates, log_ratios)
        log_ratios += log_density_change(reparam, coordinates)
        return cls(
            reparam,
            reparam.law(coordinates)[0].completed(reparam.data_as_taken),
            weighted_nodes(log_ratios),
            coordinates,
            **others,
        )

    def on(self, reparam: Reparameterisation) -> JointPosterior:
        log_ratios = self.nodes.as_ratios(self.nodes.log_weight)
        others = {name: getattr(self, name) for name in ("rule", "peaks", "mode", "seed", "known_probes")}
        return self.at(held_on_plateaus(reparam, self.mode.point), self.coordinates, log_ratios, **others)

    def _marginal(self, target: Target) -> Marginal:
        return (_FollowingMarginal if self.rule._follows_moments else Marginal)(self, target)

    def _part(self, index: Real) -> Self:
        """Any nodes that a moment gets are then as few as the part's own, and independent of the other parts'."""
        part = super()._part(index)
        rule = replace(self.rule, nodes=part.nodes.log_weight.size, _gives_errors=False)
        return replace(part, rule=rule, seed=self.seed + jnp.uint32(index + 1)) if rule._follows_moments else part

    def log_mass(self, reparam: Reparameterisation) -> Array:
        return self.nodes.log_mass

    def sample(self, key: Array, count: int) -> Law:
        weights = jnp.exp(jax.lax.stop_gradient(self.nodes.log_weight)).ravel()
        picks = jax.random.choice(key, len(weights), (1, count), p=weights)
        return at_picks(self.law, self.nodes.log_weight.shape, picks)

    def status(self) -> Real:
        log_weight = jax.lax.stop_gradient(self.nodes.log_weight)
        is_sound = effective_number(log_weight) > min(_FEWEST_EFFECTIVE_NODES, log_weight.size / 4)
        is_sound &= (tail_index(log_weight) < HEAVIEST_TAIL) | (jnp.exp(jnp.max(log_weight)) < _HARMLESS_WEIGHT)
        if not self.model.law.may_overflow:
            return first_fault((is_sound, Status.NOT_CONVERGED))
        picks = evenly_picked(jnp.exp(log_weight).ravel(), _CHECKED_NODES)
        spoilt, at_cliff = look_outward(self.reparam, jnp.stack([axis.ravel()[picks] for axis in self.coordinates]))
        is_sound &= jnp.mean(spoilt) < _MOST_SPOILT
        return first_fault((is_sound, Status.NOT_CONVERGED), (~jnp.any(spoilt | at_cliff), Status.CUT_SHORT))

    def is_rough(self) -> bool:
        return bool(jax.device_get(self.diagnose())._is_rough)

    @stage
    def diagnose(self) -> WeightDiagnostics:
        law, nodes = jax.lax.stop_gradient((self.law, self.nodes))
        kind = PooledWeightDiagnostics if law.has_groups else WeightDiagnostics
        return kind._of(nodes, jnp.stack([law.linked(name) for name in self.model.free]), self.peaks)


@pytree
class _Tilted(Reparameterisation):
    """A posterior times the integrand of one of its moments."""

    target: Target
    moment: Moment

    def evaluate(self, coordinates: Coordinates) -> tuple[Law, Array]:
        law, log_density = super().evaluate(coordinates)
        tilted = log_density + values_at(law, self.target).log_integrand(self.moment)
        return law, jnp.where(tilted < jnp.inf, tilted, -jnp.inf)


@pytree
class _FollowingMarginal(Marginal):
    posterior: WeightedPosterior

    def log_moment(self, moment: Moment, verdict: Real = Verdict.UNSETTLED) -> tuple[Array, Array]:
        if self.posterior.rule.nodes is not None:  # a part, whose few nodes may see no sign of that tail
            return self._on_own_nodes(moment)
        plain = super().log_moment(moment)
        return only_where(plain[1] > 0, lambda: self._on_own_nodes(moment), plain)

    @stage
    def _on_own_nodes(self, moment: Moment) -> tuple[Array, Array]:
        """A moment that a far tail sets, as the ratio of two masses."""
        posterior = self.posterior
        tilted = _Tilted(posterior.reparam.model, posterior.reparam.data, self.target, moment)
        own = posterior.rule._run(tilted, posterior.mode, posterior.seed, jnp.array(True))
        error = jnp.where(has_number(own.status()), 0.0, jnp.inf)
        return moments.log_moment(
            posterior.nodes, self.values, moment, (own.nodes.log_mass - posterior.nodes.log_mass, error)
        )
