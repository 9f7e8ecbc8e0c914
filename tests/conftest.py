import shutil

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from .panels import QUICK, model, panel, shared


@pytest.fixture(scope="session")
def data():
    return panel()


@pytest.fixture(scope="session")
def fit(data):
    return model(data=data).fit(**QUICK | {"se": True, "R": 60})


@pytest.fixture(scope="session")
def pain():
    return pd.read_csv(shared("data/pain.csv"))


@pytest.fixture(scope="session")
def browser():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    return path or pytest.skip("no Chromium on the PATH")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
