"""A model for each failure mode, from settings that concern all the modes or name one, as in "seal.shape"."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from irjax._analysis.conditions import Conditions
from irjax._analysis.model_names import as_model, prior_terms
from irjax._analysis.specification import Model as Specification
from irjax._errors import InputError, unknown
from irjax._families.naming import law_of
from irjax._laws.law import Law
from irjax._model.model import Model


def _split(name: str | None, modes: Sequence[str]) -> tuple[str | None, str | None]:
    """The mode that a setting names, if any, and its parameter. Either may hold dots of its own."""
    named = [mode for mode in modes if name is not None and name.startswith(f"{mode}.")]
    if not named or name is None:
        return None, name
    mode = max(named, key=len)
    return mode, name.removeprefix(f"{mode}.")


def _settings_of(
    mode: str, settings: Sequence[tuple[str | None, Any]], laws: Mapping[str, Law]
) -> list[tuple[str | None, Any]]:
    """Its own, and those for all modes that it has a parameter for and has not overruled."""

    def has(law: Law, name: str | None) -> bool:
        return name is None or law.own_name(name) in law.parameters

    split = [(*_split(name, list(laws)), value) for name, value in settings]
    for owner, name, _ in split:
        if owner is None and not any(has(law, name) for law in laws.values()):
            known = [f"{each}.{parameter}" for each, law in laws.items() for parameter in law.parameters]
            raise unknown("parameter of any failure mode", name, [*dict.fromkeys(laws[mode].parameters), *known])
    own = [(name, value) for owner, name, value in split if owner == mode]
    overruled = {name for name, _ in own}
    common = [(name, value) for owner, name, value in split if owner is None and name not in overruled]
    return [(name, value) for name, value in common if has(laws[mode], name)] + own


def models_of_modes(
    families: Any, fix: Mapping[str, Any] | None, prior: Any, conditions: Conditions, modes: Sequence[str]
) -> dict[str, Model]:
    """Empty if nothing sets one mode apart. `families` is one law, or a mapping with a law or a `Model` for each."""
    fixed, priors = list((fix or {}).items()), prior_terms(prior)
    if not isinstance(families, Mapping):
        if not any(_split(name, modes)[0] for name, _ in (*fixed, *priors)):
            return {}
        families = dict.fromkeys(modes, families)
    families = {str(mode): family for mode, family in families.items()}
    for mode in sorted(set(families) - set(modes)):
        raise unknown("failure mode", mode, modes)
    if lacking := [mode for mode in modes if mode not in families]:
        raise InputError(f"No law is given for the failure mode {' or '.join(lacking)}. Give one for each mode.")
    for mode, given in dict(families).items():
        if isinstance(given, Specification):
            if given.covariates:
                raise InputError(f"The Model of {mode} has covariates. Give them to fit_modes, for all the modes.")
            families[mode] = given.family
            fixed += [(f"{mode}.{name}", value) for name, value in (given.fix or {}).items()]
            priors += [(name and f"{mode}.{name}", term) for name, term in prior_terms(given.prior)]
    laws = {mode: conditions.on(law_of(families[mode])) for mode in modes}

    def model_of(mode: str) -> Model:
        """A mode's own setting of a parameter also overrules a common one of the other kind."""
        own_priors = {_split(name, modes)[1] for name, _ in priors if _split(name, modes)[0] == mode}
        values = {str(name): x for name, x in _settings_of(mode, fixed, laws) if name not in own_priors}
        terms = [
            term if name is None else {name: term}
            for name, term in _settings_of(mode, priors, laws)
            if name not in values
        ]
        try:
            return as_model(families[mode], values, terms, conditions)
        except InputError as error:
            raise InputError(f"For the mode {mode}: {error}") from None

    return {mode: model_of(mode) for mode in modes}


def model_of_system(models: Mapping[str, Model]) -> Model:
    """One that stands for modes whose models differ, where a target is named and checked. No effect is fixed in it."""
    law = max((model.law for model in models.values()), key=lambda own: own.may_overflow)
    return Model(replace(law, values={}, logs={}), {})
