"""Writes the parts of the manual that the code already knows: flags, functions, parameters and citations.

A page marks such a part with the comments of `_PART`, and everything between them is replaced.
"""

import argparse
import inspect
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import typer
from manual_examples import DOCS

import demosaic
from demosaic.cli.app import app
from demosaic.cli.examples import EXAMPLES

_PART = re.compile(r"(<!-- jobs/manual_pages.py writes the (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TOPICS = {
    "Arrays": ["demosaic", "mosaic"],
    "Lazy files": ["open_mosaic", "develop", "write_image"],
    "Jobs": ["convert", "sweep", "open_sweep", "write_report"],
    "Methods": [
        *("list_methods", "get_method", "Method"),
        *("numpy_method", "stencil_method", "Parameter", "check_halo"),
    ],
    "Errors": ["DemosaicError", "JobStopped"],
}
_NEVER_CALLED = {"Method", *_TOPICS["Errors"]}
_WIDEST_SIGNATURE = 80


def commands() -> Iterator[str]:
    program: Any = typer.main.get_command(app)
    for name, command in program.commands.items():
        usage = " ".join(command.collect_usage_pieces(None))
        yield from (f"## {name}", _code("text", f"demosaic {name} {usage}"), inspect.cleandoc(command.help))
        yield _code("console", "\n".join(f"# {why}\n$ {line}" for why, line in EXAMPLES[name].items()))
        groups = defaultdict(list)
        for one in command.params:
            if one.param_type_name == "option":
                spelled = ", ".join(f"`{each}`" for each in (*one.opts, *one.secondary_opts))
                shown = spelled if one.is_flag else f"{spelled[:-1]} {one.metavar}`"
                groups[one.rich_help_panel or "Flag"].append([shown, _flags_as_code(one.help)])
            else:
                groups["Argument"].append([f"`{one.name.upper()}`", _flags_as_code(one.help)])
        yield from (_table([title, "Meaning"], rows) for title, rows in groups.items())


def functions() -> Iterator[str]:
    listed = {name for names in _TOPICS.values() for name in names} | {"metrics", "stencil", "__version__"}
    if unlisted := set(demosaic.__all__) - listed:
        raise SystemExit(f"Add {', '.join(sorted(unlisted))} to _TOPICS in {__file__}.")
    for topic, names in _TOPICS.items():
        yield f"## {topic}"
        for name in names:
            yield f"### `{name}`"
            if name not in _NEVER_CALLED:
                yield _code("text", _signature(f"demosaic.{name}", getattr(demosaic, name)))
            yield from _docstring(getattr(demosaic, name), "sweep" if name == "sweep" else "convert")
    yield from ("## Metrics", *_docstring(demosaic.metrics))
    metrics = {name: getattr(demosaic.metrics, name) for name in demosaic.metrics.__all__}
    rows = ([f"`{name}({', '.join(_arguments(one))})`", one.__doc__] for name, one in metrics.items())
    yield _table(["In `demosaic.metrics`", "Result"], rows)


def parameters() -> Iterator[str]:
    takers = defaultdict(list)
    for method in _built_in():
        for name, one in method.definition.parameters.items():
            default = f"{one.default:g}" if isinstance(one.default, float) else str(one.default)
            meaning = f"{one.meaning[0].upper()}{one.meaning[1:]}: {one.describe()}"
            takers[f"`{name}`", default, meaning].append(method.name)
    rows = ([_names(names), *row] for row, names in takers.items())
    yield _table(["Methods", "Parameter", "Default", "Meaning"], rows)


def citations() -> Iterator[str]:
    cited = defaultdict(list)
    for method in _built_in():
        if method.fidelity.status != "original" and re.search(r"\d{4}", method.citation):
            cited[method.citation].append(method.name)
    yield _table(["Source", "Methods"], ([source, _names(cited[source])] for source in sorted(cited)))


PARTS: dict[str, Callable[[], Iterator[str]]] = {
    part.__name__: part for part in (commands, functions, parameters, citations)
}


def _built_in() -> list[demosaic.Method]:
    methods = map(demosaic.get_method, demosaic.list_methods())
    return [method for method in methods if method.fidelity.status != "external"]


def _arguments(function: Callable[..., Any]) -> list[str]:
    """Without their types, which `help` and an editor show."""
    signature = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    return str(inspect.Signature(bare))[1:-1].split(", ")


def _signature(name: str, function: Callable[..., Any]) -> str:
    arguments = _arguments(function)
    line = f"{name}({', '.join(arguments)})"
    lines = "".join(f"    {one},\n" for one in arguments)
    return line if len(line) <= _WIDEST_SIGNATURE else f"{name}(\n{lines})"


def _docstring(documented: Any, command: str = "") -> Iterator[str]:
    """Its keywords are only named, since they are flags of `command` and are explained there."""
    for paragraph in re.split(r"\n\n+", inspect.getdoc(documented) or ""):
        heading, _, body = paragraph.partition(":\n")
        entries = [entry.split(": ", 1) for entry in re.split(r"\n(?= {4}\S)", body)]
        if heading == "Keyword Args":
            names = _names(name.strip() for name, _ in entries)
            yield f"It takes these [options](options.md#{command}) as keywords: {names}."
        elif heading in ("Args", "Raises"):
            rows = ([f"`{name.strip()}`", text] for name, text in entries)
            yield _table(["Argument", "Meaning"] if heading == "Args" else ["It raises", "When"], rows)
        else:
            yield paragraph


def _flags_as_code(text: str) -> str:
    return re.sub(r"(?<![\w`])--[a-z][a-z-]*", r"`\g<0>`", text)


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _code(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in [headings, *rows])
    first, *others = (f"| {' | '.join(row)} |" for row in cells)
    return "\n".join([first, "|---" * len(headings) + "|", *others])


def _filled(part: re.Match[str]) -> str:
    return "\n\n".join([part[1].strip(), *PARTS[part[2]](), part[3]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a page is stale")
    checks = parser.parse_args().check
    for page in sorted(DOCS.glob("*.md")):
        text = page.read_text("utf-8")
        if (fresh := _PART.sub(_filled, text)) != text:
            if checks:
                sys.exit(f"docs/{page.name} is out of date. Run: python jobs/manual_pages.py")
            page.write_text(fresh, "utf-8")
            print(f"Wrote docs/{page.name}")


if __name__ == "__main__":
    main()
