"""Small files for the filter's starts and blocks. `python -m tests.dsge.engine.filter_cases` runs
Dynare on them, and prints what tests/reference/filter_cases.json holds."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.io

import dsgekit as dk

_HEAD = """
varexo e u w; parameters a b; a = 0.6; b = 0.4;
shocks; var e; stderr 0.5; var u; stderr 0.8; var w; stderr 0.3; end;
estimated_params;
    stderr e, 0.5, gamma_pdf, 0.5, 0.1; a, 0.6, normal_pdf, 0.6, 0.1; b, 0.4, normal_pdf, 0.4, 0.1;
    {}
end;
"""
TWO_WALKS = """var y x c; model(linear);
    y = y(-1) + b*c(-1) + e; x = x(-1) + a*c + u; c = a*c(-1) + w; end;"""
TWICE_INTEGRATED = """var y x level slope; model(linear);
    level = level(-1) + a*slope(-1) + e; slope = slope(-1) + w; y = level;
    x = b*level + 0.3*x(-1) + u; end;"""
COINTEGRATED = """var y x; model(linear);
    y = y(-1) - b*(y(-1) - a*x(-1)) + e + w; x = x(-1) + 0.2*(y(-1) - a*x(-1)) + u; end;"""
ROTATING = """var y x p q; model(linear);
    p = cos(a)*p(-1) + sin(a)*q(-1)/b + e; q = -b*sin(a)*p(-1) + cos(a)*q(-1) + w;
    y = p; x = b*x(-1) + 0.5*p + u; end;"""
UNSEEN = """var y x price; model(linear);
    y = a*y(-1) + e + w; x = b*x(-1) + y + u; price = price(-1) + y; end;"""
HALF_SEEN = """var y x price; model(linear);
    y = y(-1) + a*x(-1) + e + w; x = b*x(-1) + u; price = price(-1) + x; end;"""
FORWARD = """var y x k z; model(linear);
    z = z(-1) + e; k = a*k(-1) + b*x + 0.1*k(-2) + w + 0.3*w(-1);
    x = 0.5*x(+1) + z - 0.2*k(-1); y = k + u; end;"""
FAINT = """var y x z; model(linear);
    z = z(-1) + e; y = a*y(-1) + 1e-4*b*z + w; x = b*z + u; end;"""
IDLE_LAG = """var y x; parameters none; none = 0; model(linear);
    y = y(-1) + a*x(-1)*none + e + w; x = none*x(-1) + b*y + u; end;"""
LEVELS = """var y x z; model;
    log(z) = log(z(-1)) + e; log(y) = a*log(y(-1)) + (1 - a)*log(z) + w + 0.2*w(-1);
    x = b*y^a*exp(u); end;
    steady_state_model; z = 1 + a; y = z; x = b*y^a; end;"""
STATIONARY = """var y x k; model(linear);
    y = a*y(-1) + 0.2*k(-2) + e; x = b*x(+1) + y + u + 0.3*u(-1); k = 0.5*k(-1) + b + w; end;
    steady_state_model; k = 2*b; y = 0.2*k/(1 - a); x = y/(1 - b); end;"""
POSITIVE = """var y x k; model;
    log(k/(1 + b)) = a*log(k(-1)/(1 + b)) + e + 0.3*e(-1); y = k(-2)^b*exp(w); x = k*exp(u); end;
    steady_state_model; k = 1 + b; y = k^b; x = k; end;"""
NEAR_ONE = """var y x; model(linear);
    y = 0.9999988*y(-1) + e + w; x = b*x(-1) + 0.01*a*y + u; end;"""

ERRORS = "shocks; var y; stderr 0.2; var x; stderr 0.4; end;"
TIED_ERRORS = ERRORS + "shocks; corr y, x = 0.5; end;"
TIED_SHOCKS = "shocks; corr u, w = 0.4; corr e, u = 0.3; end;"
_CORRELATIONS = {
    TIED_ERRORS: "corr y, x, 0.5, normal_pdf, 0.5, 0.1;",
    TIED_SHOCKS: "corr e, u, 0.3, normal_pdf, 0.3, 0.1;",
}
DATED = """heteroskedastic_shocks;
    var e; periods 2:3, 9; scales 3, 0; var e; periods 5:6; values 1.5;
    var u; periods 5, 12:40; values 0.1, 2; var w; periods 6:7; scales 0.5; end;"""
OUTLIERS = "heteroskedastic_shocks; {} end;".format(
    " ".join(f"var {shock}; periods 6, 7; scales 20, 4.5;" for shock in "euw")
)
DORMANT = "shocks; var w; stderr 0; end; heteroskedastic_shocks; var w; periods 4:5; values 2; end;"
GIVEN = "filter_initial_state; k(0) = 3*a; k(-1) = b^2; y(0) = -1; end;"
EARLY_GAPS = ((0, 0), (0, 1), (1, 0), (2, 0), (3, 1), (9, 1))


class Case(NamedTuple):
    model: str
    options: str = "diffuse_filter"
    blocks: str = ""
    gaps: tuple[tuple[int, int], ...] = ()

    def write(self, folder: Path) -> Path:
        values = np.random.default_rng(0).normal(size=(16, 2)).cumsum(axis=0) / 2
        for place in self.gaps:
            values[place] = np.nan
        y, x = np.exp(values.T) if "loglinear" in self.options else values.T
        scipy.io.savemat(folder / "series.mat", {"y": y, "x": x}, oned_as="column")
        head = _HEAD.format("".join(r for b, r in _CORRELATIONS.items() if b in self.blocks))
        (path := folder / "small.mod").write_text(
            f"{head} {self.model} varobs y x;\n{self.blocks}\nestimation(datafile='series.mat', "
            f"mode_compute=0, mh_replic=0, nograph, plot_priors=0, {self.options});\n"
        )
        return path

    def load(self, folder: Path) -> tuple[dk.Model, pd.DataFrame]:
        model = dk.load_model(self.write(folder))
        return model, model.load_data(start="1980Q1")


_DATED, _BOTH = "heteroskedastic_filter", "diffuse_filter, heteroskedastic_filter"
CASES = {
    "two_walks": Case(TWO_WALKS),
    "outliers": Case(STATIONARY, _DATED, OUTLIERS + ERRORS + TIED_SHOCKS),
    "two_walks_gaps": Case(TWO_WALKS, gaps=EARLY_GAPS),
    "two_walks_tied_errors": Case(TWO_WALKS, blocks=TIED_ERRORS),
    "twice_integrated": Case(TWICE_INTEGRATED),
    "twice_integrated_gaps": Case(TWICE_INTEGRATED, blocks=ERRORS, gaps=EARLY_GAPS),
    "twice_integrated_presample": Case(TWICE_INTEGRATED, "diffuse_filter, presample=1"),
    "cointegrated": Case(COINTEGRATED, blocks=TIED_SHOCKS),
    "cointegrated_tied_errors": Case(COINTEGRATED, "diffuse_filter, kalman_algo=4", TIED_ERRORS),
    "rotating": Case(ROTATING, blocks=ERRORS),
    "rotating_gaps": Case(ROTATING, gaps=EARLY_GAPS),
    "unseen": Case(UNSEEN),
    "half_seen": Case(HALF_SEEN),
    "half_seen_gaps": Case(HALF_SEEN, gaps=EARLY_GAPS),
    "forward": Case(FORWARD),
    "faint": Case(FAINT),
    "idle_lag": Case(IDLE_LAG),
    "levels": Case(LEVELS),
    "levels_in_logs": Case(LEVELS, "diffuse_filter, loglinear"),
    "no_unit_root": Case(STATIONARY),
    "near_one": Case(NEAR_ONE, "lik_init=1"),
    "near_one_diffuse": Case(NEAR_ONE),
    "wide": Case(FORWARD, "lik_init=2", TIED_ERRORS, EARLY_GAPS[1:]),
    "wide_in_logs": Case(POSITIVE, "lik_init=2, loglinear"),
    "riccati": Case(STATIONARY, "lik_init=4", ERRORS),
    "riccati_no_errors": Case(STATIONARY, "lik_init=4"),
    "riccati_unit_root": Case(FORWARD, "lik_init=4", ERRORS, EARLY_GAPS),
    "dated": Case(STATIONARY, _DATED, DATED),
    "dated_tied": Case(STATIONARY, _DATED, DATED + TIED_SHOCKS + ERRORS, EARLY_GAPS),
    "dated_window": Case(STATIONARY, f"{_DATED}, first_obs=4, nobs=10, presample=2", DATED),
    "dated_dormant": Case(STATIONARY, _DATED, DORMANT),
    "dated_diffuse": Case(TWICE_INTEGRATED, _BOTH, DATED + TIED_SHOCKS, EARLY_GAPS),
    "given": Case(STATIONARY, "lik_init=1", GIVEN),
    "given_gaps": Case(STATIONARY, "lik_init=1", GIVEN, EARLY_GAPS),
    "given_wide": Case(STATIONARY, "lik_init=2", GIVEN),
    "given_shock": Case(
        STATIONARY.replace("u(-1)", "u(-2)"), "lik_init=1", "filter_initial_state; u(-1) = a; end;"
    ),
    "given_in_logs": Case(POSITIVE, "loglinear", GIVEN.replace("y(0) = -1;", "")),
    "given_diffuse": Case(FORWARD, blocks=GIVEN.replace("y(0)", "z(0)")),
}

# Dynare's terms come by date, or under kalman_algo=4 by date and observable.
_TERMS = """
options_.riccati_tol = 0; options_ = select_qz_criterium_value(options_);
if options_.diffuse_filter, options_.lik_init = 3; options_.qz_criterium = 1 + 1e-6; end
[~, ~, ~, terms] = dsge_likelihood(get_all_parameters(estim_params_, M_), dataset_, ...
    dataset_info, options_, M_, estim_params_, bayestopt_, prior_bounds(bayestopt_, 0), oo_);
terms = sum(reshape(terms(2:end), dataset_.nobs - options_.presample, []), 2);
printf('TERMS'); printf(' %.12g', -terms); printf('\\n');
"""


def run_dynare(path: Path, script: str) -> str:
    command = ["octave-cli", "--eval", f"dynare {path.stem} nolog;\n{script}"]
    run = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, timeout=150)
    return run.stdout + run.stderr


def dynares_terms(case: Case, folder: Path) -> list[float]:
    output = run_dynare(case.write(folder), _TERMS)
    assert "TERMS" in output, output
    return [float(word) for word in output.partition("TERMS")[2].splitlines()[0].split()]


if __name__ == "__main__":
    found = {}
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            found[name] = dynares_terms(case, Path(scratch))
    print(json.dumps(found))
