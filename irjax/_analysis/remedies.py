"""Why data have no posterior, and which priors would give them one."""

from collections.abc import Iterator

import jax
import numpy as np

from irjax._analysis.conditions import conditions_of
from irjax._analysis.levels import Levels, free_offsets, unexplained_shares
from irjax._analysis.model_names import as_priors, written_priors
from irjax._data.joining import EARLIER, GROUP
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._data.padding import padded
from irjax._data.summaries import failed_units, first_failure, last_working
from irjax._engines.inference import posterior_status
from irjax._errors import ImproperPosteriorError, InputError, NoAnswerError, UnsettledPosteriorError
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, use_float64
from irjax._numerics.checks import Real
from irjax._numerics.special import single_precision
from irjax._priors.priors import Prior
from irjax._running.stages import stage

WRITE_IN_LOGS = "Write the law's formula in logs, with logaddexp, log1p and expm1"
_SPREAD_OF_SCALE = 2.0  # in logs: the example prior then spans a factor of 50 to either side of the data

_SPREAD_OF_EFFECT = 4.0  # in logs of life, between the ends of a covariate's range, or between two levels
_NO_SHARE = 1e-12  # of a covariate's variance: what rounding leaves of one that the others explain


def _all_entered_late(data: Lifetimes) -> bool:
    return data.entry is not None and bool(np.all((data.entry > 0) | (data.lower == 0) | (data.weights == 0)))


def _lacks_failures(data: Lifetimes, of_earlier_design: bool) -> bool:
    """Whether one of two designs has none."""
    is_earlier = (data.covariates or {}).get(EARLIER)
    has_failed = (data.upper < np.inf) & (data.weights > 0)
    return is_earlier is not None and not np.any((is_earlier == of_earlier_design) & has_failed)


def _could_narrow_in_each_group(data: Lifetimes) -> bool:
    rows = Rows.of(data)
    cells = rows._replace(covariates={GROUP: (rows.covariates or {})[GROUP]}).cells()
    return all(rows.lower[cell].max() <= rows.upper[cell].min() for cell in cells)


def hides_those_that_never_fail(model: Model, data: Lifetimes) -> bool:
    """Whether every failure is right-truncated, so that the share of units that can fail cancels from its term."""
    if data.recorded_until is None or not model.law.may_never_fail:
        return False
    has_failed = (np.asarray(data.weights) > 0) & (np.asarray(data.upper) < np.inf)
    return bool(np.all(np.asarray(data.recorded_until)[has_failed] < np.inf))


def _unknown_effects(model: Model, data: Lifetimes) -> list[str]:
    """Those with no prior that can change, alone or together, and leave the life of every failure as it is."""
    rows = Rows.of(data)
    offsets = {name: offset for name, offset in free_offsets(model, rows).items() if name not in model.priors}
    return [name for name, share in unexplained_shares(offsets, rows).items() if share < _NO_SHARE]


def _why_unknown(model: Model, data: Lifetimes, effects: list[str]) -> str:
    rows = Rows.of(data)
    covariates = [covariate for covariate in conditions_of(model.law).covariates if set(covariate.effects) & {*effects}]
    for covariate in covariates:
        levels = Levels.of(covariate, rows, model.law)
        failed = np.flatnonzero(levels.tally(rows.count * (rows.upper < np.inf)))
        if idle := [level for level in covariate.levels if level not in np.array(levels.names)[failed]]:
            return f"no unit failed at {covariate.column} = {' or '.join(idle)}, so nothing limits the life there"
        if len(failed) == 1:
            return f"units failed at {levels.described(failed[0])} only, which cannot tell how life changes with it"
    names = " and ".join(covariate.column for covariate in covariates)
    return f"{names} move together among the failures, so their effects cannot be told apart"


