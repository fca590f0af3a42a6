"""What a cell's programs are given. Whatever can be a number is one, so that cells share programs."""

from dataclasses import replace

import numpy as np

from irjax._engines.conjugate import Conjugate
from irjax._engines.engine import Engine
from irjax._engines.quadrature import Quadrature
from irjax._engines.sampling import Sampler
from irjax._model.model import Model
from irjax._studies.design import Cell, Design
from irjax._studies.own_schemes import OwnScheme
from irjax._studies.replication import Experiment, shortcut_for

_MOST_PADDED_ROWS = 512  # a longer sample costs more in idle rows than a program of its own does
_LANES = 32  # replications in a block, unless their rows, nodes or draws would then not fit a core's cache
_MOST_ROWS_IN_A_BLOCK, _MOST_NODES_IN_A_BLOCK, _MOST_DRAWS_IN_A_BLOCK = 20_000, 16_000, 100_000
_MOST_ROWS_IN_A_CALL = 4_000_000  # about 100 MB


def _layout(cell: Cell) -> tuple[object, ...]:
    return cell.scheme._kinds, cell.scheme._pairs_rows, cell.scheme._sampling


def experiment_for(design: Design, cell: Cell) -> Experiment:
    model, rows = cell.scheme._marked(Model(cell.model.law, {})), cell.scheme._rows
    has_own_code = bool(design.scoring.own_estimators) or isinstance(cell.scheme, OwnScheme)  # it expects no padding
    needs_samples = has_own_code or design.scoring.confidence or set(design.scoring.estimators) - {"mle"}
    if isinstance(cell.engine, Conjugate) and not needs_samples and (shortcut := shortcut_for(cell.scheme)):
        return Experiment(model, cell.truth, cell.stream, shortcut, None)
    at_one_truth = design.cells[: len(design.cells) // len(design.spec.truths)]
    lengths = {other.scheme._rows for other in at_one_truth if _layout(other) == _layout(cell)}
    shared = [length for length in lengths if length <= _MOST_PADDED_ROWS]
    is_padded = rows in shared and len(shared) > 1 and not cell.engine._is_sampler and not has_own_code
    return Experiment(model, cell.truth, cell.stream, None, cell.scheme, max(shared) if is_padded else None)


def sizes_for(design: Design, cell: Cell, experiment: Experiment) -> tuple[int, int]:
    """On a CPU: the replications in a block, and the blocks in a call, which should last about a second."""
    engine, law = cell.engine, cell.model.law
    targets = [getattr(line.asks, "target", None) for line in design.scoring.bayesian.lines]
    if design.scoring.needs_bootstrap:
        return 1, 100  # one bootstrap fills the cache alone
    if isinstance(engine, Sampler):
        return max(1, min(16, _MOST_DRAWS_IN_A_BLOCK // (engine.chains * (engine.draws + engine.warmup)))), 2
    if engine._is_random:
        return 1, 100  # its nodes fill the cache alone, and each sample takes its own number of rounds
    if experiment.shortcut and all(target and target._power_of_location(law) for target in targets):
        return 8192, 32  # every answer has a closed form
    return max(1, min(_LANES, _MOST_ROWS_IN_A_BLOCK // (experiment.padded_rows or cell.scheme._rows))), 80


def most_in_a_call(cell: Cell, experiment: Experiment) -> int:
    """The replications whose samples may be held at once, on each device."""
    return max(1, _MOST_ROWS_IN_A_CALL // (1 if experiment.shortcut else experiment.padded_rows or cell.scheme._rows))


def block_for(engine: Engine, block: int) -> int:
    """The same block, or a smaller one for a large grid."""
    if not isinstance(engine, Quadrature):
        return 1 if engine._has_own_models else block
    fitting = min(block, _MOST_NODES_IN_A_BLOCK // int(np.prod(engine.nodes or 1)))
    return fitting if fitting > 2 else 1  # one at a time needs no masks, and compiles faster


def model_for(design: Design, cell: Cell) -> Model:
    """Written as a kernel, the default prior shares its program with the study's conjugate priors."""
    model, others = cell.model, [other.model for other in design.cells[: len(design.spec.priors)]]
    if any(len(prior._covers) > 1 for prior in model.priors.values()):
        return model
    names = {name for other in others for name in other.priors if other.kernel(name)}
    return replace(model, priors=model.priors | {name: kernel for name in names if (kernel := model.kernel(name))})
