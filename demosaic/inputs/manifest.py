"""Manifests: a job's settings as YAML or JSON, with paths relative to the file."""

import os
import re
from typing import Any

from demosaic.core.errors import DemosaicError, unknown
from demosaic.inputs.text import key_name
from demosaic.inputs.written_paths import beside, expand_variables
from demosaic.inputs.yaml_document import load_yaml
from demosaic.methods.own_code import names_a_file
from demosaic.pipeline.options import names_files
from demosaic.storage.location import Location

MANIFEST_VERSION = 1
_JOBS = {"inputs": "convert", "references": "sweep"}  # by the key that each requires
_PATH_KEYS = ("inputs", "references", "reference", "output", "metrics_output", "cluster", "mosaics")
_CODE_KEYS = ("method", "methods", "metric", "metrics")


def load_manifest(path: "str | os.PathLike[str]") -> tuple[str, dict[str, Any]]:
    """The job's name, `convert` or `sweep`, and its settings, which the job's own model checks."""
    location = Location.of(path)
    document = load_yaml(location)
    if not isinstance(document, dict):
        raise DemosaicError(
            f"{location} is not a manifest. Write settings as `key: value`, one on each line."
        )
    settings = {key_name(key): value for key, value in document.items() if value is not None}
    try:
        if str(version := settings.pop("version", MANIFEST_VERSION)) != str(MANIFEST_VERSION):
            raise DemosaicError(
                f"it has version {version!r}, and this release reads version {MANIFEST_VERSION}."
            )
        job = _job(settings)
        _anchor_paths(location, settings)
    except DemosaicError as error:
        raise DemosaicError(f"{location}: {error}") from None
    return job, settings


def _job(settings: dict[str, Any]) -> str:
    if "job" in settings:
        job = key_name(settings.pop("job"))
        if job not in _JOBS.values():
            raise unknown("job", job, _JOBS.values())
        return job
    implied = [job for key, job in _JOBS.items() if key in settings]
    if len(implied) == 1:
        return implied[0]
    for key in () if implied else settings:
        if "Did you mean" in str(error := unknown("key", key, [*_JOBS, "job"])) and key != "output":
            raise error
    raise DemosaicError(
        "it must have either `inputs`, to convert mosaics, or `references`, to sweep methods."
    )


def _anchor_paths(location: Location, settings: dict[str, Any]) -> None:
    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(item) for item in value if item is not None]
        if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
            return value
        return beside(location, expand_variables(str(value)))

    def anchored_code(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored_code(item) for item in value]
        if not names_a_file(value):
            return value
        items = [anchored(item) if names_a_file(item) else item for item in value.split(",")]
        return ",".join(items)

    def anchored_results(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: anchored(folder) for name, folder in value.items()}
        if isinstance(value, list):
            return [anchored_results(item) for item in value]
        name, equals, folder = str(value).partition("=")
        return f"{name}={anchored(folder)}" if equals else value

    def anchor_weights(value: Any) -> None:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if key_name(key) == "weights" and re.search(
                r"[/\\$]|\.[A-Za-z]", str(item)
            ):  # not a built-in name
                value[key] = anchored(item)
            elif isinstance(item, dict | list):
                anchor_weights(item)

    for key, value in settings.items():
        if key in _PATH_KEYS or names_files(key, value):
            settings[key] = anchored(value)
        elif key in _CODE_KEYS:
            settings[key] = anchored_code(value)
        elif key == "results":
            settings[key] = anchored_results(value)
    if isinstance(scheduler := settings.get("scheduler"), str):
        address = expand_variables(scheduler)
        settings["scheduler"] = address if re.search(r"://|:\d+$", address) else beside(location, address)
    anchor_weights(settings)
