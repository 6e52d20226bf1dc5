"""`demosaic methods`: the registry."""

import json
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from demosaic.cli.common import AsJson, print_facts
from demosaic.core.errors import DemosaicError
from demosaic.core.terminal import printable

if TYPE_CHECKING:
    from demosaic.methods import Method


def methods(
    name: Annotated[str | None, typer.Argument(help="Show this one in full.", show_default=False)] = None,
    as_json: AsJson = False,
) -> None:
    """List the methods, with their halos, parameters and fidelity to their papers."""
    from demosaic.methods import get_method, list_methods

    described = [_describe(get_method(name))] if name else []
    for each in [] if name else list_methods():
        try:
            described.append(_describe(get_method(each)))
        except DemosaicError as error:  # another package's
            print(printable(f"Warning: {error}"), file=sys.stderr)
    if as_json:
        print(json.dumps(described, indent=1))
    elif name:
        facts = described[0]
        parameters = {
            f"--param {key}": f"{each['meaning']}: {each['range']} (default {each['default']})"
            for key, each in facts["parameters"].items()
        }
        flux = {"keeps flux": "yes" if facts["keeps_flux"] else "no"}
        print_facts(
            {key: facts[key] for key in ("name", "summary", "citation", "patterns", "halo", "fidelity")}
            | flux
            | parameters
        )
    else:
        for facts in described:
            presets = "".join(f" (preset {preset})" for preset in facts["presets"])
            presets += f" (off Bayer: {', '.join(facts['other_presets'])})" * bool(facts["other_presets"])
            print(f"{facts['name']:15}{facts['summary']}{presets}")
            print(f"{'':15}halo {facts['halo']}; parameters: {', '.join(facts['parameters']) or 'none'}")
            print(f"{'':15}{facts['fidelity']}")


def _describe(method: "Method") -> dict[str, Any]:
    from demosaic.methods.registry import OTHER_PRESETS, PRESETS

    definition, defaults = method.definition, method.record()["params"]
    return {
        "name": method.name,
        "presets": [preset for preset, name in PRESETS.items() if name == method.name],
        "other_presets": [preset for preset, names in OTHER_PRESETS.items() if names[0] == method.name],
        "summary": definition.summary,
        "citation": method.citation,
        "patterns": definition.patterns,
        "halo": method.halo,
        "fidelity": str(method.fidelity),
        "keeps_flux": definition.keeps_flux,
        "parameters": {
            key: {"default": defaults[key], "range": parameter.describe(), "meaning": parameter.meaning}
            for key, parameter in definition.parameters.items()
        },
    }
