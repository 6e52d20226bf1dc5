"""Methods and parameter grids, expanded into the variants of a sweep."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demosaic.batch.sweep.ranges import MOST_VALUES, Range
from demosaic.batch.sweep.supplied import Tool
from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError, caution, unknown
from demosaic.methods import Method, get_method, list_methods, method_for
from demosaic.methods.loading import qualified, recall
from demosaic.methods.method import check_denoises, with_params
from demosaic.methods.parameters import same_name
from demosaic.methods.registry import former_preset, has_parameter, preset_for


@dataclass(frozen=True)
class Variant:
    method: Method | Tool
    swept: tuple[str, ...]  # the parameters that were given as a list or a range
    settings: str  # the method's record, as JSON

    @property
    def key(self) -> str:
        """What a stored cell is known by. It does not depend on the label."""
        return hashlib.sha256(self.settings.encode()).hexdigest()[:16]

    @property
    def label(self) -> str:
        """With every parameter that is swept, or is not at its default."""
        method = self.method
        kinds = method.definition.parameters if isinstance(method, Method) else {}
        changed = (name for name, kind in kinds.items() if method.params[name] != kind.default)
        shown = dict.fromkeys([*self.swept, *changed])
        values = [f"{name}={_brief(method.params[name])}" for name in shown]
        if isinstance(method, Method) and (how := method.denoise):
            values.append(f"denoise={how if isinstance(how, str) else ':'.join(map(_brief, how))}")
        return f"{method.name}({','.join(values)})" if values else method.name

    @property
    def origin(self) -> str:
        """Where the user's code or another tool's images were found."""
        if isinstance(self.method, Tool):
            return self.method.identity
        return self.method.own.origin if self.method.own else ""


def settings_of(method: Method | Tool) -> str:
    return json.dumps(method.record(), sort_keys=True)


def method_from(settings: str, origin: str = "") -> Method | Tool:
    """The method that a dataset records, if it is still what it was."""
    record = json.loads(settings)
    if record.get("results"):
        return Tool(record["name"], origin)
    is_installed = record["name"] in list_methods()
    found = recall(record["code"], origin) if "code" in record and not is_installed else record["name"]
    if isinstance(record.get("denoise"), list):
        record["denoise"] = tuple(record["denoise"])
    method = replace(with_params(found, record["params"]), name=record["name"], denoise=record.get("denoise"))
    if {key: method.record().get(key) for key in record} != record:
        raise DemosaicError(f"{method.name} or its parameters have changed since the sweep.")
    return method


def expand_variants(
    methods: Sequence[Any],
    params: Mapping[str, Any],
    patterns: Sequence[str] = ("RGGB",),
    seed: int = 0,
    results: Sequence[Tool] = (),
    denoise: str | tuple[float, ...] | None = None,
) -> list[Variant]:
    """Every combination of each method's values, and then other tools' results.

    A key of `params` applies to all the methods that have that parameter, or as METHOD.NAME to one.
    Every method must take every pattern, so a preset and `all` stand for those that do.
    With `denoise`, those that can are told the noise, and the rest are scored as they are, for comparison.
    """
    blocks = [CFA(pattern) for pattern in patterns]

    def stands_for(name: Any) -> Any:
        # A sweep that sets the parameters of a preset's former method still means that method.
        former = former_preset(name)
        owners = ("", str(name).lower(), former)
        keys = [key.rpartition(".") for key, _ in _flattened(params)] if former is not name else []
        own = [key for owner, _, key in keys if owner.lower() in owners and has_parameter(former, key)]
        return preset_for(name, *blocks, denoising=bool(denoise), params=own)

    chosen = _named_apart([method for given in methods for method in _methods(stands_for(given), blocks)])
    names = list(dict.fromkeys(method.name for method in chosen))
    given: dict[str, dict[str, Any]] = {name: {} for name in names}
    # The keys that name a method come last, so that they prevail.
    for key, spec in sorted(_flattened(params), key=lambda pair: "." in pair[0]):
        owner, _, spelling = key.rpartition(".")
        owners = _owners(owner, chosen, stands_for(owner)) if owner else names
        if not owners:
            raise DemosaicError(
                f"The parameter {key!r} is for a method that is not swept. Add {owner or 'one'}, or drop it."
            )
        known = [(one.name, parameter) for one in chosen if one.name in owners for parameter in one.params]
        matches = [pair for pair in known if pair[1] == spelling]
        exact = {name for name, _ in matches}
        matches += [pair for pair in known if pair[0] not in exact and same_name(pair[1], spelling)]
        if not matches:
            raise unknown(f"parameter of {' or '.join(owners)}", spelling, {pair[1] for pair in known})
        for name, parameter in matches:
            given[name][parameter] = spec
    if denoise:
        for method in [one for one in chosen if one.definition.denoises] or chosen[:1]:
            check_denoises(method.definition, given[method.name], *blocks)
        chosen = [replace(one, denoise=denoise) if one.definition.denoises else one for one in chosen]
    variants = [variant for method in chosen for variant in _grid(method, given[method.name], seed)]
    for tool in results:
        if tool.name in names:
            raise DemosaicError(f"{tool.name} is both a method and results. Give the results another name.")
        variants.append(Variant(tool, (), settings_of(tool)))
    return list({variant.key: variant for variant in variants}.values())


def _methods(given: Any, blocks: Sequence[CFA]) -> list[Method]:
    if isinstance(given, str) and given.lower() == "all":
        every = map(get_method, list_methods())
        return [method for method in every if all(map(method.definition.fits, blocks))]
    first = method_for(blocks[0], given)
    return [[method_for(block, first) for block in blocks][0]]  # noqa: RUF015 (each refuses a misfit)


def _named_apart(methods: Sequence[Method]) -> list[Method]:
    """Different functions of one name gain their files' names, or else numbers."""
    named = []
    for method in methods:
        rivals = {one.code: one.own for one in methods if one.name == method.name}
        if method.own and len(rivals) > 1:
            homes = [qualified(method.name, own.origin) for own in rivals.values() if own]
            number = list(rivals).index(method.code)
            name = homes[number] if len(set(homes)) == len(rivals) else f"{method.name}_{number + 1}"
            method = replace(method, name=name)
        named.append(method)
    return named


