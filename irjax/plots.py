"""Pictures. Each function takes Matplotlib axes, or makes them, and returns them."""

from irjax._report.fleet_plots import forecast
from irjax._report.life_plots import hazard, predictive, probability, reliability
from irjax._report.posterior_plots import posterior, risk_curves, traces

__all__ = ["forecast", "hazard", "posterior", "predictive", "probability", "reliability", "risk_curves", "traces"]
