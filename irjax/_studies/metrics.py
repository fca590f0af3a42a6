"""What is measured on each replication."""

from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from irjax._decision.futures import odds_table
from irjax._decision.losses import Loss
from irjax._decision.questions import Estimate, FutureQuantile, Interval
from irjax._laws.law import Law
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.targets import Target


@pytree
class Line:
    """One estimator of one target. It asks a question, or for a target's MLE, or for the test's duration (None)."""

    target: str = static()
    estimator: str = static()
    asks: Any


@pytree
class Scoring:
    lines: list[Line]
    risk_names: tuple[str, ...] = static()
    risk_losses: list[Loss]

    def with_shared_targets(self) -> Self:
        """As an argument, each line brings its own copy of a target. Only lines that hold one copy share work."""
        targets: dict[str, Target] = {}

        def shared(line: Line) -> Line:
            if not isinstance(line.asks, Estimate | Interval):
                return line
            return replace(line, asks=replace(line.asks, target=targets.setdefault(line.target, line.asks.target)))

        return replace(self, lines=list(map(shared, self.lines)))

    def metrics(self, line: Line) -> list[str]:
        if isinstance(line.asks, Estimate | Target):
            return ["mean", "bias", "relative_bias", "mse", *(f"risk:{name}" for name in self.risk_names)]
        return ["duration"] if line.asks is None else ["coverage", "width"]

    @property
    def figures(self) -> list[tuple[int, str]]:
        """Each figure of a cell, as the index of its line and its metric."""
        return [(index, metric) for index, line in enumerate(self.lines) for metric in self.metrics(line)]

    def measure(self, line: Line, value: Array, truth: Law) -> list[Array]:
        """One replication's term in each of the line's metrics."""
        asks = line.asks
        if isinstance(asks, Estimate | Target):
            true = (asks if isinstance(asks, Target) else asks.target)(truth)
            error = value - true
            return [value, error, error / true, error**2, *(loss(value, true) for loss in self.risk_losses)]
        if isinstance(asks, Interval):
            true = asks.target(truth)
            return [((value[0] <= true) & (true <= value[1])).astype(float), value[1] - value[0]]
        if isinstance(asks, FutureQuantile):
            # The truth gives the chance of coverage exactly, with less noise than one simulated future.
            reached = jax.nn.sigmoid(odds_table(asks.future)(truth.log_odds(jnp.nan_to_num(value, nan=1.0))))
            return [reached[1] - reached[0], value[1] - value[0]]
        return [value]
