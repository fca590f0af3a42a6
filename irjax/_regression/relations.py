"""How a covariate x enters: life is proportional to exp(effect · g(x))."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irjax._data.covariates import FACTOR, Columns, level_named, shortest_spellings
from irjax._errors import InputError
from irjax._numerics.checks import Real, Requirement, finite, is_concrete, library
from irjax._numerics.pytrees import pytree, static

BOLTZMANN = 8.617333262e-5  # eV / K, so that an Arrhenius effect is an activation energy
ZERO_CELSIUS, _ZERO_FAHRENHEIT = 273.15, 459.67  # degrees above absolute zero

# Few tests run wholly above the first, in degrees Celsius, or anywhere below the second, in kelvin.
_LEAST_LIKE_KELVIN, _MOST_LIKE_CELSIUS = 250.0, 200.0


class Relation(NamedTuple):
    g: Callable[[Real], Real]
    inverse: Callable[[Real], Real]
    floor: float = -np.inf  # above which x must lie


def _arrhenius(zero: float, degrees_a_kelvin: float = 1.0) -> Relation:
    return Relation(
        lambda x: degrees_a_kelvin / (BOLTZMANN * (x + zero)),
        lambda g: degrees_a_kelvin / (BOLTZMANN * g) - zero,
        0 - zero,
    )


RELATIONS = {
    "linear": Relation(lambda x: x, lambda g: g),
    "power": Relation(lambda x: library(x).log(x), lambda g: library(g).exp(g), 0.0),
    "arrhenius": _arrhenius(ZERO_CELSIUS),
    "arrhenius-kelvin": _arrhenius(0.0),
    "arrhenius-fahrenheit": _arrhenius(_ZERO_FAHRENHEIT, degrees_a_kelvin=1.8),
}


@pytree
class Covariate:
    """One column, with a relation and its value in use. A factor has `levels` instead, of which the first is in use."""

    column: str = static()
    relation: str = static()
    in_use: Real = None
    levels: tuple[str, ...] = static(default=())
    history: tuple[Real, ...] = ()  # its value in each step, if all units followed the same steps
    _column_field = "column"  # so that programs are kept without its name

    @property
    def use(self) -> Any:
        """Its value or its level in use."""
        return self.levels[0] if self.levels else self.in_use

    @property
    def keys(self) -> tuple[str, ...]:
        """Of the columns of numbers that have an effect."""
        return tuple(f"{self.column}:{level}" for level in self.levels[1:]) if self.levels else (self.column,)

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(f"effect:{key}" for key in self.keys)

    @property
    def aliases(self) -> dict[str, str]:
        """The effect of a level that is written 10.0 may be called effect:COLUMN:10, as it would be from numbers."""
        spellings, stem = shortest_spellings(self.levels), f"effect:{self.column}:"
        return {stem + spellings[level]: stem + level for level in self.levels[1:] if level in spellings}

    @property
    def offset_key(self) -> str:
        """The key of a column that holds g(x) - g(x in use) itself, if that was worked out in double precision."""
        return f"{self.column}:offset"

    def offsets(self, columns: Columns) -> dict[str, Real]:
        """For each effect whose column is given: g(x) - g(x in use), which for a level is 1 or 0."""
        given = {effect: columns[key] for effect, key in zip(self.effects, self.keys, strict=True) if key in columns}
        if self.relation == FACTOR:
            return given
        if self.offset_key in columns:
            return {self.effects[0]: columns[self.offset_key]}
        g = RELATIONS[self.relation].g
        return {effect: g(values) - g(self.in_use) for effect, values in given.items()}

    def set_to(self, value: Any) -> dict[str, Real]:
        """The columns of a unit that runs at this value or level."""
        if self.relation == FACTOR:
            level = level_named(self.column, value, self.levels)
            return {key: float(key == f"{self.column}:{level}") for key in self.keys}
        try:
            return {self.column: float(value) if is_concrete(value) else value}
        except (TypeError, ValueError):
            raise InputError(f"A value of {self.column} must be one number, not {value!r}.") from None

    def warning_about_unit(self, tested: np.ndarray) -> str | None:
        """For the values at which units were tested."""
        if self.relation == "arrhenius" and tested.min() >= _LEAST_LIKE_KELVIN:
            return (
                f"The values of {self.column} ({tested.min():g} to {tested.max():g}) look like kelvin, but "
                "arrhenius takes degrees Celsius. If they are kelvin, use the relation arrhenius-kelvin."
            )
        if self.relation == "arrhenius" and self.in_use >= _LEAST_LIKE_KELVIN > tested.max():
            return (
                f"In use {self.column} is {self.in_use:g}, which looks like kelvin and is hotter than any test. "
                "The relation arrhenius takes degrees Celsius: if it is kelvin, subtract 273.15."
            )
        if self.relation == "arrhenius-kelvin" and min(tested.min(), self.in_use) < _MOST_LIKE_CELSIUS:
            remedy = "use arrhenius" if tested.min() < _MOST_LIKE_CELSIUS else "add 273.15 to the value in use"
            return (
                f"{self.column} = {min(tested.min(), self.in_use):g} looks like degrees Celsius, but the relation "
                f"arrhenius-kelvin takes kelvin. If it is Celsius, {remedy}."
            )
        return None

    def requirements(self, values: Real) -> list[Requirement]:
        if self.relation == FACTOR:
            return []
        floor = RELATIONS[self.relation].floor
        wanted = "a finite number" if floor == -np.inf else f"a number above {floor:g}"
        hint = " For degrees Celsius, use arrhenius." if self.relation == "arrhenius-kelvin" else ""
        message = f"Under the relation {self.relation}, each value of {self.column} must be {wanted}.{hint}"
        return [(finite(values) & (values > floor), message)]
