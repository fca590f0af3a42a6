"""Bayesian life-test analysis for the Rayleigh family, in JAX.

Names are imported on first use, so that the command line can print its help without loading JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = ("datasets", "losses", "plan", "plots", "priors", "risk", "schemes", "sensitivity")

if TYPE_CHECKING:
    from irjax._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"irjax.{name}")
    if name == "__all__" or not name.startswith("_"):
        api = import_module("irjax._api")
        globals().update({public: getattr(api, public) for public in api.__all__}, __all__=api.__all__)
    if name not in globals():
        raise AttributeError(f"module 'irjax' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__getattr__("__all__"), *_MODULES])
