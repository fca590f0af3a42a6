"""The built-in laws. A file here is a model: its name is the model's, and its `LAW` is the law.

Listing them imports none, so the command line can print its help without loading JAX.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from irjax._errors import unknown

MODELS = tuple(sorted(module.name.replace("_", "-") for module in iter_modules(__path__)))
RAYLEIGH_FAMILY = ("inverse-rayleigh", "tir", "ptir", "frechet", "rayleigh", "shifted-rayleigh")
# What `compare` ranks unless it is told otherwise. Scripts rely on this list, so a new law does not join it.
DEFAULT_MODELS = (*RAYLEIGH_FAMILY, "weibull", "lognormal")


def names_a_file(model: object) -> bool:
    """Whether this is FILE.py:NAME, for a law of the user's own."""
    return isinstance(model, str) and model.rpartition(":")[0].endswith(".py")


def law_named(name: str) -> Any:
    """The `Law` of this model, with no parameter set."""
    if name not in MODELS:
        raise unknown("model", name, [*MODELS, "FILE.py:NAME"])
    return import_module(f"{__name__}.{name.replace('-', '_')}").LAW
