"""The estimated_params blocks, in each of their layouts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from dsgekit.errors import suggestion
from dsgekit.language.source import Position
from dsgekit.language.syntax import Block, Expression, Fields, Name, Statement
from dsgekit.model.covariance import moment_name
from dsgekit.model.priors import FAMILIES, Prior, make_prior
from dsgekit.model.structure import Structure
from dsgekit.model.workspace import Workspace

_SHAPES = {f"{family}_pdf": family for family in FAMILIES} | {"inv_gamma_pdf": "inv_gamma1"}


@dataclass
class Estimated:
    priors: dict[str, Prior] = field(default_factory=dict)
    pairs: list[frozenset[str]] = field(default_factory=list)
    positions: dict[str, Position] = field(default_factory=dict)
    # Rows written for maximum likelihood, whose bounds do not make a proper flat prior.
    without_prior: list[str] = field(default_factory=list)


def _parameter_name(row: Fields, structure: Structure) -> str:
    if not row.keyword:
        return structure.require(row.names[0], "parameter")
    names = [structure.require(name, "shock", "variable") for name in row.names]
    for node in row.names:
        if structure.kinds[node.name] == "variable" and node.name not in structure.observables:
            raise node.position.error(
                f"'{node.name}' is neither a shock nor listed under varobs, so it has no stderr."
            )
    if len(set(names)) < len(names) or len({structure.kinds[name] for name in names}) > 1:
        raise row.position.error("a pair must be two shocks, or two observables.")
    return moment_name(structure, *names)


def _numbers(
    row: Fields, values: Sequence[Expression | None], most: int, workspace: Workspace
) -> list[float]:
    """The fields' values, with NaN for those left empty or left off."""
    if len(values) > most:
        raise row.position.error(
            "too many fields. Write: NAME, [INITIAL, [LOWER, UPPER,]] SHAPE, MEAN, SD [, P3, P4]."
        )
    numbers = [math.nan if value is None else workspace.evaluate(value).value for value in values]
    for value, number in zip(values, numbers, strict=True):
        left_out = value is None or (isinstance(value, Name) and value.name.lower() == "nan")
        if math.isnan(number) and not left_out:
            raise row.position.error("a field of this row has no value that can be computed.")
    return numbers + [math.nan] * (most - len(numbers))


def _find_shape(row: Fields) -> tuple[int, str | None]:
    for k, value in enumerate(row.values):
        if isinstance(value, Name) and value.name.lower().endswith("_pdf"):
            if value.name.lower() not in _SHAPES:
                raise value.position.error(
                    f"'{value.name}' is not a prior shape.{suggestion(value.name, _SHAPES)}"
                )
            return k, _SHAPES[value.name.lower()]
    if len(row.values) > 3 and isinstance(last := row.values[-3], Name):
        raise last.position.error(
            f"a prior shape is needed here.{suggestion(last.name + '_pdf', _SHAPES)}"
        )
    return len(row.values), None


def read_estimated(
    structure: Structure, statements: Sequence[Statement], workspace: Workspace
) -> Estimated:
    rows: dict[str, dict[str, Fields]] = {"": {}, "_init": {}, "_bounds": {}}
    for block in statements:
        if isinstance(block, Block) and block.kind.removeprefix("estimated_params") in rows:
            table = rows[block.kind.removeprefix("estimated_params")]
            if "overwrite" in block.options:
                table.clear()
            for row in block.rows:
                assert isinstance(row, Fields)
                name = _parameter_name(row, structure)
                if name in table:
                    raise row.position.error(f"'{name}' is listed twice in {block.kind}.")
                table[name] = row
    for name, row in (rows["_init"] | rows["_bounds"]).items():
        if name not in rows[""]:
            raise row.position.error(f"'{name}' is not listed in estimated_params.")

    estimated = Estimated()
    for name, row in rows[""].items():
        estimated.positions[name] = row.position
        split, family = _find_shape(row)
        if split == 2:
            raise row.position.error("give an initial value alone, or with both bounds.")
        initial, lower, upper = _numbers(row, row.values[:split], 3, workspace)
        mean, sd, third, fourth, _ = _numbers(row, row.values[split + 1 :], 5, workspace)
        if extra := rows["_init"].get(name):
            (initial,) = _numbers(extra, extra.values, 1, workspace)
        if extra := rows["_bounds"].get(name):
            lower, upper = _numbers(extra, extra.values, 2, workspace)
        if row.keyword == "stderr":
            lower = max(0.0, lower)
        elif row.keyword == "corr":
            lower, upper = max(-1.0, lower), min(1.0, upper)
            estimated.pairs.append(frozenset(node.name for node in row.names))
        if family is None:
            if not math.isfinite(upper - lower):
                estimated.without_prior.append(name)
                continue
            family, third, fourth = "uniform", lower, upper
        try:
            estimated.priors[name] = make_prior(
                name, family, (mean, sd), (third, fourth), (lower, upper), initial
            )
        except (ValueError, ArithmeticError) as error:
            raise row.position.error(f"the {family} prior of '{name}': {error}.") from None
    return estimated
