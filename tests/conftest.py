import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("BERET_DATA_DIR")
    if not folder:
        pytest.skip("BERET_DATA_DIR is not set; docs/case-studies.md says where to get the data")
    return Path(folder)


@pytest.fixture(scope="session")
def cases(data_dir):
    columns = {
        "house_price": (["latitude", "longitude"], "price_per_unit_area"),
        "mortality_rate": (["gdp_per_capita", "birth_rate"], "death_rate"),
        "life_expectancy": (["latitude", "longitude"], "life_expectancy"),
    }
    frames = {name: pd.read_csv(data_dir / f"{name}.csv") for name in columns}
    return {name: (frames[name][x], frames[name][y]) for name, (x, y) in columns.items()}
