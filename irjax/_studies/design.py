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

import numpy as np

from irjax._analysis.averaging import models_to_average, shared_target
from irjax._analysis.candidates import with_priors
from irjax._analysis.cautions import about_propriety
from irjax._analysis.classical import checked_resamples
from irjax._analysis.comparability import comparable
from irjax._analysis.conditions import Conditions
from irjax._analysis.names import as_loss, as_model, as_priors, as_target
from irjax._analysis.posterior import resolve
from irjax._classical.intervals import CONFIDENCE_KINDS, Confidence
from irjax._classical.objectives import objective_named
from irjax._decision.futures import Future
from irjax._decision.intervals import INTERVAL_KINDS
from irjax._decision.questions import Estimate, FutureQuantile, Interval, Question
from irjax._engines.averaging import Averaging
from irjax._engines.engine import Engine
from irjax._engines.importance import MOST_PARAMETERS
from irjax._engines.inference import choose_engine, engine_for_evidence
from irjax._engines.nuts import NUTS
from irjax._errors import InputError, unknown
from irjax._laws.builtin import MODELS, files_in
from irjax._laws.naming import law_of
from irjax._laws.priors import Kernel, NumPyroPrior, Prior
from irjax._model.model import Model
from irjax._model.schemes import MAY_NOT_END, NEVER_COMPLETE, Scheme
from irjax._studies.metrics import Line, Scoring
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
        doubts = [f"Under the prior {c.prior_name}: {doubt}" for c in cells for doubt in about_propriety(c.model)]
        may_not_end = any(cell.model.law.may_never_fail and cell.scheme._fewest_failures for cell in self.cells)
        return doubts + [MAY_NOT_END] * may_not_end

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
            valid = drawn.shape > 0 and drawn.rate > 0 and limits.upper is None
        else:
            valid = isinstance(drawn, float) and limits.contains(drawn)
        if not valid:
            raise InputError(f"The true {name} must be {limits}, or a proper prior within that range.")
    is_fixed = not any(isinstance(value, Prior) for value in truth.values())
    if model.law.has_order and is_fixed and not model.law.at(truth).is_in_order():
        raise InputError("In a mixture the first component has the shorter median. Exchange the two in this truth.")
    return truth


def _engine(spec: Spec, model: Model, scheme: Scheme) -> Engine:
    kinds = scheme._kinds
    engine, settings = choose_engine(spec.engine, model, kinds), spec.sampler.model_dump(exclude_none=True)
    if settings and (not engine._is_sampler or not all(hasattr(engine, key) for key in settings)):
        raise InputError(f"The {engine.name} engine does not take {', '.join(settings)} under [sampler].")
    return choose_engine(replace(engine, **settings), model, kinds)  # type: ignore[type-var]


def _averaging(spec: Spec, members: list[Model], scheme: Scheme, conditions: Conditions) -> Engine:
    models = tuple(replace(model, law=conditions.on(model.law)) for model in members)
    return Averaging.of(models, tuple(engine_for_evidence(spec.engine, model, scheme._kinds) for model in models))


def _stream(spec: Spec, model: Model, truth: dict[str, float | str], scheme: Scheme) -> np.ndarray:
    """A key from what decides the samples. The prior is left out, so that priors are compared on the same ones."""
    law = model.law
    known = {name: law[name] for name in law.general.parameters if name not in law.free}
    content = json.dumps([spec.seed, law.family_name, known | truth, scheme._numbers()], sort_keys=True)
    return np.frombuffer(hashlib.sha256(content.encode()).digest()[:8], dtype="<u4").copy()


