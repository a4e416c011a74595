"""Runs the examples of the Python reference, with the objects that its first page makes."""

import doctest
import inspect

import pytest

from docs.sphinxext.public import public_names
from tests.test_docs import REFERENCE, python_examples

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dsgekit.DsgekitWarning")]
ASSUMED = ["dk", "model", "data", "fit", "fixed", "var_fit", "contest"]
WITH_EXAMPLES = [
    own for own in public_names() if not own.same_as and ">>>" in (own.source.__doc__ or "")
]


@pytest.fixture(scope="module")
def objects():
    made = {}
    exec(python_examples(REFERENCE), made)  # noqa: S102
    return {name: made[name] for name in ASSUMED}


@pytest.mark.parametrize("own", WITH_EXAMPLES, ids=lambda own: own.path)
def test_the_example_runs(own, objects, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, report = inspect.getdoc(own.source), []
    example = doctest.DocTestParser().get_doctest(text, objects, own.path, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
