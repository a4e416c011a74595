"""What the results of local VARs share: their weights, and robust bands."""

from functools import cached_property

import numpy as np

from dsgekit.data.dates import Date
from dsgekit.estimation.remedies import checked_dates, is_robust
from dsgekit.estimation.smoothing_bias import supporting_dates
from dsgekit.numerics.jit import Floats
from dsgekit.var.draws import VarDraws
from dsgekit.var.estimates import VarEstimates
from dsgekit.var.local.robust import RobustBands, to_points
from dsgekit.var.posterior import Block

_DRAWS_FOR_A_CENTRE = 2000


class LocalEstimates(VarEstimates):
    def _centre(self, place: int) -> Floats:
        date, total, count = self.design.dates[place], 0.0, 0
        for block in self.blocks(_DRAWS_FOR_A_CENTRE):
            draws = self._draw(date, block.rows, self._rng(date, block, 0)).head(block.wanted)
            total, count = total + to_points(draws).sum(axis=0), count + block.wanted
        return np.asarray(total) / count

    @cached_property
    def _robust(self) -> RobustBands:
        return RobustBands(self.design, self.weighting, self._centre)

    def _adjusted(self, date: Date, draws: VarDraws, block: Block) -> VarDraws:
        if not is_robust(self.settings):
            return draws
        place, rng = self.design.dates.get_loc(date), self._rng(date, block, 2)
        return self._robust.moved(place, draws, self.model.stable, rng)

    def advice(self) -> list[str]:
        if is_robust(self.settings) or not self.drifts:
            return []
        dates, known = self.design.dates, set(map(self.design.dates.get_loc, self.dates))
        places = [
            place
            for place in checked_dates(sorted(known))
            if known.issuperset(supporting_dates(self.weighting, [place]))
        ]
        if not places:
            return []
        return self._robust.advice(places, lambda k: self.moments(dates[k])[1], self.parameters)
