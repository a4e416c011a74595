"""Zeros with signs, against the paper's definition of the weights and against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import null_space
from scipy.special import ellipeinc

import dsgekit as dk
from dsgekit.var import Local
from dsgekit.var.draws import VarDraws, companion
from dsgekit.var.identification.restrictions import read_restrictions
from dsgekit.var.identification.schemes import make_identification
from dsgekit.var.identification.zeros import log_jacobian_volume, null_space_columns, resampled
from tests.support import estimate
from tests.var.support import simulate

NAMES = ("a", "b", "c", "d")
DRAWS = {"quantiles": "draws", "draws": 2000}


def _response(slopes, impact, horizon):
    size = len(impact)
    if horizon == "long_run":
        return np.linalg.solve(
            np.eye(size) - sum(np.hsplit(slopes, slopes.shape[1] // size)), impact
        )
    power = np.linalg.matrix_power(companion(slopes[None], slopes.shape[1] // size)[0], horizon)
    return power[:size, :size] @ impact


def _jacobian(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in moves]).T / (2 * step)


def _weight_by_definition(coefficients, impact, lags, zeros):
    """The paper's Algorithm 3: |det A0|^-(2n + m + 1) over the volume element, on the zeros'
    surface, of the map from the structural parameters to (B, Sigma, spheres)."""
    size, width = coefficients.shape
    fixed = np.random.default_rng(0).normal(size=(size, size))

    def parts(point):
        own = np.linalg.inv(point[: size * size].reshape(size, size))
        return own @ point[size * size :].reshape(size, width), own

    def rows(b, matrix, shock):
        return [_response(b[:, : size * lags], matrix, h)[i] for h, i, j in zeros if j == shock]

    def restricted(point):
        return np.array([row[j] for j in range(size) for row in rows(*parts(point), j)])

    def mapped(point):
        b, own = parts(point)
        root = np.linalg.cholesky(own @ own.T)
        rotation, spheres = np.linalg.solve(root, own), []
        for j in range(size):
            taken = [*rotation.T[:j], *rows(b, root, j)]
            basis, triangle = np.linalg.qr(np.array([*taken, *fixed[len(taken) :]]).T)
            spheres.append((rotation[:, j] @ (basis * np.sign(np.diag(triangle))))[len(taken) :])
        return np.concatenate([b.ravel(), (own @ own.T).ravel(), *spheres])

    structural = np.linalg.inv(impact)
    point = np.r_[structural.ravel(), (structural @ coefficients).ravel()]
    assert_allclose(restricted(point), 0, atol=1e-10)
    along = _jacobian(mapped, point) @ null_space(_jacobian(restricted, point))
    volume = np.log(np.linalg.svd(along, compute_uv=False)).sum()
    return -(2 * size + width + 1) * np.linalg.slogdet(structural)[1] - volume


def _random_draws(rng, count, size, lags):
    root = np.tril(rng.normal(0, 0.5, (count, size, size)), -1)
    root += np.eye(size) * rng.uniform(0.5, 2, (count, 1, size))
    return VarDraws(rng.uniform(-0.9, 0.9, (count, size, size * lags + 1)) / (size * lags), root)


def _signs(zeros, size):
    """With a sign for each shock, at a horizon that has no zero."""
    signs = {f"s{j}": {"a": {5: "+"}} for j in range(size)}
    for horizon, variable, shock in zeros:
        signs[f"s{shock}"].setdefault(NAMES[variable], {})[horizon] = "0"
    return signs


@pytest.mark.parametrize(
    "zeros",
    [
        [(0, 0, 0)],
        [(0, 0, 0), (0, 1, 1)],
        [(3, 1, 0), (1, 2, 0), (2, 0, 1)],
        [("long_run", 0, 0), (0, 1, 0), (2, 2, 1)],
        [("long_run", 0, 0), ("long_run", 2, 1)],
    ],
)
def test_the_weights_are_the_papers(zeros):
    rng, lags = np.random.default_rng(0), 2
    draws, own = _random_draws(rng, 3, 3, lags), read_restrictions(NAMES[:3], _signs(zeros, 3), 1)
    responses = own.responses(draws, lags)
    columns, below = null_space_columns(
        own.rows(responses), own.table, rng.normal(size=(3, 3, 1, 3))
    )
    ours = (log_jacobian_volume(responses, own, lags, columns) - below)[:, 0]
    impacts = draws.root @ columns[:, 0]
    theirs = [
        _weight_by_definition(b, impact, lags, zeros)
        for b, impact in zip(draws.coefficients, impacts, strict=True)
    ]
    assert np.ptp(ours) > 0.05
    assert np.ptp(ours - theirs) < 1e-6


def _rotations(covariance, signs, count):
    """At one reduced form: the impacts, resampled; and their effective number."""
    size, rng = len(covariance), np.random.default_rng(1)
    root = np.tile(np.linalg.cholesky(covariance), (count, 1, 1))
    draws = VarDraws(np.zeros((count, size, size)), root)
    shocks = make_identification(NAMES[:size], signs=signs).shocks_of(None, draws, 1, rng)
    shocks = shocks.repeated(resampled(shocks.weights.logs, rng))
    return shocks.impact * shocks.sizes[:, None]


def _distance(sample, cdf):
    """Kolmogorov's."""
    return stats.kstest(sample, cdf).statistic


