"""The engine that places quasi-random nodes and gives them importance weights."""

from dataclasses import field, replace
from functools import partial
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._engines.adapted_nodes import adapted_nodes, more_nodes, prepare_stages
from irjax._engines.chance import as_key
from irjax._engines.engine import Engine, Resolution
from irjax._engines.importance_nodes import (
    ImportanceSettings,
    coordinates_at,
    plain_nodes,
)
from irjax._engines.nuts import NUTS
from irjax._engines.pooled_nodes import (
    has_profile,
    mode_with_profile,
    pooled_proposal,
    weighed_with_effects,
    with_effects_of,
)
from irjax._engines.proposal import Points
from irjax._engines.refinement import Refinement, Shortfall
from irjax._engines.weighted_posterior import WeightedPosterior, weighted_nodes
from irjax._errors import InputError
from irjax._model.model import Model
from irjax._model.plateaus import held_on_plateaus
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.rounding import void_where_spoilt
from irjax._numerics.special import log_ceiling
from irjax._posterior.joint import JointPosterior
from irjax._running.devices import suited_to_device
from irjax._running.stages import is_direct, stage
from irjax._running.threads import at_once

_BATCH = ImportanceSettings(starts=8, parts=16, covers=(2.0,), fitting_points=512, scrambles=8, nodes=2**12)
_PLANS = {
    Resolution.LEAN: _BATCH,
    Resolution.STANDARD: _BATCH,
    Resolution.FINE: ImportanceSettings(
        starts=32, parts=16, covers=(2.0,), fitting_points=2048, scrambles=16, nodes=2**15
    ),
    Resolution.DENSE: ImportanceSettings(64, 32, (1.0, 1.5, 2.0, 4.0), fitting_points=8192, scrambles=16, nodes=2**18),
}
_FEWEST_NODES, _MOST_NODES = 2**9, 2**22
MOST_PARAMETERS = 12  # beyond, even a normal posterior leaves the weights uneven
_COARSE_NODES = 2048  # their error is far below the spread between simulated tests
_COST_OF_GROUPS = 4  # times fewer nodes serve a pooled fit, since each takes an integral for every group
_ENLARGEMENT = 4  # times more nodes halve an error, which is enough for most posteriors that are rough


