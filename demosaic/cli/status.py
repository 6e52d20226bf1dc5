"""`demosaic status`: a job's progress, from its store alone."""

import json
from typing import Annotated

import typer

from demosaic.cli.common import AsJson, print_facts
from demosaic.core.errors import DemosaicError


def status(
    output: Annotated[str, typer.Argument(help="What the job was given as its output.")],
    as_json: AsJson = False,
) -> None:
    """Show how far a job has come, and what failed."""
    from demosaic.batch.convert.status import status as convert_status
    from demosaic.batch.sweep import status as sweep_status
    from demosaic.run.stopping import stop_cleanly
    from demosaic.storage.location import Location

    location = Location.of(output)
    with stop_cleanly():
        found = convert_status(location) or sweep_status(location)
    if found is None:
        raise DemosaicError(f"No job has written to {location}. Give the path that followed its -o.")
    if as_json:
        print(json.dumps(found))
        return
    remarks = {"running": f" ({found['holder']})", "interrupted": ": the same command resumes it"}
    print_facts(
        {
            "job": found["job"],
            "state": found["state"] + remarks.get(found["state"], ""),
            found["unit"]: f"{found['done']:,} of {found['total']:,} done, {found['failed']:,} failed",
        }
    )
    for name, tiles in found.get("tiles", {}).items():
        print(f"under way: {name}, {tiles['done']:,} of {tiles['total']:,} tiles")
    for name, reason in found.get("failures", {}).items():
        print(f"failed: {name}: {reason}")
