"""A posterior as every decision sees it, whichever engine computed it, and its marginal for one target."""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._existence.decay import Verdict
from irjax._existence.tails import Moment
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import pytree, remembered
from irjax._numerics.special import default_tolerance, floored_log, log_ceiling
from irjax._posterior import moments
from irjax._posterior.lost_digits import CheckedValues, checked_values
from irjax._posterior.moments import Values, values_at
from irjax._posterior.nodes import Nodes
from irjax._posterior.probes import Probes, probe
from irjax._posterior.quantiles import (
    Quantiles,
    QuantilesAcrossPole,
    QuantilesBelowInfinity,
    QuantilesOfLog,
    TabulatedQuantiles,
    levels_across_pole,
    softened,
)
from irjax._posterior.targets import Target
from irjax._posterior.verdicts import (
    doubtful_factors,
    unless_guaranteed,
    verdict_by_probing,
    verdict_by_rule,
)
from irjax._running.stages import over_indices, stage


class JointPosterior:
    """An engine provides the fields and the first two methods, and overrides whatever else it can do better."""

    reparam: Reparameterisation
    law: Law  # at the nodes
    nodes: Nodes
    known_probes: Probes | None  # if the test of propriety needed them
    mode: Optimum | None = None
    seed: Array | None = None  # from which a more careful engine would start

    def sample(self, key: Array, count: int) -> Law:
        """Laws drawn from the posterior, shaped (chain, draw)."""
        raise NotImplementedError

    def on(self, reparam: Reparameterisation) -> "JointPosterior":
        """The posterior for a model and data that differ infinitesimally, as a differentiable function of them."""
        raise NotImplementedError

    def log_mass(self, reparam: Reparameterisation) -> Array:
        """The log of the integral of its unnormalised density, if the engine `_gives_evidence`."""
        raise NotImplementedError

    @remembered
    def of(self, target: Target) -> "Marginal":
        """Questions that hold one and the same target share its values at the nodes, and its quantile table."""
        return self._marginal(target)

    def _marginal(self, target: Target) -> "Marginal":
        return Marginal(self, target)

    @property
    def model(self) -> Model:
        return self.reparam.model

    @property
    def tolerance(self) -> Real:
        return default_tolerance()

    @property
    def relative_error(self) -> Real:
        """Of the weights' own sum."""
        return 0.0

    @property
    def members(self) -> list[tuple[Real, "JointPosterior"]]:
        """The posterior under each law that it is an average of, with the log of that law's probability."""
        return [(0.0, self)]

    @property
    def parts(self) -> int:
        """Into how many independent parts its nodes fall, if chance placed them."""
        return 0

    def _part(self, index: Real) -> Self:
        raise NotImplementedError

    def monte_carlo_error(self, summarise: Callable[[Any], Array]) -> Array | None:
        """The standard error of any summary of the posterior, from its spread over the parts."""
        if not self.parts:
            return None
        summaries = over_indices(lambda index: summarise(self._part(index)), self.parts, self)
        with np.errstate(all="ignore"):
            return summaries.std(axis=0, ddof=1) / self.parts**0.5

    def status(self) -> Real:
        """Any fault that the engine sees in its own work, such as chains that did not mix."""
        return int(Status.OK)

    def is_rough(self) -> bool:
        """Of a concrete posterior: whether a more careful engine should compute it again, whatever is asked of it."""
        return False

    def diagnose(self) -> Any:
        return None

    def in_standard_units(self) -> tuple[Self, Real, Real]:
        """A posterior, and the unit and origin that turn its lives into this one's.

        Under `vmap` the standard posterior may be the same for every member, and is then worked on once.
        """
        return self, 1.0, 0.0

    @property
    @remembered
    def probes(self) -> Probes:
        return probe(self.reparam) if self.known_probes is None else self.known_probes


