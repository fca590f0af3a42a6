"""What every plan that is returned has in common."""

from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

from irjax._report.plans import plan_sentences


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Its fields are the keys of the command's JSON, and `print` gives its sentences."""

    _kind: ClassVar[str]
    trade_off: list[dict[str, Any]] = field(repr=False)  # the other plans that were weighed
    warnings: list[str]

    def _document(self) -> dict[str, Any]:
        return {"plan": self._kind} | asdict(self)

    def __str__(self) -> str:
        return "\n".join([*plan_sentences(self._document()), *(f"Warning: {warning}" for warning in self.warnings)])

    def plot(self, ax: Any = None) -> Any:
        """Draws the trade-off on these Matplotlib axes, or on new ones, and returns them."""
        from irjax._report.plan_plots import trade_off  # Matplotlib is slow to import

        return trade_off(self._document(), ax)


@dataclass(frozen=True, kw_only=True)
class PlanForTarget(Plan):
    model: str
    target: str
    signed: bool  # whether the target may be negative. A variance is then its own, and not that of its log
    criterion: str
    replications: int | None  # of the fresh samples behind its figures, if they were simulated
