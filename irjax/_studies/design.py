"""A spec's names looked up, and its lists crossed into cells."""

import hashlib
import itertools
import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real as Number
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from irjax._analysis import specification
from irjax._analysis.averaging import models_to_average
from irjax._analysis.candidates import with_priors
from irjax._analysis.cautions import about_propriety
from irjax._analysis.comparability import comparable
from irjax._analysis.conditions import Conditions
from irjax._analysis.model_names import as_model, as_priors, typed_priors
from irjax._analysis.names import is_built_in
from irjax._classical.objectives import objective_named
from irjax._decision.questions import Question
from irjax._engines.averaging import Averaging
from irjax._engines.engine import Engine
from irjax._engines.importance import MOST_PARAMETERS
from irjax._engines.inference import choose_engine, engine_for_evidence
from irjax._engines.nuts import NUTS
from irjax._errors import InputError, unknown
from irjax._families.builtin import MODELS, files_in
from irjax._families.naming import law_of
from irjax._model.model import Model
from irjax._model.schemes import MAY_NOT_END, NEVER_COMPLETE, Scheme
from irjax._priors.distributions import NumPyroPrior
from irjax._priors.kernels import Kernel
from irjax._priors.priors import Prior
from irjax._studies.lines import scoring_for
from irjax._studies.metrics import Scoring
from irjax._studies.own_functions import OwnFunctions, is_own
from irjax._studies.own_schemes import OwnScheme
from irjax._studies.replication import Experiment
from irjax._studies.scheme_specs import build_scheme
from irjax._studies.spec import SchemeSpec, Spec, parse_spec, read_spec
from irjax._studies.spec_lines import at_key, line_of, under

MOST_CELLS = 10_000
MOST_FITS = 100_000_000_000
MOST_FIGURES = 2_000
_MANY_FOR_NUTS = 200  # fits, which take about a minute


@dataclass(frozen=True)
class Cell:
    written_truth: dict[str, float | str]
    truth: dict[str, Any]  # a number, or a prior to draw from
    scheme_name: str
    scheme: Scheme
    prior_name: str
    model: Model
    engine: Engine
    stream: np.ndarray  # the data of its PRNG key


@dataclass(frozen=True)
class Design:
    spec: Spec
    cells: list[Cell]
    scoring: Scoring
    formula: dict[str, Any] | None  # of a user's law

    @property
    def propriety(self) -> dict[str, str]:
        """For each prior, whether it is "proved" or "tested" that a posterior is proper."""
        return {cell.prior_name: cell.model.propriety for cell in self.cells[: len(self.spec.priors)]}

    @property
    def cautions(self) -> list[str]:
        asks_posterior = any(isinstance(line.asks, Question) for line in self.scoring.lines)
        cells = self.cells[: len(self.spec.priors)] if asks_posterior else []
        warnings = [f"Under the prior {c.prior_name}: {warning}" for c in cells for warning in about_propriety(c.model)]
        may_not_end = any(cell.model.law.may_never_fail and cell.scheme._fewest_failures for cell in self.cells)
        return warnings + ([MAY_NOT_END] if may_not_end else [])

    @property
    def hint(self) -> str | None:
        """For a study that the engine importance would shorten by minutes."""
        cell, fits = self.cells[0], len(self.cells) * self.spec.replications
        is_slow = isinstance(cell.engine, NUTS) and len(cell.model.free) > 2 and fits >= _MANY_FOR_NUTS
        hint = 'This study runs NUTS in every replication. With engine = "importance" it would be many times quicker.'
        return hint if is_slow and self.scoring.bayesian.lines and len(cell.model.free) <= MOST_PARAMETERS else None

    def counting_failures(self, counts: bool) -> "Design":
        return replace(self, scoring=replace(self.scoring, counts_failures=counts))


def _as_drawn(name: str, written: Any, model: Model) -> Any:
    return as_priors({name: written}, model.law).get(name)


