"""Loss functions. Each can be called on an estimate and a truth, and has its own Bayes rule."""

from irjax._decision.losses import (
    Absolute,
    Balanced,
    Custom,
    DeGroot,
    Entropy,
    GeneralEntropy,
    Linex,
    Loss,
    MinimumExpected,
    Precautionary,
    RelativeLinex,
    Squared,
)

__all__ = [
    "Absolute",
    "Balanced",
    "Custom",
    "DeGroot",
    "Entropy",
    "GeneralEntropy",
    "Linex",
    "Loss",
    "MinimumExpected",
    "Precautionary",
    "RelativeLinex",
    "Squared",
]
