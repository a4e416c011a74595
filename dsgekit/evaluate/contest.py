"""The result of a contest."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.analysis.responses import Names, chosen
from dsgekit.data.dates import ordinals
from dsgekit.data.display import Item, Overview
from dsgekit.data.sample import select_dates
from dsgekit.errors import OptionError, require_known, require_switch
from dsgekit.estimation.messages import first_sentence
from dsgekit.evaluate.scored import Scored
from dsgekit.evaluate.tables import ABSOLUTE, JOINT, MEASURES, STARS, Table, cell
from dsgekit.numerics.jit import Floats

_USUAL_HORIZONS = (1, 2, 4, 8, 12)


class Contest:
    """Out-of-sample forecasts with their scores. Get one from `compare` or `open_contest`.

    Attributes
    ----------
    models : list of str
        The contestants' names.
    origins : pandas.Index
        The dates from which they forecast.
    outcomes : pandas.DataFrame
        What the forecasts are scored against, by date.
    scores : xarray.Dataset
        By (model, origin, horizon, variable): the forecast's `mean` and `sd`; its `error`, which is
        the mean less the outcome; `log_score`, `log_score_kernel` and `log_score_normal`; the
        continuous ranked probability score, `crps`; and the probability integral transform, `pit`.
        A score without a forecast or an outcome is NaN.

    Examples
    --------
    >>> contest.scores["error"].dims
    ('model', 'origin', 'horizon', 'variable')
    """

    def __init__(self, scored: Scored) -> None:
        self.models, self.origins, self.outcomes = scored.models, scored.origins, scored.outcomes
        self.scores, self._scored = scored.scores, scored

    def __repr__(self) -> str:
        sizes = self.scores.sizes
        return (
            f"<Contest of {', '.join(self.models)}: {sizes['origin']} origins from "
            f"{self.origins[0]} to {self.origins[-1]}, {sizes['horizon']} horizons, "
            f"{sizes['variable']} variables>"
        )

    def _repr_html_(self) -> str:
        table = self.table("rmsfe", self.models[0] if len(self.models) > 1 else None)
        sections = checks_of(self) | {"Accuracy": [table.title, table.starred(), STARS]}
        return Overview(repr(self).strip("<>"), sections).html()

    def diagnostics(self) -> pd.DataFrame:
        """Say whether the chains behind each forecast converged.

        Returns
        -------
        pandas.DataFrame
            By (model, origin), where chains were run: `converged`, and the parameters' lowest
            effective sample size, `ess_bulk`, and highest `r_hat`.

        Examples
        --------
        >>> contest.diagnostics().columns.tolist()
        ['converged', 'ess_bulk', 'r_hat']
        """
        rows = {key: own for key, own in self._scored.details.items() if "converged" in own}
        index = pd.MultiIndex.from_tuples(list(rows), names=["model", "origin"])
        return pd.DataFrame(list(rows.values()), index, ["converged", "ess_bulk", "r_hat"])

    def _values(
        self, measure: str, models: list[str], variables: Names
    ) -> tuple[dict[str, Floats], list[str]]:
        """For each column of a table, the scores by (model, origin, horizon); and the variables."""
        names = list(self.outcomes.columns)
        if measure not in JOINT:
            scores = self.scores[MEASURES[measure]].sel(model=models)
            names = chosen(variables, names, "variable")
            return {name: scores.sel(variable=name).to_numpy() for name in names}, names
        has = self.scores["mean"].sel(model=models).notnull().any(["origin", "horizon"]).to_pandas()
        shared = has[has.any(axis=1)].all()
        if not (names := chosen(variables, names, "variable", shared.index[shared].tolist())):
            raise OptionError("These models have no variable in common. Choose some with `models`.")
        joint = [self._scored.joint_scores(model, names, JOINT[measure]) for model in models]
        return {"joint": np.array(joint)}, names

    def table(
        self,
        measure: str = "rmsfe",
        benchmark: str | None = None,
        *,
        origins: Any = None,
        horizons: Sequence[int] | int | None = None,
        variables: Names = None,
        models: Names = None,
        one_sided: bool = False,
    ) -> Table:
        """Average a measure of accuracy over the origins, and test it against a benchmark.

        Parameters
        ----------
        measure : str
            For point forecasts "rmsfe", the root mean squared error, or "bias". For densities
            "crps", or a log score: "log_score" of the predictive mixture itself, "log_score_kernel"
            of a kernel estimate, or "log_score_normal" of one normal. "joint_log_score" and
            "joint_log_score_normal" score the `variables` together. "berkowitz" gives the p-value
            of that test of the densities' calibration.
        benchmark : str, optional
            A model's name. The others' RMSFEs and CRPSs become ratios to its own, so under 1 is
            better. Their log scores become differences, so above 0 is better. Both get the p-value
            of a Diebold-Mariano test. Bias and Berkowitz's test are never relative.
        origins : dates or dict, optional
            A span, or spans by name for a table with sub-periods. By default all.
        horizons : int or list of int, optional
            By default those of 1, 2, 4, 8 and 12 that the contest has, and its last.
        variables : str or list of str, optional
            By default all, or for a joint score those that all of the models have.
        models : str or list of str, optional
            By default all.
        one_sided : bool
            Let the test reject only where a model beats the benchmark.

        Returns
        -------
        Table
            It prints with stars, and its `frame` has the numbers.

        Examples
        --------
        >>> accuracy = contest.table("rmsfe", "AR", horizons=[1, 4])
        >>> halves = contest.table("log_score", origins={"early": ":2002Q2", "late": "2002Q3:"})
        """
        require_known([measure], MEASURES | JOINT, "measure")
        require_known([] if benchmark is None else [benchmark], self.models, "model")
        benchmark = None if measure in ABSOLUTE else benchmark
        if require_switch(one_sided, "one_sided") and benchmark is None:
            raise OptionError(
                "one_sided is for the test against a benchmark. Name one, with a measure other "
                f"than {' or '.join(ABSOLUTE)}."
            )
        last = self.scores.sizes["horizon"]
        wanted = (
            sorted({*(h for h in _USUAL_HORIZONS if h < last), last})
            if horizons is None
            else np.atleast_1d(horizons).tolist()
        )
        if not wanted or not all(h in range(1, last + 1) for h in wanted):
            raise OptionError(f"Horizons must be whole numbers from 1 to {last}, not {horizons!r}.")
        listed = sorted(chosen(models, self.models, "model"), key=lambda model: model != benchmark)
        needed = list(dict.fromkeys([*listed, benchmark or listed[0]]))
        columns, names = self._values(measure, needed, variables)
        parts, rows = origins if isinstance(origins, Mapping) else {"": origins}, {}
        for period, span in parts.items():
            places = select_dates(span, self.origins)
            spacing = int(min(np.diff(ordinals(self.origins)[places]), default=1))
            for model, horizon, name in product(listed, map(int, wanted), columns):
                own = dict(zip(needed, columns[name][:, places, horizon - 1], strict=True))
                against = None if benchmark is None or model == benchmark else own[benchmark]
                rows[period, model, horizon, name] = cell(
                    measure, own[model], against, -(-horizon // spacing), one_sided
                )
        index = pd.MultiIndex.from_tuples(rows, names=["period", "model", "horizon", "variable"])
        frame = pd.DataFrame(list(rows.values()), index, ["value", "p_value", "count"])
        relation = "differences from" if "log_score" in measure else "ratios to"
        title = measure + f" of {', '.join(names)}" * (measure in JOINT)
        title += f": {relation} {benchmark}, whose own rows are absolute" if benchmark else ""
        title += "; one-sided tests" if one_sided else ""
        return Table(title, frame if isinstance(origins, Mapping) else frame.droplevel("period"))


def checks_of(contest: Contest) -> dict[str, list[Item]]:
    """Whether its chains converged, and what to distrust, as sections of an `Overview`."""
    convergence, doubts = "No chains were run.", list(contest._scored.warning_messages())  # noqa: SLF001
    if any("converged" in own for own in contest._scored.details.values()):  # noqa: SLF001
        table = contest.diagnostics()
        short = (~table["converged"]).sum()
        verdict = f"NOT CONVERGED in {short} of" if short else "Converged in all"
        convergence = (
            f"{verdict} {len(table)} estimations with chains: lowest ESS "
            f"{table['ess_bulk'].min():.0f}, highest R-hat {table['r_hat'].max():.3f}."
        )
    briefs = [first_sentence(message) for message in doubts]
    return {"Convergence": [convergence], "Distrust": [briefs or "No estimation gave a warning."]}