def _flattened(params: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """{malvar: {alpha: 1}} is {malvar.alpha: 1}."""
    for key, spec in params.items():
        if isinstance(spec, Mapping) and spec and not Range.is_meant(spec):
            yield from ((f"{key}.{name}", inner) for name, inner in spec.items())
        else:
            yield key, spec


def _owners(owner: str, chosen: Sequence[Method], meant: str) -> list[str]:
    """`meant` is the method that `owner` stands for, if it is a preset."""
    names = list(dict.fromkeys(method.name for method in chosen))
    if named := [name for name in names if name.lower() == owner.lower()]:
        return named
    name = get_method(meant).name
    return [name] if name in names else []


def _grid(base: Method, given: Mapping[str, Any], seed: int) -> Iterator[Variant]:
    """Random ranges are drawn together, as one axis. Every other list or range is an axis of its own."""
    axes: list[list[dict[str, Any]]] = []
    drawn: dict[str, list[Any]] = {}
    swept = []
    for name, spec in given.items():
        steps = Range.parse(name, spec)
        values = _range_values(steps, base, seed) if steps else _listed(name, spec)
        swept += [name] if values else []
        if steps and steps.is_random:
            drawn[name] = values
        else:
            axes.append([{name: value} for value in values or [spec]])
    if len({len(values) for values in drawn.values()}) > 1:
        raise DemosaicError(f"{' and '.join(drawn)} of {base.name} are drawn together. Give them one count.")
    if drawn:
        axes.append([dict(zip(drawn, values, strict=True)) for values in zip(*drawn.values(), strict=True)])
    if (count := math.prod(map(len, axes))) > MOST_VALUES:
        raise DemosaicError(f"{base.name} has {count:,} variants. Keep its grid under {MOST_VALUES:,}.")
    for parts in itertools.product(*axes):
        method = with_params(base, {name: value for part in parts for name, value in part.items()})
        method = replace(method, name=base.name, denoise=base.denoise)
        yield Variant(method, tuple(swept), settings_of(method))


def _range_values(steps: Range, method: Method, seed: int) -> list[Any]:
    values = steps.values(seed)
    if not isinstance(method.params[steps.name], int):
        return values
    whole = [round(value) for value in values]
    if len(set(whole)) < len(whole) and not (steps.is_random and abs(steps.last - steps.first) > 1):
        caution(
            f"{steps.name} of {method.name} is a whole number, since its default is, so the "
            f"{steps.count} values of its range collapse to {len(set(whole))}."
            + f" To allow fractions, write the default as {method.params[steps.name]}.0."
            * bool(method.own)
        )
    return whole


def _listed(name: str, spec: Any) -> list[Any]:
    """The values of a list, or none for a single value."""
    if isinstance(spec, str):
        if "," not in spec:
            return []
        spec = [part.strip() for part in spec.split(",") if part.strip()]
    if not isinstance(spec, Iterable):
        return []
    if values := [value.item() if isinstance(value, np.generic) else value for value in spec]:
        return values
    raise DemosaicError(f"The parameter {name!r} has an empty list. Give it a value, or leave it out.")


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).partition("#sha256=")[0]  # a file's checksum is in the settings
