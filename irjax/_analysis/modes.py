"""Independent failure modes, and the system that fails with the first of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.answering import Fit
from irjax._analysis.conditions import with_conditions
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.fitting import checked_fit
from irjax._analysis.mode_models import model_of_system, models_of_modes
from irjax._analysis.model_names import as_model
from irjax._analysis.posterior import USUAL_LIVES, Posterior, fit_model
from irjax._analysis.specification import takes_model
from irjax._data.lifetimes import MODES_UNDER_TRUNCATION, Lifetimes, as_lifetimes
from irjax._data.padding import padded
from irjax._decision.outcome import existence
from irjax._decision.questions import Answer, Question
from irjax._decision.replacement import BestReplacement
from irjax._engines.chance import as_key
from irjax._engines.engine import Engine
from irjax._engines.system import ByMode, combine, one_mode
from irjax._errors import ImproperPosteriorError, InputError, IrjaxError, NoAnswerError, unknown, warn
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import gravest, has_number, void_unless_usable
from irjax._numerics.checks import Real, is_concrete
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.condition_targets import AgainstUse
from irjax._posterior.mode_targets import AboutMode, Gain
from irjax._posterior.targets import Target

MOST_MODES = 30
UNNAMED = "(no mode)"


@pytree
class System(Posterior):
    """The result of `irjax.fit_modes`: a `Posterior` of the whole, whose reliability is Π R_mode(t).

    Its answers rest on paired draws from the modes, so each has a Monte Carlo error. Besides the usual targets of
    life, it takes `Share` and `Gain`. Its `acceleration` is that of the median life.
    """

    _modes: tuple[Posterior, ...] = ()
    _names: tuple[str, ...] = static(default=())
    _has_one_law = False

    def __repr__(self) -> str:
        return f"<System of the modes {', '.join(self._names)} in {self._title}>"

    @property
    def _title(self) -> str:
        return " and ".join(dict.fromkeys(mode._title for mode in self._modes))

    @property
    def _models_differ(self) -> bool:
        return bool(self._joint.own_models)  # type: ignore[attr-defined]

    @property
    def modes(self) -> dict[str, Posterior]:
        """Each mode's own posterior, with the other modes' failures censored."""
        return dict(zip(self._names, self._modes, strict=True))

    @property
    def parameters(self) -> tuple[str, ...]:
        """Each mode's free parameters, named as in "wear.shape". `draws` gives the system's own draws of them."""
        return tuple(f"{mode}.{name}" for mode, own in self.modes.items() for name in own.parameters)

    @property
    def propriety(self) -> str:
        """How it was decided that the modes' posteriors are proper: "proved", or "tested" if any of them was."""
        return "tested" if any(mode.propriety == "tested" for mode in self._modes) else "proved"

    @property
    def _usual_targets(self) -> Sequence[str]:
        return USUAL_LIVES

    def _drawn(self, key: Array, count: int) -> list[Array]:
        return [
            law[name] for law, own in zip(self._joint.law.modes, self._modes, strict=True) for name in own.parameters
        ]

    def _target(self, given: Any) -> Target:
        if not isinstance(given, AboutMode):
            target = super()._target(given)
            if not (target._concerns_life or isinstance(target, AgainstUse)):
                raise InputError(f"A system has no target {given!r}. Ask that of one of its modes.")
            return target
        if isinstance(given, Gain):
            if len(self._names) == 1:
                raise InputError("The system has one mode only, so without it nothing would ever fail.")
            given = replace(given, target=self._target(given.target))
        if given._position is not None:
            return given
        if str(given.mode) not in self._names:
            raise unknown("failure mode", str(given.mode), self._names)
        return replace(given, mode=None, _position=self._names.index(str(given.mode)))

    def _answered(self, questions: list[Question], with_errors: bool = True) -> tuple[list[Answer], list[Fit]]:
        answers, fits = super()._answered(questions, with_errors)
        return list(map(self._unless_infinite_in_a_mode, questions, answers)), fits

    def _unless_infinite_in_a_mode(self, question: Question, answer: Answer) -> Answer:
        """A system lives no longer than any of its modes, so its cost rate is infinite if one of theirs is."""
        if not isinstance(question, BestReplacement):
            return answer
        of_modes = existence(*(question._verdict(mode._joint) for mode in self._modes))
        status = jnp.where(has_number(of_modes), answer.status, of_modes)
        return Answer(void_unless_usable(status, answer.value), status, void_unless_usable(status, answer.error))

    def _refitted(self, model: Model, data: Lifetimes, seed: int | Array) -> Posterior:
        rows = [chosen[: len(data.lower)] for chosen in self._joint.rows_of_modes]  # type: ignore[attr-defined]
        modes = [
            fit_model(model, one_mode(data, chosen), mode._engine._frozen(), _seed_of(seed, index))
            for index, (mode, chosen) in enumerate(zip(self._modes, rows, strict=True))
        ]
        return _assemble(model, data, rows, modes, self._names, seed)


def _seed_of(seed: int | Array, mode: int) -> Array:
    """Chains of different modes must not share their random numbers, or their draws would be paired alike."""
    return jax.random.fold_in(as_key(seed), mode + 1)


