"""Printed figures beside computed ones, and what the comparison shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

AGREES, WITHIN_ERROR, EXPLAINED, DIFFERS = "agrees", "agrees within Monte Carlo error", "explained", "differs"
NOT_PRINTED, NOT_COMPUTED = "not printed", "no finite value"
_STANDARD_ERRORS = 3.0
_MOST_NAMED = 3  # cells beside a conclusion; its page lists them all


class Claim(NamedTuple):
    """One of a paper's stated conclusions, or a correction to it."""

    statement: str
    holds: bool
    evidence: str
    cells: tuple[str, ...] = ()  # in which it fails


@dataclass(frozen=True)
class Reproduction:
    citation: str
    settings: list[str]  # what was chosen where the paper is silent
    tables: dict[str, tuple[str, pd.DataFrame]]  # by file name: the caption and the rows
    figures: dict[str, tuple[str, bytes]]
    claims: list[Claim]


def printed(paper: str) -> pd.DataFrame:
    """A paper's figures, as text, so that their last digit is known."""
    return pd.read_csv(Path(__file__).parent / "printed" / f"{paper}.csv", dtype={"printed": str})


def judged(rows: pd.DataFrame, papers_replications: float = np.inf, slack: float = 0.0) -> pd.DataFrame:
    """Add a verdict to rows that have `printed` and `computed`, and perhaps `mcse`, `valid` and `papers_way`.

    Agreement means within one unit of the last printed digit, since some tables truncate. A simulated figure
    may also be three standard errors off, the paper's own included. That is in `papers_mcse` where only the paper
    simulated. A figure is explained when the paper's
    way of computing it, which is not the right one, gives it to that digit or within the relative `slack`.
    """
    rows = rows.assign(**{name: rows.get(name, np.nan) for name in ("mcse", "papers_way")})
    value = rows["printed"].astype(float)
    digit = (
        rows["printed"]
        .map(lambda text: 10.0 ** int(Decimal(text).as_tuple().exponent), na_action="ignore")
        .astype(float)
    )
    digit *= 1 + 1e-9
    gap = (value - rows["computed"]).abs()
    noise = rows["mcse"] * np.sqrt(1 + rows.get("valid", 0) / papers_replications)
    noise = noise.fillna(rows["papers_mcse"]) if "papers_mcse" in rows else noise
    outcomes = {
        NOT_PRINTED: value.isna(),
        AGREES: (gap <= digit) & rows["mcse"].isna(),
        WITHIN_ERROR: gap <= digit + _STANDARD_ERRORS * noise,
        EXPLAINED: (value - rows["papers_way"]).abs() <= digit + slack * value.abs(),
        NOT_COMPUTED: ~np.isfinite(rows["computed"]),
    }
    last = ["printed", "computed", "mcse", *(["valid"] if "valid" in rows else []), "papers_way"]
    rows = rows[[name for name in rows if name not in last] + last]
    return rows.assign(verdict=np.select(list(outcomes.values()), list(outcomes), DIFFERS))


def by_table(rows: pd.DataFrame, captions: dict[int, str]) -> dict[str, tuple[str, pd.DataFrame]]:
    """Each table's rows, without the columns that it does not use."""
    tables = {}
    for number, caption in captions.items():
        own = rows[rows["table"] == number].drop(columns="table")
        used = [name for name in own if own[name].notna().any() or name == "mcse"]
        tables[f"table-{number}"] = (f"Table {number}. {caption}", own[used])
    return tables


class Comparisons(NamedTuple):
    """The comparisons on which a conclusion rests."""

    holds: pd.Series  # indexed by a description of each, with its figures
    is_within_error: pd.Series  # whether Monte Carlo error alone could have decided it


def named(keys: Sequence[str], values: Any) -> str:
    """A cell of a paper's tables, by its settings."""
    pairs = zip(keys, values if isinstance(values, tuple) else (values,), strict=True)
    return ", ".join(
        f"{key} {value:g}" if isinstance(value, float) else f"{key} {value}" for key, value in pairs if pd.notna(value)
    )


def along(rows: pd.DataFrame, varied: str, within: list[str], rises: bool = False) -> Comparisons:
    """Whether the computed figure falls, or `rises`, at each step up in one setting while the others are held."""
    ordered = rows.assign(mcse=rows.get("mcse", np.nan)).sort_values(varied)
    before = ordered.groupby(within, dropna=False)[[varied, "computed", "mcse"]].shift()
    change = (ordered["computed"] - before["computed"]).dropna()
    labels = [
        f"{named(within, tuple(ordered.loc[at, within]))}: from {before['computed'][at]:.4g} to "
        f"{ordered['computed'][at]:.4g} as {varied} goes from {before[varied][at]:g} to {ordered[varied][at]:g}"
        for at in change.index
    ]
    is_noise = change.abs() < _STANDARD_ERRORS * np.hypot(ordered["mcse"], before["mcse"])[change.index]
    return Comparisons((change > 0 if rises else change < 0).set_axis(labels), is_noise.set_axis(labels))


def cases(holds: pd.Series, details: pd.Series) -> Comparisons:
    """From a verdict and a description for each cell, which the index names."""
    keys = list(map(str, holds.index.names))
    labels = [f"{named(keys, cell)}: {detail}" for cell, detail in details.items()]
    return Comparisons(holds.set_axis(labels), pd.Series(False, index=labels))


def examples(descriptions: Sequence[str]) -> str:
    """The first few, as the end of a sentence."""
    more = f"; and {len(descriptions) - _MOST_NAMED} more" if len(descriptions) > _MOST_NAMED else ""
    return "; ".join(descriptions[:_MOST_NAMED]) + more


def trend(statement: str, compared: Comparisons, needed: float = 1.0, why_not: str = "") -> Claim:
    """A conclusion that holds if this share of its comparisons do. If not, it says where, and `why_not`."""
    share, failed = float(compared.holds.mean()), ~compared.holds.to_numpy()
    bar = "" if needed == 1 else f" To count as holding, it needs {needed:.0%}."
    evidence = f"True in {share:.1%} of the {len(failed)} comparisons.{bar}"
    if share >= needed:
        return Claim(statement, True, evidence)
    by_chance = compared.is_within_error.to_numpy()[failed]
    if by_chance.any():
        evidence += f" Of the {failed.sum()} that fail, {by_chance.sum()} are within Monte Carlo error."
    reason = "More replications would settle it." if by_chance.all() else why_not
    clearest_first = compared.holds.index[failed][np.argsort(by_chance, kind="stable")]
    return Claim(statement, False, " ".join(filter(None, [evidence, reason])), tuple(clearest_first))
