"""A law with some parameters fixed and a prior on the rest."""

import operator
from dataclasses import replace
from functools import reduce
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.sampling import Sampling
from irjax._data.ties import Ties
from irjax._existence.tails import PriorTails
from irjax._laws.law import Law
from irjax._laws.parts import SearchHints
from irjax._numerics.bounds import Bounds, Range
from irjax._numerics.checks import Real, Requirement, is_concrete, is_known
from irjax._numerics.pytrees import pytree, static
from irjax._priors.kernels import Kernel
from irjax._priors.priors import LogUniform, Prior

_ORDER_DRAWS = 2**17  # which put a log marginal likelihood within about 0.003

_ONLY_EXPONENTIAL = (
    "Totals of exposure do not say at what ages units failed, so they serve only the exponential law, whose hazard "
    "does not depend on age. Say --model exponential, or give each unit's own time."
)


@pytree
class Model:
    law: Law  # with the fixed parameters set
    priors: dict[str, Prior]  # a parameter left out has the default prior
    prior_power: Real = 1.0  # raises the prior's ratio to the default, so it is the same in any unit
    # For a law with no rule: whether the prior was seen to be proper while its numbers were plain, before tracing.
    rests_on_prior: bool = static(default=False)
    is_truncated: bool = static(default=False)  # whether its data are right-truncated, which no rule allows for
    rounding: Real | None = None  # the step to which the posterior takes exact times to have been rounded
    # For a search alone: the prior then falls as a normal density of this width where a mixture is out of order.
    order_softness: Real | None = None

    @classmethod
    def of(cls, law: Law, priors: dict[str, Prior]) -> Self:
        model = cls(law, priors)
        return replace(model, rests_on_prior=not model.has_tail_rule and is_known(model.has_proper_prior()))

    def seen_with(self, data: Lifetimes) -> Self:
        """Marked with what these data show before any tracing. A mark that was made earlier stands."""
        model = replace(self, law=self.law.seen_with(data))
        if data.recorded_until is not None:
            model = model.under_truncation(data._sampling)
        if not self.law.search.is_irregular or not is_concrete(data):
            return model
        ties = Ties.of(data)
        return replace(model, rounding=ties.step if self.law.search.has_spike(ties) else None)

    def escapes_rule(self, sampling: Sampling) -> bool:
        """Whether right-truncated data of this kind lie outside the law's rule of existence."""
        return not (sampling is Sampling.LOWER_RECORDS and self.law.existence.covers_lower_records)

    def under_truncation(self, sampling: Sampling) -> Self:
        if not self.escapes_rule(sampling):
            return self
        return replace(self, is_truncated=True, rests_on_prior=self.rests_on_prior or is_known(self.has_proper_prior()))

    @property
    def name(self) -> str:
        return self.law.name

    @property
    def fixed(self) -> dict[str, Real]:
        return self.law.values

    @property
    def free(self) -> tuple[str, ...]:
        return self.law.free

    @property
    def bounded(self) -> tuple[str, ...]:
        """The free parameters whose own ranges have two ends."""
        return tuple(name for name in self.free if self.law.parameters[name].width < np.inf)

    @property
    def prior_may_add_mode(self) -> bool:
        """A prior on the scale of life that conflicts with the data can raise a second mode, of a much wider law.

        One that is shaped as the likelihood is cannot. Of a joint prior, or one of an unknown family, nothing is known.
        """

        def may_add_mode(name: str, prior: Prior) -> bool:
            if len(prior._covers) > 1:
                return True
            if name in (*self.law.coordinates.locations, *self.law.effects):
                return not prior._follows_likelihood and self.kernel(name) is None
            return prior._tails(self.law, name) is None

        return any(may_add_mode(name, prior) for name, prior in self.priors.items())

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """The free parameters over whose ranges a search must look for further modes of the posterior."""
        if self.prior_may_add_mode and not self.law.search.is_irregular:
            return SearchHints(self.law).multimodal_parameters(data)
        return self.law.search.multimodal_parameters(data)

    @property
    def cuts(self) -> dict[str, LogUniform]:
        """The parameters that the bounded prior has cut to a range."""
        return {name: prior for name, prior in self.priors.items() if isinstance(prior, LogUniform)}

    def kernel(self, name: str | None) -> Kernel | None:
        """The prior of a parameter as the gamma kernel that is conjugate for this law, if it is one."""
        conjugate = self.law.priors.conjugate.get(name or "")
        if conjugate is None:
            return None
        kernel = self.priors[name]._kernel() if name in self.priors else conjugate(0.0, 0.0)
        if not isinstance(kernel, conjugate):
            return None
        return conjugate(self.prior_power * kernel.shape, self.prior_power * kernel.rate)

    @property
    def defaults(self) -> dict[str, Prior]:
        """The law's own default priors, for the free parameters that were given none."""
        return {
            name: prior for name, prior in self.law.priors.defaults.items() if name in {*self.free} - {*self.priors}
        }

    def log_prior_ratio(self, law: Law, data: Lifetimes) -> Array | float:
        """The log of the prior's ratio to one that is flat in the `linked` values."""
        given, defaults = (
            sum(prior._log_density_given(law, name, data) for name, prior in priors.items())
            for priors in (self.priors, self.defaults)
        )
        ratio = self.prior_power * given + defaults
        if law.order is None:
            return ratio
        if self.order_softness is None:
            return jnp.where(law.order.holds(), ratio, -jnp.inf)
        return ratio - (jnp.minimum(law.order.log_ratio(), 0.0) / self.order_softness) ** 2 / 2

    def _flat_ranges(self) -> dict[str, Range]:
        covered = {name for first, prior in (self.defaults | self.priors).items() for name in (first, *prior._covers)}
        return {name: self.law.parameters[name] for name in self.free if name not in covered}

    def proper_priors(self) -> dict[str, Real]:
        """Whether each prior is known to have a finite mass. A flat one has, on a bounded range."""
        return (
            {name: limits.width < np.inf for name, limits in self._flat_ranges().items()}
            | {name: prior._is_proper(self.law, name) for name, prior in self.defaults.items()}
            | {name: prior._is_proper(self.law, name) & (self.prior_power >= 1) for name, prior in self.priors.items()}
        )

    def has_proper_prior(self) -> Real:
        return reduce(operator.and_, self.proper_priors().values(), True)

    def priors_for_evidence(self) -> dict[str, Real]:
        """Whether each prior would do for a marginal likelihood. One that was taken from the data would not."""
        return self.proper_priors() | {name: False for name, prior in self.defaults.items() if prior._is_from_data}

    def log_prior_mass(self) -> Real:
        """The constant that `log_prior_ratio` leaves out. A flat prior with no bounds counts as 1."""
        flat = sum(np.log(limits.width) for limits in self._flat_ranges().values() if limits.width < np.inf)
        given = sum(prior._log_mass(self.law, name) for name, prior in self.priors.items())
        return flat + given + (jnp.log(self._chance_of_order()) if self.law.order else 0.0)

    def _chance_of_order(self) -> Array:
        """That the priors put a mixture's components in order. It is found by simulation, so has no gradient."""
        law, keys = self.law.in_use, jax.random.split(jax.random.key(0), len(self.free))
        inside = jnp.array(True)
        for name, key in zip(law.free, keys, strict=False):
            limits = law.parameters[name]
            if name in self.priors:
                law = jax.lax.stop_gradient(self.priors[name])._drawn(key, law, name, (_ORDER_DRAWS,))
                inside &= (limits.is_positive and name in law.logs) or limits.contains(law[name])
            else:
                law = law.at({name: limits.bounds.constrain(jax.random.logistic(key, (_ORDER_DRAWS,)))})
        assert law.order is not None
        return jnp.sum(inside & law.order.holds()) / jnp.sum(jnp.broadcast_to(inside, (_ORDER_DRAWS,)))

    def prior_support(self, name: str) -> Bounds:
        return self.priors[name]._support() if name in self.priors else Bounds()

    def prior_tails(self, name: str) -> PriorTails | None:
        for first, prior in self.priors.items():
            if name == first or name in prior._covers:
                tails, power = prior._tails(self.law, name), self.prior_power
                return tails and PriorTails(*(t._replace(order=power * t.order, rate=power * t.rate) for t in tails))
        return self.defaults[name]._tails(self.law, name) if name in self.defaults else PriorTails()

    @property
    def has_tail_rule(self) -> bool:
        """Whether an analytic rule settles propriety. That depends on no number."""
        return not self.is_truncated and self.law.existence.has_rule(
            {name: self.prior_tails(name) for name in self.free}
        )

    @property
    def why_improper(self) -> str | None:
        """Any reason for which no data give this model a proper posterior."""
        return self.law.existence.why_improper(
            [name for name, own in self._flat_ranges().items() if own.width == np.inf]
        )

    @property
    def propriety(self) -> str:
        """How it is decided whether a posterior is proper."""
        return "proved" if self.rests_on_prior or self.has_tail_rule or self.why_improper else "tested"

    def requirements(self, data: Lifetimes | None = None) -> list[Requirement]:
        """What the settings must satisfy, alone and against any data."""
        ranges = self.law.parameters
        return [
            *(
                (ranges[name].contains(x), f"The fixed {name} must be {ranges[name]}.")
                for name, x in self.fixed.items()
            ),
            *(requirement for prior in self.priors.values() for requirement in prior._requirements()),
            *([] if data is None else self.law.coordinates.requirements(data)),
            *([(self.name == "exponential", _ONLY_EXPONENTIAL)] if data is not None and data._is_exposure else []),
        ]
