"""`irjax sensitivity`."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from irjax._analysis.conditions import conditions_of
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.fitting import checked_fit
from irjax._analysis.modes import System, checked_system
from irjax._analysis.names import number
from irjax._analysis.posterior import Posterior
from irjax._cli.idle_options import idle_in_request
from irjax._cli.request import read_request
from irjax._cli.shared import check_destination, describe_data, emit, warn, with_reading
from irjax._data.fleet import Fleet
from irjax._decision.forecasts import ExpectedFailures, WaitBound
from irjax._decision.future_questions import FutureQuantile
from irjax._decision.questions import Estimate, Interval, Question
from irjax._errors import InputError
from irjax._findings.of_covariates import stated
from irjax._findings.of_fit import fleet_of, setting_of
from irjax._findings.of_modes import system_request
from irjax._findings.request import Request
from irjax._findings.serialising import as_plain
from irjax._io.reading import Reading
from irjax._model.status import Status
from irjax._report.files import write_atomically
from irjax._report.fit_tables import describe_model
from irjax._report.sensitivity_tables import sensitivity_blocks
from irjax._sensitivity.conflict import prior_conflict
from irjax._sensitivity.derivatives import Gradient, gradients, sweep_columns
from irjax._sensitivity.inputs import all_inputs, check_names

_CONFLICT = 0.01
_MOST_SWEEP_POINTS = 1000
_RANGED = (Estimate, ExpectedFailures)  # the questions whose answer is one number, which has a least and a greatest
Asked = tuple[Question, list[str]]  # a question, and a name for each number in its answer


def _asked(request: Request, fleet: Fleet | None) -> Iterator[Asked]:
    """The questions whose answers are smooth. The bounds of a forecast are whole numbers, and are not."""
    for entry in request.asked(fleet):
        for question in entry.questions:
            if isinstance(question, Estimate):
                yield question, [entry.subject]
            elif isinstance(question, Interval):
                yield question, [f"{entry.subject} {end}" for end in ("lower", "upper")]
            elif isinstance(question, FutureQuantile):
                bounds = replace(question, probability=np.asarray(question.probability)[:2])
                yield bounds, [f"{entry.subject}, {end} bound" for end in ("lower", "upper")]
            elif isinstance(question, ExpectedFailures):
                yield question, [f"{entry.subject}, mean"]
            elif isinstance(question, WaitBound):
                yield question, [f"{entry.subject}, {end}" for end in ("lower", "upper", "median")]


def _fitted(request: Request, reading: Reading, by_mode: bool) -> tuple[Posterior, list[str]]:
    """The posterior of the data, or of their system of failure modes, and any warnings about it."""
    if not by_mode:
        posterior = checked_fit(request.model, reading.data, request.engine, request.seed)
        return posterior, posterior._warnings() + about_covariates(request.model, reading.data)
    return checked_system(request.model, reading.data, reading.modes or [], request.engine, request.seed)


def _span(text: str, option: str, lengths: tuple[int, ...]) -> tuple[str, list[float]]:
    name, _, numbers = text.partition("=")
    if len(numbers.split(":")) not in lengths:
        raise InputError(f"{option} takes INPUT=LOW:HIGH, such as theta.shape=1:5; got {text!r}.")
    return name.strip(), [number(part, text) for part in numbers.split(":")]


def _observations(found: Gradient, part: int, reading: Reading, top: int) -> list[dict[str, Any]]:
    """The lines whose units weigh most. A failure and the survivors removed with it share a line, and move together."""
    lines, first, slot = np.unique(reading.lines, return_index=True, return_inverse=True)
    slopes, elasticities = (
        np.atleast_2d(table)[part] for table in (found.derivatives["counts"], found.elasticities["times"])
    )
    by_time, effects = np.bincount(slot, elasticities), -slopes[first]
    data = reading.data
    if data._sampling.is_history:  # a line is a value that the others depend on, and not a unit that could be dropped
        return []
    if data._is_exposure:  # its row is one total, of which no single unit can be dropped
        effects = effects * data.weights[first]
    return [
        {
            "line": int(lines[i]),
            "lower": float(reading.data.lower[first[i]]),
            "upper": float(reading.data.upper[first[i]]),
            "effect_of_dropping": float(effects[i]),
            "time_elasticity": float(by_time[i]),
        }
        | ({"data": data._at_rows([first[i]]).summary()} if data._is_exposure else {})
        for i in np.argsort(-np.abs(effects), kind="stable")[:top]
    ]


def _entries(posterior: Posterior, asked: list[Asked], reading: Reading, top: int) -> Iterator[dict[str, Any]]:
    for (_, names), found in zip(asked, gradients(posterior, [question for question, _ in asked]), strict=True):
        for part, name in enumerate(names):
            if not isinstance(found, Gradient):
                yield {
                    "answer": name,
                    "value": None,
                    "reason": found.reason,
                    "reason_code": Status(int(found.status)).name,
                }
                continue
            columns = {"derivative": found.derivatives, "elasticity": found.elasticities} | (
                {"mcse": found.errors} if found.errors else {}
            )
            inputs = [
                {"input": key, "at": at}
                | {column: float(np.ravel(table[key])[part]) for column, table in columns.items()}
                for key, at in found.inputs.items()
                if not np.ndim(at)
            ]
            yield {
                "answer": name,
                "value": float(np.ravel(found.value)[part]),
                "inputs": sorted(inputs, key=lambda entry: -abs(entry["elasticity"])),
                "observations": _observations(found, part, reading, top),
            }


def _sweep(posterior: Posterior, asked: list[Asked], name: str, values: np.ndarray, seed: int) -> dict[str, Any]:
    answers = jax.device_get(sweep_columns(posterior, [question for question, _ in asked], {name: values}, seed))
    curves = [
        {
            "answer": label,
            "values": answer.value.reshape(len(values), -1)[:, part].tolist(),
            "reasons": sorted({Status(code).reason for code in answer.status if code}),
        }
        for (_, labels), answer in zip(asked, answers, strict=True)
        for part, label in enumerate(labels)
    ]
    return {"input": name, "at": values.tolist(), "answers": curves}


def _ranges(posterior: Posterior, asked: list[Asked], box: dict[str, Any]) -> Iterator[dict[str, Any]]:
    from irjax._sensitivity.tuning import robust_range

    for question, (label, *_) in (pair for pair in asked if isinstance(pair[0], _RANGED)):
        own = {name: ends for name, ends in box.items() if name in all_inputs(posterior._model, [question])}
        if own:
            found = vars(robust_range(posterior, question, own))
            yield {"answer": label} | jax.tree.map(lambda value: np.asarray(value).item(), found)


def run(options: Namespace) -> None:
    box = dict(_span(text, "--range", (2,)) for text in options.range)
    swept = None if options.sweep is None else _span(options.sweep, "--sweep", (2, 3))
    points = swept[1][2] if swept and len(swept[1]) == 3 else 11
    if points not in range(2, _MOST_SWEEP_POINTS + 1) or options.top < 0:
        raise InputError(f"A sweep takes 2 to {_MOST_SWEEP_POINTS} points, and --top zero or more.")
    check_destination(options.plot, ".png", options)
    losses = ["absolute" if options.covariate else "squared"]  # lives in use have no mean
    request, (reading, running) = read_request(options, losses)
    asks_of_life = request.horizons or request.waits
    request = request if options.target else replace(request, targets=[] if asks_of_life else list(request.model.free))
    posterior, warnings = _fitted(request, reading, bool(options.modes))
    posterior = posterior.at_age(request.age)
    request = system_request(request, reading.data, posterior) if isinstance(posterior, System) else request
    warn(options, idle_in_request(options, request), reading.warnings)
    fleet = fleet_of(request, running.data)
    asked = [(posterior._resolve(question), names) for question, names in _asked(request, fleet)]
    check_names([*box, *([swept[0]] if swept else [])], all_inputs(request.model, [question for question, _ in asked]))

    conflict = prior_conflict(posterior) if request.model.priors and not options.modes else None
    if conflict is not None and conflict < _CONFLICT:
        warnings.append(
            f"The prior and the data conflict (p = {conflict:.1g}): the posterior sits where the data are unlikely. "
            "Check that the prior suits this unit of time."
        )
    engine = next(iter(getattr(posterior, "modes", {}).values()), posterior).engine
    setting = setting_of(replace(request, model=posterior._model), reading.data, engine, None)
    setting = replace(setting, fixed=request.model.fixed, covariates=stated(conditions_of(request.model.law)))
    document: dict[str, Any] = as_plain(setting) | {
        "answers": list(_entries(posterior, asked, reading, options.top)),
        "conflict_p_value": conflict,
        "warnings": warnings,
    }
    if swept:
        document["sweep"] = _sweep(
            posterior, asked, swept[0], np.linspace(swept[1][0], swept[1][1], int(points)), request.seed
        )
    if box:
        document["ranges"] = list(_ranges(posterior, asked, box))
        ranged = all_inputs(posterior._model, [question for question, _ in asked if isinstance(question, _RANGED)])
        warnings += [
            f"--range {name} is not used, since only estimates and expected failures get a range. Use --sweep."
            for name in box
            if not document["ranges"] or name not in ranged
        ]
    blocks = [describe_data(options, reading), describe_model(setting), *sensitivity_blocks(document)]
    emit(options, with_reading(document, reading), blocks)
    if options.plot:
        from irjax._report.sensitivity_plots import sensitivity_picture

        write_atomically(options.plot, sensitivity_picture(document))
