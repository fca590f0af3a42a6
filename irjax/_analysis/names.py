"""Names with numbers, such as linex:-2, as users type them and as tables show them."""

from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from functools import partial
from typing import Any

import numpy as np

from irjax._decision import losses
from irjax._errors import InputError, unknown
from irjax._numerics.checks import require

# What builds each name, and the numbers that follow its colon.
Vocabulary = Mapping[str, tuple[Callable[..., Any], str]]


def number(text: str, place: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"In {place!r}, {text!r} is not a finite number.")
    return value


def usages(vocabulary: Vocabulary) -> list[str]:
    return [f"{name}:{numbers.upper()}" if numbers else name for name, (_, numbers) in vocabulary.items()]


def parse(text: str, what: str, vocabulary: Vocabulary, also: tuple[str, ...] = ()) -> Any:
    name, colon, rest = (part.strip() for part in text.partition(":"))
    if name not in vocabulary:
        raise unknown(what, text, [*usages(vocabulary), *also])
    build, expected = vocabulary[name]
    numbers = [number(part, text) for part in rest.split(",")] if colon else []
    if len(numbers) != (len(expected.split(",")) if expected else 0):
        raise InputError(f"The {what} {text!r} must be written {usages({name: vocabulary[name]})[0]}.")
    try:
        built = build(*numbers)
        require(built._requirements() if hasattr(built, "_requirements") else [])
    except ValueError as error:
        raise InputError(f"In the {what} {text!r}: {error}") from None
    return built


def is_built_in(given: Any) -> bool:
    """Whether an object is of one of irjax's own classes, and not of a user's subclass."""
    return type(given).__module__.startswith("irjax.")


def name_of(given: Any) -> str:
    """Of a target, a loss, an estimator or a scheme in a table: its `__name__`, or else its class and its fields."""
    if isinstance(given, str) or hasattr(given, "__name__"):
        return getattr(given, "__name__", given)
    if isinstance(given, losses.Custom):
        return name_of(given.function)
    if isinstance(given, partial):
        numbers = [*map(repr, given.args), *(f"{name}={value!r}" for name, value in given.keywords.items())]
        return f"{name_of(given.func)}({', '.join(numbers)})"
    return repr(given) if is_dataclass(given) and " at 0x" not in repr(given) else type(given).__name__


def assignments(texts: list[str], option: str) -> dict[str, float]:
    """{"lam": 0.7} from ["lam=0.7"]."""
    values = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not equals or name in values:
            raise InputError(f"{option} takes NAME=VALUE, such as lam=0.7, once for each name; got {text!r}.")
        values[name] = number(value, text)
    return values
