"""What a posterior says about one target: its expectations and its quantile function."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from irjax._decision.evidence import Evidence
from irjax._decision.existence import by_rule
from irjax._decision.intervals import Marginal
from irjax._decision.losses import Tilt
from irjax._decision.marginals import Exact, Tabulated
from irjax._decision.quantile_table import table_of_draws, table_of_grid
from irjax._decision.targets import Function, Target
from irjax._families.family import Family
from irjax._inference.conjugate import GammaPosterior
from irjax._inference.draws import Draws
from irjax._inference.engines import Quadrature
from irjax._inference.grid import Grid, build_grid
from irjax._inference.inference import is_small, node_counts
from irjax._inference.probes import Probes
from irjax._inference.status import Status, first_fault
from irjax._inference.tails import analytic_tails
from irjax._numerics.bounds import Bounds
from irjax._numerics.compiling import one_off_jit, stage
from irjax._numerics.gamma import log_gamma_ratio
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import (
    capped_exp,
    epsilon,
    floored_log,
    log_ceiling,
    tiny,
)


def _log_tilt(tilt: Tilt, target: Target, law: Family, signed: bool, capped: bool = True) -> Array:
    exp = capped_exp if capped else jnp.exp
    # Where a target is exactly zero its log is clipped, so that a gradient in the power stays finite.
    log = jnp.maximum(target._log(law), -1 / tiny() ** 0.5) if capped else target._log(law)
    total = jnp.zeros(())
    if tilt.power is not None:
        total += tilt.power * log
    if tilt.rate is not None:
        total += tilt.rate * (target(law) if signed else exp(log))
    if tilt.inverse_rate is not None:
        total += tilt.inverse_rate * exp(-log)
    return total


@stage
def _unit(exponent: float, log_rate: Array) -> Array:
    return jnp.exp(-exponent * log_rate)


@pytree
class Belief:
    evidence: Evidence
    target: Target

    @property
    def signed(self) -> bool:
        return self.target._signed(self.evidence.model)

    @property
    def _rate_exponent(self) -> float | None:
        """The α for which the target is proportional to ρ^α under a gamma posterior."""
        model = self.evidence.model
        exponent = self.target._theta_exponent(model) if isinstance(self.evidence.cloud, GammaPosterior) else None
        return None if exponent is None or model.family._rate is None else exponent / model.family._rate.power

    def standardised(self) -> tuple["Belief", Array | float]:
        """A belief and a unit whose product is this one. Under `vmap` only the unit then varies."""
        cloud, exponent = self.evidence.cloud, self._rate_exponent
        if exponent is None or not isinstance(cloud, GammaPosterior):
            return self, 1.0
        standard = replace(self.evidence, cloud=replace(cloud, log_rate=0.0))
        return Belief(standard, self.target), _unit(exponent, cloud.log_rate)

    @property
    def values(self) -> Array:
        """The target at the nodes, with a harmless value where it is not a number."""
        values = self.target(self.evidence.nodes.law)
        return jnp.where(jnp.isfinite(values), values, 1.0)

    def _probability(self, event: Array) -> Array:
        return jnp.sum(jnp.where(event, jnp.exp(self.evidence.nodes.log_weight), 0.0))

    def range_status(self, needs_positive: bool) -> Array | int:
        """Whether the target is a number wherever the posterior has mass and, if it must be, positive."""
        return self._range_status(needs_positive) if self.signed else int(Status.OK)

    @stage
    def _range_status(self, needs_positive: bool) -> Array:
        defined = self._probability(~jnp.isfinite(self.target(self.evidence.nodes.law))) < epsilon()
        positive = self._probability(needs_positive & (self.values < 0)) == 0
        return first_fault((defined, Status.OVERFLOW), (positive, Status.NOT_POSITIVE))

    def finite(self, tilt: Tilt) -> Array | bool:
        verdict = self._finite_by_rule(tilt)
        return self._finite_by_probing(self.evidence.probes, tilt) if verdict is None else verdict

    @stage
    def _finite_by_rule(self, tilt: Tilt) -> Array | bool | None:
        chart = self.evidence.chart
        return by_rule(chart.model, analytic_tails(chart.model, chart.data), self.target, tilt)

    @stage
    def _finite_by_probing(self, probes: Probes, tilt: Tilt) -> Array:
        return probes.converges(_log_tilt(tilt, self.target, probes.law, self.signed, capped=False))

    @one_off_jit(lambda self, _: is_small(self.evidence.data, Quadrature()))
    def log_mean(self, tilt: Tilt) -> tuple[Array, Array]:
        """The log of an expectation, and an estimate of the expectation's relative error."""
        exact = self._gamma_log_mean(tilt)
        if exact is not None:
            return exact, jnp.zeros(())
        engine, nodes = self.evidence.engine, self.evidence.nodes
        log_tilt = _log_tilt(tilt, self.target, nodes.law, self.signed)
        if isinstance(engine, Quadrature) and engine.follow and isinstance(nodes, Grid):
            constants = jax.lax.stop_gradient((tilt, self.target))
            tilted = build_grid(
                self.evidence.chart,
                node_counts(engine, self.evidence.model),
                follow=True,
                tilt=lambda law, placing: _log_tilt(*(constants if placing else (tilt, self.target)), law, self.signed),
            )
            log_mean, error = tilted.log_mass - nodes.log_mass, tilted.error
        else:
            log_mean, error = nodes.log_mean(log_tilt)
        # A target that is zero everywhere, like a hazard before the location, has an exact mean.
        error = jnp.where(log_mean < -(tiny() ** -0.25), 0.0, error)
        if tilt.power is None:
            # A log mean near zero has lost its digits to rounding, and a short series still has them.
            x = jnp.clip(log_tilt, -1.0, 1.0)
            weights = jnp.exp(nodes.marginal_log_weight(x))
            series = jnp.log1p(jnp.sum(jnp.where(weights > 0, weights * x * (1 + x / 2 * (1 + x / 3)), 0.0)))
            rounding = 50 * epsilon() + (error if isinstance(engine, Quadrature) and engine.follow else 0.0)
            log_mean = jnp.where(jnp.abs(series - log_mean) < rounding, series, log_mean)
        return log_mean, error

    def _gamma_log_mean(self, tilt: Tilt) -> Array | None:
        cloud, exponent = self.evidence.cloud, self._rate_exponent
        if exponent is None or not isinstance(cloud, GammaPosterior):
            return None
        log_unit = self.target._log(cloud.law(jnp.zeros(())))
        power = 0.0 if tilt.power is None else tilt.power
        log_mean = power * log_unit + log_gamma_ratio(cloud.shape, exponent * power)
        for rate, sign in ((tilt.rate, 1), (tilt.inverse_rate, -1)):
            if rate is not None and exponent != sign:
                return None
            if rate is not None:
                log_mean -= (cloud.shape + exponent * power) * jnp.log1p(-rate * jnp.exp(sign * log_unit))
        return log_mean

    @stage
    def signed_mean(self) -> tuple[Array, Array]:
        """E g where g may be negative, and an estimate of its absolute error."""
        nodes = self.evidence.nodes
        weights = jnp.exp(nodes.marginal_log_weight(self.values))
        typical = jax.lax.stop_gradient(jnp.sum(weights * jnp.abs(self.values))) + tiny()
        error = nodes.log_mean(jax.lax.stop_gradient(jnp.log(jnp.hypot(self.values, 3 * typical))))[1]
        return jnp.sum(weights * self.values), error

    def marginal(self) -> Marginal:
        cloud = self.evidence.cloud
        if isinstance(cloud, GammaPosterior) and not isinstance(self.target, Function):
            return Exact(cloud, self.target)
        log_weight, levels, bounds, in_logs = self._levels()
        return Tabulated(
            (table_of_draws if isinstance(cloud, Draws) else table_of_grid)(log_weight, levels),
            bounds,
            in_logs,
        )

    @stage
    def _levels(self) -> tuple[Array, Array, Bounds, Array | None]:
        nodes = self.evidence.nodes
        if isinstance(self.target, Function):
            in_logs = self._probability(self.values <= 0) == 0
            return (
                nodes.log_weight,
                jnp.where(in_logs, floored_log(self.values), self.values),
                Bounds(),
                in_logs,
            )
        levels, bounds = self.target._coordinate(self.evidence.chart, nodes.law)
        if bounds.lower is not None:
            # Beyond this the value is zero or infinite anyway. NaN arises only where there is no weight.
            limit = 10 * log_ceiling()
            levels = jnp.clip(jnp.where(jnp.isnan(levels), 0.0, levels), -limit, limit)
        return nodes.marginal_log_weight(levels), levels, bounds, None
