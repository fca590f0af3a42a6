"""The errors that irjax raises, and the wording they share."""

import inspect
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral


class IrjaxError(ValueError):
    """Base of every error that irjax raises on purpose."""


class InputError(IrjaxError):
    """Data, a name or a setting cannot be used."""

    _spec_key: Sequence[str | int] = ()  # where in a study's spec the fault lies


class ImproperPosteriorError(IrjaxError):
    """The posterior has infinite mass, so nothing can be estimated from it."""

    _finding: str = "The posterior is improper."  # the message without its remedy
    _working_priors: Sequence[str] = ()  # as typed; under these it would be proper


class NoAnswerError(IrjaxError):
    """The number asked for does not exist, overflowed or could not be computed accurately."""


class UnsettledPosteriorError(ImproperPosteriorError, NoAnswerError):
    """The posterior may be improper: a numerical test saw no end to its mass, but that is no proof."""


class IrjaxWarning(UserWarning):
    """A result was computed but should not be trusted as it stands."""


def warn(message: str) -> None:
    """An `IrjaxWarning` at the nearest line outside this package, however deep the call within it."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("irjax", "contextlib"):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, IrjaxWarning, stacklevel=depth)


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """An error that lists the valid names and points at the nearest."""
    valid = list(choices)
    near = get_close_matches(str(name).lower(), valid, n=1, cutoff=0.5)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(valid)}.")


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)
