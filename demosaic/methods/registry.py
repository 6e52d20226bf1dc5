"""Definitions by name."""

import functools
import importlib
from collections.abc import Iterable
from typing import Any

from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError, caution, unknown
from demosaic.methods import loading
from demosaic.methods.definition import DEFINITIONS, Definition
from demosaic.methods.own_code import OwnCode, names_a_file
from demosaic.methods.parameters import same_name

# A preset is the first of its methods that takes the pattern and the parameters, and denoises if asked to.
PRESET_CHOICES = {
    "fast": ("malvar", "linear"),
    "balanced": ("mlri", "mixture", "linear"),
    "best": ("joint", "learned", "mixture", "linear"),
}
PRESETS = {preset: choices[0] for preset, choices in PRESET_CHOICES.items()}
# What they stood for in version 0.1. Work that was begun with it goes on with the same methods.
FORMER_PRESETS = {"best": "learned"}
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
    "joint",
)


@functools.cache
def definitions() -> dict[str, Definition]:
    """In the order of `_PAPERS`, whichever was imported first."""
    modules = [importlib.import_module(f"demosaic.methods.{paper}").__name__ for paper in _PAPERS]
    return dict(sorted(DEFINITIONS.items(), key=lambda item: modules.index(item[1].equations.__module__)))


def list_methods() -> list[str]:
    """The names of the methods. The presets `fast`, `balanced` and `best` each stand for one of them."""
    return [*definitions(), *_installed()]


def _is_ours(name: str) -> bool:
    return name.lower() in (*definitions(), *PRESETS, "all")


def _installed() -> list[str]:
    """Other packages' methods. One that is named like ours is known as PACKAGE:NAME."""
    return [
        f"{loading.package_of(name)}:{name}" if _is_ours(name) else name for name in loading.entry_points()
    ]


def resolve(given: Any) -> str | OwnCode:
    """A user's method as its code now stands, or the name of one of ours."""
    if isinstance(given, OwnCode):
        return given
    if callable(given) or names_a_file(given):
        return loading.adopt(given, lambda name: _is_ours(name) or name.lower() in ALIASES)
    key = str(given).strip().lower()
    if key in loading.entry_points() and _is_ours(key):
        package = loading.package_of(key)
        caution(
            f"The package {package} also has a method named {key}, but that name means the built-in one. "
            f"Write {package}:{key} for the package's."
        )
    return loading.load(key) if key in _installed() else str(given)


def methods_for(*patterns: CFA, denoising: bool = False) -> list[str]:
    """The built-in methods that take all of these patterns, and with `denoising` can be told the noise."""
    return [name for name in definitions() if _serves(name, patterns, denoising)]


def preset_for(name: Any, *patterns: CFA, denoising: bool = False, params: Iterable[str] = ()) -> Any:
    """The first of a preset's methods that is among `methods_for`. Any other name stays as it is.

    One that has all of the `params` comes before one that has not.
    """

    def lacks_params(choice: str) -> bool:
        return not all(has_parameter(choice, given) for given in params)

    choices = PRESET_CHOICES.get(str(name).strip().lower(), ())
    return min((one for one in choices if _serves(one, patterns, denoising)), key=lacks_params, default=name)


def has_parameter(method: str, name: str) -> bool:
    """Of a built-in method, in any spelling."""
    return any(same_name(own, name) for own in definitions()[method].parameters)


def former_preset(name: Any) -> Any:
    """What a preset that has moved stood for. Any other name stays as it is."""
    return FORMER_PRESETS.get(str(name).strip().lower(), name)


def _serves(name: str, patterns: tuple[CFA, ...], denoising: bool) -> bool:
    definition = definitions()[name]
    return all(map(definition.fits, patterns)) and (not denoising or definition.denoises)


def find_definition(name: str | OwnCode) -> Definition:
    """Of what `resolve` gave."""
    if isinstance(name, OwnCode):
        return name.value
    key = name.strip().lower()
    if definition := definitions().get(PRESETS.get(key, key)):
        return definition
    if key in ALIASES:
        return definitions()[ALIASES[key]]
    if key in _ELSEWHERE:
        programs, ours = _ELSEWHERE[key]
        raise DemosaicError(f"{name} is a method of {programs}, and is not built in here. Of ours, {ours}.")
    raise unknown("method", name, [*list_methods(), *PRESETS])
