"""How a keyword option becomes a flag, and the flags that several commands share."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from demosaic.api.keywords import ConvertKeywords, JobKeywords, ReadingKeywords, meanings
from demosaic.cli import completion
from demosaic.core.errors import DemosaicError


@dataclass(frozen=True)
class FlagGroup:
    """A heading of `--help`, whose flags are explained as these keywords are."""

    title: str
    keywords: type

    def value(self, name: str, metavar: str, choices: completion.Choices | None = None) -> Any:
        return self.flag(_spelled(name), self._meaning(name), metavar, choices)

    def switch(self, name: str) -> Any:
        return self.flag(_spelled(name), self._meaning(name))

    def on_by_default(self, name: str) -> Any:
        return self.flag(f"{_spelled(name)}/{_spelled(f'no_{name}')}", self._meaning(name))

    def flag(
        self, spellings: str, text: str, metavar: str | None = None, choices: completion.Choices | None = None
    ) -> Any:
        """One with a text of its own, which need not be a keyword."""
        return typer.Option(
            *spellings.split(),
            help=text,
            metavar=metavar,
            rich_help_panel=self.title,
            show_default=False,
            autocompletion=completion.completer(choices) if choices else None,
        )

    def _meaning(self, name: str) -> str:
        return re.sub(r"`(\w+)`", lambda other: _spelled(other[1]), meanings(self.keywords)[name])


def _spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


OUTPUT = FlagGroup("Output", ConvertKeywords)
SENSOR = FlagGroup("Input (these override what the file states)", ReadingKeywords)
_HEADERLESS = FlagGroup("Input without a header", ReadingKeywords)
RUNNING = FlagGroup("Running", JobKeywords)

Output = Annotated[str, OUTPUT.flag("--output -o", "Where to write: a path or a URL.", "OUT")]
AsJson = Annotated[bool, OUTPUT.flag("--json", "Print JSON.")]

Pattern = Annotated[str | None, SENSOR.value("pattern", "PATTERN", completion.patterns)]
BlackLevel = Annotated[str | None, SENSOR.value("black_level", "N")]
WhiteLevel = Annotated[float | None, SENSOR.value("white_level", "N")]
Variable = Annotated[str | None, SENSOR.value("variable", "PATH")]

Width = Annotated[int | None, _HEADERLESS.value("width", "N")]
Height = Annotated[int | None, _HEADERLESS.value("height", "N")]
Packing = Annotated[str | None, _HEADERLESS.value("packing", "NAME", completion.packings)]
Bits = Annotated[int | None, _HEADERLESS.value("bits", "N")]
Stride = Annotated[int | None, _HEADERLESS.value("stride", "N")]
Offset = Annotated[int | None, _HEADERLESS.value("offset", "N")]
Frames = Annotated[int | None, _HEADERLESS.value("frames", "N")]
ByteOrder = Annotated[str | None, _HEADERLESS.value("byte_order", "ORDER", ("little", "big"))]

Part = Annotated[str | None, FlagGroup(RUNNING.title, ConvertKeywords).value("part", "K/N")]
Workers = Annotated[int | None, RUNNING.value("workers", "N")]
Scheduler = Annotated[str | None, RUNNING.value("scheduler", "ADDRESS")]
Cluster = Annotated[str | None, RUNNING.value("cluster", "PROFILE")]
WorkerTimeout = Annotated[float | None, RUNNING.value("worker_timeout", "N")]
Overwrite = Annotated[bool, RUNNING.switch("overwrite")]
DryRun = Annotated[bool, RUNNING.switch("dry_run")]
Quiet = Annotated[
    bool, RUNNING.flag("--quiet -q", "Print no progress and no results, only warnings and failures.")
]


def assignments(given: list[str] | None) -> dict[str, str]:
    """The values of a repeated --param NAME=VALUE."""
    pairs: dict[str, str] = {}
    for text in given or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise DemosaicError(f"--param takes NAME=VALUE, such as w1=0.5, but it is {text!r}.")
        if key in pairs:
            raise DemosaicError(f"--param {key} is given twice. Keep one.")
        pairs[key] = value
    return pairs
