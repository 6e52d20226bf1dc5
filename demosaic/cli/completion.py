"""The values that a shell offers for a flag. Each list is imported only when Tab asks for it."""

from collections.abc import Callable, Iterable

Choices = tuple[str, ...] | Callable[[], Iterable[str]]


def completer(choices: Choices) -> Callable[[str], list[str]]:
    def complete(incomplete: str) -> list[str]:
        earlier, comma, last = incomplete.rpartition(",")  # a sweep's flags take lists
        words = choices() if callable(choices) else choices
        return [earlier + comma + word for word in words if word.startswith(last)]

    return complete


def methods() -> Iterable[str]:
    from demosaic.methods import PRESETS, list_methods

    return [*PRESETS, *list_methods()]


def metrics() -> Iterable[str]:
    from demosaic.metrics.catalogue import METRICS

    return METRICS


def patterns() -> Iterable[str]:
    from demosaic.core.cfa import PATTERNS

    blocks = [f"{kind}-{phase}" for kind in ("quad", "nona", "polar") for phase in PATTERNS]
    return [*PATTERNS, "xtrans", "polar", "RCCB", *blocks]


def colour_patterns() -> Iterable[str]:
    """Those whose result can be scored against an RGB image."""
    from demosaic.core.cfa import parse_pattern
    from demosaic.core.filters import nominal_matrix

    return [name for name in patterns() if nominal_matrix(parse_pattern(name).channels) is not None]


def packings() -> Iterable[str]:
    from demosaic.read.packing import PACKINGS

    return PACKINGS


def colour_spaces() -> Iterable[str]:
    from demosaic.core.colour_spaces import SPACES

    return SPACES


def formats() -> Iterable[str]:
    from demosaic.write.formats import SINKS

    return SINKS
