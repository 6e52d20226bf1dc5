"""`demosaic run`: either job, from a manifest."""

from typing import Annotated

import typer

from demosaic.cli import convert, flags, sweep


def run(
    manifest: Annotated[str, typer.Argument(help="A YAML file. Its paths are relative to it.")],
    output: Annotated[
        str | None, flags.OUTPUT.flag("--output -o", "Write here, in place of the manifest's output.", "OUT")
    ] = None,
    part: flags.Part = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    cluster: flags.Cluster = None,
    worker_timeout: flags.WorkerTimeout = None,
    overwrite: flags.Overwrite = False,
    dry_run: flags.DryRun = False,
    quiet: flags.Quiet = False,
) -> None:
    """Run the convert or sweep job that a manifest describes.

    A manifest has that command's flags as its keys. Any flag that is given here overrides its key.
    """
    given = {name: value for name, value in locals().items() if value is not None and value is not False}
    from demosaic.inputs.manifest import load_manifest
    from demosaic.run.options import PLACES

    job, settings = load_manifest(given.pop("manifest"))
    given.pop("quiet", None)
    if given.keys() & PLACES:
        settings = {key: value for key, value in settings.items() if key not in PLACES}
    (convert if job == "convert" else sweep).run_job(settings | given, quiet)
