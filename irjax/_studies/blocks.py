"""Replications in compiled blocks, sharded over the local devices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.fitting import fit_model
from irjax._decision.questions import Question, respond
from irjax._decision.targets import Target
from irjax._inference.engines import NUTS, Conjugate, Metropolis, Quadrature
from irjax._inference.inference import fine_rule, lean_rule, with_nodes
from irjax._inference.status import Status, first_fault
from irjax._numerics.blocks import spread
from irjax._numerics.compiling import lean_options
from irjax._studies.design import Cell, Design
from irjax._studies.metrics import Scoring
from irjax._studies.replication import Experiment, Fitted, fit_replication, shortcut_for
from irjax._studies.tally import Sums, Tally

_RETRY_BLOCK = 8


def experiment_for(design: Design, cell: Cell) -> Experiment:
    # Written as a kernel, the default prior shares its program with the study's gamma priors.
    others = [other.model for other in design.cells[: len(design.spec.priors)]]
    kernels = {name for model in others for name in model.priors if model.kernel(name)}
    shared = {name: kernel for name in kernels if (kernel := cell.model.kernel(name)) and not cell.model.hierarchical}
    model = replace(cell.model, priors=cell.model.priors | shared)
    shortcut = shortcut_for(cell.scheme) if isinstance(cell.engine, Conjugate) else None
    scheme = None if shortcut else cell.scheme
    experiment = Experiment(model, cell.engine, cell.truth, cell.stream, shortcut, scheme, design.spec.mle)  # type: ignore[arg-type]
    if not isinstance(cell.engine, Quadrature):
        return experiment
    data = _shape_of_sample(experiment)
    sharp = any(isinstance(line.asks, Question) and line.asks._needs_fine_rule for line in design.scoring.lines)
    longest = max([size for size in design.spec.sizes if size <= 128], default=0)
    return replace(
        experiment,
        engine=with_nodes(cell.engine, (fine_rule if sharp else lean_rule)(model, data)),
        padded_rows=longest if model.family._rate and data.kinds == ("exact",) and len(data.lower) <= longest else 0,
    )


_shape_of_sample = partial(jax.jit(Experiment.sample).eval_shape, replication=0)


def _score(scoring: Scoring, fitted: Fitted) -> tuple[list[list[Array]], list[Array]]:
    """One replication's terms and status, for each line."""
    terms, statuses = [], []
    evidence = fitted.posterior._evidence
    for line in scoring.lines:
        if isinstance(line.asks, Question):
            value, status, _ = respond(evidence, fitted.posterior.status, line.asks)[0]
        else:
            from_mle = isinstance(line.asks, Target)
            value = line.asks(fitted.mle) if from_mle else fitted.duration
            outcome = fitted.mle_status if from_mle else Status.OK
            status = first_fault((outcome == Status.OK, outcome), (jnp.isfinite(value), Status.OVERFLOW))
        terms.append(scoring.measure(line, value, fitted.truth))
        statuses.append(status)
    return terms, statuses


def score_block(scoring: Scoring, block: tuple[Fitted, Array]) -> tuple[Array, Array]:
    fitted, replications = block
    return _tally(*jax.vmap(partial(_score, scoring))(fitted), replications >= 0)


def _tally(terms: list[list[Array]], statuses: list[Array], live: Array) -> tuple[Array, Array]:
    """A block's tally, shaped (field, figure), and its statuses, shaped (line, replication)."""
    usable = [live & (status <= Status.UNRELIABLE) for status in statuses]
    rows = jnp.stack([term for line in terms for term in line])
    masks = jnp.stack([mask for line, mask in zip(terms, usable, strict=True) for _ in line])
    return jnp.stack(jax.vmap(Tally.of)(rows, masks)), jnp.where(live, jnp.stack(statuses), Status.OK).astype(jnp.int8)


def fit_block(experiment: Experiment, replications: Array) -> Fitted:
    return jax.vmap(partial(fit_replication, experiment))(jnp.maximum(replications, 0))


def whole_block(scoring: Scoring, experiment: Experiment, replications: Array) -> tuple[Array, Array]:
    """Both steps in one program. Whatever is the same for all replications is then computed once."""
    scored = jax.vmap(lambda index: _score(scoring, fit_replication(experiment, index)))(jnp.maximum(replications, 0))
    return _tally(*scored, replications >= 0)


