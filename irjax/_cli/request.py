"""The options of `fit`, as a request."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from irjax._analysis.averaging import models_to_average
from irjax._analysis.classical import checked_resamples
from irjax._analysis.conditions import Conditions
from irjax._analysis.mode_models import model_of_system, models_of_modes
from irjax._analysis.model_names import as_model, under_own_names
from irjax._analysis.modes import rows_by_mode
from irjax._analysis.names import assignments, number
from irjax._analysis.posterior import USUAL_LIVES
from irjax._analysis.sharing import Earlier, Groups, Sharing, borrowed_names
from irjax._cli.shared import (
    covariate_options,
    covariate_options_for,
    read_data,
    read_earlier_data,
    read_fleet,
    was_given,
    whole_numbers,
)
from irjax._data.fleet import after_failure_in
from irjax._data.joining import concatenated
from irjax._data.sampling import Sampling
from irjax._decision.futures import Future
from irjax._engines.engine import Engine
from irjax._engines.metropolis import Metropolis
from irjax._engines.nuts import NUTS
from irjax._errors import InputError
from irjax._findings.request import Request, has_populations, usual_targets
from irjax._io.reading import Reading
from irjax._model.model import Model
from irjax._numerics.checks import require
from irjax._posterior.targets import age_requirement

_MOST_DRAWS = 10_000_000
_ONE_LAW = "Choose one law with --model."
_CLASHES_WITH = {
    "--pool": {
        "--by": "The first lets the groups learn from each other, and the second fits each alone. Choose one.",
        "--modes": "For the lots' failures in one mode, say --failed MODE with that column as --status.",
        "--average": _ONE_LAW,
        "--estimator": "A pooled fit is Bayesian only. For classical estimates of each group, use --by.",
        "--confidence": "A pooled fit is Bayesian only. For confidence intervals of each group, use --by.",
    },
    "--earlier": {
        "--modes": "For one mode, say --failed MODE with that column as --status.",
        "--average": _ONE_LAW,
        "--steps": "Steps are the history of one test, so they cannot serve the earlier data too.",
    },
}


def _engine(options: Namespace, model: Model, is_nuts_by_default: bool) -> str | Engine:
    settings = {
        name: value for name in ("draws", "warmup", "chains", "step") if (value := getattr(options, name)) is not None
    }
    starts = [text for text in options.start if "=" in text]  # any other names a column of dates
    settings |= {"start": under_own_names(assignments(starts, "--start"), model.law)} if starts else {}
    if not settings:
        return options.engine
    if options.engine != "rwmh" and {"step", "start"} & set(settings):
        raise InputError("--step and --start belong to --engine rwmh.")
    if options.engine not in ("nuts", "rwmh") and (options.engine != "auto" or not is_nuts_by_default):
        raise InputError("--draws, --warmup and --chains belong to --engine nuts or --engine rwmh.")
    engine = replace(Metropolis() if options.engine == "rwmh" else NUTS(), **settings)
    if engine.chains * (engine.draws + engine.warmup) > _MOST_DRAWS:
        raise InputError(f"All chains together may take at most {_MOST_DRAWS:,} steps.")
    return engine


def _futures(options: Namespace) -> list[Future]:
    removals = None
    if options.future_removals is not None:
        removals = whole_numbers(options.future_removals, ",", "--future-removals takes whole numbers, such as 1,2,0")
        if not options.predict:
            raise InputError("--future-removals needs a --predict R/N to say which failure to predict.")
    futures = []
    for text in options.predict:
        usage = "--predict takes R/N, such as 1/10 for the first failure among ten units"
        numbers = whole_numbers(text, "/", usage)
        if len(numbers) != 2:
            raise InputError(f"{usage}; got {text!r}.")
        futures.append(Future.checked(numbers[0], numbers[1], removals))
    return futures


class Inputs(NamedTuple):
    """The files that a command has read. Their data have the columns that the model needs."""

    reading: Reading
    running: Reading  # the units to forecast for, which are usually the data's own survivors


def read_conditions(options: Namespace) -> tuple[Conditions, Reading]:
    reading = read_data(options)
    conditions = Conditions.of(reading.data.covariates or {}, *covariate_options_for(options, reading))
    return conditions, _under(conditions, reading)


def _under(conditions: Conditions, reading: Reading) -> Reading:
    return replace(reading, data=conditions.applied_to(reading.data))


def _check_pairs(options: Namespace) -> None:
    """The pairs of options that have no meaning together."""
    given = {flag for flag in _CLASHES_WITH | dict.fromkeys(chain(*_CLASHES_WITH.values())) if was_given(options, flag)}
    for flag, others in _CLASHES_WITH.items():
        for other in (other for other in others if {flag, other} <= given):
            raise InputError(f"{flag} cannot go with {other}. {others[other]}")
    if options.borrow is not None and options.earlier is None:
        raise InputError("--borrow names what to take from earlier data. Name their file with --earlier.")
    if options.laws_of_modes and not options.modes:
        raise InputError("--model MODE=LAW gives the law of one failure mode. Name their column with --modes.")
    if options.cost is not None and not 0 < options.cost < np.inf:
        raise InputError("--cost takes the positive cost of one failure.")


def _with_files(options: Namespace, default_losses: list[str]) -> tuple[Request, Inputs]:
    """Names are checked before the data are read, unless those settle some, as a factor's levels and modes do."""
    if not (any(covariate_options(options)) or options.modes or options.pool or options.earlier):
        request, reading = _request(options, default_losses, Conditions(), Sharing()), read_data(options)
        return request, Inputs(reading, read_fleet(options, reading))
    reading = read_data(options)
    older = read_earlier_data(options, reading) if options.earlier else None
    fleet = read_fleet(options, reading)
    columns = concatenated([reading.data, older.data]).covariates if older else reading.data.covariates
    conditions = Conditions.of(columns or {}, *covariate_options_for(options, reading))
    for file, read in ((options.data, reading), (options.running, fleet), (options.earlier, older)):
        if options.pool and read and "" in (labels := read.labels or []):
            where = f"In {file}, line {read.lines[labels.index('')]}"
            raise InputError(f"{where} has no {options.pool}. Fill it in, or remove the row.")
    groups = Groups.of(reading.labels, also=fleet.labels or ()) if options.pool else None
    earlier = None
    if older is not None:
        its_groups = Groups.of(older.labels) if older.labels else None
        earlier = Earlier(conditions.applied_to(older.data), borrowed_names(options.borrow), its_groups)
    modes = list(rows_by_mode(reading.data, reading.modes or [])) if options.modes else []
    request = _request(options, default_losses, conditions, Sharing(groups, earlier), modes)
    return request, Inputs(_under(conditions, reading), _under(conditions, fleet))


