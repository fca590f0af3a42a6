"""Pictures. Each function takes Matplotlib axes, or makes them, and returns them."""

from irjax._report.component_plots import components
from irjax._report.fleet_plots import forecast, replacement
from irjax._report.group_plots import groups
from irjax._report.history_plots import mean_cumulative, records
from irjax._report.law_plots import rivals, shapes, total_time_on_test
from irjax._report.life_plots import hazard, predictive, probability, reliability
from irjax._report.posterior_plots import posterior, risk_curves, traces
from irjax._report.stress_plots import life_stress, probability_by_level

__all__ = [
    "components",
    "forecast",
    "groups",
    "hazard",
    "life_stress",
    "mean_cumulative",
    "posterior",
    "predictive",
    "probability",
    "probability_by_level",
    "records",
    "reliability",
    "replacement",
    "risk_curves",
    "rivals",
    "shapes",
    "total_time_on_test",
    "traces",
]
