"""The files of a finished study: tidy CSV, tables and plots."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from irjax._report.latex import as_latex
from irjax._report.tables import as_csv, as_markdown
from irjax._studies.folder import write_in_folder
from irjax._studies.journal_tables import journal_tables
from irjax._studies.results import failure_frame, truth_columns

_PARTIAL_RESULTS, _PARTIAL_TABLES = "results-partial.csv", "tables-partial.md"


def write_partial_tables(path: Path, results: pd.DataFrame, share_done: float) -> None:
    """Under names of their own, so that no program takes them for a finished study's."""
    notes = [f"The study was stopped after {share_done:.0%} of its replications"]
    tables = journal_tables(pd.DataFrame(results.to_dict("list")), replications=None)
    marked = [replace(table, title=f"Partial: {table.title}", notes=notes) for table in tables]
    write_in_folder(path / _PARTIAL_RESULTS, as_csv(results))
    write_in_folder(path / _PARTIAL_TABLES, "\n".join(map(as_markdown, marked)))


def write_outputs(path: Path, results: pd.DataFrame, replications: int, level: float, plots: bool) -> None:
    for name in (_PARTIAL_RESULTS, _PARTIAL_TABLES):
        (path / name).unlink(missing_ok=True)
    write_in_folder(path / "failures.csv", as_csv(failure_frame(results)))
    write_in_folder(path / "results.csv", as_csv(results))
    bare = pd.DataFrame(results.to_dict("list"))  # pandas would copy the attrs at every step
    tables = list(journal_tables(bare, replications))
    write_in_folder(path / "tables.md", "\n".join(map(as_markdown, tables)))
    write_in_folder(path / "tables.tex", as_latex(tables))
    if not plots:
        return
    from irjax._studies.study_plots import StudyPlots  # Matplotlib is slow to import

    pictures = StudyPlots(truth_columns(bare), level)
    for metric, rows in bare.groupby("metric", sort=False):
        (path / "plots").mkdir(exist_ok=True)
        name = re.sub(r"[^\w.+-]", "_", str(metric))
        for number, picture in enumerate(pictures.of(rows, str(metric)), 1):
            write_in_folder(path / "plots" / f"{name}{f'_page{number}' if number > 1 else ''}.png", picture)
