"""Pictures. Each function takes Matplotlib axes, or makes them, and returns them."""

from irjax._report.life_plots import reliability, hazard, probability, predictive
from irjax._report.posterior_plots import posterior, traces, risk_curves

__all__ = ['hazard', 'posterior', 'predictive', 'probability', 'reliability', 'risk_curves', 'traces']
