"""The built-in laws. A file here is a model of that name: its `LAW` is the law, and its `TITLE` is for prose.

Listing them imports none, so the command line can print its help without loading JAX.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from irjax._errors import InputError, unknown

MODELS = tuple(sorted(module.name.replace("_", "-") for module in iter_modules(__path__)))
RAYLEIGH_FAMILY = ("inverse-rayleigh", "tir", "ptir", "frechet", "rayleigh", "shifted-rayleigh")
# What `compare` ranks unless it is told otherwise. Scripts rely on this list, so a new law does not join it.
DEFAULT_MODELS = (*RAYLEIGH_FAMILY, "weibull", "lognormal")
USUAL_MODEL = "weibull"  # what engineers try first, mean by a shape, and plan with
# What can be built from other laws, and from how many.
_GENERATORS = ("exponentiated", "lehmann", "transmuted", "marshall-olkin", "alpha-power", "powered", "inverse")
BUILT = {"defective": 1, "threshold": 1, "mixture": 2} | dict.fromkeys(_GENERATORS, 1)
_PROPER_NAMES = {"lehmann": "Lehmann", "marshall-olkin": "Marshall-Olkin"}
FORMS = (*(f"{keyword}:{','.join(['LAW'] * count)}" for keyword, count in BUILT.items()), "FILE.py:NAME")


def split_model(name: str) -> tuple[str | None, list[str]]:
    """The keyword of a model that is built from others, and their names."""
    keyword, _, rest = name.partition(":")
    if keyword not in BUILT or name == keyword:  # a parameter, or a user's own law, may bear a keyword as its name
        return None, []
    parts = split_models(rest) if BUILT[keyword] > 1 else [rest.strip()]
    if len(parts) != BUILT[keyword] or not all(parts):
        raise InputError(f"{name!r} must be written like {keyword}:{','.join(['weibull'] * BUILT[keyword])}.")
    return keyword, parts


def split_models(names: str) -> list[str]:
    """At the commas, but for those between a mixture's own two laws."""
    models: list[str] = []
    awaited = 0
    for word in (word.strip() for word in names.split(",")):
        models += [f"{models.pop()},{word}" if awaited else word]
        awaited = max(awaited - 1, 0) + sum(BUILT.get(keyword, 1) - 1 for keyword in word.split(":")[:-1])
    return models


def names_a_file(model: object) -> bool:
    """Whether this is FILE.py:NAME, for a law of the user's own."""
    return isinstance(model, str) and model.rpartition(":")[0].endswith(".py")


def law_named(name: str) -> Any:
    """The `Law` of this model, with no parameter set."""
    if name not in MODELS:
        raise unknown("model", name, [*MODELS, *FORMS])
    return _module_of(name).LAW


def title_of(model: str) -> str:
    """As a sentence calls it. A law of the user's own keeps its name."""
    keyword, parts = split_model(model)
    are_alike = len(parts) > 1 and len(set(parts)) == 1
    titles = f"two-component {title_of(parts[0])}" if are_alike else " and ".join(map(title_of, parts))
    if keyword:
        return f"{titles} {keyword}" if len(parts) > 1 else f"{_PROPER_NAMES.get(keyword, keyword)} {titles}"
    return _module_of(model).TITLE if model in MODELS else model


def files_in(model: str) -> list[str]:
    """The Python files that using this model runs."""
    own = [model.rpartition(":")[0]] if names_a_file(model) else []
    return [file for part in split_model(model)[1] for file in files_in(part)] or own


def _module_of(name: str) -> Any:
    return import_module(f"{__name__}.{name.replace('-', '_')}")
