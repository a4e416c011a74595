from collections import Counter

import hypothesis
import pytest

import dsgekit as dk
from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.replica_exchange import chains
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


@pytest.fixture(params=["trained", "hardly trained"])
def surrogate(request, monkeypatch):
    """Gives even the cheapest model one, and checks that it moved the chains."""
    counts, take_in = Counter(), chains.take_in_examples

    def counting(anchor, runs):
        counts["sweeps"] += sum(len(run.points) for run in runs)
        counts["renewals"] += sum(run.moves.renewals for run in runs)
        take_in(anchor, runs)

    monkeypatch.setattr(chains, "take_in_examples", counting)
    monkeypatch.setattr(tuning, "WORK_WORTH_A_SURROGATE", 0)
    monkeypatch.setattr(tuning, "TRAINING_STEPS", 250 if request.param == "trained" else 25)
    yield
    assert counts["renewals"] > (0.6 if request.param == "trained" else 0.02) * counts["sweeps"]