def test_one_zero_makes_the_impact_uniform_along_its_ellipse():
    """The impact (0, cos t, 5 sin t) has a weight equal to its length. So t has the law of the
    arc length of (sin t, 5 cos t), an elliptic integral."""
    impact = _rotations(np.diag([1, 1, 25.0]), {"s": {"a": "0", "b": "+", "c": "+"}}, 10_000)
    angles = np.arctan2(impact[:, 2, 0] / 5, impact[:, 1, 0])
    weighted = _distance(angles, lambda t: ellipeinc(t, -24) / ellipeinc(np.pi / 2, -24))
    plain = _distance(angles, stats.uniform(0, np.pi / 2).cdf)
    print(f"distance to the law {weighted:.4f}; to that without weights {plain:.4f}")
    assert weighted < 0.02 and plain > 0.15


@pytest.mark.parametrize("order", [("one", "two"), ("two", "one")])
def test_two_shocks_have_one_law_in_either_order(order):
    """Unweighted, the column that is drawn first would be uniform on its circle."""
    signs = {"one": {"a": "0", "b": "+"}, "two": {"b": "0", "a": "+"}}
    covariance = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    impact = _rotations(covariance, {name: signs[name] for name in order}, 10_000)
    own = impact[..., order.index("one")]
    angles = np.arctan2(own[:, 2], own[:, 1] / math.sqrt(0.75))
    # The first impact is (0, s cos t, sin t), and the second (s^2 sin t, 0, -s cos t / 2) / r.
    t = np.linspace(-np.pi / 2, np.pi / 2, 2001)
    cos, sin = np.cos(t), np.sin(t)
    r = np.sqrt(0.25 * cos**2 + sin**2)
    first = np.array([0 * t, math.sqrt(0.75) * cos, sin])
    second = np.array([math.sqrt(0.75) * sin, 0 * t, 0.5 * cos]) / r
    gram = (first**2).sum(0) * (second**2).sum(0) - 0.25 * (first * second).sum(0) ** 2
    cdf = cumulative_trapezoid(np.sqrt(gram) / r, t, initial=0)
    weighted = _distance(angles, lambda x: np.interp(x, t, cdf / cdf[-1]))
    plain = _distance(angles, stats.uniform(-np.pi / 2, np.pi).cdf)
    print(f"distance to the law {weighted:.4f}; to that without weights {plain:.4f}")
    assert weighted < 0.02 and plain > 0.04


@pytest.mark.parametrize("reweight", [True, False])
def test_the_weights_take_one_degree_of_freedom(reweight, monkeypatch):
    """With a zero on a, the weight is b's impact, whose square is an inverse chi-squared."""
    monkeypatch.setattr("dsgekit.var.posterior._NUMBERS_IN_A_BLOCK", 1000)
    fit = estimate(Local(1), simulate(8, np.random.default_rng(0)), kernel=None, draws=1000)
    posterior, options = fit._estimates._posterior(fit.dates[0]), DRAWS | {"draws": 4000}
    own = fit.identify(signs={"s": {"a": "0", "b": "+"}}, reweight=reweight)
    squares = (posterior.root[1, 1] / own.irf(1, shocks="s", variables="b", **options)) ** 2
    right, wrong = (stats.chi2(posterior.dof - k).cdf for k in (reweight, not reweight))
    assert _distance(squares.squeeze(), right) < 0.03 < 0.05 < _distance(squares.squeeze(), wrong)
    law = stats.chi(posterior.dof)
    share = law.expect(lambda x: 1 / x) ** 2 / law.expect(lambda x: x**-2) if reweight else 1
    assert own.identification(draws=4000)["ess"].item() == pytest.approx(4000 * share, rel=0.01)


