from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def real_data():
    """Reads a public data set that is kept beside the checkout, not in it."""

    def read(name):
        path = Path(__file__).parents[3] / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"{name} is not distributed with the package")
        return pd.read_csv(path)

    return read
