"""Definitions by name."""

import functools
import importlib

from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError, unknown
from demosaic.methods import external
from demosaic.methods.definition import DEFINITIONS, Definition

PRESETS = {"fast": "malvar", "balanced": "mlri", "best": "learned"}
# For a pattern that its own method does not take, a preset is the first of these that does.
OTHER_PRESETS = {"fast": ("linear",), "balanced": ("mixture", "linear"), "best": ("mixture", "linear")}
ALIASES = {
    "ddfapd": "menon",
    "menon2007": "menon",
    "hamilton-adams": "acp",
    "ha": "acp",
    "malvar2004": "malvar",
    "mhc": "malvar",
    "lmmse": "dlmmse",
}
# Other programs' methods that we lack, and which of ours to try.
_ELSEWHERE = {
    "ahd": ("LibRaw", "`mlri`, the default, scores higher and is faster"),
    "vng": ("OpenCV and LibRaw", "`acp` scores higher and is faster"),
    "ppg": ("LibRaw", "`acp` is of the same kind"),
    "amaze": ("RawTherapee and darktable", "`mlri`, the default, scores a little higher"),
    "markesteijn": ("LibRaw, RawTherapee and darktable", "`mixture` scores higher on X-Trans"),
}

_PAPERS = (
    "zhou2017",
    "xia2019",
    "fan2016",
    "kiku2014",
    "liu2020",
    "wang2018",
    "lian2007",
    "chung2006",
    "pekkucuksen2012",
    "li2009",
    "menon2007",
    "zhang2005",
    "gunturk2002",
    "chung2010",
    "zhang2011",
    "sanz2017",
    "learned",
    "linear",
    "mixture",
)


@functools.cache
def definitions() -> dict[str, Definition]:
    """In the order of `_PAPERS`, whichever was imported first."""
    modules = [importlib.import_module(f"demosaic.methods.{paper}").__name__ for paper in _PAPERS]
    return dict(sorted(DEFINITIONS.items(), key=lambda item: modules.index(item[1].equations.__module__)))


def list_methods() -> list[str]:
    """The names of the methods. The presets `fast`, `balanced` and `best` each stand for one of them."""
    return list({**definitions(), **external.entry_points()})


def methods_for(pattern: CFA) -> list[str]:
    """The built-in methods that take this pattern."""
    return [name for name, definition in definitions().items() if definition.fits(pattern)]


def preset_for(name: str, *patterns: CFA) -> str:
    """The method that a preset stands for on all of these patterns. Any other name stays as it is."""
    key = str(name).strip().lower()
    choices = (PRESETS[key], *OTHER_PRESETS[key]) if key in PRESETS else ()
    return next((choice for choice in choices if all(map(definitions()[choice].fits, patterns))), name)


def find_definition(name: str) -> Definition:
    key = str(name).strip().lower()
    if definition := definitions().get(PRESETS.get(key, key)):
        return definition
    if key in external.entry_points():
        return external.load(key)
    if key in ALIASES:
        return definitions()[ALIASES[key]]
    if key in _ELSEWHERE:
        programs, ours = _ELSEWHERE[key]
        raise DemosaicError(f"{name} is a method of {programs}, and is not built in here. Of ours, {ours}.")
    raise unknown("method", name, [*list_methods(), *PRESETS])
