"""The flags for stated equations."""

import pytest
from typer import BadParameter

import loeve
from loeve.cli import physics


def test_the_flags_reach_the_model_and_its_unknowns_are_printed(run):
    log = loeve.datasets.tanks(200)
    log.to_csv("log.csv", index=False)
    known = {"upper": "k*u - flow(upper)", "lower": "flow(upper) - c*sqrt(lower)"}
    flags = " ".join(f"--known '{name}={text}' --depends {name}=" for name, text in known.items())
    printed = run(
        f"fit log.csv --outputs h2 --inputs u --time t --model ode -o m.loeve --hidden upper,lower {flags} "
        "--parameter k=0.1,c=0.05 --function flow --measured h2=lower --initial upper=1 --bounds k=0:1"
    ).out
    model = loeve.load("m.loeve")
    stated = {"known": known, "parameters": {"k": 0.1, "c": 0.05}, "measured": {"h2": "lower"}}
    assert (
        stated | {"functions": ["flow"], "initial": {"upper": [1.0]}}
    ).items() <= model.get_params().items()
    assert model.states_ == ["h2", "upper", "lower"]
    assert "k = 0.0" in printed
    assert "flow(upper) is learnt" in printed


def test_hidden_states_are_counted_named_or_guessed():
    assert physics.hidden(["2"]) == 2
    assert physics.hidden(["a,b", "c"]) == ["a", "b", "c"]
    assert physics.hidden(["a=1,b=-2e3"]) == {"a": 1.0, "b": -2000.0}
    for mistake in ("1.5", "a=x", "a=1,b"):
        with pytest.raises(BadParameter):
            physics.hidden([mistake])
