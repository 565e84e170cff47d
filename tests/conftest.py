import os
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import beret_sklearn

if beret_sklearn.__file__ is None:
    pytest.exit(f"Delete {beret_sklearn.__path__[0]}: it is left from an earlier install.")

EXAMPLES = Path(__file__).parents[1] / "examples"
SEPARATE_PROCESS = ["quickstart", "dask_cluster"]

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def heard():
    """Calls a function, and gives its user warnings as one text."""

    def said(function, *arguments, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            function(*arguments, **options)
        return " ".join(str(one.message) for one in caught if one.category is UserWarning)

    return said


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("BERET_DATA_DIR")
    if not folder:
        pytest.skip("BERET_DATA_DIR is not set; docs/data.md says where to get the data")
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


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """An example, mostly in this process, which has imported and compiled what it needs."""

    def printed(name, *arguments):
        command = [str(EXAMPLES / f"{name}.py"), *map(str, arguments)]
        if name in SEPARATE_PROCESS:
            return subprocess.check_output([sys.executable, *command], cwd=tmp_path, text=True)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", command)
        runpy.run_path(command[0], run_name="__main__")
        return capsys.readouterr().out

    return printed
