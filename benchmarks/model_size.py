"""The time of a gradient against a model's size, beside Dynare's likelihood and the arithmetic.

python benchmarks/model_size.py [--dynare]

The models are rings of New Keynesian regions with 200 dates of their own data. Like estimated
models, they have four coefficients in an equation, and half as many states as variables.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from dynare_timing import time_dynare
from threadpoolctl import threadpool_limits

import dsgekit as dk
from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.model.likelihood import compile_for_estimation

DATES = 200
# (variables, observables)
SIZES = [(10, 3), (20, 3), (20, 6), *[(v, 7) for v in (30, 40, 60, 80, 120, 200, 300)]]
SIZES += [(80, m) for m in (3, 8, 9, 12, 16, 20)] + [(300, 20)]
REGION = """
    c# = h/(1+h)*c#(-1) + 1/(1+h)*c#(+1) - (1-h)/(1+h)*(r# - p#(+1)) + b#;
    p# = 0.99/(1+0.99*iota)*p#(+1) + iota/(1+0.99*iota)*p#(-1) + kappa#*mc#;
    r# = rho_r*r#(-1) + (1-rho_r)*(r_pi*p# + 0.1*y#) + er#;
    y# = 0.8*c# + 0.1*c> + 0.1*c<;
    y# = a# + 0.7*l# + 0.3*k#;
    k# = 0.95*k#(-1) + 0.02*y# + 0.01*y>;
    w# = 1.5*l# + c#;
    mc# = w# + l# - y#;
    a# = rho#*a#(-1) + ea#;
    b# = rho_b*b#(-1) + eb#;"""


def ring_model(variables: int, observables: int) -> str:
    regions = range(variables // 10)

    def each(text: str) -> str:
        return " ".join(
            text.replace("#", str(j))
            .replace(">", str((j + 1) % len(regions)))
            .replace("<", str((j - 1) % len(regions)))
            for j in regions
        )

    values = {"h": 0.6, "iota": 0.3, "rho_r": 0.75, "r_pi": 1.7, "rho_b": 0.6}
    for j in regions:
        values |= {f"kappa{j}": 0.03 + 0.01 * (j % 5), f"rho{j}": 0.95 - 0.02 * (j % 7)}
    return f"""
        var {each("c# p# r# y# l# k# w# mc# a# b#")};
        varexo {each("ea# eb# er#")};
        parameters {" ".join(values)};
        {" ".join(f"{name} = {value:.2f};" for name, value in values.items())}
        model(linear); {each(REGION)}
        end;
        steady_state_model; {each("c# = 0;")} end;
        shocks; {each("var ea# = 0.5; var eb# = 0.04; var er# = 0.04;")} end;
        estimated_params;
        {" ".join(f"{name}, normal_pdf, {value:.2f}, 0.1;" for name, value in values.items())}
        end;
        varobs {" ".join(each("y# p# r#").split()[:observables])};
    """


def fastest(call: Callable[[], object], seconds: float = 0.3) -> float:
    """The least time of a call, which other work on the machine disturbs least."""
    times, end = [], time.perf_counter() + seconds
    while len(times) < 5 or time.perf_counter() < end:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def operations_a_second() -> float:
    matrix = np.ones((400, 400))
    return 2 * 400**3 / fastest(lambda: matrix @ matrix, 1.0)


def operations(evaluator: Evaluator) -> float:
    """In the matrix products of one gradient, without padding and the sparse steps."""
    _, _, _, m, n, k, f = evaluator.engine.program.pattern
    solver = evaluator.engine.solver
    d, back, forth = (
        solver.backward.dense_rows,
        solver.backward.negligible[0],
        solver.forward.negligible[0],
    )
    doubling = min(back, forth) * (d**3 + 4 * d * d * f + 3 * d * f * f + 4 * f**3)
    # The powers, the Lyapunov sum and its adjoint; then the rule's adjoint and the noise.
    sums = 5 * back * d * n * n + forth * f**3 + min(back, forth) * (d + f) * n * f
    noise = 2 * k * (m + n) ** 2 + n**3
    # A date of the Chandrasekhar recursions; the reverse pass takes twice as much again.
    date = (m + n) * n * (m + 1) + 3 * (m + n) * m * m + 4 * m**3
    return 2.0 * (doubling + sums + noise + 3 * DATES * date)


def measure(variables: int, observables: int, rate: float, with_dynare: bool) -> dict[str, float]:
    text = ring_model(variables, observables)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ring.mod").write_text(text)
        model = dk.load_model(Path(folder, "ring.mod"))
    data = model.simulate(DATES, seed=0)[list(model.observables)]
    evaluator = Evaluator(compile_for_estimation(model._spec, model._loaded.sample(data)))
    initial = np.array([prior.start for prior in evaluator.compiled.priors])
    # Not the calibration, where the solver's starting guess is already the answer.
    point, gradient, weights = 0.98 * initial, np.zeros_like(initial), np.ones(DATES)
    assert np.isfinite(evaluator.log_density(weights, point, gradient))
    seconds = {
        "value": fastest(lambda: evaluator.log_density(weights, point)),
        "gradient": fastest(lambda: evaluator.log_density(weights, point, gradient)),
        "outside filter": fastest(lambda: evaluator.log_density(weights[:1], point, gradient)),
        "arithmetic": operations(evaluator) / rate,
    }
    if with_dynare:
        value, times = time_dynare(text, data, calls=5)
        seconds["Dynare value"] = min(times)
        # Dynare's filter takes the gain for constant once it changes by under 1e-6.
        np.testing.assert_allclose(value, evaluator.log_density(weights, initial), rtol=1e-4)
    states = evaluator.engine.program.pattern.states
    row = {"variables": variables, "observables": observables, "states": states}
    row |= {name: 1000 * value for name, value in seconds.items()}
    return row | {"gradient / arithmetic": seconds["gradient"] / seconds["arithmetic"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dynare", action="store_true", help="also time Dynare on Octave")
    with_dynare, rate = parser.parse_args().dynare, operations_a_second()
    print(f"Matrix products run at {rate / 1e9:.0f} GFLOP/s on one core. Times are in ms.")
    table = pd.DataFrame([measure(*size, rate, with_dynare) for size in SIZES])
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
