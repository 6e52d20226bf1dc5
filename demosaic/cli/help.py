"""The layout of `--help`: what a command does, examples, and then its flags under their headings.

typer's own boxes leave too little of 80 columns for the text, and show Python's names of the types.
"""

import inspect
import textwrap
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from typer.core import TyperCommand, TyperGroup

from demosaic.cli.examples import EXAMPLES, FIRST_STEPS

_WIDEST_FLAG = 21  # a longer one has its text on the next line
_OTHERS = "Other flags"


class CommandWithHelp(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [_argument_text(one) for one in self.params if not _is_flag(one)]
        needed = [f"{one.opts[-1]} {one.metavar}" for one in self.params if _is_flag(one) and one.required]
        return [*arguments, *needed, "[FLAGS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments: list[Any] = [one for one in self.params if not _is_flag(one)]
        entries = {"Arguments": [(_argument_text(one), one.help) for one in arguments]}
        _write_help(self, ctx, formatter, EXAMPLES[str(self.name)], entries)


class ProgramWithHelp(TyperGroup):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND", "..."]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        commands = [(name, str(one.help).partition("\n")[0]) for name, one in self.commands.items()]
        _write_help(self, ctx, formatter, FIRST_STEPS, {"Commands": commands})


def _write_help(
    command: Any,
    context: Any,
    formatter: Any,
    examples: Mapping[str, str],
    entries: Mapping[str, list[tuple[str, str]]],
) -> None:
    command.format_usage(context, formatter)
    formatter.write_paragraph()
    formatter.write_text(inspect.cleandoc(command.help))
    with formatter.section("Examples" if len(examples) > 1 else "Example"):
        for purpose, line in examples.items():
            formatter.write(f"  # {purpose}\n  {line}\n")
    groups = defaultdict(list, entries)
    for flag in filter(_is_flag, command.get_params(context)):
        groups[getattr(flag, "rich_help_panel", None) or _OTHERS].append((_flag_text(flag), flag.help))
    for title in sorted(groups, key=lambda title: title == _OTHERS):
        with formatter.section(title):
            widest = max(len(name) for name, _ in groups[title]) if title in entries else _WIDEST_FLAG
            for name, text in groups[title]:
                formatter.write(_entry(name, text, widest, formatter.width))


def _entry(name: str, text: str, widest: int, width: int) -> str:
    """click's own list would break a value such as grey-world-job, or a flag, at its hyphens."""
    margin = " " * (widest + 4)
    above, first = ("", f"  {name:{widest}}  ") if len(name) <= widest else (f"  {name}\n", margin)
    lines = textwrap.fill(text, width, initial_indent=first, subsequent_indent=margin, break_on_hyphens=False)
    return f"{above}{lines}\n"


def _is_flag(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _argument_text(argument: Any) -> str:
    text = argument.name.upper() + "..." * (argument.nargs != 1)
    return text if argument.required else f"[{text}]"


def _flag_text(flag: Any) -> str:
    spellings = ", ".join([*sorted(flag.opts, key=len), *flag.secondary_opts])
    return spellings if flag.is_flag else f"{spellings} {flag.metavar}"