def _cause(model: Model, data: Lifetimes) -> str:
    counted = np.asarray(data.weights) > 0
    lower, upper = np.asarray(data.lower)[counted], np.asarray(data.upper)[counted]
    if model.why_improper:
        return model.why_improper
    if model.law.existence.needs_proper_prior and (
        lacking := [n for n, has in model.proper_priors().items() if not has and ":" not in n]
    ):
        return f"a component may hold none of the failures, and then nothing limits {' or '.join(lacking)}"
    if np.all(upper == np.inf):
        return "no unit failed"
    for design in ("new", "earlier"):
        if _lacks_failures(data, of_earlier_design=design == "earlier"):
            return f"no unit of the {design} design failed, and it has parameters of its own"
    if model.law.has_groups and model.law.search.has_shape and _could_narrow_in_each_group(data):
        return "within each group, all the failures could be at one and the same time, which leaves the shape unknown"
    if data._sampling.is_history and not _unknown_effects(model, data):
        return f"these {data._sampling.value} are too few, or too much alike, to limit every parameter under this prior"
    if np.all(lower == 0):
        return "every unit is left-censored"
    if unknown := _unknown_effects(model, data):
        return _why_unknown(model, data, unknown)
    if np.asarray(data.weights)[counted][upper < np.inf].sum() == 1 and len(model.free) > 1:
        return "one failure cannot tell the spread of lives"
    if lower[(upper < np.inf) | (not model.law.may_never_fail)].max() <= upper.min() and len(model.free) > 1:
        return "all the failures could be at one and the same time, which leaves the spread unknown"
    if not {"exact", "interval"} & set(data.kinds):
        return "left- and right-censored rows alone cannot rule out an ever wider spread"
    if hides_those_that_never_fail(model, data):
        return "only failures were recorded, so the data cannot tell what share of the units can fail at all"
    if data.recorded_until is not None:
        return "only early failures were recorded, so nothing rules out that almost all lives are far longer"
    if _all_entered_late(data):
        return "every unit entered late, so nothing rules out a law under which almost all fail before entry"
    if model.law.effects and model.has_tail_rule and not model.priors:
        return "the effects can explain every failure exactly, which leaves the spread unknown"
    if not model.has_tail_rule:
        return "the likelihood levels off, or rises, as a parameter runs to the end of its range"
    return "there are too few failures for this prior"


@stage
def _likely_scale(model: Model, data: Lifetimes) -> jax.Array:
    """A `linked` value for the first parameter, with the others at the centres of their example priors."""
    first, *others = model.free
    law = model.law.at_linked({name: 0.0 for name in others if model.law.parameters[name].upper is None})
    guesses = law.search.guesses(data)[first]
    return guesses[min(1, len(guesses) - 1)]  # of a law's several guesses, the second is in the unit of time


def _weak_prior(model: Model, name: str, centre: float = 0.0, spread: float = 1.0) -> dict[str, str]:
    limits = model.law.parameters[name]
    if limits.upper is not None and name in model.defaults:
        return {name: "beta:1,1"}
    if limits.upper is not None or name == model.law.threshold:
        return {}  # its range is bounded, so the default is proper
    return {name: f"{'lognormal' if limits.is_positive else 'normal'}:{centre:.3g},{spread:g}"}


def _weak_effects(model: Model, data: Lifetimes) -> dict[str, str]:
    """The range of each covariate takes in its value in use."""
    offsets = free_offsets(model, Rows.of(data))
    return {name: f"normal:0,{_SPREAD_OF_EFFECT / (np.ptp(np.append(x, 0)) or 1):.1g}" for name, x in offsets.items()}


def example_priors(model: Model, data: Lifetimes, names: list[str]) -> dict[str, str]:
    """Proper ones for these parameters."""
    law, examples = model.law, _weak_effects(model, data)
    for name in names:
        if name == law.threshold:
            examples[name] = f"uniform:0,{float(first_failure(data)):.6g}"
        elif name in (model.free[0], *law.coordinates.locations):
            centre = float(_best_guess(Model(law, {}), padded(data))[name])
            examples |= _weak_prior(model, name, centre, _SPREAD_OF_SCALE)
        elif name not in examples:
            examples |= _weak_prior(model, name)
    return {name: examples.get(name, "jeffreys") for name in names}


@stage
def _best_guess(model: Model, data: Lifetimes) -> dict[str, jax.Array]:
    return model.law.search.best_guess(data)


def _candidates(model: Model, data: Lifetimes) -> Iterator[dict[str, str]]:
    """Priors to add, from those that assume the least. A user's own are replaced last."""
    first, *others = model.free
    if model.law.existence.needs_proper_prior:  # its own default priors are proper
        yield {name: "jeffreys" for name, has_mass in model.proper_priors().items() if not has_mass}
    if _lacks_failures(data, of_earlier_design=True):  # any example would only stand in for those data
        return
    if _lacks_failures(data, of_earlier_design=False):
        yield {first: "weibayes"}
    weak = {key: text for name in others for key, text in _weak_prior(model, name).items()}
    weak |= _weak_effects(model, data)
    if failed_units(data) > 0 and (unknown := _unknown_effects(model, data)):
        yield {unknown[0]: weak[unknown[0]]}
        yield {name: weak[name] for name in unknown}
    if model.law.threshold in others and failed_units(data) == 0:  # no first failure bounds it
        weak[model.law.threshold] = f"uniform:0,{float(last_working(data)) / 2:.3g}"
    added = {name: text for name, text in weak.items() if name not in model.priors}
    # If all entered late, a prior on the spread alone leaves the scale of life free to fall by powers of ten.
    needs_scale = failed_units(data) > 0 and (_all_entered_late(data) or data.recorded_until is not None)
    if failed_units(data) > 0 and added and not needs_scale:
        yield added
    if not needs_scale and first == (model.law.location or next(iter(model.law.parameters))):
        yield {first: "weibayes"} | added
    centre = float(np.nan_to_num(_likely_scale(Model(model.law, {}), padded(data)), posinf=0.0, neginf=0.0))
    yield _weak_prior(model, first, centre, _SPREAD_OF_SCALE) | weak