def checked_truth(written: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """For each free parameter, a number or a proper prior to draw it from."""
    for name in sorted(set(written) - set(model.free)):
        raise unknown("free parameter", name, model.free)
    truth: dict[str, Any] = {}
    for name in model.free:
        if name not in written:
            raise InputError(f"A truth needs a value for {name}.")
        value, limits = written[name], model.law.parameters[name]
        truth[name] = float(value) if isinstance(value, Number) else _as_drawn(name, value, model)
        drawn = truth[name]
        if isinstance(drawn, NumPyroPrior):
            inner, outer = drawn._support(), limits
            valid = all(
                limit is None or (end is not None and sign * end >= sign * limit)
                for end, limit, sign in ((inner.lower, outer.lower, 1), (inner.upper, outer.upper, -1))
            )
        elif isinstance(drawn, Kernel):
            valid = bool(drawn.shape > 0 and drawn.rate > 0 and limits.upper is None)
        else:
            valid = isinstance(drawn, float) and bool(limits.contains(drawn))
        if not valid:
            raise InputError(f"The true {name} must be {limits}, or a proper prior within that range.")
    is_fixed = not any(isinstance(value, Prior) for value in truth.values())
    if is_fixed and (order := model.law.at(truth).order) and not order.holds():
        raise InputError("In a mixture the first component has the shorter median. Exchange the two in this truth.")
    return truth


def _engine(spec: Spec, model: Model, scheme: Scheme) -> Engine:
    layout = scheme._kinds, scheme._has_late_entry
    engine, settings = choose_engine(spec.engine, model, *layout), spec.sampler.model_dump(exclude_none=True)
    if settings and (not engine._is_sampler or not all(hasattr(engine, key) for key in settings)):
        raise InputError(f"The {engine.name} engine does not take {', '.join(settings)} under [sampler].")
    return choose_engine(replace(engine, **settings), model, *layout)  # type: ignore[type-var]


def _averaging(spec: Spec, members: list[Model], scheme: Scheme, conditions: Conditions) -> Engine:
    models = tuple(scheme._marked(replace(model, law=conditions.on(model.law))) for model in members)
    layout = scheme._kinds, scheme._has_late_entry
    return Averaging.of(models, tuple(engine_for_evidence(spec.engine, model, *layout) for model in models))


def _stream(spec: Spec, model: Model, truth: dict[str, float | str], scheme: Scheme) -> np.ndarray:
    """A key from what decides the samples. The prior is left out, so that priors are compared on the same ones."""
    law = model.law
    known = {name: law[name] for name in law.general.parameters if name not in law.free}
    content = json.dumps([spec.seed, law.family_name, known | truth, scheme._numbers()], sort_keys=True)
    return np.frombuffer(hashlib.sha256(content.encode()).digest()[:8], dtype="<u4").copy()


def design_study(source: str | Path | Mapping[str, Any]) -> Design:
    if isinstance(source, Mapping):
        return _design(dict(source), None)
    path, text, fields = read_spec(source)
    try:
        return _design(fields, path.parent)
    except InputError as error:
        line = line_of(text, error._spec_key)
        raise InputError(f"{source}{f', line {line}' if line else ''}: {error}") from None


def _announce_files(spec: Spec, folder: Path | None) -> None:
    functions = [
        *(spec.targets or ()),
        *spec.losses,
        *spec.risks,
        *spec.estimators,
        *(own.type for own in spec.schemes),
    ]
    for file in dict.fromkeys(file for text in (spec.model, *spec.average, *functions) for file in files_in(text)):
        if folder is not None:
            print(f"irjax: running {str(folder / file)!r} as Python, since the spec names it.", file=sys.stderr)


def _with_settings_of(model: specification.Model, fields: dict[str, Any]) -> dict[str, Any]:
    """A spec is stored as text, so a model's priors must be ones that can be typed."""
    settings = model._settings()
    if "steps" in settings:
        raise InputError("In a study, steps belong to each scheme. Give them there, and a Model that has none.")
    if (prior := settings.pop("prior", None)) is not None:
        settings["priors"] = {"model": typed_priors(prior)}
    return specification.with_settings(fields, settings) | {"model": model.family}


def _own_scheme(written: SchemeSpec, spec: Spec, family: Any, own: OwnFunctions) -> tuple[str, Scheme, Conditions]:
    name, given = own.named("schemes", written.type)
    if spec.covariates or set(written.model_dump(exclude_none=True)) - {"type", "name"}:
        raise InputError(f"The scheme {name} is your own, so it takes no key but a name, and no covariates.")
    if not (isinstance(given, Scheme) and is_built_in(given)):
        model = as_model(family, spec.fix)
        with under("truths", 0):
            first = Experiment(model, checked_truth(spec.truths[0], model), np.zeros(2, np.uint32), None, None)
        given = OwnScheme.of(name, given, first.true_law(jnp.array(0)))
    return written.name or name, given, Conditions()


def _design(fields: dict[str, Any], folder: Path | None) -> Design:
    """A spec that lies in a `folder` may be someone else's."""
    if isinstance(fields.get("model"), specification.Model):
        fields = _with_settings_of(fields["model"], fields)
    functions = OwnFunctions(folder)
    family, fields = fields.get("model"), functions.as_text(fields)
    if isinstance(family, type):
        own = {name: x for name, x in dict(fields.get("fix") or {}).items() if not str(name).startswith("effect:")}
        fields["model"] = as_model(family, own).name
    spec = parse_spec(fields)
    written = [*(SchemeSpec(type="complete", units=size) for size in spec.sizes), *spec.schemes]
    if not written:
        raise InputError("The spec needs sizes, schemes or both.")
    cells = len(spec.truths) * len(written) * len(spec.priors)
    if cells > MOST_CELLS or cells * spec.replications > MOST_FITS:
        raise InputError(
            f"The study has {cells:,} cells of {spec.replications:,} replications. "
            f"The limits are {MOST_CELLS:,} cells and {MOST_FITS:,} replications in all."
        )
    with under("model"):
        _announce_files(spec, folder)
        folder = folder or Path()
        family = family if isinstance(family, type) or spec.model in MODELS else law_of(spec.model, folder)
        as_model(family)
    models, truths, schemes = {}, [], []
    for index, scheme in enumerate(written, -len(spec.sizes)):
        with under("schemes", index):
            schemes.append(
                _own_scheme(scheme, spec, family, functions) if is_own(scheme.type) else build_scheme(scheme, spec)
            )
            if len({tuple(covariate.effects for covariate in own.covariates) for *_, own in schemes}) > 1:
                raise InputError("Every scheme must have the same levels of each factor.")
    with under("fix"):
        bare = as_model(family, spec.fix, None, schemes[0][2])
    if bare.law.may_never_fail and any(plan._awaits_every_life for _, plan, _ in schemes):
        raise at_key(InputError(NEVER_COMPLETE), ["sizes" if spec.sizes else "schemes"])
    with under("average"):
        laws = [law_of(name, folder) for name in spec.average]
        fixed = {name: x for name, x in spec.fix.items() if name in bare.law.effects}
        averaged, members = models_to_average(laws, fixed, None, schemes[0][2]) if laws else [], {}
    for name, prior in spec.priors.items():
        with under("priors", name):
            models[name] = bare if averaged else as_model(family, spec.fix, prior, schemes[0][2])
            if (cause := models[name].why_improper) and (spec.losses or spec.level or spec.predictions):
                raise InputError(
                    f"No sample would have a proper posterior: {cause}. Give each parameter a proper prior."
                )
            members[name] = comparable(with_priors(averaged, prior)) if averaged else []
    for index, truth in enumerate(spec.truths):
        with under("truths", index):
            truths.append(({name: truth[name] for name in bare.free if name in truth}, checked_truth(truth, bare)))
    with under("estimators"):
        for estimator, (_, plan, _) in itertools.product(spec.estimators, schemes):
            if not is_own(estimator):
                objective_named(estimator).check_sampling(plan._sampling)
                objective_named(estimator).check(plan._kinds, plan._has_late_entry)
    for key, labels in (
        ("truths", [str(t) for t, _ in truths]),
        ("sizes and schemes", [(n, s.units) for n, s, _ in schemes]),
    ):
        if len(set(labels)) < len(labels):
            message = f"In the spec, two entries of {key} are alike. Remove one, or name the schemes apart."
            raise at_key(InputError(message), ["truths" if key == "truths" else "schemes" if spec.schemes else "sizes"])
    scoring = scoring_for(spec, bare, functions)
    if len(scoring.figures) > MOST_FIGURES:
        raise InputError(f"Each cell would have {len(scoring.figures):,} figures, and the limit is {MOST_FIGURES:,}.")
    with under("engine"):
        crossed = [
            Cell(
                as_written,
                truth,
                label,
                plan,
                name,
                plan._marked(replace(model, law=own.on(model.law))),
                _averaging(spec, members[name], plan, own) if averaged else _engine(spec, model, plan),
                _stream(spec, bare, as_written, plan),
            )
            for (as_written, truth), (label, plan, own), (name, model) in itertools.product(
                truths, schemes, models.items()
            )
        ]
    return Design(spec, crossed, scoring, bare.law.formula_record())
