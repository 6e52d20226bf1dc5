"""`demosaic methods`: the registry, with each method's scores and speed."""

import csv
import functools
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from demosaic.cli import completion
from demosaic.cli.flags import AsJson
from demosaic.cli.printing import print_facts, print_table
from demosaic.core.errors import DemosaicError
from demosaic.core.terminal import printable
from demosaic.report.layout import Table

if TYPE_CHECKING:
    from demosaic.methods import Method

# Measured by jobs/score_methods.py and jobs/bench_kernels.py.
FIGURES = Path(__file__).with_name("figures.csv")
_FORMATS = {"kodak": ".2f", "mcmaster": ".2f", "megapixels_per_second": "g"}
_SENSORS = {"Bayer": "RGGB", "X-Trans": "xtrans", "quad": "quad-RGGB"}
_KEY = (
    "Kodak and McMaster are two sets of photographs. Their columns give the mean CPSNR in dB, where higher "
    "is closer to the truth. MP/s is megapixels a second on one core of our test machine. A * marks a method "
    "that only approximates its paper. For a method's source and parameters, run: demosaic methods NAME"
)


def methods(
    name: Annotated[
        str | None,
        typer.Argument(
            help="Show this method or preset in full.",
            autocompletion=completion.completer(completion.methods),
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the methods, with their scores, speeds and patterns."""
    from demosaic.methods import get_method, list_methods

    chosen = [get_method(name)] if name else []
    for each in [] if name else list_methods():
        try:
            chosen.append(get_method(each))
        except DemosaicError as error:  # another package's
            print(printable(f"Warning: {error}"), file=sys.stderr)
    if as_json:
        print(json.dumps(list(map(describe, chosen)), indent=1))
    elif name:
        _print_one(describe(chosen[0]))
    else:
        _print_all(chosen)


def describe(method: "Method") -> dict[str, Any]:
    from demosaic.methods.registry import PRESET_CHOICES

    definition, defaults = method.definition, method.record()["params"]
    return {
        "name": method.name,
        "presets": _presets(method),
        "other_presets": [preset for preset, names in PRESET_CHOICES.items() if method.name in names[1:]],
        "summary": definition.summary,
        "citation": method.citation,
        "patterns": definition.patterns,
        "halo": method.halo,
        "fidelity": str(method.fidelity),
        "keeps_flux": definition.keeps_flux,
        **_figures(method.name),
        "parameters": {
            key: {"default": defaults[key], "range": parameter.describe(), "meaning": parameter.meaning}
            for key, parameter in definition.parameters.items()
        },
    }


def _print_all(chosen: list["Method"]) -> None:
    from demosaic.core.cfa import parse_pattern
    from demosaic.methods.registry import PRESETS, preset_for

    rows = [
        [
            method.name + "*" * (method.fidelity.status == "approximate"),
            ", ".join(_presets(method)),
            _patterns(method),
            *_cells(_figures(method.name)),
        ]
        for method in chosen
    ]
    elsewhere = ", ".join(f"{name} is {preset_for(name, parse_pattern('xtrans'))}" for name in PRESETS)
    note = f"A preset chooses by the pattern: on X-Trans, {elsewhere}. {_KEY}"
    print_table(Table("", ["Method", "Preset", "Patterns", "Kodak", "McMaster", "MP/s"], rows, 3, note))


def _print_one(facts: dict[str, Any]) -> None:
    rows = {key: facts[key] for key in ("name", "summary", "citation", "patterns", "fidelity")}
    kodak, mcmaster, speed = _cells(facts)
    if facts["kodak"]:
        rows["mean CPSNR"] = f"{kodak} dB on Kodak, and {mcmaster} dB on McMaster"
    if facts["megapixels_per_second"]:
        rows["speed"] = f"{speed} megapixels a second on one core"
    rows |= {"halo": f"{facts['halo']} pixels", "keeps flux": "yes" if facts["keeps_flux"] else "no"}
    for key, each in facts["parameters"].items():
        rows[f"--param {key}"] = f"{each['meaning']}: {each['range']} (default {each['default']})"
    print_facts([(key, value) for key, value in rows.items() if value], keep_rows_whole=False)


def _presets(method: "Method") -> list[str]:
    from demosaic.methods import PRESETS

    return [preset for preset, name in PRESETS.items() if name == method.name]


def _patterns(method: "Method") -> str:
    """In fewer words than its definition has, found by trying some."""
    from demosaic.core.cfa import parse_pattern

    def fits(pattern: str) -> bool:
        return method.definition.fits(parse_pattern(pattern))

    if fits("bands-4x4"):
        return "any"
    if fits("RGB/GBR/BRG"):
        return "any of R, G and B"
    return ", ".join(sensor for sensor, pattern in _SENSORS.items() if fits(pattern))


def _figures(name: str) -> dict[str, float | None]:
    row = _stored_figures().get(name, {})
    return {key: float(row[key]) if row.get(key) else None for key in _FORMATS}


@functools.cache
def _stored_figures() -> dict[str, dict[str, str]]:
    return {row["method"]: row for row in csv.DictReader(FIGURES.read_text().splitlines())}


def _cells(figures: dict[str, Any]) -> list[str]:
    return ["-" if figures[key] is None else format(figures[key], style) for key, style in _FORMATS.items()]