def test_a_draws_weight_counts_its_chance_of_the_signs():
    """Given the zero, b and c are both positive on an arc of pi / 2 + arcsin(rho) in pi."""
    rho = np.repeat([-0.9, 0.5], 1000)
    covariance = np.tile(np.eye(3), (len(rho), 1, 1))
    covariance[:, 1, 2] = covariance[:, 2, 1] = rho
    draws = VarDraws(0 * covariance, np.linalg.cholesky(covariance))
    own = make_identification(NAMES[:3], signs={"s": {"a": "0", "b": "+", "c": "+"}})
    logs = own.shocks_of(None, draws, 1, np.random.default_rng(0)).weights.logs
    for value in (-0.9, 0.5):
        t = np.linspace(-math.asin(value), np.pi / 2, 1001)
        lengths = np.hypot(np.cos(t), np.sin(t + math.asin(value)))
        expected = np.trapezoid(lengths, t) / np.pi
        assert np.exp(logs[rho == value]).mean() == pytest.approx(expected, rel=0.02)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 3))
def test_any_restrictions_hold_and_factor_the_covariance(seed, size, lags):
    rng = np.random.default_rng(seed)
    cells = [(h, i) for h in (0, 1, 3, "long_run") for i in range(size)]
    zeros = [
        (*cells[k], shock)
        for rank, shock in enumerate(rng.permutation(size), 1)
        for k in rng.permutation(len(cells))[: rng.integers(rank == 1, size - rank + 1)]
    ]
    draws = _random_draws(rng, 3, size, lags)
    own = make_identification(NAMES[:size], signs=_signs(zeros, size))
    units, sizes, _ = own.shocks_of(None, draws, lags, rng)
    impacts = units * sizes[:, None]
    assert_allclose(impacts @ impacts.mT, draws.root @ draws.root.mT, atol=1e-9)
    for b, impact, unit in zip(draws.coefficients[..., :-1], impacts, units, strict=True):
        assert_allclose([_response(b, impact, h)[i, j] for h, i, j in zeros], 0, atol=1e-9)
        assert_allclose(_response(b, unit, 5)[0], 1)


@pytest.fixture(scope="module")
def fit():
    data = simulate(80, np.random.default_rng(0), 0.3 * np.eye(3) + 0.05, np.eye(3) + 0.3)
    return estimate(Local(1, stable=True), data, draws=25)


def test_zeros_that_leave_one_rotation_are_the_triangular_schemes(fit):
    for scheme, horizon in (("recursive", 0), ("long_run", math.inf)):
        signs = {
            name: {other: {horizon: "0" if other < name else "+"} for other in "abc"[: k + 1]}
            for k, name in enumerate("abc")
        }
        ours, theirs = fit.identify(signs=signs, reweight=False), fit.identify(scheme)
        assert_allclose(ours.irf(3, dates="1960Q1"), theirs.irf(3, dates="1960Q1"), atol=1e-10)


def test_signs_by_horizon_without_zeros(fit):
    own = fit.identify(signs={"s": {"a": {range(1, 3): "-"}, "b": {"long_run": "-"}}})
    paths = own.irf(400, "unit", shocks="s", dates="1960Q1", **DRAWS).squeeze()
    assert_allclose(paths.sel(variable="a", horizon=1), -1)
    assert (paths.sel(variable="a", horizon=2) < 0).all()
    assert (paths.sel(variable="b").sum("horizon") < 0).all()
    assert "s (a - at 1 to 2, b - in the long run)" in repr(own)


