"""What a cell's programs are given. Whatever can be a number is one, so that cells share programs."""

from dataclasses import replace
from functools import partial

import jax

from irjax._data.lifetimes import Lifetimes
from irjax._decision.questions import Question
from irjax._engines.conjugate import Conjugate
from irjax._engines.engine import Engine, Resolution
from irjax._engines.sampling import Sampler
from irjax._model.chart import Chart
from irjax._model.model import Model
from irjax._studies.design import Cell, Design
from irjax._studies.replication import Experiment, shortcut_for

_MOST_PADDING, _FEWEST_FITTED_ROWS = 2, 40  # below that many rows, a fit's cost is mostly in its nodes
_MOST_PADDED_ROWS = 128  # a longer sample costs more in idle rows than a program of its own does
_IDLE_ROWS_A_PROGRAM = 2e7  # fitting this many takes about as long as compiling the fit for another length
# Optimising costs more than it saves up to so many rows in all a study's fits, or replications of a shortcut.
_MOST_BRIEF_ROWS, _MOST_BRIEF_SHORTCUTS = 500_000, 50_000
_STEPS_A_FIT, _RESAMPLES_A_FIT = 20, 10  # that take about as long as one fit by quadrature

shape_of_sample = partial(jax.jit(Experiment.sample).eval_shape, replication=0)


def questions_of(design: Design) -> list[Question]:
    return [line.asks for line in design.scoring.lines if isinstance(line.asks, Question)]


def _layout(cell: Cell) -> tuple[tuple[str, ...], bool]:
    return cell.scheme._kinds, cell.scheme._pairs_rows


def experiment_for(design: Design, cell: Cell) -> Experiment:
    model = Model(cell.model.law, {})
    needs_samples = design.scoring.confidence or set(design.scoring.estimators) - {"mle"}
    if isinstance(cell.engine, Conjugate) and not needs_samples and (shortcut := shortcut_for(cell.scheme)):
        return Experiment(model, cell.truth, cell.stream, shortcut, None)
    if cell.engine._is_sampler:
        return Experiment(model, cell.truth, cell.stream, None, cell.scheme)
    alike = sorted({other.scheme._rows for other in design.cells if _layout(other) == _layout(cell)})
    lengths = [rows for rows in alike if rows <= _MOST_PADDED_ROWS and rows >= cell.scheme._rows] or [cell.scheme._rows]
    # Samples are fitted at the least of a few lengths, each at least twice the next, and scored at the greatest.
    fitted = lengths[-1]
    fits = len(design.cells) * design.spec.replications * model.law.cost_of_a_row
    for rows in reversed(lengths):
        is_worth_compiling = fits * (fitted - rows) > _IDLE_ROWS_A_PROGRAM
        fitted = (
            rows if rows * _MOST_PADDING <= fitted and rows >= _FEWEST_FITTED_ROWS and is_worth_compiling else fitted
        )
    return Experiment(model, cell.truth, cell.stream, None, cell.scheme, (fitted, lengths[-1]))


def is_brief(design: Design, experiment: Experiment, resamples: int) -> bool:
    """Whether the whole study runs in less time than optimising its programs would take."""
    replications = len(design.cells) * design.spec.replications
    if experiment.shortcut:
        return replications <= _MOST_BRIEF_SHORTCUTS
    samplers = [cell.engine for cell in design.cells if isinstance(cell.engine, Sampler)]
    steps = max((engine.chains * (engine.warmup + engine.draws) for engine in samplers), default=0)
    fits = replications * (1 + steps / _STEPS_A_FIT + resamples / _RESAMPLES_A_FIT)
    rows = max(_FEWEST_FITTED_ROWS, *(cell.scheme._rows for cell in design.cells))
    return fits * rows * experiment.model.law.cost_of_a_row <= _MOST_BRIEF_ROWS


def model_for(design: Design, cell: Cell) -> Model:
    """Written as a kernel, the default prior shares its program with the study's natural priors."""
    model, others = cell.model, [other.model for other in design.cells[: len(design.spec.priors)]]
    if any(len(prior._covers) > 1 for prior in model.priors.values()):
        return model
    names = {name for other in others for name in other.priors if other.kernel(name)}
    return replace(model, priors=model.priors | {name: kernel for name in names if (kernel := model.kernel(name))})


def engines_for(design: Design, cell: Cell, data: Lifetimes) -> list[Engine]:
    """The engine for the first pass, and then those that retry what it could not answer."""
    needed = max(
        (question._first_resolution(cell.model.law) for question in questions_of(design)), default=Resolution.LEAN
    )
    return cell.engine._for_study(needed, Chart(cell.model, data), cell.scheme._fewest_failures)
