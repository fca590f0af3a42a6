"""The posterior expected loss of a Bayes estimate."""

from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from irjax._decision.digits import means_keep_digits
from irjax._decision.losses import Loss
from irjax._decision.outcome import Outcome, existence, quantile_slack
from irjax._decision.questions import Estimate
from irjax._model.model import Model
from irjax._model.status import gravest
from irjax._numerics.checks import Real
from irjax._numerics.normal import normal_log_density
from irjax._numerics.pytrees import pytree, static
from irjax._numerics.roots import find_root
from irjax._numerics.special import capped_exp, log_ceiling, single_precision, tiny
from irjax._numerics.trapezoid import kinked_nodes
from irjax._posterior.joint import JointPosterior
from irjax._posterior.moments import Values
from irjax._posterior.nodes import Nodes
from irjax._posterior.quantiles import Quantiles
from irjax._posterior.remote_modes import has_remote_mode
from irjax._running.stages import stage

_NODES = 160  # over normal scores, for a loss with a kink


@pytree
class PosteriorRisk(Estimate):
    """E loss(e, target) at the Bayes estimate e. Under squared loss it is the posterior variance.

    >>> posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0])  # theta ~ Gamma(2, 2)
    >>> round(float(posterior.answer(irjax.PosteriorRisk("theta", "squared")).value), 6)
    0.5
    """

    _is_refined: bool = static(default=True, repr=False, kw_only=True)
    _is_polished = False

    def _with_proof(self, model: Model) -> Self:
        """The proof is of the estimate's own moments. Those of the risk are judged apart."""
        return replace(self, _spares_test=Estimate(self.target, self.loss)._with_proof(model)._spares_test)

    @property
    def _company(self) -> object:
        return type(self), super()._company

    @classmethod
    def _outcomes(cls, posterior: JointPosterior, questions: list[Any]) -> list[Outcome]:
        estimates = Estimate._outcomes(posterior, questions)
        return [question._of(posterior, estimate) for question, estimate in zip(questions, estimates, strict=True)]

    def _of(self, posterior: JointPosterior, estimate: Outcome) -> Outcome:
        marginal, loss, moments = posterior.of(self.target), self.loss, self.loss._moments_of_risk()
        if moments is None:
            verdicts = [marginal.has_mean_of(lambda truth: loss._log(estimate.value, truth))]
        else:
            verdicts = [marginal.has_moment(moment) for moment in moments]
        if loss._kinked:
            risk, error = _over_quantiles(marginal.quantiles(), loss, estimate.value)
        else:
            members = [(log_weight, own.nodes, own.of(self.target).values) for log_weight, own in posterior.members]
            risk, error = _over_nodes(members, loss, estimate.value)
        return _outcome(estimate, verdicts, risk, error)

    def _keeps_digits(self, posterior: JointPosterior, value: Array) -> Real:
        moments = (*(self.loss._moments() or ()), *(self.loss._moments_of_risk() or ()))
        powers = [1.0 if moment.power is None else moment.power for moment in moments]
        return means_keep_digits(posterior.of(self.target), powers or [1.0])

    def _has_remote_mode(self, posterior: JointPosterior) -> Real:
        moments = (*(self.loss._moments() or ()), *(self.loss._moments_of_risk() or ()))
        return has_remote_mode(posterior, self.target, moments)


@stage
def _outcome(estimate: Outcome, verdicts: list[Real], risk: Array, error: Array) -> Outcome:
    status = gravest(estimate.status, existence(*verdicts)) if verdicts else estimate.status
    return Outcome(risk, status, error * risk, jnp.maximum(error / quantile_slack(), estimate.relative_error))


@stage
def _over_nodes(members: list[tuple[Real, Nodes, Values]], loss: Loss, estimate: Array) -> tuple[Array, Array]:
    """The risk and its relative error. The loss is summed as it stands, since its moments would cancel."""

    def log_mean(log_weight: Real, nodes: Nodes, values: Values) -> tuple[Array, Array]:
        # A remote node has no weight, but its loss must not overflow.
        bounded = jnp.clip(jnp.nan_to_num(values.linked), -log_ceiling() / 3, log_ceiling() / 3)
        truths = jnp.where(jnp.isfinite(values.linked), values.linked, 0.0) if values.signed else capped_exp(bounded)
        log_risk, error = nodes.log_mean(loss._log(estimate, truths))
        return log_weight + log_risk, error

    log_risks, errors = map(jnp.stack, zip(*(log_mean(*member) for member in members), strict=True))
    return jnp.exp(logsumexp(log_risks)), jnp.max(errors)


@stage
def _over_quantiles(quantiles: Quantiles, loss: Loss, estimate: Array) -> tuple[Array, Array]:
    """The same over normal scores, with a break at the estimate."""
    reach = 5.0 if single_precision() else 8.0  # the normal score beyond which a probability is lost to rounding
    centre = jax.lax.stop_gradient(find_root(lambda z: quantiles.at(z)[0] - estimate, 0.0, -reach, reach))
    offsets, log_weights = kinked_nodes(_NODES, reach)
    z_values = jnp.clip(centre + offsets, -reach, reach)
    weights = jnp.exp(log_weights + normal_log_density(centre + offsets))
    terms = weights * loss(estimate, quantiles.at(z_values)[0])
    risk = jnp.sum(terms)
    return risk, jnp.sum(jnp.where(jnp.abs(z_values) > reach - 1, terms, 0.0)) / (risk + tiny())
