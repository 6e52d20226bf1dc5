"""What the command says of itself: help, the list of methods, and completion."""

import csv
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import demosaic
from demosaic.cli.app import app
from demosaic.cli.examples import EXAMPLES
from demosaic.cli.methods import FIGURES

COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(autouse=True)
def _eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def fits(text):
    return max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_has_an_example_and_every_flag_and_no_python(command, name):
    status, text, _ = command(*name.split(), "--help")
    assert status == 0 and fits(text)
    assert re.search(rf"(?m)^Examples?:\n  # .*\n  demosaic {name}", text)
    assert not re.search(r"\w-\n", text), "a flag or a value is broken at a hyphen"
    assert not re.search(r"<(bool|list|str|int|float)|\bNone\b|\bTEXT\b", text)
    for flag in (one for one in COMMANDS[name].params if one.param_type_name == "option") if name else ():
        assert flag.help.endswith(".") and re.search(rf"(?m)^  (-\w, )?{flag.opts[0]}\b", text)


def test_flags_stand_under_their_headings(command):
    sections = dict(re.findall(r"(?m)^(\w+).*:\n((?:  .*\n)+)", command("convert", "--help")[1]))
    assert "--flat-dark FILES" in sections["Calibration"] and "--workers N" in sections["Running"]
    assert "See --scale." in " ".join(sections["Colour"].split())
    assert re.findall(r"--\w+", sections["Other"]) == ["--help"]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_are_valid_commands(name):
    for line in EXAMPLES[name].values():
        program, given, *words = shlex.split(line)
        assert (program, given) == ("demosaic", name)
        COMMANDS[name].make_context(name, words)  # which raises if it cannot parse them


def test_methods_shows_scores_speed_and_patterns_in_eighty_columns(command):
    text = command("methods")[1]
    heading, *rows = (re.split(r"\s{2,}", line) for line in text.partition("\n\n")[0].splitlines())
    rows = {row[0]: row[1:] for row in rows}
    assert fits(text) and heading == ["Method", "Preset", "Patterns", "Kodak", "McMaster", "MP/s"]
    assert [name.rstrip("*") for name in rows] == demosaic.list_methods() and "esf*" in rows
    (fast,) = json.loads(command("methods", "fast", "--json")[1])
    assert rows["malvar"] == ["fast", "Bayer", "35.80", "34.44", f"{fast['megapixels_per_second']:g}"]
    assert (rows["linear"][0], rows["mixture"][0]) == ("any", "any of R, G and B")
    one = command("methods", "iari")[1]
    assert fits(one) and "dB on Kodak" in one


def test_the_scores_that_methods_shows_are_the_manuals():
    manual = (Path(__file__).parents[2] / "docs/methods.md").read_text()
    rows = list(csv.DictReader(FIGURES.read_text().splitlines()))
    assert sorted(row["method"] for row in rows) == sorted(demosaic.list_methods())
    for row in (row for row in rows if row["kodak"]):
        assert re.search(rf"(?m)^\| `{row['method']}` .*\| {row['kodak']} \| {row['mcmaster']} \|", manual), (
            row
        )


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("con", ["convert"]),
        ("convert a.tif --white-", ["--white-balance", "--white-level"]),
        ("convert a.tif --method mlr", ["mlri", "mlri-weighted"]),
        ("sweep a.tif --metric ssim,fs", ["ssim,fsim", "ssim,fsimc"]),
    ],
)
def test_bash_completes_commands_flags_and_values(typed, offered):
    script = f"""
        eval "$(demosaic --show-completion)"
        COMP_WORDS=(demosaic {typed}) COMP_CWORD={len(typed.split())}
        _demosaic_completion demosaic
        echo "${{COMPREPLY[@]}}"
    """
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert sorted(result.stdout.split()) == offered, result.stderr


def test_every_word_that_is_offered_is_accepted():
    from demosaic.batch.convert.options import ConvertOptions
    from demosaic.batch.sweep.options import SweepOptions

    least = {"convert": (ConvertOptions, {"inputs": "a"}), "sweep": (SweepOptions, {"references": "a"})}
    accepted = set()
    for name, (model, given) in least.items():
        context = COMMANDS[name].make_context(name, ["a", "-o", "b"])
        for flag in COMMANDS[name].params:
            for word in (item.value for item in flag.shell_complete(context, "")):
                model.parse(given | {"output": "b", flag.name: word})
                accepted.add(word)
    assert {"quad-GRBG", "mipi12", "prophoto", "tiff", "crt1996", "best"} < accepted
