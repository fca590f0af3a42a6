"""Ranking the families on one data set."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from irjax._analysis.conditions import Conditions, with_conditions
from irjax._analysis.fitting import checked_fit
from irjax._analysis.names import as_model, as_priors, prior_terms
from irjax._analysis.remedies import mle_reason
from irjax._classical.goodness import REPLICATIONS, bootstrap_test, fit_for_test, is_tested_whole
from irjax._classical.maximum_likelihood import maximise_likelihood
from irjax._data.lifetimes import Lifetimes
from irjax._decision.evidence import EVIDENCE
from irjax._engines.importance import Importance
from irjax._engines.inference import choose_engine
from irjax._errors import InputError, IrjaxError, unknown, whole_number
from irjax._laws.builtin import DEFAULT_MODELS, MODELS
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._running.threads import side_by_side

if TYPE_CHECKING:
    import pandas as pd

MOST_REPLICATIONS = 20_000
_NO_FIGURES = dict.fromkeys(["log_likelihood", "aicc", "bic", "p_value"], np.nan)


def _assess(model: Model, data: Lifetimes, replications: int, seed: int) -> dict[str, Any]:
    tested = replications and is_tested_whole(data)
    found = fit_for_test(model, data) if tested else maximise_likelihood(model, data)
    if int(found.status) != Status.OK:
        return {"note": f"the MLE {mle_reason(found.status)}"}
    size, units, deviance = len(model.free), float(data.weights.sum()), -2 * float(found.log_likelihood)
    p_value, note = bootstrap_test(model, data, replications, seed) if replications else (np.nan, "")
    return {
        "log_likelihood": -deviance / 2,
        "aicc": deviance + 2 * size * units / (units - size - 1) if units > size + 1 else np.nan,
        "bic": float(deviance + size * np.log(units)),
        "p_value": p_value,
        "note": note,
    }


def _evidence(model: Model, data: Lifetimes, seed: int) -> tuple[float, str]:
    """The log marginal likelihood, or why there is none."""
    if improper := [name for name, is_proper in model.priors_for_evidence().items() if not is_proper]:
        return np.nan, f"a Bayes factor needs a proper prior on {' and '.join(improper)}"
    engine = choose_engine("auto", model, data.kinds, data.entry is not None)
    try:
        posterior = checked_fit(model, data, engine if engine._gives_evidence else Importance(), seed)
        return float(posterior.log_marginal_likelihood()), ""
    except IrjaxError as error:
        return np.nan, f"it has no Bayes factor. {str(error).removesuffix('.')}"


def _suits(prior: Any, model: Model) -> bool:
    """Of a prior that names its own parameters."""
    covered = getattr(prior, "_covers", ())
    return not covered or (type(prior) in model.law.own_priors and set(covered) <= set(model.free))


def _with_priors(models: list[Model], prior: Any) -> list[Model]:
    """A prior is for every model with a parameter of its name. One named "MODEL.NAME" is for that model alone."""
    terms = prior_terms(prior)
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
        return Model.of(model.law, as_priors([given, *suited], model.law))

    return list(map(under_own, models))


def _chosen(models: Sequence[Any] | None, fix: dict[str, Any], conditions: Conditions) -> list[Model]:
    models = [models] if isinstance(models, str | type) else models
    families = [name for given in models or DEFAULT_MODELS for name in (MODELS if given == "all" else [given])]
    bare = {family: as_model(family, conditions=conditions) for family in families}
    # A name that some model holds fixed by default is meant for that model, whatever it names in the others.
    usually_fixed = {name for model in bare.values() for name in model.fixed}
    chosen = [
        as_model(
            family,
            {name: fix[name] for name in fix if name in {*model.fixed, *set(model.free) - usually_fixed}},
            None,
            conditions,
        )
        for family, model in bare.items()
    ]
    for name in set(fix) - {name for model in chosen for name in model.fixed}:
        raise InputError(f"None of these models has a parameter {name!r} to fix.")
    return chosen


def rank_models(
    data: Lifetimes,
    models: Sequence[Any] | None,
    fix: dict[str, Any],
    replications: int,
    seed: int,
    prior: Any,
    conditions: Conditions,
) -> list[dict[str, Any]]:
    if whole_number(replications, "The number of bootstrap replications", 0) > MOST_REPLICATIONS:
        raise InputError(f"At most {MOST_REPLICATIONS:,} bootstrap replications are allowed.")

    def row(model: Model) -> dict[str, Any]:
        try:
            figures = _assess(Model.of(model.law, {}), data, replications, seed)
            if prior:
                figures[EVIDENCE], note = _evidence(model, data, seed)
                figures["note"] = "; ".join(filter(None, [figures["note"], note]))
        except (ArithmeticError, TypeError, ValueError) as error:  # a user's formula may raise anything of the kind
            figures = {"note": f"failed: {error}"}
        return {"model": model.name, "parameters": len(model.free)} | _NO_FIGURES | figures

    chosen = _with_priors(_chosen(models, fix, conditions), prior)
    # The slowest start first, so that no thread is left with one at the end.
    slowest_first = sorted(range(len(chosen)), key=lambda index: -len(chosen[index].free))
    rows = dict(zip(slowest_first, side_by_side(lambda index: row(chosen[index]), slowest_first), strict=True))
    in_order = [rows[index] for index in range(len(chosen))]
    if prior:
        logs = np.array([row.get(EVIDENCE, np.nan) for row in in_order])
        best = np.nanmax(logs) if np.isfinite(logs).sum() > 1 else np.nan  # one alone has nothing to be weighed against
        for entry, log, factor in zip(in_order, logs, np.exp(logs - best), strict=True):
            entry |= {EVIDENCE: float(log), "bayes_factor": float(factor)}
    return sorted(in_order, key=lambda row: np.nan_to_num([row["aicc"], row["bic"]], nan=np.inf).tolist())


def compare(
    data: Any,
    models: Sequence[Any] | None = None,
    *,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    replications: int = REPLICATIONS,
    seed: int = 0,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
) -> "pd.DataFrame":
    """Fit each model by maximum likelihood, and rank them by AICc = -2 log L + 2 k n / (n - k - 1).

    `p_value` is from a parametric bootstrap that refits and keeps the censoring; a small one means a bad
    fit, and `replications=0` skips it. n counts units. `fix` applies to the models with such a parameter.
    A model that cannot be fitted comes last, with the reason in `note`. The name "all" stands for every built-in one.

    With a `prior`, each model whose priors are all proper gets its `log_marginal_likelihood`, and its `bayes_factor`
    against the best of them. A prior serves every model with a parameter of its name, or one, as "weibull.shape".
    Covariates are given as to `fit`, and serve every model.

    >>> irjax.compare(irjax.datasets.load("relief-times"), ["rayleigh", "frechet"], replications=0).model[0]
    'frechet'
    """
    import pandas as pd

    conditions, sample = with_conditions(data, covariates, at, steps)
    return pd.DataFrame(rank_models(sample, models, dict(fix or {}), replications, seed, prior, conditions))
