"""`demosaic run`: either job, from a manifest."""

from typing import Annotated

import typer

from demosaic.cli import common, convert, sweep

_PLACES = ("workers", "scheduler", "cluster")


def run(
    manifest: Annotated[str, typer.Argument(help="A YAML file. Its paths are relative to it.")],
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="In place of its output.", metavar="OUT")
    ] = None,
    part: common.Part = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    cluster: common.Cluster = None,
    worker_timeout: common.WorkerTimeout = None,
    overwrite: common.Overwrite = False,
    dry_run: common.DryRun = False,
) -> None:
    """Run the convert or sweep job that a manifest describes. These flags beat its keys."""
    flags = {name: value for name, value in locals().items() if value is not None and value is not False}
    from demosaic.inputs.manifest import load_manifest

    job, settings = load_manifest(flags.pop("manifest"))
    if flags.keys() & _PLACES:
        settings = {key: value for key, value in settings.items() if key not in _PLACES}
    (convert if job == "convert" else sweep).run_job(settings | flags)
