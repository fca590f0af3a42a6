"""What a posterior says about one target: its expectations and its quantile function."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._decision.existence import by_rule
from irjax._decision.intervals import Marginal
from irjax._decision.losses import Tilt
from irjax._decision.quantile_table import QuantileTable, table_of_draws, table_of_grid
from irjax._decision.targets import Function, Target
from irjax._families.family import Family
from irjax._inference.chart import Chart
from irjax._inference.conjugate import GammaPosterior
from irjax._inference.draws import Draws
from irjax._inference.engines import Engine, Quadrature
from irjax._inference.grid import Grid, build_grid
from irjax._inference.inference import Cloud, node_counts
from irjax._inference.model import Model
from irjax._inference.probes import Probes, probe
from irjax._inference.tails import RayleighTails, TransmutedTails, analytic_tails, equivalent_data
from irjax._numerics.bounds import Bounds
from irjax._numerics.gamma import log_gamma_density, log_gamma_quantile, log_gamma_ratio
from irjax._numerics.special import (
    LOG_SQRT_2PI,
    capped_exp,
    epsilon,
    floored_log,
    log_ceiling,
    tiny,
)


@dataclass(frozen=True)
class Evidence:
    """A fitted posterior while it is being traced. It remembers what several questions share."""

    model: Model
    data: Lifetimes | None  # a gamma posterior needs none
    engine: Engine
    cloud: Cloud

    @cached_property
    def chart(self) -> Chart:
        if isinstance(self.cloud, GammaPosterior):
            return Chart(*equivalent_data(self.cloud))
        assert self.data is not None
        return Chart(self.model, self.data)

    @property
    def nodes(self) -> Grid | Draws:
        return self.cloud.grid() if isinstance(self.cloud, GammaPosterior) else self.cloud

    @cached_property
    def tails(self) -> TransmutedTails | RayleighTails | None:
        return analytic_tails(self.chart.model, self.chart.data)

    @cached_property
    def probes(self) -> Probes:
        return probe(self.chart)

    @property
    def error(self) -> Array | float:
        return self.cloud.error if isinstance(self.cloud, Grid) else 0.0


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


class _Tabulated(NamedTuple):
    table: QuantileTable
    bounds: Bounds
    in_logs: Array | None = None  # for a user's function, whose sign is known only once it has run

    def _value(self, level: Array) -> tuple[Array, Array]:
        if self.in_logs is None:
            return self.bounds.constrain(level), self.bounds.log_slope(level)
        log = jnp.where(self.in_logs, level, 0.0)
        return jnp.where(self.in_logs, jnp.exp(log), level), log

    def at(self, score: Array) -> tuple[Array, Array]:
        level, slope = self.table.at(score)
        value, log_slope = self._value(level)
        return value, log_slope + floored_log(slope)

    def error(self, score: Array) -> Array:
        level = self.table.at(score)[0]
        error = self.table.error(score) + 2 * epsilon() * jnp.abs(level)
        return jnp.abs(self._value(level + error)[0] - self._value(level - error)[0]) / 2


class _Exact(NamedTuple):
    """A built-in target is monotone in a conjugate model's parameter, so its quantiles are the gamma's."""

    posterior: GammaPosterior
    target: Target

    def at(self, score: Array) -> tuple[Array, Array]:
        rate = self.posterior.model.family._rate
        assert rate is not None
        rising = self.target._direction * rate.power > 0
        log_x = log_gamma_quantile(self.posterior.shape, score if rising else -score)
        value, slope = jax.jvp(lambda x: self.target(self.posterior.law(x)), (log_x,), (jnp.ones_like(log_x),))
        log_normal = -(score**2) / 2 - LOG_SQRT_2PI
        return value, floored_log(jnp.abs(slope)) + log_normal - log_gamma_density(self.posterior.shape, log_x)

    def error(self, score: Array) -> Array:
        return jnp.zeros_like(score)


@dataclass(frozen=True)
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
        standard = replace(self.evidence, cloud=replace(cloud, log_rate=jnp.zeros(())))
        return Belief(standard, self.target), jnp.exp(-exponent * cloud.log_rate)

    @cached_property
    def values(self) -> Array:
        """The target at the nodes, with a harmless value where it is not a number."""
        values = self.target(self.evidence.nodes.law)
        return jnp.where(jnp.isfinite(values), values, 1.0)

    def _probability(self, event: Array) -> Array:
        return jnp.sum(jnp.where(event, jnp.exp(self.evidence.nodes.log_weight), 0.0))

    @property
    def defined(self) -> Array | bool:
        """Whether a user's function is a finite number wherever the posterior has mass."""
        if not isinstance(self.target, Function):
            return True
        return self._probability(~jnp.isfinite(self.target(self.evidence.nodes.law))) < epsilon()

    @property
    def positive(self) -> Array | bool:
        return not self.signed or self._probability(self.values < 0) == 0

    def finite(self, tilt: Tilt) -> Array | bool:
        evidence = self.evidence
        verdict = by_rule(evidence.chart.model, evidence.tails, self.target, tilt)
        if verdict is not None:
            return verdict
        log_tilt = _log_tilt(tilt, self.target, evidence.probes.law, self.signed, capped=False)
        return evidence.probes.converges(log_tilt)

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

    def signed_mean(self) -> tuple[Array, Array]:
        """E g where g may be negative, and an estimate of its absolute error."""
        nodes = self.evidence.nodes
        weights = jnp.exp(nodes.marginal_log_weight(self.values))
        typical = jax.lax.stop_gradient(jnp.sum(weights * jnp.abs(self.values))) + tiny()
        error = nodes.log_mean(jax.lax.stop_gradient(jnp.log(jnp.hypot(self.values, 3 * typical))))[1]
        return jnp.sum(weights * self.values), error

    @cached_property
    def marginal(self) -> Marginal:
        evidence = self.evidence
        tabulate = table_of_draws if isinstance(evidence.cloud, Draws) else table_of_grid
        if isinstance(self.target, Function):
            in_logs = self._probability(self.values <= 0) == 0
            levels = jnp.where(in_logs, floored_log(self.values), self.values)
            return _Tabulated(tabulate(evidence.nodes.log_weight, levels), Bounds(), in_logs)
        if isinstance(evidence.cloud, GammaPosterior):
            return _Exact(evidence.cloud, self.target)
        levels, bounds = self.target._coordinate(evidence.chart, evidence.nodes.law)
        if bounds.lower is not None:
            # Beyond this the value is zero or infinite anyway. NaN arises only where there is no weight.
            limit = 10 * log_ceiling()
            levels = jnp.clip(jnp.where(jnp.isnan(levels), 0.0, levels), -limit, limit)
        return _Tabulated(tabulate(evidence.nodes.marginal_log_weight(levels), levels), bounds)
