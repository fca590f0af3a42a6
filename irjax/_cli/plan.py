"""`irjax plan`."""

from argparse import Namespace
from typing import Any

from irjax import plan
from irjax._analysis.fitting import checked_fit
from irjax._analysis.model_names import as_model
from irjax._analysis.names import assignments
from irjax._analysis.posterior import Posterior
from irjax._cli.idle_options import idle_in_plan
from irjax._cli.request import read_conditions
from irjax._cli.shared import (
    check_destination,
    covariate_options,
    describe_data,
    emit,
    warn,
    warn_of_reading_without_data,
    was_given,
    with_reading,
)
from irjax._engines.inference import engine_for_evidence
from irjax._errors import InputError
from irjax._io.reading import Reading
from irjax._planning.plans import Plan
from irjax._report.files import write_atomically
from irjax._report.plans import plan_tables

_OWN_OPTIONS = {
    "precision": ("ratio", "probability", "level", "end", "failing", "units"),
    "removals": ("units", "failures"),
    "accelerated": ("highest", "end", "units", "levels"),
}


def _number_or_prior(text: str | None) -> Any:
    try:
        return text and float(text)
    except ValueError:
        return text


def _truth(texts: list[str]) -> dict[str, Any]:
    pairs = [[part.strip() for part in text.rpartition("=")[::2]] for text in texts]
    if not all(name and value for name, value in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError("--truth takes NAME=VALUE or NAME=PRIOR, such as shape=2, once for each parameter.")
    return {name: _number_or_prior(value) for name, value in pairs}


def _earlier(options: Namespace) -> tuple[Posterior, Reading]:
    """The plan's own --end and --failures are no columns, so the file is read with only its other options."""
    conditions, reading = read_conditions(Namespace(**vars(options) | {"end": None, "failures": None}))
    model = as_model(options.model, assignments(options.fix, "--fix"), options.prior, conditions)
    engine = engine_for_evidence("auto", model, reading.data._traits, reading.data.entry is not None)
    posterior = checked_fit(model, reading.data, engine, options.seed)
    warn(options, posterior._warnings(), reading.warnings)
    return posterior, reading


def _demonstration(options: Namespace, earlier: Posterior | None) -> Plan:
    if earlier is None and (options.fix or options.prior or was_given(options, "--model")):
        raise InputError("--model, --fix and --prior are for an earlier file. Without one, give a Weibull --shape.")
    given = {name: getattr(options, name) for name in ("failures", "lives", "units", "belief", "life")}
    shape = _number_or_prior(options.shape)
    return plan.demonstration(options.reliability, options.confidence, shape=shape, earlier=earlier, **given)


def _for_target(options: Namespace, earlier: Posterior | None) -> Plan:
    if bool(options.truth) == (earlier is not None):
        raise InputError("Give either an earlier file, or a --truth NAME=VALUE for each parameter, as in shape=2.")
    names = (*_OWN_OPTIONS[options.kind], "prior", "criterion", "replications", "seed")
    given = {name: getattr(options, name) for name in names} | {"fix": assignments(options.fix, "--fix")}
    if options.kind == "accelerated":
        given["covariates"], given["at"], _ = covariate_options(options)
    truth = earlier or _truth(options.truth)
    return getattr(plan, options.kind)(options.model, truth, options.target, progress=True, **given)


def run(options: Namespace) -> None:
    check_destination(options.plot, ".png", options)
    if options.data is None:
        warn_of_reading_without_data(options, own=("--end", "--failures"))
    earlier, reading = (None, None) if options.data is None else _earlier(options)
    found = (_demonstration if options.kind == "demonstration" else _for_target)(options, earlier)
    document = found._document()
    warn(options, idle_in_plan(options), document["warnings"] if options.json else None)
    opening = [] if reading is None else [describe_data(options, reading)]
    if options.plot:
        from irjax._report.canvas import png

        write_atomically(options.plot, png(lambda panels: found.plot(panels[0])))
    emit(
        options,
        with_reading(document, reading) if reading else document,
        [*opening, str(found), *plan_tables(document)],
    )
