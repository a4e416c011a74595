"""Groups of options become flags, and every flag reaches the function that it is meant for."""

from dataclasses import dataclass
from typing import Annotated

import pytest
from typer import Option, Typer
from typer.testing import CliRunner

import dsgekit as dk
from dsgekit.cli.groups import Without, expand_groups


@dataclass(frozen=True)
class Chains:
    chains: Annotated[int, Option("--chains", "-c", help="How many.")] = 4
    thin: int = 1


def invoke(command, line):
    app = Typer(add_completion=False, rich_markup_mode=None)
    app.command()(expand_groups(command))
    return CliRunner().invoke(app, line)


def test_a_command_gets_its_group_as_a_record():
    got = []

    def command(group: Chains, model: str, seed: int = 0):
        got.append((group, model, seed))

    invoke(command, "nk")
    invoke(command, "--thin 3 nk -c 2 --seed 7")
    assert got == [(Chains(4, 1), "nk", 0), (Chains(2, 3), "nk", 7)]
    assert "How many." in invoke(command, "--help").output


def test_a_field_that_is_left_out_has_no_flag():
    def command(group: Annotated[Chains, Without("thin")]):
        print(group)

    assert invoke(command, "-c 2").output == "Chains(chains=2, thin=1)\n"
    assert invoke(command, "--thin 2").exit_code == 2


def test_mistakes_in_a_declaration_show_at_once():
    def twice(group: Chains, thin: int = 2): ...

    def misspelt(group: Annotated[Chains, Without("thinning")]): ...

    with pytest.raises(ValueError, match="thin"):
        expand_groups(twice)
    with pytest.raises(KeyError, match="thinning"):
        expand_groups(misspelt)


@pytest.mark.parametrize("command", ["estimate new_keynesian", "var"])
def test_shared_flags_reach_estimate(run, monkeypatch, command):
    calls = []

    def record(_, data, **options):
        calls.append((data, options))
        raise SystemExit(0)

    monkeypatch.setattr(dk, "estimate", record)
    code, *_ = run(
        f"{command} --out run --no-plots --data us_macro --sample 1970Q1:1979Q4 --mask 1975Q1 "
        "--dates 1972Q1,1973Q1 --kernel flat --bandwidth 9 --scaling thesis --one-sided "
        "--draws 11 --warmup 12 --thin 13 --chains 3 --seed 5 --repair "
        "--workers 2 --scheduler address --quiet"
    )
    ((data, options),) = calls
    expected = {
        "dates": ["1972Q1", "1973Q1"],
        "kernel": "flat",
        "bandwidth": 9.0,
        "scaling": "thesis",
        "one_sided": True,
        "draws": 11,
        "warmup": 12,
        "thin": 13,
        "chains": 3,
        "seed": 5,
        "repair": True,
        "workers": 2,
        "scheduler": "address",
        "progress": False,
    }
    assert code == 0 and {name: options[name] for name in expected} == expected
    assert len(data) == 40 and data.loc["1975Q1"].isna().all()