def test_everything_downstream_takes_zeros(fit):
    own = fit.identify(signs={"s": {"b": "0", "a": "+"}})
    parts = own.historical_decomposition(draws=4)
    assert_allclose(parts.sum("shock", skipna=False), fit.data[1:], atol=1e-9)
    held = own.forecast(1, conditions={"a": [3.0]}, using="s", quantiles=None, draws=100)
    assert_allclose(held.sel(variable="b"), fit.forecast(1, quantiles=None, draws=100)[:, 1])
    calm = own.counterfactual("covariance", "1955Q1").irf(1, shocks="s", dates="1965Q1")
    assert_allclose(calm.sel(variable="b"), 0, atol=1e-12)
    assert own.volatility(dates="1960Q1").equals(fit.volatility(dates="1960Q1"))


def test_a_change_keeps_a_sampled_path_together():
    data = simulate(60, np.random.default_rng(0))
    fit = estimate(Local(1, drifting_covariance=False), data, draws=30, warmup=10, chains=2)
    own = fit.identify(signs={"s": {"a": "0", "b": "+"}})
    table = own.change("1952Q1", "1963Q1", "irf", periods=1, shocks="s")
    assert_allclose(table[["q05", "q95"]], 0, atol=1e-12)


def test_uneven_weights_are_reported():
    """With roots near one the long-run responses, and so the weights, vary enormously."""
    walks = simulate(100, np.random.default_rng(0), np.eye(4), np.eye(4), constant=1.0)
    model = Local(1, stable=True, prior=dk.var.Minnesota(shrinkage=0.01))
    fit = estimate(model, walks, kernel=None)
    signs = {"s": {name: {"long_run": "0"} for name in "abc"} | {"d": "+"}}
    signs["t"] = {"a": {"long_run": "0"}, "b": {"long_run": "0"}, "c": "+"}
    ess = fit.identify(signs=signs).identification()["ess"].item()
    with pytest.warns(dk.DsgekitWarning, match=f"as few as {ess:.0f} effective draws, at 1975Q1"):
        fit.identify(signs=signs).irf(1)
    assert np.isfinite(fit.identify(signs=signs, reweight=False).irf(1)).all()


def test_explosive_draws_have_no_long_run():
    fit = estimate(Local(2), dk.load_data("us_monetary")["1960Q1":"1981Q4"], kernel=None)
    stable = fit.identify("long_run").identification(draws=200)["identified"].item()
    assert 0.5 < stable < 0.95
    for sign in "0+":
        own = fit.identify(signs={"s": {"inflation": {"long_run": sign}, "tbill": "+"}})
        assert own.identification(draws=200)["identified"].item() == pytest.approx(stable, abs=0.02)
        with pytest.warns(dk.DsgekitWarning, match="of the draws have no response"):
            own.irf(1, draws=200)


@pytest.mark.parametrize(
    ("signs", "periods", "words"),
    [
        ({"s": {"a": "0"}}, 1, "Give 's' a '\\+' or a '-'"),
        ({"s": {"a": "0", "b": "+"}}, 3, "'s' has 3 zero.* room for 2"),
        ({k: {"a": "0", "b": "0", "c": "+"} for k in "st"}, 1, "'t' has 2 zero.* room for 1"),
        ({"s": {"a": {"0:2": "+", 2: "0"}}}, 1, "two different signs at 2"),
        ({"s": {"a": {-1: "+"}}}, 1, "-1 is no horizon"),
        ({"s": {"a": {"3:1": "+"}}}, 1, "is no horizon"),
        ({"s": {"a": {(0, 3): "+"}}}, 1, "is no horizon"),
        ({"s": {"a": {0: "+"}}}, 4, "periods would apply to none"),
        ({"s": {"a": "+", "b": False}}, 1, "must be"),
        ({"s": {"a": ["+"]}}, 1, "must be"),
    ],
)
def test_mistaken_restrictions(fit, signs, periods, words):
    with pytest.raises(dk.DsgekitError, match=words):
        fit.identify(signs=signs, periods=periods)


def test_restrictions_that_the_var_cannot_have(fit):
    static = estimate(Local(0), fit.data, kernel=None, draws=5)
    with pytest.raises(dk.DsgekitError, match="follows from the others"):
        static.identify(signs={"s": {"a": "+", "b": {0: "0", "long_run": "0"}}}).irf()
    own = fit.identify(signs={"s": {"a": "0", "b": "0", "c": {0: "+", 1: "-"}}})
    with pytest.raises(dk.DsgekitError, match="no draw admits"):
        own.irf(dates="1960Q1", draws=3)
