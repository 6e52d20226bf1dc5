"""Methods and parameter grids, expanded into the variants of a sweep."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError, unknown
from demosaic.methods import Method, get_method, list_methods, method_for
from demosaic.methods.registry import preset_for

MOST_VARIANTS = 100_000
_RANGES: dict[str, Any] = {"linear": np.linspace, "log": np.geomspace}


@dataclass(frozen=True)
class Variant:
    method: Method
    swept: tuple[str, ...]  # the parameters that were given as a list or a range
    settings: str  # the method's record, as JSON

    @property
    def key(self) -> str:
        """What a stored cell is known by. It does not depend on which parameters are swept."""
        return hashlib.sha256(self.settings.encode()).hexdigest()[:16]

    @property
    def label(self) -> str:
        values = ",".join(f"{name}={_brief(self.method.params[name])}" for name in self.swept)
        return f"{self.method.name}({values})" if values else self.method.name


def settings_of(method: Method) -> str:
    return json.dumps(method.record(), sort_keys=True)


def method_from(settings: str) -> Method:
    """The method that a dataset records, if it is still what it was."""
    record = json.loads(settings)
    method = get_method(record["name"], **record["params"])
    if settings_of(method) != settings:
        raise DemosaicError(f"{method.name} or its parameters have changed since the sweep.")
    return method


def expand_variants(
    methods: Sequence[str], params: Mapping[str, Any], patterns: Sequence[str] = ("RGGB",)
) -> list[Variant]:
    """Every combination of each method's values.

    A key of `params` applies to all the methods that have that parameter, or as METHOD.NAME to one.
    Every method must take every pattern, so a preset and `all` stand for those that do.
    """
    blocks = [CFA(pattern) for pattern in patterns]
    every = (name for name in list_methods() if all(map(get_method(name).definition.fits, blocks)))
    names = [
        name for given in methods for name in (every if given == "all" else [preset_for(given, *blocks)])
    ]
    defaults = {one.name: one for one in (method_for(block, name) for name in names for block in blocks)}
    given: dict[str, dict[str, Any]] = {name: {} for name in defaults}
    # The keys that name a method come last, so that they prevail.
    for key in sorted(params, key=lambda key: "." in key):
        owner, _, spelling = key.rpartition(".")
        owners = [get_method(preset_for(owner, *blocks)).name] if owner else list(defaults)
        if owners[0] not in defaults:
            raise DemosaicError(
                f"The parameter {key!r} is for a method that is not swept. Add {owner}, or drop it."
            )
        known = [(name, parameter) for name in owners for parameter in defaults[name].params]
        # In Python, `lambda` can be written only as `lambda_`.
        matches = [pair for pair in known if pair[1].rstrip("_") == spelling.lower().rstrip("_")]
        if not matches:
            raise unknown(f"parameter of {' or '.join(owners)}", spelling, {pair[1] for pair in known})
        for name, parameter in matches:
            given[name][parameter] = params[key]
    variants = (variant for name, method in defaults.items() for variant in _grid(method, given[name]))
    return list({variant.key: variant for variant in variants}.values())


def _grid(default: Method, given: Mapping[str, Any]) -> Iterable[Variant]:
    axes = {name: _values(name, spec, default.params[name]) for name, spec in given.items()}
    swept = tuple(name for name, values in axes.items() if values is not None)
    choices = [axes[name] or [given[name]] for name in given]
    if (count := math.prod(map(len, choices))) > MOST_VARIANTS:
        raise DemosaicError(f"{default.name} has {count:,} variants. Keep its grid under {MOST_VARIANTS:,}.")
    for values in itertools.product(*choices):
        method = get_method(default.name, **dict(zip(given, values, strict=True)))
        yield Variant(method, swept, settings_of(method))


def _values(name: str, spec: Any, default: Any) -> list[Any] | None:
    """The values of a list or a range, or None for a single value."""
    whole = isinstance(default, int)
    if isinstance(spec, Mapping):
        kind, bounds = next(iter(spec.items())) if len(spec) == 1 else (None, ())
        return _range(name, spec, kind, bounds, whole)
    if isinstance(spec, str):
        kind, colon, bounds = spec.partition(":")
        if colon and kind in _RANGES:
            return _range(name, spec, kind, bounds.split(":"), whole)
        if "," not in spec:
            return None
        spec = [part.strip() for part in spec.split(",") if part.strip()]
    if not isinstance(spec, Iterable):
        return None
    if values := [value.item() if isinstance(value, np.generic) else value for value in spec]:
        return values
    raise DemosaicError(f"The parameter {name!r} has an empty list. Give it a value, or leave it out.")


def _range(name: str, spec: Any, kind: Any, bounds: Any, whole: bool) -> list[Any]:
    try:
        first, last, count = (float(bound) for bound in bounds)
    except (TypeError, ValueError):
        first = last = count = math.nan
    usable = (
        kind in _RANGES and math.isfinite(first + last) and 2 <= count <= MOST_VARIANTS and count % 1 == 0
    )
    if not usable or (kind == "log" and min(first, last) <= 0):
        raise DemosaicError(
            f"{name}={spec} is not a range. Write linear:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT, "
            f"with a count from 2 to {MOST_VARIANTS:,}, and for log with both ends above 0."
        )
    values = _RANGES[kind](first, last, int(count)).tolist()
    # Rounded, so that a finer grid finds the cells of a coarser one, and labels stay short.
    return [round(value) if whole else float(f"{value:.6g}") for value in values]


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).partition("#sha256=")[0]  # a file's checksum is in the settings
