"""Manifests: a job's settings as YAML or JSON, with paths relative to the file."""

import os
import re
from typing import Any

import yaml

from demosaic.core import limits
from demosaic.core.errors import DemosaicError, unknown
from demosaic.inputs.text import beside, expand_variables, key_name, read_text
from demosaic.methods.own_code import names_a_file
from demosaic.pipeline.options import names_files
from demosaic.storage.location import Location

MANIFEST_VERSION = 1
_JOBS = {"inputs": "convert", "references": "sweep"}  # by the key that each requires
_PATH_KEYS = ("inputs", "references", "reference", "output", "metrics_output", "cluster", "mosaics")
_CODE_KEYS = ("method", "methods", "metric", "metrics")


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Safe YAML that refuses a repeated key, and reads numbers and dates as people mean them."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value:
            if (name := key_name(key.value)) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value!r} is given twice", problem_mark=key.start_mark
                )
            seen.add(name)
        return super().construct_mapping(node, deep)

    def construct_integer(self, node: yaml.ScalarNode) -> int | str:
        # YAML 1.1 reads 064 as octal and 1:30 as 90. As text, they stay right as names and as numbers.
        return node.value if re.match(r"[-+]?0\d|.*[:_]", node.value) else self.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_integer)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _Loader.construct_yaml_str)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), "-+0123456789"
)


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


def load_yaml(location: Location) -> Any:
    """A YAML or JSON document of bounded size and nesting."""
    text = read_text(location, limits.MANIFEST_BYTES).replace("\xa0", " ")
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs
    try:
        _check_size(location, text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        lines = text.rstrip().split("\n")
        line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
        problem = re.sub(r"(tag|alias) ['\"].*", r"\1", str(error.problem))  # it may be a password
        remedy = "Check the line, and quote any value that has * ! : # or brackets in it."
        if "\t" in lines[line]:
            remedy = "Indent with spaces, not tabs."
        raise DemosaicError(f"{location}, line {line + 1}: {problem}. {remedy}") from None
    except DemosaicError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise DemosaicError(f"{location} is not valid YAML: {str(error).splitlines()[0]}.") from None


def _check_size(location: Location, text: str) -> None:
    """Count nesting and values on the parser's events, before aliases can multiply them."""
    count = 0
    opened: list[tuple[str | None, int]] = []  # each anchor, and the count before it
    anchored: dict[str | None, int] = {}
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            recursive = any(anchor == event.anchor for anchor, _ in opened)
            count += limits.MANIFEST_VALUES if recursive else anchored.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            anchored[anchor] = count - before
        count += 1
        if len(opened) > limits.MANIFEST_DEPTH or count > limits.MANIFEST_VALUES:
            raise DemosaicError(
                f"{location} is past the limits of {limits.MANIFEST_DEPTH} levels of nesting and "
                f"{limits.MANIFEST_VALUES:,} values, counting what aliases repeat. Simplify it."
            )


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
