"""The results of `irjax fit`. `serialising` turns them into JSON, and `_report` into sentences, tables and pages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from irjax._classical.goodness import FitCheck
from irjax._data.sampling import Sampling
from irjax._engines.diagnostics import Diagnostics, WeightDiagnostics
from irjax._findings.entries import CountForecast, Sections, TargetInterval
from irjax._findings.figures import Inline, IntervalEstimate, Nullable, Reason, Unserialised
from irjax._findings.serialising import FORMAT
from irjax._numerics.checks import Real


@dataclass(frozen=True)
class AgainstUse:
    """How life at one value of a covariate compares with life in use."""

    acceleration: IntervalEstimate | None = None
    outlives: IntervalEstimate | None = None
    probability_longer: float | None = None


@dataclass(frozen=True)
class Level:
    name: str
    value: float | str
    units: int
    failures: int
    against_use: Inline[AgainstUse]


@dataclass(frozen=True)
class Extrapolation:
    """The range of a covariate in which units failed. Use lies `distance` such ranges beyond it."""

    lowest: float
    highest: float
    nearest: float
    distance: float
    against_use: Inline[AgainstUse]  # at the nearest value


@dataclass(frozen=True)
class Step:
    start: Real
    value: Real


@dataclass(frozen=True)
class CovariateSummary:
    column: str
    relation: str
    at: float | str
    steps: list[Step] | None = None
    levels: list[Level] | None = None
    extrapolation: Extrapolation | None = None


@dataclass(frozen=True)
class Setting:
    """What was fitted to what."""

    model: str
    fixed: dict[str, Real]
    prior: str
    propriety: str
    engine: str
    data: dict[str, Any]  # from `Lifetimes.summary`
    rounding: Real | None = None
    age: float | None = None
    running: int | None = None
    renew: bool | None = None
    warranty: float | None = None  # the age beyond which a failure is no claim, and is not forecast
    covariates: list[CovariateSummary] | None = None
    format: int = FORMAT

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.data.get("sampling", Sampling.UNITS))

    @property
    def event(self) -> str:
        """What a sentence calls a failure."""
        return "claim" if self.warranty else "failure"

    @property
    def has_no_failure(self) -> bool:
        return not (self.data["failures"] or self.data["left"] or self.data["interval"])


@dataclass(frozen=True)
class SecondMaximum:
    parameters: dict[str, float]
    log_likelihood: float


@dataclass(frozen=True)
class MleSummary:
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    second_maximum: SecondMaximum | None = None
    reason: Reason | None = None


@dataclass(frozen=True)
class ExtraPart:
    """Whether the data need the parameter that a derived law adds to a `simpler` one."""

    kind: str
    needed: bool
    simpler: str
    gain: Nullable[float | None]
    bounds: Inline[IntervalEstimate | None] = None  # of that parameter, each one-sided, if it is not needed


@dataclass(frozen=True)
class BetterModel:
    kind: str
    model: str
    aic_gain: float
    fits_badly: bool
    command: str | None = None


@dataclass(frozen=True)
class AveragedLaw:
    model: str
    fixed: dict[str, Real]
    prior: str
    engine: str
    mle: MleSummary
    fit_check: FitCheck


@dataclass(frozen=True)
class EarlierData:
    data: dict[str, Any]
    borrowed: list[str]
    agreement_p_value: float


@dataclass(frozen=True)
class Pooling:
    pool: str  # the column that names the groups
    groups_differ: bool
    groups: "list[GroupResult]"


class _Warned:
    warnings: list[str]

    def with_warnings(self, further: Iterable[str]) -> Self:
        return replace(self, warnings=[*self.warnings, *further])  # type: ignore[type-var]


@dataclass(frozen=True, kw_only=True)
class FitResult(_Warned):
    """The result for one law. An average of laws has `models` and no `mle`, and pooled groups have neither."""

    setting: Inline[Setting]
    no_posterior: str | None = None  # why only classical answers are given
    working_priors: Unserialised[Sequence[str]] = ()  # as typed; under these there would be a posterior
    weights: list[float] | None = None
    models: list[AveragedLaw] | None = None
    mle: MleSummary | None = None
    answers: Inline[Sections]
    fit_check: FitCheck
    diagnostics: Diagnostics | WeightDiagnostics | None = None
    extra: ExtraPart | None = None
    better_model: BetterModel | None = None
    earlier: EarlierData | None = None
    pooling: Inline[Pooling | None] = None
    warnings: list[str]


@dataclass(frozen=True)
class NoFit:
    """The result for a group or a mode that could not be fitted."""

    data: dict[str, Any]
    error: str
    working_priors: Unserialised[Sequence[str]] = ()


@dataclass(frozen=True)
class ModeResult:
    mode: str
    fit: Inline[FitResult | NoFit]
    share: IntervalEstimate | None = None  # of all failures
    gains: list[TargetInterval] | None = None  # of the system's targets, if this mode were removed


@dataclass(frozen=True)
class WholeSystem:
    answers: Inline[Sections]
    assumption: str
    omitted: list[str]


@dataclass(frozen=True, kw_only=True)
class SystemResult(_Warned):
    setting: Inline[Setting]
    modes: list[ModeResult]
    system: WholeSystem
    warnings: list[str]

    @property
    def answers(self) -> Sections:
        return self.system.answers


@dataclass(frozen=True)
class GroupResult:
    group: str
    fit: Inline[FitResult | NoFit]
    relative_life: IntervalEstimate | None = None  # of a pooled group: its lives over the typical group's
    probability_worse: float | None = None  # that this is below 1


@dataclass(frozen=True)
class GroupsResult:
    model: str
    data: dict[str, Any]
    by: str
    groups: list[GroupResult]
    forecasts: list[CountForecast]  # of the total
    warnings: list[str]


Result = FitResult | SystemResult | NoFit  # for one sample


def has_posterior(result: Result) -> bool:
    return isinstance(result, SystemResult) or (isinstance(result, FitResult) and result.no_posterior is None)


def counts_of(result: Result) -> dict[str, Any]:
    return result.data if isinstance(result, NoFit) else result.setting.data
