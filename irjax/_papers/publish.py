"""A paper's folder: its tables, its figures and one page that sums them up."""

import html
import warnings
from importlib import import_module
from pathlib import Path

import pandas as pd

from irjax._errors import IrjaxWarning
from irjax._papers.verdicts import Reproduction, examples
from irjax._report.canvas import image, page
from irjax._report.files import write_atomically
from irjax._report.tables import Table, as_csv, as_html, figure

_KEY = [
    "A figure agrees when it is within one unit of the last printed digit, plus three standard errors if simulated.",
    "It is explained when it is not right, but recomputing it in the paper's way gives it.",
]


def recompute(paper: str, replications: int) -> Reproduction:
    with warnings.catch_warnings():
        # The pages themselves count the replications with no answer, and mark the figures with none.
        warnings.simplefilter("ignore", IrjaxWarning)
        return import_module(f"irjax._papers.{paper.replace('-', '_')}").reproduce(replications)


def summary(reproduction: Reproduction) -> list[Table]:
    counts = {
        name: rows["verdict"].value_counts()
        for name, (_, rows) in reproduction.tables.items()
        if name.startswith("table")
    }
    verdicts = pd.DataFrame(counts).T.fillna(0).astype(int)
    claims = [
        [
            claim.statement,
            "yes" if claim.holds else "no",
            claim.evidence + (f" It fails at {examples(claim.cells)}." if claim.cells else ""),
        ]
        for claim in reproduction.claims
    ]
    return [
        Table(
            "How many of the printed figures are right",
            ["", *verdicts.columns],
            [[str(name).replace("table-", "Table "), *map(str, row)] for name, row in verdicts.iterrows()],
            notes=_KEY,
        ),
        Table("What the paper says or implies", ["statement", "holds", "evidence"], claims, labels=3),
    ]


def _details(name: str, caption: str, rows: pd.DataFrame) -> str:
    cells = [
        [cell if isinstance(cell, str) else "" if pd.isna(cell) else figure(cell) for cell in row]
        for row in rows.to_numpy()
    ]
    link = f'<a href="{name}.csv">{name}.csv</a>'
    table = as_html(Table("", list(rows.columns), cells, 0))
    return f"<details><summary>{html.escape(caption)} ({link})</summary>{table}</details>"


def publish(paper: str, reproduction: Reproduction, replications: int, out: Path) -> None:
    folder = out / paper
    folder.mkdir(parents=True, exist_ok=True)
    settings = [f"Simulations use {replications:,} replications.", *reproduction.settings]
    parts = [as_html(reproduction.citation), *map(as_html, summary(reproduction))]
    for claim in (claim for claim in reproduction.claims if claim.cells):
        cells = "".join(f"<li>{html.escape(cell)}</li>" for cell in claim.cells)
        parts.append(
            f"<details><summary>Where this fails: {html.escape(claim.statement)}</summary><ul>{cells}</ul></details>"
        )
    parts += ["<h2>Settings</h2>", *map(as_html, settings), "<h2>Tables</h2>"]
    for name, (caption, rows) in reproduction.tables.items():
        write_atomically(folder / f"{name}.csv", as_csv(rows))
        parts.append(_details(name, caption, rows))
    for name, (caption, picture) in reproduction.figures.items():
        write_atomically(folder / f"{name}.png", picture)
        parts += [f"<h3>{html.escape(caption)}</h3>", image(picture, caption)]
    write_atomically(folder / "index.html", page(f"{paper.replace('-', ' ').title()}, recomputed", parts))
