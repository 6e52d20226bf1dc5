"""Reads YAML and JSON as people write them, within bounds: manifests, and profiles of clusters."""

import re
from typing import Any

import yaml

from demosaic.core import limits
from demosaic.core.errors import DemosaicError
from demosaic.inputs.text import key_name, read_text
from demosaic.storage.location import Location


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
