"""Planning a life test, before there are any data."""

from irjax._planning.accelerated import AcceleratedPlan, accelerated
from irjax._planning.demonstration import DemonstrationPlan, demonstration
from irjax._planning.precision import PrecisionPlan, precision
from irjax._planning.removals import RemovalPlan, removals

__all__ = [
    "AcceleratedPlan",
    "DemonstrationPlan",
    "PrecisionPlan",
    "RemovalPlan",
    "accelerated",
    "demonstration",
    "precision",
    "removals",
]