def _retry_block(scoring: Scoring, experiment: Experiment, replications: Array) -> tuple[Array, Array]:
    """The same samples again, on a much finer rule."""

    def score(index: Array) -> Any:
        data = experiment.sample(index)
        nodes = fine_rule(experiment.model, data)
        already_fine = isinstance(experiment.engine, Quadrature) and experiment.engine.nodes == nodes
        engine = Quadrature(tuple(2 * count for count in nodes) if already_fine else nodes, follow=len(nodes) == 1)
        return _score(
            scoring, Fitted(experiment.true_law(index), fit_model(experiment.model, data, engine), None, None, 0.0)
        )

    return _tally(*jax.vmap(score)(jnp.maximum(replications, 0)), replications >= 0)


@cache
def _program(block: Callable[..., Any], shared: int) -> Any:
    """`block` over blocks that lie along the first axis, with each device taking its share."""

    def each(*arguments: Any) -> Any:
        return jax.lax.map(lambda part: block(*arguments[:-1], part), arguments[-1])

    return jax.jit(spread(each, jax.local_devices(), shared), compiler_options=lean_options(2))


@dataclass(frozen=True)
class Runner:
    """Runs stretches of one cell's replications."""

    design: Design
    cell: Cell
    requested_block: int | None

    @property
    def _sizes(self) -> tuple[int, int]:
        """Replications in a block, which on a CPU should fit the cache, and blocks in one call on one device."""
        engine, scheme = self.cell.engine, self.cell.scheme
        if isinstance(engine, NUTS | Metropolis):
            block, blocks = max(1, min(16, 100_000 // (engine.chains * (engine.draws + engine.warmup)))), 2
        elif isinstance(engine, Conjugate) and shortcut_for(scheme) and self._closed_forms:
            block, blocks = 4096, 128
        else:
            block, blocks = max(1, min(50, 20_000 // scheme.units)), 50
        wanted = self.requested_block or block * (1 if jax.default_backend() == "cpu" else 64)
        return wanted, max(1, block * blocks // wanted)

    @property
    def _closed_forms(self) -> bool:
        spec = self.design.spec
        return set(spec.targets or ()) <= {"theta", "inverse_theta", "scale"} and not spec.predictions

    def stretch(self, devices: int) -> int:
        """How many replications one call takes, evened out so that the last call is not nearly empty."""
        replications, (block, blocks) = self.design.spec.replications, self._sizes
        return -(-replications // -(-replications // (block * blocks * devices)))

    def run(self, start: int, stop: int, stretch: int) -> Sums:
        scoring, experiment = self.design.scoring, experiment_for(self.design, self.cell)
        devices = jax.local_device_count()
        block = min(self._sizes[0], -(-stretch // devices))
        numbers = _in_blocks(np.arange(start, stop, dtype=np.int32), -(-stretch // (block * devices)) * devices, block)
        if experiment.padded_rows:
            results = _program(score_block, 1)(scoring, (_program(fit_block, 1)(experiment, numbers), numbers))
        else:
            results = _program(whole_block, 2)(scoring, experiment, numbers)
        tallies, statuses = jax.device_get(results)
        tally, counts = np.array(Tally.pooled(tallies)), np.zeros((len(scoring.lines), len(Status)), dtype=int)
        for index, line in enumerate(scoring.lines):
            outcomes = statuses[:, index]
            if not outcomes.any():
                continue
            counts[index] = np.bincount(outcomes.ravel(), minlength=len(Status))
            if isinstance(line.asks, Question) and not isinstance(self.cell.engine, NUTS | Metropolis):
                self._retry(index, experiment, numbers[outcomes == Status.NOT_CONVERGED], tally, counts)
        counts[:, Status.OK] = 0
        return Sums(stop - start, tally, counts)

    def _retry(
        self, index: int, experiment: Experiment, pending: np.ndarray, tally: np.ndarray, counts: np.ndarray
    ) -> None:
        """Give one line's inaccurate replications a second chance, and enter the results."""
        scoring, devices = self.design.scoring, jax.local_device_count()
        figures = [position for position, (line, _) in enumerate(scoring.figures) if line == index]
        alone = replace(scoring, lines=[replace(scoring.lines[index], target="", estimator="")])
        counts[index, Status.NOT_CONVERGED] = 0
        for first in range(0, len(pending), devices * _RETRY_BLOCK):
            numbers = _in_blocks(pending[first : first + devices * _RETRY_BLOCK], devices, _RETRY_BLOCK)
            tallies, statuses = jax.device_get(_program(_retry_block, 2)(alone, experiment, numbers))
            tally[:, figures] = Tally.pooled(np.concatenate([tally[None, :, figures], tallies]))
            counts[index] += np.bincount(statuses.ravel(), minlength=len(Status))


def _in_blocks(numbers: np.ndarray, blocks: int, block: int) -> np.ndarray:
    """Replication numbers as rows, padded with -1."""
    return np.pad(numbers, (0, blocks * block - len(numbers)), constant_values=-1).reshape(blocks, block)
