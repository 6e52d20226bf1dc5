"""`demosaic status`: a job's progress, from its store alone."""

import json
from typing import Annotated, Any

import typer

from demosaic.cli.flags import OUTPUT, AsJson
from demosaic.cli.printing import print_facts
from demosaic.core.errors import DemosaicError, count_text
from demosaic.core.terminal import printable


def status(
    output: Annotated[str, typer.Argument(help="What the job was given as its output.")],
    verify: Annotated[
        bool,
        OUTPUT.flag("--verify", "Read every image back against its checksums, and exit with 1 on damage."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show how far a job has come, what failed, and whether its images are still whole."""
    from demosaic.batch.convert.status import status as convert_status
    from demosaic.batch.sweep import status as sweep_status
    from demosaic.run.stopping import stop_cleanly
    from demosaic.storage.location import Location

    location = Location.of(output)
    with stop_cleanly():
        found = convert_status(location, verify) or sweep_status(location)
    if found is None:
        raise DemosaicError(f"No job has written to {location}. Give the path that followed its -o.")
    if as_json:
        print(json.dumps(found))
    else:
        _print_status(found)
    if verify and found.get("damage"):
        raise typer.Exit(1)


def _print_status(found: dict[str, Any]) -> None:
    remarks = {"running": f" ({found['holder']})", "interrupted": ": the same command resumes it"}
    print_facts(
        {
            "job": found["job"],
            "state": found["state"] + remarks.get(found["state"], ""),
            found["unit"]: f"{found['done']:,} of {found['total']:,} done, {found['failed']:,} failed",
        }.items()
    )
    for name, tiles in found.get("tiles", {}).items():
        print(printable(f"under way: {name}, {tiles['done']:,} of {tiles['total']:,} tiles"))
    for name, reason in found.get("failures", {}).items():
        print(printable(f"failed: {name}: {reason}"))
    for name, faults in found.get("damage", {}).items():
        for fault in faults:
            print(printable(f"damaged: {name}: {fault}"))
    if found.get("damage"):
        print("Delete any file that fails its checksum. The job's own command then repairs the images.")
    if unverified := found.get("unverified"):
        print(f"Only the sizes were checked of {count_text(unverified, 'image')} with no checksums.")