@pytree
class Marginal:
    """What a posterior says about one target."""

    posterior: JointPosterior
    target: Target

    @property
    def signed(self) -> bool:
        return self.target._signed(self.posterior.model.law)

    @property
    @remembered
    def values(self) -> Values:
        return values_at(self.posterior.law, self.target)

    def in_standard_units(self) -> tuple["Marginal", Real]:
        """A marginal and a unit whose product is this one."""
        return self, 1.0

    @remembered
    def range_status(self, needs_positive: bool) -> Real:
        """Whether the target is a number wherever the posterior has mass and, if it must be, positive."""
        return _range_status(self.posterior.nodes, self.values, needs_positive)

    @remembered
    def checked_values(self) -> list[CheckedValues]:
        """For each law whose formula could lose its digits where this target needs them: a check at some nodes."""
        members = [own for _, own in self.posterior.members if own.model.law.may_overflow]
        return [checked_values(own.law, own.nodes, self.target) for own in members if self.target._rests_on_tail]

    def has_moment(self, moment: Moment, spares_test: bool = False) -> Real:
        """A `Verdict`: from the target's range, or the law's rule, or the prior, or else from a numerical test.

        `spares_test` says that the moment was seen to be guaranteed while its numbers were plain.
        """
        model = self.posterior.model
        doubtful = doubtful_factors(model, self.target, moment)
        if not doubtful:
            return int(Verdict.FINITE)
        verdict: Real = self._by_rule(doubtful)
        if verdict is None:
            verdict = int(Verdict.UNKNOWN) if spares_test else self._by_test(moment)
        elif model.law.existence.rule_is_conclusive:
            return verdict
        return unless_guaranteed(verdict, model, self.target, self.posterior.nodes, self.values, moment)

    def _by_rule(self, factors: list[tuple[Moment, Real]]) -> Array | None:
        return verdict_by_rule(self.posterior.reparam, self.target, factors)

    def _by_test(self, moment: Moment) -> Real:
        if not self.posterior.model.law.existence.can_be_tested:
            return int(Verdict.UNKNOWN)
        return verdict_by_probing(self.posterior.probes, self.target, moment)

    def has_mean_of(self, log_function: Callable[[Array], Array]) -> Real:
        """A `Verdict` on the mean of any continuous function of the target."""
        bounds, stays_finite = self.target._range(self.posterior.model), jnp.array(False)
        if bounds.lower is not None and bounds.upper is not None:
            stays_finite = jnp.all(log_function(jnp.array([bounds.lower, bounds.upper])) < jnp.inf)
        at_nodes = log_function(self.target(self.posterior.law))
        verdict = self.posterior.nodes.unless_unsettled(self._test_of(log_function), at_nodes)
        return jnp.where(stays_finite, Verdict.FINITE, verdict)

    def _test_of(self, log_function: Callable[[Array], Array]) -> Real:
        if not self.posterior.model.law.existence.can_be_tested:
            return int(Verdict.UNKNOWN)
        probes = self.posterior.probes
        return probes.verdict_on_mean(log_function(self.target(probes.law)))

    def log_moment(self, moment: Moment, verdict: Real = Verdict.UNSETTLED) -> tuple[Array, Array]:
        """The moment's log, and an estimate of its relative error. One that may be given gets more care."""
        return moments.log_moment(self.posterior.nodes, self.values, moment)

    def signed_mean(self) -> tuple[Array, Array]:
        return moments.signed_mean(self.posterior.nodes, self.values.linked)

    @remembered
    def quantiles(self) -> Quantiles:
        posterior = self.posterior
        if (log_of := self.target._log_of) is not None:
            return QuantilesOfLog(Marginal(posterior, log_of[0]).quantiles(), log_of[1])
        if self.target._may_never_come(posterior.law):
            return _below_infinity(posterior.nodes, self.values.linked)
        if self.target._may_be_infinite:
            levels, *scale = _levels_across_pole(posterior.law, posterior.nodes, self.target, self.values)
            return QuantilesAcrossPole(_tabulate(posterior.nodes, levels), *scale)
        if self.target._is_a_life:  # its logs are its levels, and they may have taken a search each
            return TabulatedQuantiles(
                _tabulate(posterior.nodes, _within_range(self.values.linked)), *np.array([0.0, np.inf])
            )
        levels, lower, upper = _levels(posterior.reparam, posterior.law, posterior.nodes, self.target)
        return TabulatedQuantiles(_tabulate(posterior.nodes, levels), lower, upper)


@stage
def _range_status(nodes: Nodes, values: Values, needs_positive: bool) -> Array:
    undefined = ~jnp.isfinite(values.linked) if values.signed else ~(values.linked < jnp.inf)
    undefined = jnp.isnan(values.linked) if values.may_be_infinite else undefined
    negative = values.signed & needs_positive & (values.linked < 0)
    return first_fault(
        (nodes.probability(undefined) < default_tolerance() ** 2, Status.OVERFLOW),
        (nodes.probability(negative) == 0, Status.NOT_POSITIVE),
    )


@stage
def _below_infinity(nodes: Nodes, logs: Array) -> Quantiles:
    """A table could not follow the leap to an atom at infinity, so it holds only the finite values."""
    is_finite = jnp.broadcast_to(logs < jnp.inf, nodes.log_weight.shape)
    share = nodes.probability(is_finite)
    highest = jnp.max(jnp.where(is_finite, logs, -jnp.inf), initial=-log_ceiling())
    table = nodes.given(is_finite | (share == 0)).quantile_table(jnp.where(is_finite, logs, highest))
    return QuantilesBelowInfinity(table, share)


@stage
def _levels_across_pole(law: Law, nodes: Nodes, target: Target, values: Values) -> tuple[Array, Array, Array]:
    return levels_across_pole(nodes.log_weight, values.linked, target._pole(law))


@stage
def _within_range(levels: Array) -> Array:
    """Beyond it the value is zero or infinite anyway. NaN arises only where there is no weight."""
    return jnp.clip(jnp.where(jnp.isnan(levels), 0.0, levels), -10 * log_ceiling(), 10 * log_ceiling())


@stage
def _levels(reparam: Reparameterisation, law: Law, nodes: Nodes, target: Target) -> tuple[Array, Array, Array]:
    """The target on its unbounded scale, and the two bounds that define that scale."""
    levels, bounds = target._unbounded(law, reparam)
    lower, upper = bounds.lower, jnp.inf if bounds.upper is None else bounds.upper
    if lower is not None:
        levels = _within_range(levels) if bounds.upper is None else softened(_within_range(levels))
    else:
        # A function that turns out to be positive is nearer to normal in logs.
        values, upper = jnp.where(jnp.isfinite(levels), bounds.constrain(levels), 1.0), jnp.inf
        in_logs = (not target._is_parameter) & (nodes.probability(values <= 0) == 0)
        levels, lower = jnp.where(in_logs, floored_log(values), values), jnp.where(in_logs, 0.0, -jnp.inf)
    return levels, jnp.asarray(lower, dtype=levels.dtype), jnp.asarray(upper, dtype=levels.dtype)


@stage
def _tabulate(nodes: Nodes, levels: Array) -> Any:
    return nodes.quantile_table(levels)


@pytree
class UncheckedMarginal(Marginal):
    """A mean exists if its integrand is bounded. Any other is given only while no few draws carry it."""

    def _by_rule(self, factors: list[tuple[Moment, Real]]) -> None:
        return None

    def _by_test(self, moment: Moment) -> Real:
        return int(Verdict.UNKNOWN)

    def _test_of(self, log_function: Callable[[Array], Array]) -> Real:
        return int(Verdict.UNKNOWN)
