"""What a law inherits from the one law that it is derived from. Its `inner` is that law, at its own parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from irjax._laws.law import Law
from irjax._laws.parts import CoordinateSystem, Decorrelation, DefaultPriors, Order, Part, SearchHints, TailTheory
from irjax._numerics.checks import Real

T = TypeVar("T")


def passes_on(source: Callable[[Any], Any], *names: str) -> Callable[[type[T]], type[T]]:
    """A class decorator. Each of these members that the class does not define is source(self)'s."""

    def decorate(cls: type[T]) -> type[T]:
        for name in set(names) - set(vars(cls)):
            setattr(cls, name, property(lambda self, name=name: getattr(source(self), name)))  # type: ignore[misc]
        return cls

    return decorate


def inherits(
    source: Callable[[Any], Any], *interfaces: type, but: tuple[str, ...] = ()
) -> Callable[[type[T]], type[T]]:
    """A class decorator that `passes_on` every public member of these interfaces."""
    members = {name for interface in interfaces for name in vars(interface) if not name.startswith("_")}
    return passes_on(source, *members - set(but))


def _inner(part: Part) -> Law:
    return part.law.inner  # type: ignore[attr-defined]


class InheritedCoordinates(CoordinateSystem):
    """The inner law's decorrelation, about a typical life of the derived law's data."""

    @property
    def locations(self) -> tuple[str, ...]:
        return _inner(self).coordinates.locations

    def decorrelation_about(self, name: str, log_time: Real) -> Decorrelation:
        return _inner(self).coordinates.decorrelation_about(name, log_time)


@inherits(lambda own: _inner(own).search, SearchHints, but=("guesses", "best_guess", "has_shape"))
class InheritedSearch(SearchHints):
    """The guesses are not inherited, since they must cover the derived law's own parameters too."""


@inherits(lambda own: _inner(own).priors, DefaultPriors)
class InheritedPriors(DefaultPriors):
    pass


@inherits(lambda own: _inner(own).existence, TailTheory, but=("rule", "covers_lower_records"))
class InheritedTheory(TailTheory):
    """A subclass gives the `rule`, from the inner law's."""


@inherits(lambda own: _inner(own).order, Order)
class InheritedOrder(Order):
    def exchanged(self, free: tuple[str, ...]) -> Law:
        law, order = self.law, _inner(self).order
        assert order is not None
        exchanged = order.exchanged(free)
        kept = {name: log for name, log in law.logs.items() if name not in exchanged.values}
        return replace(law, values=law.values | exchanged.values, logs=kept | exchanged.logs)
