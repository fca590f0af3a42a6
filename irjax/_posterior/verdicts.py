"""Whether a posterior moment is finite: by a proof where there is one, and else by a numerical test."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from irjax._existence.decay import Verdict
from irjax._existence.tails import Finite, Moment, Unproved
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real, is_known
from irjax._posterior.guarantees import factors, is_bounded, is_guaranteed
from irjax._posterior.moments import Values, values_at
from irjax._posterior.nodes import Nodes
from irjax._posterior.probes import Probes
from irjax._posterior.targets import Target
from irjax._running.stages import stage


def doubtful_factors(model: Model, target: Target, moment: Moment) -> list[tuple[Moment, Real]]:
    """Those that are not known before compiling to be bounded, each with whether it is."""
    cases = [(factor, is_bounded(factor, target._range(model))) for factor in factors(moment)]
    return [(factor, bounded) for factor, bounded in cases if not is_known(bounded)]


def verdict_by_proof(reparam: Reparameterisation, target: Target, moment: Moment) -> Real | None:
    """On a moment, from the target's range or the law's rule; None if neither covers it."""
    doubtful = doubtful_factors(reparam.model, target, moment)
    return verdict_by_rule(reparam, target, doubtful) if doubtful else int(Verdict.FINITE)


def verdict_by_probing(probes: Probes, target: Target, moment: Moment) -> Array:
    return _by_probing(probes, values_at(probes.law, target), moment)


@stage
def verdict_by_rule(reparam: Reparameterisation, target: Target, factors: list[tuple[Moment, Real]]) -> Array | None:
    rule = reparam.tail_rule()
    target, factors = jax.lax.stop_gradient((target, factors))
    answers = [None if rule is None else target._is_finite(rule, factor) for factor, _ in factors]
    if any(answer is None for answer in answers):
        return None

    def verdict(answer: Finite, is_bounded: Real) -> Array:
        if isinstance(answer, Unproved):
            return jnp.where(is_bounded, Verdict.FINITE, jnp.where(*answer, Verdict.UNKNOWN, Verdict.INFINITE))
        return jnp.where(is_bounded | jnp.asarray(answer), Verdict.FINITE, Verdict.INFINITE)

    return reduce(
        jnp.maximum, [verdict(answer, bounded) for answer, (_, bounded) in zip(answers, factors, strict=True)]
    )


@stage
def _by_probing(probes: Probes, values: Values, moment: Moment) -> Array:
    verdict = probes.verdict_on_mean(values.log_integrand(moment, capped=False))
    return _unless_infinite(verdict, probes.paths.log_density, values, moment)


@stage
def unless_guaranteed(
    verdict: Real, model: Model, target: Target, nodes: Nodes, values: Values, moment: Moment
) -> Array:
    """A test's verdict, with what the nodes themselves show."""
    verdict = nodes.unless_unsettled(verdict, values.log_integrand(moment))
    verdict = _unless_infinite(verdict, nodes.log_weight, values, moment)
    return jnp.where(is_guaranteed(model, target, moment), Verdict.FINITE, verdict)


def _unless_infinite(verdict: Real, log_density: Array, values: Values, moment: Moment) -> Array:
    """A moment that grows with the target is infinite if the target is, anywhere that the posterior reaches."""
    if not values.may_be_infinite:
        return verdict
    diverges = moment.grows & jnp.any((values.linked == jnp.inf) & (log_density > -jnp.inf))
    if values.signed:
        grows_below = moment._replace(rate=None if moment.rate is None else -moment.rate).grows
        diverges |= grows_below & jnp.any((values.linked == -jnp.inf) & (log_density > -jnp.inf))
    return jnp.where(diverges, Verdict.INFINITE, verdict)
