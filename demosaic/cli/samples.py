"""`demosaic samples`: inputs to try the other commands on."""

from typing import Annotated

import typer

from demosaic.core.terminal import printable


def samples(
    folder: Annotated[str, typer.Argument(help="Where to put them. Nothing there is replaced.")],
    kinds: Annotated[
        list[str] | None,
        typer.Argument(help="Any of raws, night, slide, photos and frame. Default: all.", show_default=False),
    ] = None,
    slide_side: Annotated[
        int,
        typer.Option(
            min=64,
            max=2**18,
            metavar="N",
            show_default=False,
            help="The slide's side in pixels. 32768 makes a gigapixel, in 1 GiB. Default: 4096.",
        ),
    ] = 4096,
) -> None:
    """Draw the sample inputs that the manual's examples use. Nothing is downloaded."""
    from demosaic.samples import write_samples

    for path, summary in write_samples(folder, kinds or [], slide_side):
        print(printable(f"{path}: {summary}"), flush=True)
