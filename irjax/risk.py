"""Exact risks of estimators in the conjugate models."""

from irjax._analysis.risk import frequentist, bayes, efficiency

__all__ = ['bayes', 'efficiency', 'frequentist']
