import io
import warnings

import numpy as np
import pytest

import irjax


def spelt(data):
    """Rows in short: 5 failed, 5+ survived, 2..5 failed between, 3>5 entered at 3, and 5*2 is two units."""
    entry = np.zeros(len(data.lower)) if data.entry is None else data.entry
    return " ".join(
        f"{late:g}>" * bool(late)
        + (f"{lower:g}" if lower == upper else f"{lower:g}+" if upper == np.inf else f"{lower:g}..{upper:g}")
        + f"*{count:g}" * bool(count != 1)
        for lower, upper, count, late in zip(data.lower, data.upper, data.weights, entry, strict=True)
    )


@pytest.fixture
def in_short():
    return spelt


@pytest.fixture
def quietly():
    """Reads text or any other source, with any warning as an error, and gives the rows in short."""

    def read(source, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return spelt(irjax.read(io.StringIO(source) if isinstance(source, str) else source, **options))

    return read
