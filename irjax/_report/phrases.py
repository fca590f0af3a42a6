"""Numbers as sentences give them."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from irjax._findings.figures import IntervalEstimate, ParameterName

_STEPS_IN_AN_INTERVAL = 20  # or up to ten times as many. A finer digit would claim more than the bounds allow
_FEWEST_DIGITS, _USUAL_DIGITS, _MOST_DIGITS = 2, 3, 10
_NEARLY_ALL = 0.98
_LEAST_SHARE = 1e-9  # a chance nearer to 0 or 1 is mostly the law's assumption, and its digits are hard to read
_SOUND_DIGITS = 8  # beyond which a bound's digits are noise, and must not tip its rounding
_SHARES = ("reliability", "share", "outlives")
_TIMES = ("quantile", "mean", "restricted-mean", "scale", "threshold", "time")
_OF_COVARIATES = {
    "effect": "the effect of {}",
    "acceleration": "life in use over life at {}",
    "outlives": "the chance that a unit in use outlives one at {}",
}


def rounded(value: float, digits: int = _USUAL_DIGITS) -> str:
    """Written out with separators, unless that would be long."""
    if not math.isfinite(value):
        return "minus infinity" if value < 0 else "infinity"
    short = float(f"{value:.{digits}g}")
    if not 1e-6 <= abs(short) < 1e12:
        return f"{short:g}"
    return f"{short:,.{max(digits - 1 - math.floor(math.log10(abs(short))), 0)}f}"


def rounded_off(value: float, upward: bool, digits: int = _USUAL_DIGITS) -> float:
    """In one direction, so that "at least" or "at most" stays true."""
    rounding = Context(prec=digits, rounding=ROUND_CEILING if upward else ROUND_FLOOR)
    return float(rounding.create_decimal(f"{value:.{_SOUND_DIGITS}g}"))


def exact(value: float) -> str:
    """A number that the user gave."""
    return f"{value:,.10g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(parts: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def singular(unit: str) -> str:
    head, space, rest = unit.partition(" ")
    return f"{head.removesuffix('s')}{space}{rest.removeprefix('of ')}"


def in_unit(number: str, unit: str | None) -> str:
    if unit is None or "infinity" in number:
        return number
    return f"{number} {singular(unit) if number == '1' or ' of ' in unit else unit}"


def failures_in_total(failures: int, exposure: float, unit: str | None = None) -> str:
    return f"{counted(failures, 'failure')} in a total time at risk of {in_unit(exact(exposure), unit)}"


def chance(probability: float) -> str:
    """A probability that need not be exact, and must not look certain."""
    if not 0.001 <= probability <= 0.999:
        return "under 0.1%" if probability < 0.5 else "over 99.9%"
    return f"{probability:.0%}" if 0.095 <= probability < 0.95 else f"{probability:.1%}"


def percent(share: float, digits: int = _USUAL_DIGITS) -> str:
    """Near 100%, the digits are those of what it lacks."""
    if 0 < min(share, 1 - share) < _LEAST_SHARE / 2:
        return f"under {_LEAST_SHARE:.7%}" if share < 0.5 else f"over {1 - _LEAST_SHARE:.7%}"
    if not _NEARLY_ALL <= share < 1:
        return f"{rounded(100 * share, digits)}%"
    return f"{100 * share:.{min(digits - 3 - math.floor(math.log10(1 - share)), _MOST_DIGITS)}f}%"


def _digits(value: float, within: IntervalEstimate | None) -> int:
    """As many as these bounds justify."""
    width = math.nan if within is None or within.reason else within.upper.value - within.lower.value
    if not (width > 0 and 0 < abs(value) < math.inf):
        return _USUAL_DIGITS
    step = math.floor(math.log10(min(width, 1e300) / _STEPS_IN_AN_INTERVAL))
    return min(max(math.floor(math.log10(abs(value))) - step + 1, _FEWEST_DIGITS), _MOST_DIGITS)


def kind_of(target: str) -> str:
    """The name before any colon. A parameter has none, whatever it is called."""
    return "" if isinstance(target, ParameterName) else target.partition(":")[0].strip()


def is_a_time(target: str) -> bool:
    """Of a target as it is typed, or as `name_target` calls it."""
    return kind_of(target) in _TIMES or target.endswith(" life")


def written(target: str, value: float, within: IntervalEstimate | None = None, unit: str | None = None) -> str:
    """A value of a target, rounded to suit the bounds that it lies `within`, and in any unit of time."""
    if kind_of(target).startswith(_SHARES):
        return percent(value, _digits(1 - value if value >= _NEARLY_ALL else value, within))
    number = rounded(value, _digits(value, within))
    if kind_of(target) == "hazard" and unit:
        return f"{number} per {singular(unit)}"
    return in_unit(number, unit if is_a_time(target) else None)


def describe_target(target: str, age: float | None = None, unit: str | None = None) -> str:
    name, number = kind_of(target), target.partition(":")[2].strip()
    if name in _OF_COVARIATES:
        column, _, value = number.partition(":")
        return _OF_COVARIATES[name].format(f"{column} = {value}" if value else column)
    if name == "hazard-ratio":
        earlier, later = (in_unit(exact(float(time)), unit) for time in number.split(","))
        return f"the failure rate {'after a further' if age is not None else 'at'} {later} over that at {earlier}"
    given, further = float(number or 0), "further " if age is not None else ""
    time, is_reciprocal = in_unit(exact(given), unit), name.startswith("inverse_")
    return {
        "reliability": f"the chance of surviving {'a further' if further else 'to'} {time}",
        "hazard": f"the failure rate {'after a further' if further else 'at'} {time}",
        "quantile": f"the {further}time by which {exact(100 * given)}% have failed",
        "mean": f"the mean {further}life",
        "restricted-mean": f"the mean working time within {'a further' if further else 'the first'} {time}",
        "failures": f"the mean number of failures of a repaired unit {'within a further' if further else 'by'} {time}",
        "moment": f"the mean of the {further}life to the power {exact(given)}",
        "cv": f"the coefficient of variation of the {further}life",
        "entropy": f"the Shannon entropy of the {further}life",
        "renyi": f"the Rényi entropy of order {exact(given)} of the {further}life",
        "scale": "the scale of the law",
        "spread": "the standard deviation of the groups' log lives",
    }.get(name, f"the reciprocal of {name.removeprefix('inverse_')}" if is_reciprocal else f"the parameter {target}")


OF_ONE_LIFE = ("reliability", "quantile", "mean", "restricted-mean")
_OF_LIFE = (*OF_ONE_LIFE, "hazard", "hazard-ratio", "failures", "moment", "entropy", "renyi")


def is_of_life(target: str) -> bool:
    """Whether it depends on a unit's age and conditions, as a parameter does not."""
    return kind_of(target) in _OF_LIFE