def _working_priors(model: Model, data: Lifetimes) -> list[str]:
    """All the priors, as typed, of the first candidate whose posterior proves to be proper."""
    for changes in _candidates(model, data):
        kept = {name: prior for name, prior in model.priors.items() if not {name, *prior._covers} & set(changes)}
        mended = Model.of(model.law, kept | as_priors(changes, model.law))
        if posterior_status(Reparameterisation(mended, padded(data))) == Status.OK:
            return written_priors(mended) or ["jeffreys"]
    return []


def _with_working_priors(kind: type[ImproperPosteriorError], finding: str, model: Model, data: Lifetimes) -> Exception:
    advice = f"{finding} Use a proper prior{', or fix a parameter' if len(model.free) > 1 else ''}."
    priors = _working_priors(model, data)
    if priors:
        advice += f" It is proper under {' and '.join(priors)}."
        if any(prior.endswith("weibayes") for prior in priors):
            advice += " The weibayes prior gives the lower bounds on life that the running times support."
        if any(":" in prior for prior in set(priors) - set(written_priors(model))):
            advice += " The numbers are only an example: put in what you know."
    error = kind(advice)
    error._finding, error._working_priors = finding, priors
    return error


def refusal(status: Status, model: Model, data: Lifetimes) -> Exception:
    """Why there is no posterior."""
    if status == Status.IMPROPER:
        opening = (
            "The posterior is" if model.has_tail_rule or model.why_improper else "A numerical test finds the posterior"
        )
        return _with_working_priors(ImproperPosteriorError, f"{opening} improper: {_cause(model, data)}.", model, data)
    if status == Status.NOT_ESTABLISHED:
        finding = (
            f"The posterior may be improper, since {_cause(model, data)}. It still has mass as far as a numerical "
            "test could follow it, so every answer would depend on where it is cut."
        )
        return _with_working_priors(UnsettledPosteriorError, finding, model, data)
    if status == Status.OVERFLOW:
        return NoAnswerError(
            f"The posterior has mass where the formula overflows or loses its digits. {WRITE_IN_LOGS}, "
            f"or {use_float64()}narrow the prior."
        )
    if status == Status.NOT_CONVERGED:
        return NoAnswerError(
            "The importance weights are too uneven on so many nodes. Leave their number to the engine."
        )
    if status == Status.BAD_DATA:
        return InputError(f"A time is beyond the range of this precision: {use_float64()}rescale the times.")
    law = model.law
    ranges = [
        f" {name} must be {'below the first failure' if name == law.threshold else law.parameters[name]}."
        for name in model.priors
        if name in model.free
    ]
    return InputError(f"A prior gives no probability to the range that its parameter can take.{''.join(ranges)}")


def examples_in(model: Model) -> dict[str, Prior]:
    """The priors that have the form of an example that a refusal prints."""

    def is_example(name: str, written: str) -> bool:
        kind, _, numbers = written.partition(":")
        is_first = name == model.free[0] and numbers.endswith(f",{_SPREAD_OF_SCALE:g}")
        is_effect = name in model.law.effects and numbers.startswith("0,")
        return kind in ("lognormal", "normal") and (is_first or is_effect or numbers == "0,1")

    return {name: prior for name, prior in model.priors.items() if is_example(name, prior._written())}


def is_unresolved_in_float32(status: Real) -> bool:
    """In float32 a maximum with a standard error of a few e-folds cannot be told from a plateau."""
    return single_precision() and int(status) in (Status.NO_MAXIMUM, Status.NOT_CONVERGED, Status.OVERFLOW)


def mle_reason(status: Real) -> str:
    """Why there is no maximum likelihood estimate. A posterior's remedies for not converging are of no use here."""
    outcome = Status(int(status))
    if is_unresolved_in_float32(outcome):
        return "was not found. There may be none, or float32 may have too few digits to find it. Use float64"
    if outcome == Status.NOT_CONVERGED:
        return "could not be computed: the search did not converge. Fix a parameter"
    return outcome.reason
