"""The result of an estimation. Most of its methods are in the classes that it builds on."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from dsgekit.data.display import Overview
from dsgekit.errors import OptionError, require_count, warn_of
from dsgekit.estimation.drift_screen import DriftScreen, screen_for_drift
from dsgekit.estimation.estimates import Estimates
from dsgekit.fit.commands import PythonCalls, ShellCommands
from dsgekit.fit.drift import Drift, as_test
from dsgekit.fit.drift_in_words import why_no_screen
from dsgekit.fit.overview import overview
from dsgekit.fit.without_drift import WithoutDrift
from dsgekit.var.estimates import VarEstimates
from dsgekit.var.identification.schemes import by_proxy, make_identification


class Fit(Drift):
    """Posterior draws for each date. Get one from `estimate` or `open_run`.

    Print it, or show it in a notebook, to see whether it converged, what drifts, what to distrust
    and what to run next. What it says of drift comes from `constancy_test` or `without_drift` once
    you have called either. Until then it is a screen: the largest gap between two dates, against
    what the bands allow by chance over all the pairs of dates and all the parameters.

    Methods that draw random numbers take a `seed`, which defaults to the run's.

    Attributes
    ----------
    dates : pandas.Index
        Those that have an estimate. With fixed parameters, the sample's last.
    model : Model or VAR
        As it was estimated, with any held values.
    data : pandas.DataFrame
        The sample.
    settings : dict
        The options of `estimate` that were in force, with the seed.
    failures : dict
        By date, the reason why it has no estimate.
    variables : tuple of str
        All that results can be asked for.
    observables : tuple of str
        Those that have data.
    shocks : tuple of str
        For a VAR, as they are identified.

    Examples
    --------
    >>> fit.shocks
    ('eta_r', 'eta_g', 'eta_z')
    >>> paths = fit.mean[["r_pi", "sd_eta_r"]]
    """

    def __init__(self, estimates: Estimates) -> None:
        super().__init__(estimates)
        self.model, self.failures = estimates.model_as_fitted(), estimates.failures
        self.variables, self.shocks = estimates.variables, estimates.shocks
        self.observables = estimates.observables
        self.data, self.settings = estimates.inputs.data.copy(), dict(estimates.settings)
        self._commands = PythonCalls()

    @cached_property
    def _screen(self) -> DriftScreen | None:
        with threadpool_limits(1):
            return None if why_no_screen(self._estimates) else screen_for_drift(self._estimates)

    def __repr__(self) -> str:
        return overview_of(self).text()

    def _repr_html_(self) -> str:
        return overview_of(self).html()

    def identify(
        self,
        scheme: str | None = None,
        *,
        order: Sequence[str] | None = None,
        signs: Mapping[str, Mapping[str, Any]] | None = None,
        periods: int = 1,
        reweight: bool = True,
        proxy: Any = None,
        shock: str | None = None,
        variable: str | None = None,
        bandwidth: float | None = None,
    ) -> "Fit":
        """The same fit of a VAR, with its shocks identified in another way.

        Give a `scheme`, `signs` or a `proxy`. Nothing is estimated again.

        Parameters
        ----------
        scheme : {"recursive", "long_run"}, optional
            With "recursive" a shock moves no earlier variable on impact. With "long_run" it leaves
            no earlier variable's cumulated response. Shocks take the variables' names.
        order : list of str, optional
            The variables' order for a scheme; by default the data's.
        signs : dict, optional
            Shocks by name, with the signs of their responses over the first `periods`, such as
            ``{"policy": {"r": "+", "infl": "0"}}``. A variable may have them by horizon: ``{0: "0",
            "1:4": "-", "long_run": "0"}``. A unit shock moves the first response that has a "+" or
            "-" by one.
        periods : int
            For how many periods the signs hold, from the impact on.
        reweight : bool
            Zeros have the importance weights of Arias, Rubio-Ramirez and Waggoner. With False these
            only choose among each draw's rotations, and the draws count equally.
        proxy : pandas.Series, optional
            A dated series that moves with one shock and with no other. It may cover part of the
            sample. One that is more frequent than the data is summed.
        shock : str, optional
            The name to give the proxy's shock.
        variable : str, optional
            That of the proxy's first stage, which a unit shock moves by one. By default, the one
            whose errors the proxy explains best.
        bandwidth : float, optional
            Of the proxy's regressions; by default the fit's. ``math.inf`` pools all dates.

        Returns
        -------
        Fit
            Whose responses, decompositions and report use the new shocks.

        Examples
        --------
        >>> policy = var_fit.identify(signs={"policy": {"tbill": "+", "inflation": "-"}}, periods=2)
        >>> policy.shocks[0]
        'policy'
        """
        estimates = self._var("identify")
        if all(own is None for own in (proxy, shock, variable, bandwidth)):
            chosen = make_identification(
                estimates.variables, scheme, order, signs, periods, reweight
            )
        else:
            chosen = by_proxy(estimates.design, proxy, shock, variable, bandwidth)
            if periods != 1 or any(own is not None for own in (scheme, order, signs)):
                raise OptionError("A proxy takes no scheme, order, signs or periods.")
        identified = estimates.identified(chosen)
        warn_of(identified.proxy_warnings(self.dates))
        fit = Fit(identified)
        fit._tests, fit._commands = dict(self._tests), self._commands
        return fit

    def identification(self, *, dates: Any = None, draws: int = 1000) -> pd.DataFrame:
        """How well a VAR's shocks are identified at each date.

        Parameters
        ----------
        dates : dates, optional
            A date, a span "FIRST:LAST[:STEP]" or a list of these; by default all.
        draws : int
            How many draws to try the restrictions on.

        Returns
        -------
        pandas.DataFrame
            By date. For a proxy, its first stage: the effective ``observations``, the
            ``correlation``, ``F``, ``robust_F``, and whether it is ``weak``. Otherwise the share of
            the ``draws`` that are ``identified``. With zeros, also the share of rotations
            ``accepted`` for their signs, the effective number of ``rotations`` that a draw chooses
            from, and ``ess``, that of the draws.

        Examples
        --------
        >>> policy = var_fit.identify(signs={"policy": {"tbill": "+", "inflation": "-"}})
        >>> list(policy.identification(dates="1980Q1", draws=100))
        ['draws', 'identified']
        """
        estimates = self._var("identification")
        return estimates.strength(estimates.chosen(dates), require_count(draws, "draws"))


def overview_of(fit: Fit, simulated: WithoutDrift | None = None) -> Overview:
    given = {simulated.drifting_shocks: as_test(simulated)} if simulated else {}
    return overview(fit._estimates, fit._screen, fit._tests | given, fit._commands)  # noqa: SLF001


def on_the_command_line(fit: Fit, run: Path, typed: Sequence[str] | None = None) -> Fit:
    """From now on it proposes commands in place of Python calls."""
    kind = "var" if isinstance(estimates_of(fit), VarEstimates) else "estimate"
    fit._commands = ShellCommands(run, typed or [kind, "..."])  # noqa: SLF001
    return fit


def estimates_of(fit: Fit) -> Estimates:
    """A function, because every member of `Fit` without an underscore is public for good."""
    return fit._estimates  # noqa: SLF001
