"""A job's own state in the store: what it is doing, and what failed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from demosaic.batch.convert.earlier import contents, in_the_way
from demosaic.batch.convert.ledger import check_version
from demosaic.batch.convert.outputs import STATE, Outputs
from demosaic.batch.convert.recipe import FORMAT_VERSION, Recipe
from demosaic.core.errors import DemosaicError
from demosaic.storage.datasets import dataset_attributes, dataset_format, remove_dataset, write_dataset
from demosaic.storage.location import Location

if TYPE_CHECKING:
    import xarray as xr

JOB_ATTRIBUTE = "demosaic_job"


def metrics_location(recipe: Recipe) -> Location:
    options = recipe.options
    return (
        Location.of(options.metrics_output, options.storage_options)
        if options.metrics_output
        else recipe.outputs.metrics
    )


def check_output(recipe: Recipe, inputs: Sequence[Location], metrics: Location) -> None:
    """Refuse a folder or dataset that is someone else's."""
    outputs = recipe.outputs
    if outputs.is_folder:
        details, names = outputs.root.info(), contents(outputs.root)
        if (details and details["type"] != "directory") or (names and STATE not in names):
            raise in_the_way(outputs.root)
    for location in inputs:
        if location.url.startswith(f"{outputs.root.url}/"):
            raise DemosaicError(
                f"The input {location} lies inside the output {outputs.root}. Choose another output."
            )
    if metrics.contains(outputs.root) or (not outputs.is_folder and outputs.root.contains(metrics)):
        raise DemosaicError(
            f"The metrics {metrics} and the output {outputs.root} overlap. Name another place for one."
        )
    dataset_format(metrics)
    details = metrics.info()
    if (
        details
        and (details["type"] != "directory" or contents(metrics))
        and not _is_our_dataset(recipe, metrics)
    ):
        raise in_the_way(metrics)


def _is_our_dataset(recipe: Recipe, metrics: Location) -> bool:
    job = read_job(recipe.outputs.state)
    if job and not job["finished"] and job["metrics"] == str(metrics):
        return True  # perhaps half written
    try:
        return dataset_attributes(metrics).get(JOB_ATTRIBUTE) == "convert"
    except DemosaicError:
        return False


def read_job(state: Location) -> dict[str, Any] | None:
    job = (state / "job.json").read_json()
    if job is not None:
        check_version(job, state / "job.json")
    return job


def begin_job(recipe: Recipe, names: Sequence[str]) -> None:
    """From here on, no earlier metrics or failures pass for this job's."""
    (recipe.outputs.state / "job.json").write_json(_job(recipe, names, finished=False))
    (recipe.outputs.state / "failures").remove()
    remove_dataset(metrics_location(recipe))


def finish_job(recipe: Recipe, names: Sequence[str], dataset: "xr.Dataset") -> None:
    write_dataset(dataset, metrics_location(recipe))
    (recipe.outputs.state / "job.json").write_json(_job(recipe, names, finished=True))


def is_finished(recipe: Recipe, names: Sequence[str]) -> bool:
    """Whether the last job here was this one, and stored its metrics."""
    last, this = read_job(recipe.outputs.state) or {}, _job(recipe, names, finished=True)
    same = all(last.get(key) == this[key] for key in ("finished", "images", "metrics"))
    return same and metrics_location(recipe).exists()


def _job(recipe: Recipe, names: Sequence[str], *, finished: bool) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "finished": finished,
        "overwrite": recipe.options.overwrite,
        "settings": recipe.settings,
        "metrics": str(metrics_location(recipe)),
        "images": list(names),
    }


def record_failure(outputs: Outputs, name: str, reason: str) -> None:
    failure = {"format_version": FORMAT_VERSION, "image": name, "reason": reason}
    (outputs.state / "failures" / f"{name}.json").write_json(failure)
