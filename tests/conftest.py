import hypothesis
import pytest

import dsgekit as dk
from tests.support import estimate, open_run

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def smets_wouters():
    return dk.load_model("smets_wouters")


@pytest.fixture(scope="session")
def us_data():
    return dk.load_data("us_macro").loc["1964Q3":"2012Q4"]


@pytest.fixture(scope="session")
def small_run(tmp_path_factory, us_data):
    """The folder of a short New Keynesian run at six dates. Tests must not change it."""
    folder = tmp_path_factory.mktemp("runs") / "nk"
    estimate("new_keynesian", us_data, dates="1980Q1:1990Q1:8", draws=40, chains=2, out=folder)
    return folder


@pytest.fixture(scope="session")
def small_fit(small_run):
    return open_run(small_run)
