"""What a job asks for, of all its inputs and of each. Stored work is kept only for an equal request."""

import functools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.shared_facts import SharedFacts
from demosaic.core.cfa import CFA
from demosaic.core.noise_profile import NOISE_PARAMETERS
from demosaic.inputs.discovery import Entry
from demosaic.inputs.masters import Masters
from demosaic.inputs.sidecars import sidecars_read
from demosaic.methods import Method
from demosaic.pipeline.options import MASTERS, PixelOptions, names_files
from demosaic.read.options import ReadingOptions
from demosaic.storage.credentials import QUERY_MARK
from demosaic.storage.fingerprint import agrees
from demosaic.storage.location import Location
from demosaic.storage.publishing import Guard
from demosaic.write.options import WritingOptions
from demosaic.write.outputs import Outputs
from demosaic.write.record import Record

ROLES = ("source", "reference")
_SECONDS_PER_MEGAPIXEL_STORED = 0.015
# The options that decide what an image holds. One that an older record lacks had its default.
_SETTINGS = {
    name: one.get_default(call_default_factory=True)
    for group in (ReadingOptions, PixelOptions, WritingOptions)
    for name, one in group.model_fields.items()
}


@dataclass(frozen=True)
class Job:
    """What every task of a job needs to know."""

    options: ConvertOptions  # without the inputs, which may be many
    outputs: Outputs
    method: Method
    software: Mapping[str, str]
    guard: Guard | None = None  # the check of the job's claim, once it has one
    threads: int = 1  # for each task
    shared: SharedFacts | None = None  # if it converts a collection
    masters: Masters = field(default_factory=Masters)
    pattern: CFA = CFA("RGGB")  # noqa: RUF009 (immutable). The one that `method` was chosen for

    def for_pattern(self, pattern: str | None) -> "Job":
        """The job as it is for inputs of this pattern, by which a preset chooses. Refuses a misfit."""
        if pattern is None or not self.options.interpolates:
            return self
        if pattern not in self._by_pattern:
            method = self.options.method_on(pattern)
            is_same = method == self.method and method.halo_on(CFA(pattern)) == method.halo_on(self.pattern)
            self._by_pattern[pattern] = (
                None if is_same else replace(self, method=method, pattern=CFA(pattern))
            )
        return self._by_pattern[pattern] or self

    @functools.cached_property
    def _by_pattern(self) -> dict[str, "Job | None"]:
        return {}

    @property
    def halo(self) -> int:
        if not self.options.interpolates:
            return 0
        exact = self.method.halo_on(self.pattern)
        return exact if self.options.halo is None else min(self.options.halo, exact)

    @property
    def seconds_per_pixel(self) -> float:
        return (self.method.seconds_per_megapixel + _SECONDS_PER_MEGAPIXEL_STORED) / 1e6

    @property
    def metrics(self) -> Location:
        given = self.options.metrics_output
        return Location.of(given, self.options.storage_options) if given else self.outputs.metrics

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        method = self.method.record()
        told = NOISE_PARAMETERS if self.options.denoise else ()  # which are facts of each mosaic
        params = {name: value for name, value in method["params"].items() if name not in told}
        settled = {"method": method["name"], "params": params, "halo": self.halo}
        settled |= {
            "approximate": self.halo < self.method.halo_on(self.pattern),
            "format": self.outputs.format,
        }
        if self.method.code:
            settled["code"] = self.method.code
        if not self.options.interpolates:
            name = "split" if self.options.split else "superpixel"
            settled |= {"method": name, "params": {}, "approximate": False}
        settled |= {role: identity["path"] for role, identity in self.masters.identities.items()}
        given = {name: getattr(self.options, name) for name in _SETTINGS if name not in settled}
        return json.loads(json.dumps(settled | given))


@dataclass(frozen=True, slots=True)
class Input:
    """One input, and what the plan found of earlier work on it."""

    entry: Entry
    reference: Entry | None = None
    masters: Mapping[str, dict[str, str]] = field(default_factory=dict)  # the identities of the job's
    attempt: str | None = None  # names the last --overwrite of it: tiles from before that are not resumed
    leftovers: bool = False  # whether an earlier run left anything where its image goes
    resumable: Record | None = None  # the record of stored tiles that were made for an equal request
    is_repair: bool = False  # whether those are of a finished image that has been damaged

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def identities(self) -> dict[str, dict[str, Any] | None]:
        source: dict[str, Any] = _identity(self.entry)
        if sidecars := sidecars_read(self.entry.location):
            source["sidecars"] = sidecars
        reference = _identity(self.reference) if self.reference else None
        return {"source": source, "reference": reference, **self.masters}

    def request(self, job: Job) -> Record:
        row = {key: value for key, value in self.entry.overrides.items() if key != "reference"}
        return {"settings": job.settings | json.loads(json.dumps(row)), **self.identities}


def _identity(entry: Entry) -> dict[str, str]:
    return {"path": entry.location.identity, "fingerprint": entry.fingerprint}


def changed_settings(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for key, new in now.items():
        old = earlier.get(key, new if key == "code" else _SETTINGS.get(key))  # version 1 kept no digest
        # Another path may hold a copy, which `changed_files` leaves open.
        if old != new and not (names_files(key, old) and names_files(key, new)):
            if isinstance(old, dict) and isinstance(new, dict):  # parameters, of which few will differ
                old, new = (
                    {name: value for name, value in one.items() if other.get(name) != value}
                    for one, other in ((old, new), (new, old))
                )
            yield f"{key} was {_as_typed(old)}, and is now {_as_typed(new)}"
    for key in earlier.keys() - now.keys():
        yield f"{key} was {_as_typed(earlier[key])}, and is now not given"


def _as_typed(setting: Any) -> str:
    if setting is None or setting == {}:
        return "not given"
    if isinstance(setting, bool):
        return "on" if setting else "off"
    if isinstance(setting, dict):
        return " ".join(f"{name}={_as_typed(value)}" for name, value in setting.items())
    if isinstance(setting, list):
        return ",".join(map(_as_typed, setting))
    return str(setting).removesuffix(".0") if isinstance(setting, float) else str(setting)


def changed_files(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """By their paths and fingerprints, which cannot tell a change from a copy."""
    for role in (*ROLES, *MASTERS):
        old, new = (each.get(role) and each[role]["path"] for each in (earlier, now))
        if old not in (new, new and new.partition(QUERY_MARK)[0]):  # version 1 kept nothing of a query
            yield f"its {role} was {_as_typed(old)}, and is now {_as_typed(new)}"
        elif new and not agrees(earlier[role]["fingerprint"], now[role]["fingerprint"]):
            yield f"its {role} {new} has changed since"
        elif new and earlier.get("format_version") != 1:  # which read no sidecars
            before, after = (each[role].get("sidecars", {}) for each in (earlier, now))
            for suffix in sorted({suffix for suffix, _ in before.items() ^ after.items()}):
                fate = (
                    "been added" if suffix not in before else "changed" if suffix in after else "been removed"
                )
                yield f"the {suffix} file beside its {role} {new} has {fate} since"
