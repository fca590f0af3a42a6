"""Several models for the same data, which share the fixed values and priors that suit them."""

from collections.abc import Sequence
from typing import Any

from irjax._analysis import specification
from irjax._analysis.conditions import Conditions
from irjax._analysis.model_names import as_model, as_priors, prior_terms, under_own_names, written_priors
from irjax._errors import InputError, unknown
from irjax._families.builtin import DEFAULT_MODELS, MODELS
from irjax._model.model import Model


def _suits(prior: Any, model: Model) -> bool:
    """Of a prior that names its own parameters."""
    covered = getattr(prior, "_covers", ())
    return not covered or (type(prior) in model.law.priors.own and set(covered) <= set(model.free))


def with_priors(models: list[Model], prior: Any) -> list[Model]:
    """A prior is for every model with a parameter of its name. One named "MODEL.NAME" is for that model alone.

    Any that a model has already take precedence.
    """
    aliases = {alias: name for model in models for alias, name in model.law.aliases.items()}
    aliases |= {f"{m.name}.{alias}": f"{m.name}.{name}" for m in models for alias, name in aliases.items()}
    terms = [(name and aliases.get(name, name), term) for name, term in prior_terms(prior)]
    known = list(dict.fromkeys(name for model in models for name in model.free))
    known += [f"{model.name}.{name}" for model in models for name in model.free]
    names = [name for name, _ in terms if name is not None]
    for name in names:
        if name not in known:
            raise unknown("free parameter for a prior", name, known)
        if names.count(name) > 1:
            raise InputError(f"{name} has two priors. Give each parameter one.")

    named, whole = dict(terms), [term for name, term in terms if name is None]
    for term in whole:
        if not any(_suits(term, model) for model in models):
            raise InputError(f"The {term._keyword} prior suits none of these models. Leave it out.")

    def under_own(model: Model) -> Model:
        own = {name: named.get(f"{model.name}.{name}", named.get(name)) for name in model.free}
        suited = [term for term in whole if _suits(term, model)]
        given = {name: term for name, term in own.items() if term is not None}
        return Model.of(model.law, as_priors([given, *suited], model.law) | model.priors)

    return list(map(under_own, models))


def chosen_models(models: Sequence[Any] | None, fix: dict[str, Any], conditions: Conditions) -> list[Model]:
    models = [models] if isinstance(models, str | type | specification.Model) else models
    families = [name for given in models or DEFAULT_MODELS for name in (MODELS if given == "all" else [given])]
    families = [family for index, family in enumerate(families) if family not in families[:index]]
    stated = [own if isinstance(own, specification.Model) else specification.Model(own) for own in families]
    bare = [as_model(own.family, conditions=conditions) for own in stated]
    fix = under_own_names(fix, bare[0].law)  # the aliases are those of the effects, which all the models share
    # A name that some model holds fixed by default is meant for that model, whatever it names in the others.
    usually_fixed = {name for model in bare for name in model.fixed}
    chosen = [
        as_model(
            own.family,
            {name: fix[name] for name in fix if name in {*model.fixed, *set(model.free) - usually_fixed}}
            | dict(own.fix or {}),
            own.prior,
            conditions,
        )
        for own, model in zip(stated, bare, strict=True)
    ]
    for name in set(fix) - {name for model in chosen for name in model.fixed}:
        raise InputError(f"None of these models has a parameter {name!r} to fix.")
    return chosen


def distinct_names(models: Sequence[Model]) -> list[str]:
    """Models of one law are told apart by their fixed values and their priors."""
    names = [model.name for model in models]

    def in_full(model: Model) -> str:
        settings = [*(f"{name}={value:g}" for name, value in model.fixed.items()), *written_priors(model)]
        return f"{model.name} ({' '.join(settings)})" if settings else model.name

    return [in_full(model) if names.count(model.name) > 1 else model.name for model in models]
