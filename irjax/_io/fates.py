"""What a status column says became of each unit."""

import numpy as np

from irjax._errors import InputError
from irjax._io.numbers import is_missing
from irjax._io.table import Column, Table
from irjax._io.vocabulary import TRUTHS, code_of, fate_of, role_of

_WORDING = {
    "exact": "failed",
    "right": "right-censored",
    "left": "left-censored",
    "interval": "interval-censored",
}


def read_fates(table: Table, column: Column, failed: str | None) -> tuple[np.ndarray, str]:
    """Each row's kind, and the key that was used, in words."""
    first_rows = {cell: row for row, cell in reversed(list(enumerate(column.cells)))}
    for cell, row in first_rows.items():
        if is_missing(cell) and (failed is None or code_of(failed) != code_of(cell)):
            raise table.fault(column, row, "gives no status. Fill it in, or ignore the column with --status none")
    codes = sorted({code_of(cell) for cell in first_rows})
    meanings = _explicit(column, codes, code_of(failed)) if failed is not None else _implied(column, codes)
    for cell, row in sorted(first_rows.items(), key=lambda item: item[1]):
        if meanings[code_of(cell)] is None:
            raise table.fault(
                column,
                row,
                "is not a status. Use 1 and 0, or words such as Failed and Suspended, or name the value "
                "for a failure with --failed, or ignore the column with --status none",
            )
    fates = {cell: str(meanings[code_of(cell)]) for cell in first_rows}
    key = ", ".join(f"{code} {_WORDING[str(meanings[code])]}" for code in codes)
    return np.array([fates[cell] for cell in column.cells]), key


def _explicit(column: Column, codes: list[str], failed: str) -> dict[str, str | None]:
    others = [code for code in codes if code != failed]
    if len(others) > 1 and failed not in codes:
        raise InputError(f"--failed {failed} does not occur in {column}, which holds {', '.join(codes[:8])}.")
    if len(others) == 1:
        return {failed: "exact", others[0]: "right"}
    return {failed: "exact"} | {code: fate_of(code) for code in others}


def _implied(column: Column, codes: list[str]) -> dict[str, str | None]:
    role = role_of(column.name)
    truths = TRUTHS | ({"f": False} if "t" in codes or (role == "censored" and codes == ["f"]) else {})
    coded = all(code in truths or code.lstrip("-").isdecimal() for code in codes)
    if not coded and not any(code in truths for code in codes):
        return {code: fate_of(code) for code in codes}
    settled = role in ("failed", "failures", "censored", "suspensions")
    if settled and set(codes) != {"1", "2"} and codes != ["2"]:
        means_failed = role in ("failed", "failures")
        return {c: ("exact" if truths[c] == means_failed else "right") if c in truths else fate_of(c) for c in codes}
    raise InputError(
        f"The {column} holds {' and '.join(codes[:8])}, and tools disagree on which code is a failure. "
        f"Say which with --failed {codes[0]} or the like, or ignore the column with --status none."
    )