def _scoring(spec: Spec, model: Model) -> Scoring:
    level = spec.level or 0.95
    kinds = spec.intervals if spec.intervals is not None else list(INTERVAL_KINDS) if spec.level else []
    lines = []
    with under("losses"):
        losses = {name: as_loss(name) for name in spec.losses}
    with under("risks"):
        risks = {name: as_loss(name) for name in spec.risks}
    with under("intervals"):
        for kind in set(kinds) - {*INTERVAL_KINDS, *CONFIDENCE_KINDS}:
            raise unknown("kind of interval", kind, [*INTERVAL_KINDS, *CONFIDENCE_KINDS])
    with under("resamples"):
        checked_resamples(spec.resamples)
    usual = ["quantile:0.1", "quantile:0.5"] if spec.average else model.free
    for name in dict.fromkeys(usual if spec.targets is None else spec.targets):
        with under("targets"):
            target = (shared_target if spec.average else as_target)(name, model)
        lines += [Line(name, method, target) for method in dict.fromkeys(["mle"] * spec.mle + spec.estimators)]
        lines += [Line(name, label, resolve(Estimate(target, loss), model)) for label, loss in losses.items()]
        for kind in dict.fromkeys(kinds):
            lines.append(Line(name, kind, (Interval if kind in INTERVAL_KINDS else Confidence)(target, level, kind)))
    for index, written in enumerate(spec.predictions):
        with under("predictions", index):
            future = Future.checked(written.rank, written.of, written.removals)
        name = f"predict:{future.rank}/{future.of}" + (
            f":{','.join(map(str, future.removals))}" if future.removals else ""
        )
        if all(line.target != name for line in lines):
            lines.append(Line(name, "equal-tailed", FutureQuantile(future, np.array([1 - level, 1 + level]) / 2)))
    return Scoring([*lines, Line("test", "scheme", None)], tuple(risks), list(risks.values()))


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
    for file in dict.fromkeys(file for model in (spec.model, *spec.average) for file in files_in(model)):
        if folder is not None:
            print(f"irjax: running {str(folder / file)!r} as Python, since the spec names it.", file=sys.stderr)


def _design(fields: dict[str, Any], folder: Path | None) -> Design:
    """A spec that lies in a `folder` may be someone else's."""
    family = fields.get("model")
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
            schemes.append(build_scheme(scheme, spec))
            if len({tuple(covariate.effects for covariate in own.covariates) for *_, own in schemes}) > 1:
                raise InputError("Every scheme must have the same levels of each factor.")
    with under("fix"):
        bare = as_model(family, spec.fix, None, schemes[0][2])
    if bare.law.may_never_fail and any(plan._kinds == ("exact",) for _, plan, _ in schemes):
        raise at_key(InputError(NEVER_COMPLETE), ["sizes" if spec.sizes else "schemes"])
    with under("average"):
        laws = [law_of(name, folder) for name in spec.average]
        fixed = {name: x for name, x in spec.fix.items() if name in bare.law.effects}
        averaged, members = models_to_average(laws, fixed, None, schemes[0][2]) if laws else [], {}
    for name, prior in spec.priors.items():
        with under("priors", name):
            models[name] = bare if averaged else as_model(family, spec.fix, prior, schemes[0][2])
            members[name] = comparable(with_priors(averaged, prior)) if averaged else []
    for index, truth in enumerate(spec.truths):
        with under("truths", index):
            truths.append(({name: truth[name] for name in bare.free if name in truth}, checked_truth(truth, bare)))
    with under("estimators"):
        for estimator, (_, plan, _) in itertools.product(spec.estimators, schemes):
            objective_named(estimator).check(plan._kinds, late_entry=False)
    for key, labels in (
        ("truths", [str(t) for t, _ in truths]),
        ("sizes and schemes", [(n, s.units) for n, s, _ in schemes]),
    ):
        if len(set(labels)) < len(labels):
            message = f"In the spec, two entries of {key} are alike. Remove one, or name the schemes apart."
            raise at_key(InputError(message), ["truths" if key == "truths" else "schemes" if spec.schemes else "sizes"])
    scoring = _scoring(spec, bare)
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
                replace(model, law=own.on(model.law)),
                _averaging(spec, members[name], plan, own) if averaged else _engine(spec, model, plan),
                _stream(spec, bare, as_written, plan),
            )
            for (as_written, truth), (label, plan, own), (name, model) in itertools.product(
                truths, schemes, models.items()
            )
        ]
    return Design(spec, crossed, scoring, bare.law.formula_record())