def _assemble(
    model: Model,
    data: Lifetimes,
    rows: list[Real],
    modes: list[Posterior],
    names: tuple[str, ...],
    seed: int | Array,
    models_differ: bool = False,
) -> System:
    reparam = Reparameterisation(model, padded(data, model))
    spare = (0, len(reparam.data.lower) - len(data.lower))
    marks = tuple((np if is_concrete(chosen) else jnp).pad(chosen, spare, mode="edge") for chosen in rows)

    def joined(fits: list[Fit]) -> Fit:
        own_models = tuple(fit.reparam.model for fit in fits if models_differ)
        joint = combine(reparam, marks, [fit.joint for fit in fits], own_models, seed)
        return Fit(reparam, ByMode(), joint, gravest(*(fit.status for fit in fits)))

    is_bounded = any(mode._narrower is not None for mode in modes)
    narrower = joined([mode._narrower or mode._fit for mode in modes]) if is_bounded else None
    return System(data, *joined([mode._fit for mode in modes]), None, tuple(modes), names, _narrower=narrower)


def rows_by_mode(data: Lifetimes, labels: Sequence[Any]) -> dict[str, np.ndarray]:
    """Which rows failed in each mode, with the modes in the order of their first appearance."""
    if not data._sampling.has_survivors:
        raise InputError(f"Failure modes cannot be told apart in {data._sampling.value}. Fit the values as a whole.")
    if data.recorded_until is not None:
        raise InputError(MODES_UNDER_TRUNCATION)
    names = np.array(["" if label is None or label != label else str(label) for label in labels], dtype=object)
    if len(names) != len(data.lower):
        raise InputError(f"There are {len(data.lower)} rows but {len(names)} modes. Give '' for a survivor's.")
    if is_concrete(data):
        failed = (np.asarray(data.upper) < np.inf) & (np.asarray(data.weights) > 0)
        names = np.where(failed, np.where(names == "", UNNAMED, names), "")
    modes = [name for name in dict.fromkeys(names) if name]
    if not modes:
        raise InputError("No unit failed, so there are no failure modes. Fit the data as a whole.")
    if len(modes) > MOST_MODES:
        raise InputError(f"There are {len(modes):,} failure modes, and the limit is {MOST_MODES}. Merge the rare ones.")
    return {name: names == name for name in modes}


def about_modes(data: Lifetimes, rows: dict[str, np.ndarray], omitted: list[str]) -> list[str]:
    warnings = []
    if omitted:
        warnings.append(
            f"The system's figures leave out {', '.join(omitted)}, which could not be fitted. "
            "So they overstate its life, and the other modes' shares."
        )
    if UNNAMED in rows:
        warnings.append(f"Some failures name no mode. They are fitted as a mode of their own, {UNNAMED}.")
    if {"left", "interval"} & set(data.kinds):
        warnings.append(
            "A failure between two inspections censors the other modes at the first of them, which is approximate."
        )
    return warnings


def fit_system(
    model: Model,
    data: Lifetimes,
    rows: dict[str, np.ndarray],
    engine: str | Engine,
    seed: int | Array,
    of_modes: Mapping[str, Model],
) -> tuple[System, dict[str, IrjaxError]]:
    """The system of the modes that have a posterior, and why each other mode has none.

    A mode has its model in `of_modes`, or else the common one.
    """
    modes: dict[str, Posterior] = {}
    refused: dict[str, IrjaxError] = {}
    for index, (name, chosen) in enumerate(rows.items()):
        try:
            modes[name] = checked_fit(
                of_modes.get(name, model), as_lifetimes(one_mode(data, chosen)), engine, _seed_of(seed, index)
            )
        except (ImproperPosteriorError, NoAnswerError) as error:
            refused[name] = error
    if not modes:
        raise next(iter(refused.values()))
    marks: list[Real] = [rows[name] for name in modes]
    return _assemble(model, data, marks, list(modes.values()), tuple(modes), seed, bool(of_modes)), refused


def checked_system(
    model: Model,
    data: Lifetimes,
    labels: Sequence[Any],
    engine: str | Engine,
    seed: int | Array,
    of_modes: Mapping[str, Model] | None = None,
) -> tuple[System, list[str]]:
    """The system, and every reason not to trust it."""
    rows = rows_by_mode(data, labels)
    system, refused = fit_system(model, data, rows, engine, seed, of_modes or {})
    warnings = about_modes(data, rows, list(refused)) + [f"{name}: {error}" for name, error in refused.items()]
    for name, mode in system.modes.items():
        warnings += [f"{name}: {warning}" for warning in mode._warnings() + about_covariates(mode._model, mode._data)]
    return system, warnings


@takes_model
def fit_modes(
    family: Any,
    data: Any,
    modes: Sequence[Any],
    *,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    engine: str | Engine = "auto",
    seed: int | Array = 0,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
) -> System:
    """Fit each failure mode with the others censored, and join them in a system with R(t) = Π R_mode(t).

    This assumes that the modes are independent. A mode with too few failures is left out, with a warning. The other
    arguments are those of `fit`. In `fix` and `prior`, a name such as "seal.shape" concerns that mode alone, and a
    plain name every mode that has the parameter.

    Args:
        family: The law of every mode, as for `fit`, or a dictionary with a law or a `Model` for each mode.
        data: One sample.
        modes: A label for each row, with "" for a survivor.

    Returns:
        A `System`, which answers as a `Posterior` does. Its `modes` map each label to that mode's posterior.

    >>> system = irjax.fit_modes("exponential", [1.0, 2.0, 3.0, 4.0], ["seal", "seal", "seal", "wear"])
    >>> round(float(system.modes["seal"].estimate("scale")), 6), round(float(system.estimate("reliability:2")), 2)
    (5.0, 0.48)
    """
    conditions, sample = with_conditions(data, covariates, at, steps)
    of_modes = models_of_modes(family, fix, prior, conditions, list(rows_by_mode(sample, modes)))
    model = model_of_system(of_modes) if of_modes else as_model(family, fix, prior, conditions)
    system, warnings = checked_system(model, sample, modes, engine, seed, of_modes)
    for warning in warnings:
        warn(warning)
    return system
