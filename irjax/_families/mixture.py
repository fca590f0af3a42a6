"""Two populations, each with a law of its own."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._data.ties import Ties
from irjax._errors import InputError
from irjax._existence.tails import Finite, Moment, PriorTails, TailRule
from irjax._families.composed import Composed
from irjax._families.mixture_starts import START_COUNT, starts_of
from irjax._laws.law import Law
from irjax._laws.location_scale import LocationScale
from irjax._laws.parts import CoordinateSystem, Decorrelation, DefaultPriors, Order, SearchHints, TailTheory, part
from irjax._numerics.bounds import Bounds, Range
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._numerics.roots import find_root
from irjax._numerics.special import capped_exp, epsilon, floored_log, log1mexp, log_ceiling, log_softplus, tiny
from irjax._priors.components import default_priors_of

# A component is a spike if its quartiles lie closer, in logs, than both of these. The first is a Weibull shape of 100.
_NARROWEST, _NARROWEST_SHARE = 0.0157, 0.05  # the second is of the standard deviation of the failures' log times
_LOG_ODDS_OF_QUARTILE = float(np.log(3.0))
# A second component can sit on any run of close failures. On data from one population, the mean of twice what it then
# gains is that of about so many more parameters. See docs/subpopulations.md.
_SEARCH_ALLOWANCE = 3.0
_QUARTILES_APART = 1.35  # in standard deviations, for a normal law


class _ByMedians(Order):
    """The first component has the shorter median."""

    law: "Mixture"

    def log_ratio(self) -> Array:
        first, second = (self.law.component(index).log_time_at(jnp.zeros(())) for index in (0, 1))
        return second - first

    def holds(self) -> Array:
        return jax.lax.stop_gradient(self.law).order.log_ratio() >= 0

    def exchanged(self, free: tuple[str, ...]) -> Law:
        """Components of one law exchange their parameters. Those of two laws take each other's median and spread."""
        law = self.law

        def like_other(index: int) -> dict[str, Array]:
            own, other = law.parts[index], law.component(1 - index)
            if own.name == other.name:
                return {name: other.linked(name) for name in own.parameters}
            early, median, late = other.log_time_at(jnp.array([-_LOG_ODDS_OF_QUARTILE, 0.0, _LOG_ODDS_OF_QUARTILE]))
            fixed = {
                name: x for name, x in law.component(index).values.items() if law.numbered(name, index) not in free
            }
            return own.at(fixed).search.near(median, (late - early) / _QUARTILES_APART)

        moved = {law.numbered(name, index): x for index in (0, 1) for name, x in like_other(index).items()}
        moved[law.own] = 1 - law[law.own]
        return law.at_linked({name: x for name, x in moved.items() if name in free})


class _Coordinates(CoordinateSystem):
    law: "Mixture"

    @property
    def locations(self) -> tuple[str, ...]:
        return tuple(self.law.gathered(lambda own: dict.fromkeys(own.coordinates.locations)))

    def decorrelation_about(self, name: str, log_time: Real) -> Decorrelation:
        """A component's lives may lie anywhere among the data, so its coordinate is the log of its typical life."""
        index = int(name[-1]) - 1
        component = self.law.component(index)
        centre, unit = component.coordinates.decorrelation_about(name[:-1], log_time)
        return Decorrelation(centre, unit * component.k if isinstance(component, LocationScale) else unit)


class _Search(SearchHints):
    law: "Mixture"
    start_count = START_COUNT
    is_irregular = True
    may_fit_best_at_edge = True  # where its components are alike, or one of them outlasts the test

    @property
    def parameters_for_search(self) -> float:
        return _SEARCH_ALLOWANCE if self.has_shape else 0.0

    @property
    def simpler(self) -> tuple[Law, ...]:
        return self.law.simpler_parts()

    @property
    def has_shape(self) -> bool:
        return any(component.search.has_shape for component in self.law.parts)

    def has_spike(self, ties: Ties) -> bool:
        return ties.anywhere and self.has_shape

    def is_degenerate(self, log_spread: Real) -> Array:
        law = self.law
        quartiles = _LOG_ODDS_OF_QUARTILE * np.array([-1.0, 1.0]).reshape(2, *[1] * len(law.batch_shape))
        first, second = (law.component(index).log_time_at(quartiles) for index in (0, 1))
        narrower = jnp.minimum(first[1] - first[0], second[1] - second[0])
        is_spike = ~(narrower > jnp.minimum(_NARROWEST, _NARROWEST_SHARE * log_spread))
        return is_spike | ~law.order.holds()

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """Its guesses already lead to its many maxima."""
        return ()

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        return starts_of(self.law, data)


class _Priors(DefaultPriors):
    law: "Mixture"

    def wide_ranges(self) -> dict[str, tuple[float, float]]:
        return self.law.gathered(lambda own: own.priors.wide_ranges())

    @property
    def defaults(self) -> dict[str, Any]:
        return {
            self.law.numbered(name, index): prior
            for index, component in enumerate(self.law.parts)
            for name, prior in default_priors_of(component, index).items()
        }


class _Theory(TailTheory):
    law: "Mixture"
    can_be_tested = False  # no path from one of its many peaks speaks for the others
    needs_proper_prior = True

    def has_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        return all(priors[name] is not None for name in self.law.free if self.law.parameters[name].width == np.inf)

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        return _MixtureRule(self.law, priors)


