from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.dsge.engine import evaluator as evaluator_module
from dsgekit.dsge.engine.evaluator import NOTHING, Evaluator
from dsgekit.dsge.model.likelihood import compile_for_estimation
from dsgekit.dsge.priors import make_prior
from dsgekit.dsge.solve.form import dense_form
from dsgekit.dsge.solve.qz import policy, solve_qz
from dsgekit.numerics.status import Status
from tests.support import model_from

WIDENED = {"r_pi": (0.3, 2.5), "rho": (0.1, 1.1), "r_y": (-0.1, 0.4)}
WIDENED |= dict.fromkeys(["rho_a", "rho_g", "rho_w", "rho_z"], (0.3, 1.08))


@pytest.fixture
def asked(monkeypatch):
    """It gains an entry whenever the fast solver leaves a verdict to QZ."""
    calls = []
    monkeypatch.setattr(evaluator_module, "solve_qz", lambda f: calls.append(1) or solve_qz(f))
    return calls


def _status_by_both_solvers(evaluator, draw):
    evaluator.log_density(NOTHING, draw)
    form = dense_form(evaluator.compiled.program.pattern, evaluator.engine.registers)
    determinacy = solve_qz(form)
    assert evaluator.status == determinacy.status
    if determinacy.status == Status.OK:
        expected = np.hstack(policy(form, determinacy.rule))
        ours = evaluator.engine.solver.policy[:, : expected.shape[1]]
        assert_allclose(ours, expected, rtol=0, atol=1e-8 * np.abs(expected).max())
    return determinacy.status


@pytest.mark.parametrize("name", ["smets_wouters", "new_keynesian"])
def test_both_solvers_agree_on_a_widened_prior(name, asked):
    model, rng = dk.load_model(name), np.random.default_rng(0)
    compiled = compile_for_estimation(model._spec, None)
    draws = np.column_stack(
        [
            rng.uniform(*WIDENED[p.name], 2000)
            if p.name in WIDENED
            else p.quantile(rng.random(2000))
            for p in compiled.priors
        ]
    )
    unbounded = [make_prior(p.name, "normal", (0, 10)) for p in compiled.priors]
    evaluator = Evaluator(replace(compiled, priors=unbounded))
    statuses, proved = Counter(), Counter()
    for draw in draws:
        asked.clear()
        status = _status_by_both_solvers(evaluator, draw)
        statuses[status] += 1
        proved[status] += not asked
    assert statuses.total() == 2000
    for status in (Status.OK, Status.INDETERMINATE, Status.NO_STABLE_SOLUTION):
        # The comparison would be empty if the fast solver left its verdicts to QZ.
        assert proved[status] > 100
        assert proved[status] > 0.5 * statuses[status]
    assert proved[Status.OK] > 0.99 * statuses[Status.OK]


def _random_model(rng):
    """Up to four variables that look ahead, driven by up to four with sparse laws of their own."""
    names = [f"y{i}" for i in range(rng.integers(5))] + [f"z{i}" for i in range(rng.integers(1, 5))]
    equations, count = [], 0
    for name in names:
        causes = [other for other in names if name[0] == "y" or other[0] == "z"]
        shifts = ("(-1)", "", "(+1)") if name[0] == "y" else ("(-1)", "")
        terms = [other + shift for other in causes for shift in shifts if other + shift != name]
        terms = [term for term in terms if rng.random() < 0.4] or [f"{name}(-1)"]
        right = " + ".join(f"p{count + k}*{term}" for k, term in enumerate(terms))
        equations.append(f"{name} = {right} + e;")
        count += len(terms)
    parameters = [f"p{k}" for k in range(count)]
    return model_from(
        f"var {' '.join(names)}; varexo e; parameters {' '.join(parameters)};"
        + "".join(f"{name} = 0.05;" for name in parameters)
        + f"model(linear); {' '.join(equations)} end; shocks; var e = 1; end; estimated_params;"
        + "".join(f"{name}, normal_pdf, 0.05, 10;" for name in parameters)
        + "end;"
    )


def test_both_solvers_agree_on_random_models(asked):
    """Far from the calibration, complex roots straddle the unit circle's cut, and pivots vanish."""
    rng, statuses = np.random.default_rng(0), Counter()
    for _ in range(25):
        compiled = compile_for_estimation(_random_model(rng)._spec, None)
        evaluator = Evaluator(compiled)
        for draw in rng.normal(0, 0.6, (40, len(compiled.priors))):
            statuses[_status_by_both_solvers(evaluator, draw)] += 1
    assert min(statuses[s] for s in (Status.INDETERMINATE, Status.NO_STABLE_SOLUTION)) > 50
    assert len(asked) < 0.1 * statuses.total()


def test_the_shocks_laws_are_found_and_come_last(smets_wouters):
    law = smets_wouters._spec.program.pattern.exogenous_law()
    assert law.diagonal().tolist() == [False] * 10 + [True] * 7
    assert not law[:, :10].any()


def _scalar(equations, variables="y"):
    return model_from(f"var {variables}; varexo e; model; {equations} end; shocks; var e = 1; end;")


def test_second_order_difference_equation_in_closed_form():
    root = (1 - np.sqrt(1 - 4 * 0.3 * 0.5)) / (2 * 0.5)
    responses = _scalar("y = 0.3*y(-1) + 0.5*y(+1) + e;").solve().irf(6)
    assert_allclose(responses.squeeze(), root ** np.arange(6) / (1 - 0.5 * root))


@pytest.mark.parametrize(
    ("equations", "variables", "words"),
    [
        ("y = 2*y(+1) + e;", "y", "indeterminate"),
        ("y = 1.1*y(-1) + e;", "y", "no stable solution"),
        ("y = 1.000002*y(-1) + e;", "y", "no stable solution"),
        ("y = 2*y(-1) + e; x = 2*x(+1);", "y x", "rank condition"),
        ("y = x + e; 2*y = 2*x + 2*e;", "y x", "rank condition"),
        ("y = x(+1) + e; y(+1) + 1e-30*y = y(+1) + y - x(+1) - e;", "y x", "rank condition"),
    ],
)
def test_blanchard_kahn_failures(equations, variables, words):
    with pytest.raises(dk.DsgekitError, match=words):
        _scalar(equations, variables).solve()


def test_a_unit_root_counts_as_stable():
    assert_allclose(_scalar("y = 1.0000005*y(-1) + e;").solve().irf(3).squeeze(), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("lead", "status"),
    [(0.5, Status.OK), (1.0001, Status.INDETERMINATE), (2, Status.INDETERMINATE)],
)
def test_a_unit_root_does_not_keep_the_fast_solver_from_a_verdict(lead, status, monkeypatch):
    model = model_from(
        "var y z; varexo e; parameters a; a = 0.3; model(linear); y = a*y(+1) + z - z(-1);"
        "z = z(-1) + e; end; estimated_params; a, normal_pdf, 0.3, 1; end;"
    )
    evaluator = Evaluator(compile_for_estimation(model._spec, None))
    monkeypatch.setattr(evaluator_module, "solve_qz", None)
    evaluator.log_density(NOTHING, np.array([float(lead)]))
    assert evaluator.status == status


def test_determinacy_does_not_depend_on_units():
    model = _scalar("y = 0.9*y(-1) + e; 1e-9*x = 0.5e-9*x(+1) + 1e4*y;", "y x")
    assert_allclose(model.solve().irf(1).squeeze(), [1, 1e13 / 0.55])
