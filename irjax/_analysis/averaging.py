"""Answers that are averaged over several laws, by their posterior probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from irjax._analysis.answering import Fit
from irjax._analysis.candidates import chosen_models, with_priors
from irjax._analysis.comparability import comparable, refusal_with_examples
from irjax._analysis.conditions import Conditions, with_conditions
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.fitting import checked_fit
from irjax._analysis.posterior import USUAL_LIVES, Posterior
from irjax._analysis.question_names import as_target
from irjax._analysis.specification import shared_conditions
from irjax._data.lifetimes import Lifetimes
from irjax._engines.averaging import Averaging
from irjax._engines.chance import as_key
from irjax._engines.engine import Engine
from irjax._engines.inference import engine_for_evidence
from irjax._errors import ImproperPosteriorError, InputError, IrjaxError, NoAnswerError, warn
from irjax._families.builtin import split_models
from irjax._model.model import Model
from irjax._model.status import void_unless_usable
from irjax._numerics.checks import is_concrete
from irjax._numerics.pytrees import pytree
from irjax._posterior.averaged import ONE_LAW_ONLY, AveragedPosterior
from irjax._posterior.condition_targets import AgainstUse
from irjax._posterior.targets import Parameter, Target
from irjax._running.threads import side_by_side


@pytree
class Average(Posterior):
    """The result of `irjax.fit_average`: a `Posterior` in which the law itself is uncertain.

    It takes the targets that mean the same under every law: those of life, and the effects of covariates.
    """

    _members: tuple[Posterior, ...] = ()
    _has_one_law = False

    def __repr__(self) -> str:
        return f"<Average of {', '.join(member._model.name for member in self._members)}>"

    @property
    def members(self) -> tuple[Posterior, ...]:
        """Each law's own posterior, in the order given."""
        return tuple(member.at_age(self._age) for member in self._members)

    @property
    def weights(self) -> Array:
        """Each law's posterior probability, in that order. All were equally probable before the data."""
        if self.status.ndim:
            return jax.vmap(lambda member: member.weights)(self)
        return void_unless_usable(self.status, jnp.exp(self._joint.log_weights))  # type: ignore[attr-defined]

    @property
    def parameters(self) -> tuple[str, ...]:
        """Those that the laws share: the effects of covariates."""
        return tuple(name for name in self._model.law.effects if name in self._model.free)

    @property
    def propriety(self) -> str:
        """ "tested" if it was for any law, and otherwise "proved"."""
        return max(member.propriety for member in self._members)

    @property
    def diagnostics(self) -> None:
        """None. Each of the `members` has its own."""

    @property
    def _title(self) -> str:
        return " or ".join(member._title for member in self._members)

    @property
    def _usual_targets(self) -> Sequence[str]:
        return (*USUAL_LIVES, *self.parameters)

    def _target(self, given: Any) -> Target:
        return shared_target(given, self._model)

    def _warnings(self) -> list[str]:
        return [f"{member._model.name}: {warning}" for member in self._members for warning in member._warnings()]

    def _drawn(self, key: Array, count: int) -> list[Array]:
        raise InputError(ONE_LAW_ONLY)

    def _refitted(self, model: Model, data: Lifetimes, seed: int | Array) -> Posterior:
        raise InputError(ONE_LAW_ONLY)


def shared_target(given: Any, model: Model) -> Target:
    target = as_target(given, model)
    is_effect = isinstance(target, AgainstUse) or (isinstance(target, Parameter) and target.name in model.law.effects)
    if not (is_effect or target._concerns_life):
        raise InputError(
            f"The target {given!r} belongs to one law, so it has no average. Ask for a quantile, a reliability, a "
            "hazard or a mean life."
        )
    return target


def models_to_average(families: Any, fix: Mapping[str, Any] | None, prior: Any, conditions: Conditions) -> list[Model]:
    listed = split_models(families) if isinstance(families, str) else families
    models = chosen_models(listed, dict(fix or {}), conditions) if isinstance(listed, Sequence) and listed else []
    if len(models) < 2 or len({model.name for model in models}) < len(models):
        raise InputError("An average takes two or more laws with different names, such as weibull,lognormal.")
    return with_priors(models, prior)


def _joined(averaging: Averaging, fits: Sequence[Fit], seed: int | Array) -> Fit:
    reparams, engines, joints, statuses = zip(*fits, strict=True)
    averaging = replace(averaging, models=tuple(reparam.model for reparam in reparams), engines=engines)
    kept = jax.random.key_data(as_key(seed)) if averaging._is_random else None
    joint = AveragedPosterior(joints, reparams, averaging.log_prior_masses, statuses, kept)
    return Fit(reparams[0], averaging, joint, jnp.asarray(joint.status()))


def checked_average(models: list[Model], data: Lifetimes, engine: str | Engine, seed: int | Array) -> Average:
    def fitted(model: Model) -> Posterior:
        try:
            member = checked_fit(
                model, data, engine_for_evidence(engine, model, data._traits, data.entry is not None), seed
            )
        except IrjaxError as error:
            if not isinstance(error, ImproperPosteriorError) or not is_concrete(data):
                raise type(error)(f"{model.name}: {error}") from None
            advice = f"{model.name}: {error._finding} Give every law proper priors, or they cannot be weighed."
            lacking = [[name for name, has_mass in own.priors_for_evidence().items() if not has_mass] for own in models]
            raise refusal_with_examples(type(error), advice, models, lacking, data) from None
        if member._engine._stands_in:
            raise NoAnswerError(
                f"{model.name} cannot be weighed: its importance weights were too uneven. Narrow a prior."
            )
        return member

    members = (
        side_by_side(fitted, comparable(models, data)) if is_concrete(data) else list(map(fitted, comparable(models)))
    )
    fallbacks = [member._narrower for member in members if member._narrower is not None]
    if 0 < len(fallbacks) < len(members):
        raise ImproperPosteriorError("The default posterior of some of these laws is improper. Use the prior bounded.")
    averaging = Averaging.of(tuple(member._model for member in members), ())
    narrower = _joined(averaging, fallbacks, seed) if fallbacks else None
    fit = _joined(averaging, [member._fit for member in members], seed)
    return Average(data, *fit, None, tuple(members), _narrower=narrower)


def fit_average(
    families: Sequence[Any] | str,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    engine: str | Engine = "auto",
    seed: int | Array = 0,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
) -> Average:
    """Fit several laws, and weigh each by P(law | data) ∝ ∫ likelihood · prior in every answer.

    The other arguments are those of `fit`. A fixed value serves every law with a parameter of its name.

    Args:
        families: Model names or classes. Laws whose marginal likelihoods cannot be compared are refused.
        data: One sample, as for `fit`.
        prior: One for "shape" serves every law with that parameter, and one for "weibull.shape" one law.

    Returns:
        An `Average`, which answers as a `Posterior` does. Its `weights` have one probability for each law.

    >>> average = irjax.fit_average(["weibull", "lognormal"], irjax.datasets.load("ball-bearings"))
    >>> average.weights.round(3).tolist(), round(float(average.estimate("reliability:15")), 4)
    ([0.356, 0.644], 0.982)
    """
    conditions, sample = with_conditions(data, *shared_conditions(families, covariates, at, steps))
    average = checked_average(models_to_average(families, fix, prior, conditions), sample, engine, seed)
    for warning in average._warnings() + about_covariates(average._model, sample):
        warn(warning)
    return average
