"""Options that several commands share, and how they print."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from demosaic.core.errors import DemosaicError
from demosaic.core.terminal import printable


def option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


_JOB, _SENSOR, _HEADERLESS = "Running", "Sensor (each beats the file's header)", "Headerless data"

Output = Annotated[str, typer.Option("--output", "-o", help="Where to write: a path or URL.", metavar="OUT")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overwrite = Annotated[
    bool, option(_JOB, "Replace what this program wrote there before.", None, "--overwrite")
]
DryRun = Annotated[bool, option(_JOB, "Print the plan, and write nothing.", None, "--dry-run")]
Workers = Annotated[
    int | None, option(_JOB, "Local worker processes. Default: as cores and memory allow.", "N")
]
Scheduler = Annotated[str | None, option(_JOB, "A running dask scheduler, or its scheduler file.", "ADDRESS")]
Cluster = Annotated[str | None, option(_JOB, "Start the cluster that a profile describes.", "PROFILE.yaml")]
WorkerTimeout = Annotated[
    float | None, option(_JOB, "How long to wait without workers. Default: 300.", "SECONDS")
]
Part = Annotated[
    str | None, option(_JOB, "Only the Kth of N shares of the inputs, for a job array. K starts at 1.", "K/N")
]

PatternOption = Annotated[
    str | None, option(_SENSOR, "RGGB and so on; rows joined by /; or xtrans, quad-RGGB, polar...", "P")
]
BlackLevel = Annotated[str | None, option(_SENSOR, "One value, or one for each site, row by row.", "N")]
WhiteLevel = Annotated[float | None, option(_SENSOR, "Default: from the file, else from its pixels.", "N")]
Variable = Annotated[
    str | None,
    option(_SENSOR, "The array to read in HDF5, netCDF or zarr. Default: the evident one.", "PATH"),
]

Width = Annotated[int | None, option(_HEADERLESS, "Pixels in a row.", "N")]
Height = Annotated[int | None, option(_HEADERLESS, "Rows in a frame.", "N")]
Packing = Annotated[
    str | None,
    option(
        _HEADERLESS, "u8, u16le, u16be, mipi10, mipi12, mipi14, 10p, 12p, 12packed or pisp-comp1.", "NAME"
    ),
]
Bits = Annotated[int | None, option(_HEADERLESS, "Bits in use in each sample.", "N")]
Stride = Annotated[int | None, option(_HEADERLESS, "Bytes from one row to the next.", "N")]
Offset = Annotated[int | None, option(_HEADERLESS, "Bytes before the first row.", "N")]
Frames = Annotated[int | None, option(_HEADERLESS, "Frames to read.", "N")]
ByteOrder = Annotated[
    str | None, option(_HEADERLESS, "little or big; it also overrides a SER header.", "ORDER")
]


def assignments(given: list[str] | None) -> dict[str, str]:
    """The values of a repeated --param K=V."""
    pairs: dict[str, str] = {}
    for text in given or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise DemosaicError(f"--param takes NAME=VALUE, such as w1=0.5, but it is {text!r}.")
        if key in pairs:
            raise DemosaicError(f"--param {key} is given twice. Keep one.")
        pairs[key] = value
    return pairs


def print_facts(facts: Mapping[str, Any]) -> None:
    width = max(map(len, facts)) + 2
    for name, value in facts.items():
        print(printable(f"{name:{width}}{value}"))


def time_text(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(datetime.timedelta(seconds=round(seconds)))