def read_request(options: Namespace, default_losses: list[str]) -> tuple[Request, Inputs]:
    _check_pairs(options)
    request, inputs = _with_files(options, default_losses)
    reading = inputs.reading
    sampling = reading.data._sampling
    if not sampling.has_survivors and (
        request.horizons or options.running or (request.waits and not sampling.is_records)
    ):
        further = "--next K for a further record, or " if sampling.is_records else ""
        raise InputError(
            f"No unit of {sampling.value} still runs, so there is nothing to forecast. "
            f"Say {further}--predict R/N for new units."
        )
    if sampling is Sampling.REPAIRS and request.cost_ratio is not None:
        raise InputError(
            "--replace takes each failure to end a part's life, but these units are repaired. Leave it out."
        )
    after_failure_in(sampling, options.renew)  # this checks that the two agree
    stated = dict(reading.options).get("warranty", "none")
    warranty = None if stated == "none" else float(stated)
    return replace(request, sampling=sampling, renews=options.renew, warranty=warranty), inputs


def _averaged(options: Namespace, fix: dict[str, float], conditions: Conditions) -> list[Model]:
    if getattr(options, "average", None) is None:
        return []
    if was_given(options, "--model"):
        raise InputError("Give either --model or --average.")
    if options.modes or options.estimator or options.confidence:
        raise InputError("--modes, --estimator and --confidence take one law. Give --model in place of --average.")
    return models_to_average(options.average, fix, options.prior, conditions)


def _request(
    options: Namespace, default_losses: list[str], conditions: Conditions, sharing: Sharing, modes: Sequence[str] = ()
) -> Request:
    fix = assignments(options.fix, "--fix")
    averaged, of_modes = _averaged(options, fix, conditions), {}
    if modes and options.command == "fit":
        families = (
            dict.fromkeys(modes, options.model) | options.laws_of_modes if options.laws_of_modes else options.model
        )
        of_modes = models_of_modes(families, fix, options.prior, conditions, modes)
    if averaged:
        model, usual = (
            averaged[0],
            [*(name for name in averaged[0].law.effects if name in averaged[0].free), *USUAL_LIVES],
        )
    elif of_modes:
        model, usual = model_of_system(of_modes), []
    else:
        model = as_model(options.model, fix, options.prior, conditions, sharing)
        usual = usual_targets(model)
    targets = options.target or usual
    # The means of a mixture's lives and of a pooled group's have no proof. Lives that may not end have no mean.
    lacks_means = has_populations(model) or model.law.may_never_fail or model.law.has_groups
    losses = options.loss or (["absolute"] if lacks_means else default_losses)
    waits = [rank for text in options.next for rank in whole_numbers(text, ",", "--next takes a whole number")]
    request = Request(
        model,
        list(dict.fromkeys(targets)),
        list(dict.fromkeys(losses)),
        _futures(options),
        options.level,
        _engine(options, model, len(model.free) > 2 and not model.law.wrapped and not model.law.search.is_irregular),
        options.seed,
        age=options.age,
        horizons=list(dict.fromkeys(number(text, "--forecast") for text in options.forecast)),
        waits=list(dict.fromkeys(waits)),
        estimators=list(dict.fromkeys(options.estimator)),
        confidence=list(dict.fromkeys(options.confidence)),
        resamples=checked_resamples(options.resamples),
        unasked=frozenset([*([] if options.target else targets), *([] if options.loss else losses)]),
        averaged=averaged,
        cost_ratio=getattr(options, "replace", None),
        failure_cost=options.cost,
        sharing=sharing,
        of_modes=of_modes,
    )
    require(age_requirement(options.age))
    request.asked()  # this checks every name
    return request