def name_at_age(target: str, age: float | None) -> str:
    if age is None or not is_of_life(target):
        return name_target(target)
    return f"{name_target(target).replace(' at ', ' after a further ')} from the age {exact(age)}"


def name_target(target: str) -> str:
    """A few words for a target in a table or a picture. A parameter keeps its name."""
    name, number = kind_of(target), target.partition(":")[2].strip()
    if name == "quantile":
        return "median life" if float(number) == 0.5 else f"B{exact(100 * float(number))} life"
    column, _, value = number.partition(":")
    where = f"{column} = {value}" if value else column
    return {
        "reliability": f"reliability at {number}",
        "hazard": f"failure rate at {number}",
        "mean": "mean life",
        "restricted-mean": f"mean working time to {number}",
        "failures": f"mean failures by {number}",
        "hazard-ratio": f"ratio of the failure rates at {' and '.join(number.split(',')[::-1])}",
        "moment": f"moment of order {number}",
        "cv": "coefficient of variation",
        "renyi": f"Rényi entropy of order {number}",
        "effect": f"effect of {where}",
        "acceleration": f"acceleration at {where}",
        "outlives": f"chance of outliving a unit at {where}",
    }.get(name, target.replace("inverse_", "1 / ", target.startswith("inverse_")))


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _share_rounded_off(share: float, upward: bool) -> float:
    return rounded_off(share, upward) if share > _LEAST_SHARE else _LEAST_SHARE * upward


def one_sided(target: str, bound: float, is_upper: bool, unit: str | None = None) -> str:
    """A bound, rounded to its safe side."""
    if not kind_of(target).startswith(_SHARES):
        value = rounded_off(bound, is_upper)
    elif bound >= _NEARLY_ALL:
        value = 1 - _share_rounded_off(1 - bound, not is_upper)
    else:
        value = _share_rounded_off(bound, is_upper)
    return f"{'at most' if is_upper else 'at least'} {written(target, value, unit=unit)}"


def written_median(target: str, interval: IntervalEstimate, unit: str | None = None) -> str:
    return written(target, median_of(interval), interval, unit)


def median_of(interval: IntervalEstimate) -> float:
    return math.nan if interval.median is None else interval.median.value


def bounds(interval: IntervalEstimate, target: str = "") -> str:
    if interval.reason or interval.lower.value == math.inf:
        return ""
    ends = (written(target, end.value, interval) for end in (interval.lower, interval.upper))
    return f" ({100 * interval.level:g}% bounds {' to '.join(ends)})"