@pytree
class Mixture(Composed):
    """F(t) = fraction · F₁(t) + (1 - fraction) · F₂(t). In a fit, the first has the shorter median.

    >>> law = irjax.mixture("exponential", "exponential")(scale1=1.0, scale2=10.0, fraction=0.25)
    >>> round(float(law.mean), 6)
    7.75
    """

    keyword, own, own_range = "mixture", "fraction", Range(0.0, 1.0)
    takes = 2
    coordinates = part(_Coordinates)
    search = part(_Search)
    priors = part(_Priors)
    existence = part(_Theory)

    @property
    def order(self) -> Order:
        return _ByMedians(self)

    @classmethod
    def of(cls, *parts: Law) -> Self:
        for law in parts:
            if law.may_never_fail or law.order or law.threshold not in (None, *law.fixed_by_default):
                raise InputError(
                    f"A mixture cannot take {law.name}. Each of its two laws must be a plain one, whose lives start "
                    "at zero and all end."
                )
        return super().of(*parts)

    @property
    def subpopulations(self) -> tuple[tuple[Real, Law], ...]:
        return (floored_log(self[self.own]), self.component(0)), (floored_log(1 - self[self.own]), self.component(1))

    def _log_mean(self, log_term: Callable[[Law], Array]) -> Array:
        """Far from its own failures a component may underflow, or lose its digits. It then counts for nothing."""
        floor = -(tiny() ** -0.25)
        terms = [log_share + log_term(law) for log_share, law in self.subpopulations]
        return jnp.logaddexp(*(jnp.where(term > floor, term, floor) for term in terms))

    def log_density(self, time: Array) -> Array:
        return self._log_mean(lambda law: law.log_density(time))

    def log_cdf(self, time: Array) -> Array:
        return self._log_mean(lambda law: law.log_cdf(time))

    def log_survival(self, time: Array) -> Array:
        return self._log_mean(lambda law: law.log_survival(time))

    def log_mass_between(self, lower: Array, upper: Array) -> Array:
        """Between the two populations, the whole's CDF is too level to take a difference of."""
        return self._log_mean(lambda law: law.log_mass_between(lower, upper))

    def log_hazard(self, time: Array) -> Array:
        """The components' own, weighted by their shares of the survivors."""
        (first, earlier), (second, later) = self.subpopulations
        odds = first + earlier.log_survival(time) - second - later.log_survival(time)
        odds = jnp.clip(jnp.where(jnp.isnan(odds), -jnp.inf, odds), -(tiny() ** -0.25), tiny() ** -0.25)
        terms = (jax.nn.log_sigmoid(x) + law.log_hazard(time) for x, law in ((odds, earlier), (-odds, later)))
        return jnp.logaddexp(*terms)

    def log_time_at(self, log_odds: Array) -> Array:
        wanted = log_softplus(log_odds)
        earliest, latest = jax.lax.stop_gradient(self)._bracket(jax.lax.stop_gradient(log_odds))

        def excess(log_time: Array) -> Array:
            return self.log_cumulative_hazard(capped_exp(log_time)) - wanted

        margin = latest - earliest + epsilon() ** 0.5  # the root is often at one end, which Newton's steps overshoot
        return find_root(excess, (earliest + latest) / 2, earliest - margin, latest + margin, epsilon() ** 0.65)

    def _bracket(self, log_odds: Array) -> tuple[Array, Array]:
        """A quantile lies between the components' own. Nor can one component alone hold more than either tail."""
        own, earliest, latest = [], [], []
        for log_share, law in self.subpopulations:
            rooms = [log_share - jax.nn.log_sigmoid(side * log_odds) for side in (1, -1)]
            odds = [room + log1mexp(room) for room in (jnp.where(room > 0, room, 1.0) for room in rooms)]
            times = law.log_time_at(
                jnp.stack(jnp.broadcast_arrays(log_odds, -odds[0], odds[1], np.zeros(self.batch_shape))[:3])
            )
            own.append(times[0])
            latest.append(jnp.where(rooms[0] > 0, times[1], jnp.inf))
            earliest.append(jnp.where(rooms[1] > 0, times[2], -jnp.inf))
        ends = (
            jnp.maximum(jnp.minimum(*own), jnp.maximum(*earliest)),
            jnp.minimum(jnp.maximum(*own), jnp.minimum(*latest)),
        )
        return jnp.clip(ends[0], -log_ceiling(), log_ceiling()), jnp.clip(ends[1], -log_ceiling(), log_ceiling())

    def moment(self, order: Real) -> Array:
        return sum(jnp.exp(log_share) * law.moment(order) for log_share, law in self.subpopulations)  # type: ignore[return-value]


class _MixtureRule(TailRule):
    """A component may hold none of the failures, so the likelihood holds none of its parameters back."""

    def __init__(self, law: "Mixture", priors: Mapping[str, PriorTails | None]) -> None:
        self.law, self.priors = law, priors

    def is_proper(self) -> Array:
        unbounded = [self.priors[name] for name in self.law.free if self.law.parameters[name].width == np.inf]
        return ~jnp.any(jnp.array([end.is_open for tails in unbounded for end in tails or ()], dtype=bool))

    def mean_life(self, survivors: Real, moment: Moment) -> Finite:
        """It grows faster than exp(1 / k) as a component widens, which only a prior that ends can outweigh."""
        endless = []
        for index, component in enumerate(self.law.parts):
            tails = self.law.for_part(index, self.priors).get(getattr(component, "spread", None) or "")
            endless += [] if tails is None else [tails[:: component.k_power][0].limit == np.inf]  # type: ignore[attr-defined]
        is_known = any(answer is True for answer in endless)
        return ~moment.grows if is_known and moment.inverse_rate is None else None
