"""What a fit may ask of a law besides its formulas. Each part has general defaults, which a law may improve on.

A part is bound to a law, in which the fixed parameters are set and the free ones may be.
"""

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.design import DesignMatrix
from irjax._data.lifetimes import Lifetimes
from irjax._data.summaries import first_failure
from irjax._data.ties import Ties
from irjax._existence.tails import PriorTails, TailRule
from irjax._laws.guessing import blind_guesses
from irjax._laws.likelihood import log_likelihood
from irjax._numerics.bounds import Bounds
from irjax._numerics.checks import Real, Requirement
from irjax._numerics.pytrees import member_of

if TYPE_CHECKING:
    from irjax._laws.law import Law

P_co = TypeVar("P_co", covariant=True)

WEIBULL_SHAPES = (0.02, 100.0)  # from lives that span 100 powers of ten, to lives that differ by 1%


class part(Generic[P_co]):
    """In a law's class, `search = part(MySearch)` makes `law.search` an instance of that class, bound to the law."""

    def __init__(self, bind: Callable[[Any], P_co]) -> None:
        self._bind = bind

    def __get__(self, law: Any, _: Any = None) -> P_co:
        return self._bind(law)


class Part:
    law: "Law"

    def __init__(self, law: Any) -> None:
        self.law = law


class Decorrelation(NamedTuple):
    """The coordinate u in which the location parameter, or its log if it is positive, is centre + unit · u."""

    centre: Array
    unit: Real


class CoordinateSystem(Part):
    """The ranges of the parameters for some data, and coordinates in which they are nearly independent."""

    @property
    def locations(self) -> tuple[str, ...]:
        """The parameters that have a `decorrelation`."""
        return () if self.law.location is None else (self.law.location,)

    def bounds(self, name: str, data: Lifetimes) -> Bounds:
        """The range of a parameter that these data allow, at any effects that are set."""
        own = self.law.parameters[name].bounds
        return own.within(Bounds(None, first_failure(data))) if name == self.law.threshold else own

    def requirements(self, data: Lifetimes) -> list[Requirement]:
        """What the fixed parameters must satisfy against these data."""
        law = self.law
        if law.threshold is None or law.threshold in law.free:
            return []
        below = (data.upper > law.origin) | (data.weights == 0)
        return [(below, f"The fixed {law.threshold} must lie below the first failure: no unit can fail before it.")]

    def unit_of(self, effect: str, data: Lifetimes) -> Array:
        """The change in one of the `effects` that would change the lives in these data about e-fold."""
        raise NotImplementedError

    def log_age_moments(self, data: Lifetimes) -> tuple[Array, Array]:
        """The mean and standard deviation of the logs of the failures' ages, at any effects that are set."""
        design = DesignMatrix.of(data, {})
        return design.typical(design.log_times), design.spread_of_failures(design.log_times)

    def decorrelation(self, name: str, data: Lifetimes, prior_rate: Real | None) -> Decorrelation:
        """A coordinate for one of the `locations` that is nearly independent of the other parameters.

        Those are set, and `prior_rate` is the rate of the location's conjugate prior.
        """
        return self.decorrelation_about(name, self.log_age_moments(jax.lax.stop_gradient(data))[0])

    def decorrelation_about(self, name: str, log_time: Real) -> Decorrelation:
        """The same, whose origin makes this a typical life."""
        raise NotImplementedError


class SearchHints(Part):
    """Where a search for the likelihood's highest maximum starts, and which maxima count."""

    @property
    def start_count(self) -> int:
        """From the best of its guesses, since the very best may lie on a plateau."""
        return 3

    @property
    def is_irregular(self) -> bool:
        """Whether the likelihood may have no bound. The MLE is then its best interior maximum."""
        return False

    @property
    def may_fit_best_at_edge(self) -> bool:
        """Whether the law is judged by a fit at the edge of a range, where its best interior maximum is a minor one."""
        return False

    @property
    def parameters_for_search(self) -> float:
        """How many further parameters an information criterion charges for choosing among many maxima."""
        return 0.0

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        """Points from which to choose the start of a search: for each free parameter, a vector of `linked` values."""
        law = self.law
        return blind_guesses({name: law.parameters[name] for name in law.free}, law.threshold, data)

    def best_guess(self, data: Lifetimes) -> dict[str, Array]:
        guesses = self.guesses(data) if self.law.free else {}
        if all(len(column) == 1 for column in guesses.values()):
            return member_of(guesses, 0)
        log_densities = log_likelihood(self.law.at_linked(guesses), data)
        return member_of(guesses, jnp.argmax(jnp.where(log_densities < jnp.inf, log_densities, -jnp.inf)))

    def multimodal_parameters(self, data: Lifetimes) -> tuple[str, ...]:
        """The free parameters over whose ranges a search must look for further maxima of the likelihood.

        There are none if it is known to have one maximum, or if the law's own `guesses` lead to them all.
        """
        law = self.law
        shapes = tuple(name for name in law.free if name not in (*law.coordinates.locations, *law.effects))
        return shapes or law.free

    @property
    def simpler(self) -> tuple["Law", ...]:
        """The laws that this one becomes at the edge of a parameter's range."""
        return ()

    @property
    def has_shape(self) -> bool:
        """Whether it has a parameter besides its scale, by which it might narrow onto one time."""
        return len(self.law.parameters) - len(self.law.fixed_by_default) > 1

    @property
    def confounded(self) -> tuple[str, ...]:
        """Any free parameters that can move together and leave the law as it is, so that it is not identified."""
        return ()

    def has_spike(self, ties: Ties) -> bool:
        """Whether the density at these ties could rise without bound, and draw the posterior with it."""
        return False

    def is_degenerate(self, log_spread: Real) -> Real:
        """Whether these parameters are no estimate, for failures whose log times have this standard deviation."""
        return False

    # For the starts and the default priors of a component of a mixture

    @property
    def life_parameter(self) -> tuple[str, bool]:
        """The one that sets the scale of life, and whether it is a constant power of that scale."""
        raise NotImplementedError

    def log_typical_life(self) -> Array:
        return self.law.log_scale()

    def typical_value(self, name: str, log_time: Real, log_spread: Real) -> Real:
        """Of any other parameter, on an unbounded scale, for log lives with about this mean and standard deviation."""
        raise NotImplementedError

    def near(self, log_time: Array, log_spread: Array) -> dict[str, Array]:
        """A guess at the free parameters' `linked` values, for such lives."""
        raise NotImplementedError


