"""The picture of a sensitivity analysis."""

from typing import Any

from irjax._report.canvas import BLUE, ORANGE, axes_for, png
from irjax._report.phrases import rounded
from irjax._report.sensitivity_tables import leading


def sensitivity_picture(document: dict[str, Any]) -> bytes:
    """A row for each answer: its inputs ranked by elasticity and, beside them, any sweep."""
    answers, sweep = leading(document["answers"]), document.get("sweep")
    columns = 2 if sweep else 1

    def draw(panels: Any) -> None:
        for row, answer in enumerate(answers):
            ax = axes_for(
                panels[row * columns], f"{answer['answer']} = {rounded(answer['value'], 4)}", "elasticity", ""
            )
            names, sizes = zip(
                *((entry["input"], entry["elasticity"]) for entry in answer["inputs"][::-1]), strict=True
            )
            ax.barh(names, sizes, color=[BLUE if size > 0 else ORANGE for size in sizes])
            ax.locator_params(axis="x", nbins=5)
            ax.axvline(0, color="black", linewidth=0.8)
            if sweep:
                curve = next(curve for curve in sweep["answers"] if curve["answer"] == answer["answer"])
                ax = axes_for(panels[row * columns + 1], f"Sweep of {sweep['input']}", sweep["input"], answer["answer"])
                ax.plot(sweep["at"], curve["values"], color=BLUE, marker=".")

    return png(draw, max(len(answers), 1), columns)
