"""Derivatives of answers, and priors and estimators tuned with optax."""

from irjax._sensitivity.conflict import prior_conflict
from irjax._sensitivity.derivatives import Gradient, gradient, sweep
from irjax._sensitivity.elicitation import Elicited, Statement, elicit
from irjax._sensitivity.simulated import simulated_risk
from irjax._sensitivity.tuning import RobustRange, Tuned, robust_range, tune_estimator

__all__ = [
    "Elicited",
    "Gradient",
    "RobustRange",
    "Statement",
    "Tuned",
    "elicit",
    "gradient",
    "prior_conflict",
    "robust_range",
    "simulated_risk",
    "sweep",
    "tune_estimator",
]
