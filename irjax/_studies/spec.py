"""The study spec as it is written, and the checks on its form."""

import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irjax._classical.bootstrap import RESAMPLES
from irjax._errors import InputError, unknown
from irjax._studies.spec_lines import at_key, deepest_line

FORMAT = 1
MOST_REPLICATIONS = 1_000_000_000
MOST_UNITS = 100_000
_MOST_LEVELS = 50
EXAMPLES = Path(__file__).parent / "examples"

_Units = Annotated[int, Field(ge=1, le=MOST_UNITS)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class SchemeSpec(_Section):
    type: str
    name: str | None = None
    units: _Units | None = None
    end: float | None = None
    failures: Annotated[int, Field(le=10 * MOST_UNITS)] | None = None
    removals: list[int] | None = None
    stop: str | None = None
    group: int | None = None
    threshold: float | None = None
    probability: float | None = None
    kind: str | None = None
    set_size: Annotated[int, Field(le=_MOST_LEVELS)] | None = None
    cycles: int | None = None
    left: int | None = None
    right: int | None = None
    times: list[float] | None = None
    censoring: dict[str, float | str] | None = None
    levels: Annotated[list["SchemeSpec"], Field(min_length=1, max_length=_MOST_LEVELS)] | None = None
    at: dict[str, float | str] | None = None  # the conditions of a scheme that is one of another's `levels`
    steps: dict[str, list[list[float]]] | None = None


class PredictionSpec(_Section):
    rank: int = 1
    of: int | None = None
    removals: list[int] | None = None


class SamplerSpec(_Section):
    draws: Annotated[int, Field(le=1_000_000)] | None = None
    warmup: Annotated[int, Field(le=1_000_000)] | None = None
    chains: Annotated[int, Field(le=64)] | None = None
    step: float | None = None
    start: dict[str, float] | None = None


class Spec(_Section):
    format: int = FORMAT
    model: str
    average: list[str] = []
    fix: dict[str, float] = {}
    covariates: dict[str, str] = {}
    at: dict[str, float | str] = {}
    truths: Annotated[list[dict[str, float | str]], Field(min_length=1)]
    sizes: list[_Units] = []
    schemes: list[SchemeSpec] = []
    priors: Annotated[dict[str, list[str] | str], Field(min_length=1)] = {"jeffreys": ["jeffreys"]}
    replications: Annotated[int, Field(ge=2, le=MOST_REPLICATIONS)] = 10_000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    targets: list[str] | None = None
    losses: list[str] = ["squared"]
    mle: bool = True
    estimators: list[str] = []
    resamples: int = RESAMPLES
    risks: list[str] = []
    level: Annotated[float, Field(gt=0, lt=1)] | None = None
    intervals: list[str] | None = None
    predictions: list[PredictionSpec] = []
    engine: str = "auto"
    sampler: SamplerSpec = SamplerSpec()


_SECTIONS: dict[object, type[_Section]] = {"schemes": SchemeSpec, "predictions": PredictionSpec, "sampler": SamplerSpec}


def _explain(error: ValidationError) -> InputError:
    # A misspelt key also shows up as a missing one, and the misspelling is the better clue.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path = [part for part in fault["loc"] if part not in ("float", "str", "list[str]")]
    return at_key(_described(fault, path), path)


def _described(fault: Any, path: list[Any]) -> InputError:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")
    if fault["type"] == "extra_forbidden":
        section = _SECTIONS[path[0]] if len(path) > 1 else Spec
        return unknown(f"key{f' in {path[0]}' if len(path) > 1 else ''}", path[-1], section.model_fields)
    if fault["type"] == "missing":
        return InputError(f"The spec needs the key {key!r}.")
    if len(path) > 1 and path[0] == "priors" and path[1] in Spec.model_fields:
        return InputError(f"{path[1]!r} stands below [priors], which makes it a prior's name. Move it above that line.")
    return InputError(
        f"In the spec, {key} is {reprlib.repr(fault['input'])}: {fault['msg'][0].lower()}{fault['msg'][1:]}."
    )


def _plain(value: Any) -> Any:
    """Python's and NumPy's containers and numbers as the ones that TOML gives."""
    if isinstance(value, Mapping):
        return {key: _plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(member) for member in value]
    return value.tolist() if hasattr(value, "tolist") else value


def parse_spec(fields: Mapping[str, Any]) -> Spec:
    if fields.get("format", FORMAT) != FORMAT:
        message = f"This spec has format {fields['format']!r}, and this irjax reads format {FORMAT}. Upgrade irjax."
        raise at_key(InputError(message), ["format"])
    try:
        return Spec.model_validate(_plain(fields))
    except ValidationError as error:
        raise _explain(error) from None
    except RecursionError:
        raise InputError("The spec's lists or tables are nested too deeply.") from None


class SpecFile(NamedTuple):
    path: Path
    text: str
    fields: dict[str, Any]


def read_spec(source: str | Path) -> SpecFile:
    """A TOML file, or the example with this name."""
    examples = {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}
    path = Path(source)
    if not path.is_file():
        if str(source) not in examples:
            raise InputError(f"There is no file named {str(source)!r}. {unknown('example', str(source), examples)}")
        path = examples[str(source)]
    if path.stat().st_size > 2**24:
        raise InputError(f"{source} is over 16 MiB, so it is no study spec.")
    content = path.read_bytes()
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return SpecFile(path, text, _plain(tomllib.loads(text)))
    except RecursionError:
        raise InputError(f"{source}, line {deepest_line(text)}: its lists or tables are nested too deeply.") from None
    except UnicodeDecodeError:
        raise InputError(f"{source} is not UTF-8 text. Save it with that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}.") from None
