"""Exact risks of estimators in the conjugate models."""

from irjax._analysis.risk import bayes, efficiency, frequentist

__all__ = ["bayes", "efficiency", "frequentist"]
