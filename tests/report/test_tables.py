import io

import numpy as np
import pandas as pd

from irjax._report.tables import as_csv, from_csv


def test_a_csv_gives_back_every_digit():
    random = np.random.default_rng(0)
    values = random.normal(size=2000) * 10.0 ** random.integers(-300, 300, 2000)
    read = from_csv(io.StringIO(as_csv(pd.DataFrame({"value": values}))), [])
    np.testing.assert_array_equal(read.value, values)
