"""How a routine is declared. Halide's inputs and the caller's arguments are both made from this."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

from demosaic.stencil.compiler.sources import source_digest


@dataclass(frozen=True)
class NumberArgument:
    """One number, or a list of `count`."""

    dtype: str
    count: int | None = None


@dataclass(frozen=True)
class ArrayArgument:
    """An array whose last `contiguous` axes have no gaps. Halide sees its axes reversed."""

    dtype: str
    axes: int
    written: bool = False
    contiguous: int = 1


Arguments = dict[str, NumberArgument | ArrayArgument]
INTEGER = NumberArgument("int32")
MIRROR = ArrayArgument("int32", 1)  # the image's row or column at each position, inside it or not


class Routine(ABC):
    """A small Halide pipeline. Its code checks no bounds, and cannot allocate.

    A subclass is a frozen dataclass, whose fields hold all that is fixed when it is compiled.
    """

    strict: ClassVar[bool] = True  # floating point keeps the order of operations, and fuses none
    sources: ClassVar[str]  # a digest of all the source that can shape its code

    def __init_subclass__(cls) -> None:
        # Taken now, since an upgrade may replace the files while this process runs.
        cls.sources = source_digest(cls.__module__, "demosaic.stencil.compiler.codegen")

    @abstractmethod
    def arguments(self) -> Arguments:
        """What a call gives it, by name."""

    @abstractmethod
    def define(self, given: SimpleNamespace) -> Any:
        """The scheduled Func that makes the written arrays. `given` has the other arguments, as Halide's."""

    def signature(self) -> Arguments:
        """The arguments in the order that the machine code takes them, which has the written arrays last."""
        return dict(sorted(self.arguments().items(), key=lambda item: is_written(item[1])))


def is_written(argument: NumberArgument | ArrayArgument) -> bool:
    return isinstance(argument, ArrayArgument) and argument.written
