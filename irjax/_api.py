"""The public names of the top level."""

from irjax._analysis.comparison import compare
from irjax._analysis.fitting import fit, mle
from irjax._analysis.posterior import Posterior, Prediction, PredictionBound
from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Answer, Estimate, Interval
from irjax._decision.targets import Hazard, Quantile, Reliability
from irjax._errors import ImproperPosteriorError, InputError, IrjaxError, IrjaxWarning, NoAnswerError
from irjax._families.baselines import Lognormal, Weibull
from irjax._families.custom import define_family
from irjax._families.family import Family
from irjax._families.ptir import PTIR, InverseRayleigh
from irjax._families.rayleigh import Rayleigh
from irjax._inference.engines import NUTS, Metropolis, Quadrature
from irjax._inference.likelihood import log_likelihood
from irjax._inference.maximum_likelihood import MaximumLikelihood
from irjax._inference.status import Status
from irjax._io.reading import read, read_groups
from irjax._numerics.blocks import batched
from irjax._studies.study import load_study, replay, study

__all__ = [
    "NUTS",
    "PTIR",
    "Answer",
    "Estimate",
    "Family",
    "Hazard",
    "ImproperPosteriorError",
    "InputError",
    "Interval",
    "InverseRayleigh",
    "IrjaxError",
    "IrjaxWarning",
    "Lifetimes",
    "Lognormal",
    "MaximumLikelihood",
    "Metropolis",
    "NoAnswerError",
    "Posterior",
    "Prediction",
    "PredictionBound",
    "Quadrature",
    "Quantile",
    "Rayleigh",
    "Reliability",
    "Status",
    "Weibull",
    "batched",
    "compare",
    "define_family",
    "fit",
    "load_study",
    "log_likelihood",
    "mle",
    "read",
    "read_groups",
    "replay",
    "study",
]
