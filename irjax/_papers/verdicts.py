"""Printed figures beside computed ones, and what the comparison shows."""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

AGREES, WITHIN_ERROR, EXPLAINED, DIFFERS = "agrees", "agrees within Monte Carlo error", "explained", "differs"
NOT_PRINTED, NOT_COMPUTED = "not printed", "no finite value"
_STANDARD_ERRORS = 3.0


class Claim(NamedTuple):
    """One of a paper's stated conclusions, or a correction to it."""

    statement: str
    holds: bool
    evidence: str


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
    may also be three standard errors off, the paper's own included. A figure is explained when the paper's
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


def falls_along(rows: pd.DataFrame, along: str, within: list[str], column: str = "computed") -> float:
    """The share of steps up in `along`, with `within` held fixed, on which `column` falls."""
    steps = rows.sort_values(along).groupby(within, dropna=False)[column].diff().dropna()
    return float((steps < 0).mean())


def trend(statement: str, share: float, needed: float = 1.0) -> Claim:
    bar = "" if needed == 1 else f" To count as holding, it needs {needed:.0%}."
    return Claim(statement, share >= needed, f"True in {share:.1%} of the comparisons.{bar}")
