"""Times Dynare's log posterior, on Octave."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import scipy.io

COMMAND = """
estimation(datafile=series, mode_compute=0, mh_replic=0, fast_kalman_filter, nograph,
           plot_priors=0);
"""
SCRIPT = """
dynare timed nolog;
options_.qz_criterium = 1 - 1e-6;
point = get_all_parameters(estim_params_, M_);
bounds = prior_bounds(bayestopt_, 0);
evaluate = @() dsge_likelihood(point, dataset_, dataset_info, options_, M_, estim_params_, ...
                               bayestopt_, bounds, oo_);
for k = 1:{calls}, tic; value = evaluate(); seconds(k) = toc; end
printf('RESULT'); printf(' %.8f', -value, seconds);
"""


def time_dynare(model_text: str, data: pd.DataFrame, calls: int) -> tuple[float, list[float]]:
    """Its log posterior at the initial values, and the seconds that each call takes."""
    command = ["octave-cli", "--eval", SCRIPT.format(calls=calls)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "timed.mod").write_text(model_text + COMMAND)
        scipy.io.savemat(Path(folder, "series.mat"), data.to_dict("list"), oned_as="column")
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if "RESULT" not in run.stdout:
        raise SystemExit(run.stdout + run.stderr)
    value, *seconds = map(float, run.stdout.rpartition("RESULT")[2].split())
    return value, seconds
