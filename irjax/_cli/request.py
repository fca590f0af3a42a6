"""The options of `fit`, as a request."""

from argparse import Namespace
from dataclasses import replace

from irjax._analysis.averaging import models_to_average
from irjax._analysis.classical import checked_resamples
from irjax._analysis.conditions import Conditions, conditions_of
from irjax._analysis.names import as_model, assignments, number, under_own_names
from irjax._cli.shared import covariate_options, covariate_options_for, read_data, read_fleet, was_given, whole_numbers
from irjax._data.fleet import after_failure_in
from irjax._data.sampling import Sampling
from irjax._decision.futures import Future
from irjax._engines.engine import Engine
from irjax._engines.metropolis import Metropolis
from irjax._engines.nuts import NUTS
from irjax._errors import InputError
from irjax._findings.request import Request
from irjax._io.reading import Reading
from irjax._model.model import Model
from irjax._numerics.checks import require
from irjax._posterior.targets import age_requirement

USUAL_LIVES = ["quantile:0.1", "quantile:0.5"]
_MOST_DRAWS = 10_000_000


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


def read_conditions(options: Namespace) -> tuple[Conditions, Reading]:
    reading = read_data(options)
    conditions = Conditions.of(reading.data.covariates or {}, *covariate_options_for(options, reading))
    return conditions, replace(reading, data=conditions.applied_to(reading.data))


def read_running_units(options: Namespace, request: Request, reading: Reading) -> Reading:
    fleet = read_fleet(options, reading)
    return replace(fleet, data=conditions_of(request.model.law).applied_to(fleet.data))


def read_request(options: Namespace, default_losses: list[str]) -> tuple[Request, Reading]:
    """Names are checked before the data are read, unless those settle some, as a factor's levels do."""
    if not any(covariate_options(options)):
        request, reading = _request(options, default_losses, Conditions()), read_data(options)
    else:
        conditions, reading = read_conditions(options)
        request = _request(options, default_losses, conditions)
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
    return replace(request, sampling=sampling, renews=options.renew), reading


def _averaged(options: Namespace, fix: dict[str, float], conditions: Conditions) -> list[Model]:
    if getattr(options, "average", None) is None:
        return []
    if was_given(options, "--model"):
        raise InputError("Give either --model or --average.")
    if options.modes or options.estimator or options.confidence:
        raise InputError("--modes, --estimator and --confidence take one law. Give --model in place of --average.")
    return models_to_average(options.average, fix, options.prior, conditions)


def _has_populations(model: Model) -> bool:
    """Then it has no one scale, and few of its means exist."""
    return len(model.law.in_use.wrapped) > 1


def _usual_targets(model: Model, is_average: bool) -> list[str]:
    """Every model gets a figure in the data's own unit, which theta is not in the inverse families."""
    if is_average:
        return [*(name for name in model.law.effects if name in model.free), *USUAL_LIVES]
    return [*model.free, *([] if "scale" in model.fixed or _has_populations(model) else ["scale"])]


def _request(options: Namespace, default_losses: list[str], conditions: Conditions) -> Request:
    fix = assignments(options.fix, "--fix")
    averaged = _averaged(options, fix, conditions)
    model = averaged[0] if averaged else as_model(options.model, fix, options.prior, conditions)
    targets = options.target or _usual_targets(model, bool(averaged))
    # The means of a mixture's lives have no proof, and those of lives that may not end do not exist.
    losses = options.loss or (["absolute"] if _has_populations(model) or model.law.may_never_fail else default_losses)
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
    )
    require(age_requirement(options.age))
    request.asked()  # this checks every name
    return request