class DefaultPriors(Part):
    """Which priors suit the law, and which it has unless it is given others."""

    @property
    def conjugate(self) -> dict[str, Any]:
        """The kind of gamma kernel that suits a parameter."""
        return {}

    @property
    def own(self) -> tuple[Any, ...]:
        """Kinds of prior that make sense for this law alone."""
        return ()

    @property
    def defaults(self) -> dict[str, Any]:
        """For the parameters whose default is not flat in their `linked` values."""
        return {}

    def wide_ranges(self) -> dict[str, tuple[float, float]]:
        """For the bounded prior: the range of each free parameter that sets the spread of lives."""
        shapes = [name for name, limits in list(self.law.parameters.items())[1:] if limits.is_positive]
        return {name: WEIBULL_SHAPES for name in shapes if name in self.law.free}


class TailTheory(Part):
    """What can be proved about which posteriors and expectations exist."""

    @property
    def can_be_tested(self) -> bool:
        """Whether paths from one mode speak for the whole posterior, as the numerical test assumes."""
        return True

    @property
    def rule_is_conclusive(self) -> bool:
        """If not, its rule may answer `Unproved`, and the nodes must then show that the mean has settled."""
        return True

    @property
    def needs_proper_prior(self) -> bool:
        """Whether no data can make up for an improper prior."""
        return False

    @property
    def has_known_limits(self) -> bool:
        """Whether the laws at the ends of its parameters' ranges are known, so that no plateau hides from the test."""
        return not self.law.may_overflow

    @property
    def covers_lower_records(self) -> bool:
        """Whether its rule does. None covers any other right-truncated data."""
        return False

    def why_improper(self, flat: Collection[str]) -> str | None:
        """Any reason for which no data give a proper posterior, if these parameters have priors that are flat."""
        return None

    def has_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        """Under priors with these tails, of which None is unknown. If not, only a numerical test can tell."""
        return False

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        """Which expectations are finite, if the law `has_rule`."""
        raise NotImplementedError


class Sufficiency(Part):
    """Shorter ways to the likelihood, through statistics of the data.

    A separable law has a rate ρ, set by its location, whose likelihood is about ρ^failures · exp(-ρ · exposure).
    """

    is_conjugate = False  # whether the location alone has a gamma posterior, given data that are separable
    rate_lengthens_life = False  # otherwise ρ is a rate of failing

    def integrated_log_likelihood(self, data: Lifetimes) -> Array | None:
        """If rows share unknowns that are no parameters: the likelihood with those integrated out."""
        return None

    def log_likelihood_if_all_recorded(self, data: Lifetimes) -> Array | None:
        """Leaving aside any right truncation. None if there is no shorter way than row by row."""
        return None

    def sum_log_density(self, data: Lifetimes) -> Array | None:
        """Over the exact failures. None if there is no shorter way than row by row."""
        return None

    def is_separable(self, kinds: tuple[str, ...], late_entry: bool) -> bool:
        """Whether, for such data, the decorrelated location has about the same posterior at any other parameters."""
        return False

    def log_exposure(self, data: Lifetimes) -> Array:
        raise NotImplementedError

    def log_unit_exposure_age(self) -> Array:
        """The log of the age at which one failure brings an exposure of 1 / ρ."""
        raise NotImplementedError

    @property
    def scale_exponent(self) -> Real:
        """With no other parameter free, the scale is proportional to the location to this power."""
        raise NotImplementedError


class Order(Part):
    """A constraint among the parameters that makes a law identifiable. The prior is zero where it does not hold."""

    def log_ratio(self) -> Array:
        """The log of a ratio that is at least 1 just where the constraint holds."""
        raise NotImplementedError

    def holds(self) -> Array:
        raise NotImplementedError

    def exchanged(self, free: tuple[str, ...]) -> "Law":
        """About the same law on the other side of the constraint, where only these parameters may move."""
        raise NotImplementedError