@pytree
class Importance(Engine):
    """Scrambled Sobol points x from a mixture q of Student laws, with weights w = p(x) / q(x): E g ≈ Σ w g / Σ w.

    The mixture is fitted to the posterior's peaks, and then to its own weighted points. It serves up to about ten
    parameters. `nodes` is a power of 2. None suits it to the work, and lets a fit whose weights are too uneven go on
    to more nodes, and then to NUTS.

    >>> posterior = irjax.fit("ptir", irjax.datasets.load("ball-bearings"), engine="importance")
    >>> round(float(posterior.estimate("beta", "absolute")), 2)
    0.88
    """

    nodes: int | None = static(default=None)
    _resolution: Resolution | None = static(default=None, repr=False)
    _is_frozen: bool = static(default=False, repr=False)
    _gives_errors: bool = static(default=True, repr=False)  # if not, one long scramble is evener than several
    _follows_moments: bool = static(default=False, repr=False)  # whether a moment may get nodes around its own peak
    _adapts: bool = static(default=True, repr=False)  # if not, one Student law at the mode serves as it is
    _is_enlarged: bool = static(default=False, repr=False)  # whether the same proposal gives more nodes
    _is_direct: bool = static(default=False, repr=False)  # of a pooled fit: whether it is outside any transformation
    _last: WeightedPosterior | None = field(default=None, repr=False)  # whose mode, and maybe proposal, it reuses
    name: ClassVar[str] = "importance"
    _gives_evidence: ClassVar[bool] = True
    _can_share_nodes: ClassVar[bool] = True
    _is_random: ClassVar[bool] = True

    def _check(self, model: Model, kinds: tuple[str, ...], late_entry: bool) -> None:
        if len(model.free) > MOST_PARAMETERS:
            raise InputError(
                f"The engine importance handles up to {MOST_PARAMETERS} free parameters, but {len(model.free)} are "
                "free. Fix some, or use the engine nuts."
            )
        powers = [2**power for power in range(_FEWEST_NODES.bit_length() - 1, _MOST_NODES.bit_length())]
        if self.nodes is not None and self.nodes not in powers:
            raise InputError(f"The nodes must be a power of 2 from {_FEWEST_NODES} to {_MOST_NODES:,}, such as 16384.")

    def _plan(self, model: Model) -> ImportanceSettings:
        plan = _PLANS[self._resolution or Resolution.LEAN]
        # Each part has a covariance to fit, whose entries grow as the square of the parameters.
        fitting_points = plan.fitting_points * (1 if len(model.free) <= 4 else 2 if len(model.free) <= 6 else 4)
        usual, plan = plan.nodes, replace(plan, nodes=max(plan.nodes, 8 * fitting_points))
        if model.law.has_groups:  # fewer nodes, in longer and so evener scrambles
            plan = replace(plan, nodes=max(usual // _COST_OF_GROUPS, _BATCH.nodes), scrambles=_BATCH.scrambles)
        nodes = int(self.nodes or plan.nodes * (_ENLARGEMENT if self._is_enlarged else 1))
        return replace(
            plan, fitting_points=fitting_points, scrambles=plan.scrambles if self._gives_errors else 1, nodes=nodes
        )

    def _at_least(self, resolution: Resolution, reparam: Reparameterisation) -> Self:
        """Random nodes have no layout that some question could cut across, so only the first choice counts.

        A single fit that is known to have one peak first tries a plain proposal, which compiles in a third of the time.
        """
        if self._resolution is not None:
            return self
        if reparam.model.law.has_groups:  # whose plain proposal is as good as one that adapts
            return replace(self, _resolution=resolution, _adapts=not _is_plain(reparam), _is_direct=is_direct(reparam))
        is_plain = _is_plain(reparam) and self.nodes is None and is_direct(reparam)
        return replace(self, _resolution=resolution, _adapts=not is_plain)

    def _after(self, last: JointPosterior) -> Self:
        is_adapted = isinstance(last, WeightedPosterior) and last.proposal is not None
        return replace(self, _last=cast(WeightedPosterior, last)) if is_adapted else self

    def _mode(self, reparam: Reparameterisation) -> Optimum:
        if self._last is not None:
            return self._last.mode
        is_profiled = reparam.model.law.has_groups and not self._adapts and has_profile(reparam)
        if is_profiled:
            return mode_with_profile(reparam)
        if not (self._adapts and is_direct(reparam)):
            return super()._mode(reparam)
        # One search compiles on one core, which leaves another for the programs that will follow it.
        return at_once(partial(super()._mode, reparam), partial(self._prepare, reparam))[0]

    def _prepare(self, reparam: Reparameterisation) -> None:
        held = held_on_plateaus(reparam, jax.device_put(np.zeros(len(reparam.names))))
        prepare_stages(self._constant(held), self._plan(reparam.model))

    def _constant(self, reparam: Reparameterisation) -> Reparameterisation:
        """To watch a formula's rounding at every node costs several times as much, so only the last resort does."""
        return reparam.for_search(void_where_spoilt if self._resolution == Resolution.DENSE else suited_to_device)

    def _frozen(self) -> Self:
        return replace(self, _is_frozen=True, _adapts=True, _is_direct=False)

    def _without_errors(self) -> Self:
        return replace(self, _resolution=Resolution.LEAN, _gives_errors=False)

    def _coarser(self, reparam: Reparameterisation) -> Self | None:
        return replace(self, nodes=_COARSE_NODES, _adapts=False) if _is_plain(reparam) else None

    def _refinements(self, reparam: Reparameterisation) -> list[Refinement[Engine]]:
        """A sampler is a remedy for weights that have failed. Weights that are merely rough still beat its draws,
        which also reach less far into a tail."""
        if self.nodes is not None or self._is_frozen:
            return []

        first = replace(self, _adapts=True, _is_enlarged=False)
        fine, dense = (
            replace(first, _resolution=level, _follows_moments=False) for level in (Resolution.FINE, Resolution.DENSE)
        )
        ladder: list[Refinement[Engine]] = [
            Refinement(fine),
            Refinement(replace(fine, _is_enlarged=True), Shortfall.ROUGH_POSTERIOR),
            Refinement(replace(fine, _follows_moments=True), Shortfall.INACCURATE_ANSWER),
            Refinement(dense),
        ]
        finer = [rung for rung in ladder if cast(Importance, rung.step)._care > self._care or not self._adapts]
        return [*finer, Refinement(NUTS(_stands_in=True), Shortfall.FAILED_POSTERIOR)]

    @property
    def _care(self) -> tuple[int, bool, bool]:
        """By which engines are ordered from the cheapest to the most careful."""
        return self._resolution or 0, self._follows_moments, self._is_enlarged

    def _run(
        self, reparam: Reparameterisation, mode: Optimum, seed: Array | int | None, usable: Array
    ) -> WeightedPosterior:
        assert seed is not None
        reparam = held_on_plateaus(reparam, mode.point)
        if self._adapts:
            return self._on_adapted_nodes(reparam, mode, seed, usable)
        if reparam.model.law.has_groups:
            return self._on_pooled_nodes(reparam, mode, seed)
        points = plain_nodes(self._constant(reparam), mode, self._plan(reparam.model), as_key(seed), usable)
        return self._on(reparam, mode, seed, points, jnp.array(1))

    def _on_adapted_nodes(
        self, reparam: Reparameterisation, mode: Optimum, seed: Array | int, usable: Array
    ) -> WeightedPosterior:
        constant, plan = self._constant(reparam), self._plan(reparam.model)
        if self._is_enlarged and self._last is not None:
            proposal, peaks = self._last.proposal, self._last.peaks
            points = more_nodes(constant, mode, plan, seed, proposal)
        else:
            points, proposal, peaks = adapted_nodes(constant, mode, plan, seed, usable)
        posterior = replace(self, _last=None)._on(reparam, mode, seed, points, peaks)
        return replace(posterior, proposal=proposal) if is_direct(posterior) else posterior

    def _on_pooled_nodes(self, reparam: Reparameterisation, mode: Optimum, seed: Array | int) -> WeightedPosterior:
        proposed, origin = pooled_proposal(mode, self._plan(reparam.model), as_key(seed))
        points, drawn_at = weighed_with_effects(self._constant(reparam), origin, proposed)
        (coordinates, log_ratios), others = _without_idle_nodes(points, origin), self._origin(mode, seed, jnp.array(1))
        if not self._is_direct:  # a derivative needs a second pass over the groups
            return WeightedPosterior.at(reparam, coordinates, log_ratios, **others)
        law = with_effects_of(drawn_at, log_ratios > -jnp.inf, reparam.law(coordinates)[0])
        return WeightedPosterior(reparam, law, weighted_nodes(log_ratios), coordinates, **others)

    @property
    def _runs_in_stages(self) -> bool:
        return self._adapts

    def _origin(self, mode: Optimum, seed: Array | int, peaks: Array) -> dict[str, Any]:
        """The fields of a posterior that say how its nodes were placed."""
        return {"rule": self, "mode": mode, "seed": jax.random.key_data(as_key(seed)), "peaks": peaks}

    @stage
    def _on(
        self, reparam: Reparameterisation, mode: Optimum, seed: Array | int, points: Points, peaks: Array
    ) -> WeightedPosterior:
        return WeightedPosterior.at(reparam, *_without_idle_nodes(points, mode), **self._origin(mode, seed, peaks))


def _without_idle_nodes(points: Points, mode: Optimum) -> tuple[list[Array], Array]:
    """The coordinates and the log weights. A node without weight may overflow a target, so it moves to the peak."""
    has_weight = points.log_ratios > jnp.max(points.log_ratios) - log_ceiling()
    coordinates = coordinates_at(mode, jnp.where(has_weight, points.z_values, 0.0))
    return coordinates, jnp.where(has_weight, points.log_ratios, -jnp.inf) + jnp.sum(jnp.log(jnp.diag(mode.factor)))


def _is_plain(reparam: Reparameterisation) -> bool:
    """Whether it is a regression under the default prior whose likelihood is log-concave, or a pooled law like that."""
    model = reparam.model
    if model.law.has_groups:
        return not (model.law.search.is_irregular or model.multimodal_parameters(reparam.data))
    is_regression = bool(model.law.effects) and model.has_tail_rule and not model.law.search.is_irregular
    return is_regression and not model.priors and not model.multimodal_parameters(reparam.data)
