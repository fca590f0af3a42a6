"""What is measured on each replication."""

import itertools
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._classical.intervals import BOOTSTRAP_KINDS, Confidence
from irjax._decision.future_questions import FutureQuantile
from irjax._decision.futures import odds_table
from irjax._decision.losses import Balanced, Loss
from irjax._decision.questions import Estimate, Interval, Question
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.targets import Target
from irjax._studies.tally import Sums


@pytree
class Line:
    """One estimator of one target. It asks a `Question`, for a `Confidence` interval, for a `Target` by the
    classical estimator of its name, or about the test itself (None)."""

    target: str = static()
    estimator: str = static()
    asks: Any
    mle_weight: float = static(default=0.0)  # under a balanced loss, that of the MLE against the answer


@pytree
class Scoring:
    lines: list[Line]
    risk_names: tuple[str, ...] = static()
    risk_losses: list[Loss]
    counts_failures: bool = static(default=True)  # a folder of format 1 has no place for that figure
    own_estimators: tuple[tuple[str, Any], ...] = static(default=())  # a user's functions, with their names

    def with_shared_targets(self) -> Self:
        """As an argument, each line brings its own copy of a target. Only lines that hold one copy share work."""
        targets: dict[str, Target] = {}

        def shared(line: Line) -> Line:
            if not isinstance(line.asks, Estimate | Interval | Confidence):
                return line
            return replace(line, asks=replace(line.asks, target=targets.setdefault(line.target, line.asks.target)))

        return replace(self, lines=list(map(shared, self.lines)))

    def with_proofs(self, model: Model) -> Self:
        """With no numerical test for what this model's prior proves. Under a rule all priors share one program."""

        def marked(line: Line) -> Line:
            return replace(line, asks=line.asks._with_proof(model)) if isinstance(line.asks, Estimate) else line

        return self if model.has_tail_rule else replace(self, lines=list(map(marked, self.lines)))

    @property
    def bayesian(self) -> Self:
        return replace(self, lines=[line for line in self.lines if isinstance(line.asks, Question)])

    @property
    def classical(self) -> Self:
        """The other lines, which are the same under every prior."""
        return replace(self, lines=[line for line in self.lines if not isinstance(line.asks, Question)])

    def joined(self, classical: Sums, bayesian: Sums) -> Sums:
        """The sums of all the lines, from those of the two parts."""
        is_bayesian = np.array([isinstance(line.asks, Question) for line in self.lines])
        of_figures = is_bayesian[[line for line, _ in self.figures]]
        lines, figures = (np.argsort(np.argsort(flags, kind="stable")) for flags in (is_bayesian, of_figures))
        tally = np.hstack([classical.tally, bayesian.tally])
        statuses = np.vstack([classical.statuses, bayesian.statuses])
        return Sums(classical.done, tally[:, figures], statuses[lines])

    def width(self, line: Line) -> int:
        """How many numbers its answer has. A bootstrap's failed refits follow its ends."""
        return 1 if isinstance(line.asks, Estimate | Target) else 2 + (line.estimator in BOOTSTRAP_KINDS)

    @property
    def columns(self) -> list[slice]:
        """Where each line's numbers lie among those of all."""
        return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(map(self.width, self.lines))])]

    def metrics(self, line: Line) -> list[str]:
        if isinstance(line.asks, Estimate | Target):
            return ["mean", "bias", "relative_bias", "mse", *(f"risk:{name}" for name in self.risk_names)]
        if line.asks is None:
            return ["duration", "failures"] if self.counts_failures else ["duration"]
        return ["coverage", "width", *(["failed_refits"] if line.estimator in BOOTSTRAP_KINDS else [])]

    @property
    def estimators(self) -> list[str]:
        """The classical fits that the lines need."""
        names = [line.estimator for line in self.lines if isinstance(line.asks, Target)]
        built_in = [name for name in names if name not in dict(self.own_estimators)]
        return list(dict.fromkeys(built_in + (["mle"] if self.confidence else [])))

    @property
    def classical_targets(self) -> dict[str, Target]:
        return {line.target: line.asks for line in self.lines if isinstance(line.asks, Target)}

    @property
    def confidence(self) -> list[Confidence]:
        return [line.asks for line in self.lines if isinstance(line.asks, Confidence)]

    @property
    def needs_bootstrap(self) -> bool:
        return any(asked.kind in BOOTSTRAP_KINDS for asked in self.confidence)

    @property
    def figures(self) -> list[tuple[int, str]]:
        """Each figure of a cell, as the index of its line and its metric."""
        return [(index, metric) for index, line in enumerate(self.lines) for metric in self.metrics(line)]

    @property
    def needs_mles(self) -> bool:
        """Whether some estimator or risk is under a balanced loss."""
        return any(line.mle_weight for line in self.lines) or any(
            isinstance(loss, Balanced) for loss in self.risk_losses
        )

    def measure(self, line: Line, value: Array, truth: Law, mles: dict[str, Array]) -> list[Array]:
        """One replication's term in each of the line's metrics. It has these `mles` by target, if it `needs_mles`."""
        asks = line.asks
        if isinstance(asks, Estimate | Target):
            value, true = value[0], (asks if isinstance(asks, Target) else asks.target)(truth)
            error = value - true
            losses = [
                replace(loss, _mle=(mles[line.target], 0)) if isinstance(loss, Balanced) else loss
                for loss in self.risk_losses
            ]
            return [value, error, error / true, error**2, *(loss(value, true) for loss in losses)]
        if isinstance(asks, Interval | Confidence):
            true = asks.target(truth)
            return [((value[0] <= true) & (true <= value[1])).astype(float), value[1] - value[0], *value[2:]]
        if isinstance(asks, FutureQuantile):
            # The truth gives the chance of coverage exactly, with less noise than one simulated future.
            reached = jax.nn.sigmoid(odds_table(asks.future)(truth.log_odds(jnp.nan_to_num(value, nan=1.0))))
            return [reached[1] - reached[0], value[1] - value[0]]
        return list(value[: 1 + self.counts_failures])
