"""One self-contained page about a fit."""

from functools import partial
from typing import Any

from irjax._analysis.findings import Request
from irjax._analysis.posterior import Posterior, Prediction
from irjax._report import life_plots, posterior_plots
from irjax._report.canvas import image, png
from irjax._report.fit_tables import fit_blocks
from irjax._report.tables import as_html


def fit_section(request: Request, document: dict[str, Any], posterior: Posterior | None) -> list[str]:
    """The HTML for one fit: warnings first, then the main pictures, the tables and the other pictures."""
    warnings = [f'<div class="warning">{as_html(warning)}</div>' for warning in document.get("warnings", [])]
    tables = [as_html(block) for block in fit_blocks(document | {"warnings": []})]
    if posterior is None:
        return warnings + tables

    def picture(description: str, plot: Any, *arguments: Any, **options: Any) -> str:
        return image(png(lambda panels: plot(*arguments, ax=panels[0], **options)), description)

    banded = partial(picture, level=request.level)
    leading = [
        banded("Reliability against time", life_plots.reliability, posterior),
        banded("Probability plot", life_plots.probability, posterior),
    ]
    others = [banded("Hazard against time", life_plots.hazard, posterior)]
    for interval in (entry for entry in document["intervals"] if entry["kind"] == "hpd" and "reason" not in entry):
        target, ends = interval["target"], (interval["lower"], interval["upper"])
        estimates = {entry["loss"]: entry["value"] for entry in document["estimates"] if entry["target"] == target}
        others.append(
            banded(f"Posterior of {target}", posterior_plots.draw_posterior, posterior, target, estimates, ends)
        )
    for future, entry in zip(request.futures, document["predictions"], strict=True):
        if "reason" not in entry:
            others.append(banded("Predictive density", life_plots.predictive, Prediction(posterior, future)))
    if "diagnostics" in document:
        others += [
            picture(f"Chains of {name}", posterior_plots.traces, posterior, name) for name in posterior.parameters
        ]
    return [*warnings, tables[0], *leading, *tables[1:], "<h3>More pictures</h3>", *others]
