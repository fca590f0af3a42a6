"""The public names of the top level."""

from irjax._analysis.averaging import Average, fit_average
from irjax._analysis.batches import batched
from irjax._analysis.classical import PointEstimate, confidence_interval, point_estimate
from irjax._analysis.comparison import compare
from irjax._analysis.fitting import fit, mle
from irjax._analysis.given_draws import from_draws
from irjax._analysis.log_density import LogDensity
from irjax._analysis.modes import System, fit_modes
from irjax._analysis.own_models import log_likelihood, observe
from irjax._analysis.pooling import PooledPosterior, fit_pooled
from irjax._analysis.posterior import Posterior
from irjax._analysis.predictive import Forecast, NextRecord, Prediction, Wait
from irjax._analysis.resolving import PredictionBound
from irjax._analysis.specification import Model
from irjax._analysis.stress_strength import StressStrength, stress_strength
from irjax._classical.intervals import ConfidenceInterval
from irjax._classical.maximum_likelihood import MaximumLikelihood
from irjax._data.lifetimes import Lifetimes
from irjax._decision.forecasts import ExpectedFailures, WaitBound
from irjax._decision.posterior_risk import PosteriorRisk
from irjax._decision.questions import Answer, Estimate, Interval, Question
from irjax._decision.replacement import Replacement
from irjax._engines.engine import Engine
from irjax._engines.importance import Importance
from irjax._engines.metropolis import Metropolis
from irjax._engines.nuts import NUTS
from irjax._engines.quadrature import Quadrature
from irjax._errors import ImproperPosteriorError, InputError, IrjaxError, IrjaxWarning, NoAnswerError
from irjax._families.builtin import law_named
from irjax._families.defining import define_family
from irjax._families.naming import (
    alpha_power,
    defective,
    exponentiated,
    inverse,
    lehmann,
    marshall_olkin,
    mixture,
    powered,
    threshold,
    transmuted,
)
from irjax._io.public_readers import read, read_groups, read_modes
from irjax._laws.family import Family, family_class
from irjax._model.status import Status
from irjax._posterior.mean_life import MeanLife, RestrictedMean
from irjax._posterior.mode_targets import Gain, Share
from irjax._posterior.targets import Hazard, Quantile, Reliability, Target
from irjax._studies.study import load_study, replay, study

Exponential = family_class(law_named("exponential"))
Gamma = family_class(law_named("gamma"))
GeneralisedExponential = family_class(law_named("generalised-exponential"))
InverseRayleigh = family_class(law_named("inverse-rayleigh"))
LogLogistic = family_class(law_named("log-logistic"))
Lognormal = family_class(law_named("lognormal"))
PTIR = family_class(law_named("ptir"))
Rayleigh = family_class(law_named("rayleigh"))
Weibull = family_class(law_named("weibull"))

__all__ = [
    "NUTS",
    "PTIR",
    "Answer",
    "Average",
    "ConfidenceInterval",
    "Engine",
    "Estimate",
    "ExpectedFailures",
    "Exponential",
    "Family",
    "Forecast",
    "Gain",
    "Gamma",
    "GeneralisedExponential",
    "Hazard",
    "Importance",
    "ImproperPosteriorError",
    "InputError",
    "Interval",
    "InverseRayleigh",
    "IrjaxError",
    "IrjaxWarning",
    "Lifetimes",
    "LogDensity",
    "LogLogistic",
    "Lognormal",
    "MaximumLikelihood",
    "MeanLife",
    "Metropolis",
    "Model",
    "NextRecord",
    "NoAnswerError",
    "PointEstimate",
    "PooledPosterior",
    "Posterior",
    "PosteriorRisk",
    "Prediction",
    "PredictionBound",
    "Quadrature",
    "Quantile",
    "Question",
    "Rayleigh",
    "Reliability",
    "Replacement",
    "RestrictedMean",
    "Share",
    "Status",
    "StressStrength",
    "System",
    "Target",
    "Wait",
    "WaitBound",
    "Weibull",
    "alpha_power",
    "batched",
    "compare",
    "confidence_interval",
    "defective",
    "define_family",
    "exponentiated",
    "fit",
    "fit_average",
    "fit_modes",
    "fit_pooled",
    "from_draws",
    "inverse",
    "lehmann",
    "load_study",
    "log_likelihood",
    "marshall_olkin",
    "mixture",
    "mle",
    "observe",
    "point_estimate",
    "powered",
    "read",
    "read_groups",
    "read_modes",
    "replay",
    "stress_strength",
    "study",
    "threshold",
    "transmuted",
]
