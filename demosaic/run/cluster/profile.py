"""Cluster profiles: the YAML files given to `--cluster`."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from demosaic.core.errors import DemosaicError, unknown
from demosaic.core.options import Options
from demosaic.inputs.yaml_document import load_yaml
from demosaic.storage.location import Location

JOB_QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}
_KEYS = {
    "local": {"workers", "dashboard"},
    "scheduler": {"address"},
    "ssh": {"options"},
    **{name: {"jobs", "adapt", "dashboard", "options"} for name in JOB_QUEUES},
}
_COMMON_KEYS = {"version", "type", "tls", "worker_timeout"}


class Certificates(Options):
    """PEM files. The scheduler, the workers and the client all present `cert`."""

    ca_file: str
    cert: str
    key: str | None = None  # unless `cert` holds it too


class Adapt(Options):
    """Bounds on the number of batch jobs."""

    minimum: int = Field(default=1, ge=0)
    maximum: int = Field(ge=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.minimum > self.maximum:
            raise DemosaicError(f"minimum is {self.minimum}, above the maximum of {self.maximum}")
        return self


class Profile(Options):
    version: Literal[1] = 1
    type: str
    address: str | None = None  # of a running scheduler, or its scheduler file
    workers: int | None = Field(default=None, ge=1)
    jobs: int | None = Field(default=None, ge=1)
    adapt: Adapt | None = None
    dashboard: int | None = Field(default=None, ge=1, le=65535)  # a port on loopback
    tls: Certificates | bool | None = None  # true makes keys that last for one job
    worker_timeout: float | None = Field(default=None, gt=0)
    options: dict[str, Any] = Field(default_factory=dict, repr=False)  # for dask's cluster manager

    @field_validator("type")
    @classmethod
    def _known_type(cls, name: str) -> str:
        if name.lower() not in _KEYS:
            raise unknown("cluster type", name, _KEYS)
        return name.lower()

    @field_validator("options", mode="before")
    @classmethod
    def _options_form(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise DemosaicError("give keys with their values")  # without quoting what may be a password
        return given

    @field_validator("tls", mode="before")
    @classmethod
    def _tls_form(cls, given: Any) -> Any:
        if isinstance(given, bool | Certificates):
            return given
        if not isinstance(given, dict):
            raise DemosaicError("give true, false, or the files ca_file, cert and key")
        return Certificates.parse(given)

    @model_validator(mode="after")
    def _suits_its_type(self) -> Self:
        if unused := self.model_fields_set - _COMMON_KEYS - _KEYS[self.type]:
            raise DemosaicError(f"A {self.type} profile has no use for {min(unused)!r}. Leave it out.")
        if self.type == "scheduler" and not self.address:
            raise DemosaicError("A scheduler profile needs an `address`.")
        if self.type in JOB_QUEUES and (self.jobs is None) == (self.adapt is None):
            raise DemosaicError("Give either `jobs` or `adapt`.")
        if self.type in ("scheduler", "ssh") and self.tls is True:
            raise DemosaicError(f"A {self.type} profile needs files for `tls`: ca_file, cert and key.")
        _check_sizes(self.options)
        hosts = self.options.get("hosts")
        if self.type == "ssh" and not (isinstance(hosts, list) and len(hosts) > 1):
            raise DemosaicError("options.hosts must list the scheduler's host, then each worker's.")
        return self

    @property
    def slots(self) -> int | None:
        """The threads of the cluster at its largest, if the profile tells."""
        if self.type == "ssh":
            worker = self.options.get("worker_options") or {}
            return (len(self.options["hosts"]) - 1) * worker.get("n_workers", 1) * worker.get("nthreads", 1)
        jobs = self.adapt.maximum if self.adapt else self.jobs
        return jobs * self.options.get("cores", 1) if jobs else self.workers

    @property
    def memory_per_thread(self) -> float | None:
        if self.type not in JOB_QUEUES or not {"memory", "cores"} <= self.options.keys():
            return None
        from dask.utils import parse_bytes

        return parse_bytes(self.options["memory"]) / self.options["cores"]


def _check_sizes(options: dict[str, Any]) -> None:
    """Check the manager's options that planning reads. dask checks the rest when it starts."""
    worker = options.get("worker_options") or {}
    if not isinstance(worker, dict):
        raise DemosaicError("options.worker_options must hold keys, such as n_workers.")
    for key, value in (options | worker).items():
        if key in ("cores", "processes", "n_workers", "nthreads") and not (
            isinstance(value, int) and value > 0
        ):
            raise DemosaicError(f"options: {key} must be a whole number above 0, but it is {value!r}.")
    if "memory" in options:
        from dask.utils import parse_bytes

        try:
            parse_bytes(options["memory"])
        except (ValueError, AttributeError):
            raise DemosaicError(
                f"options: memory must be a size such as 16GiB, but it is {options['memory']!r}."
            ) from None


def load_profile(path: str) -> Profile:
    """Read a profile. Its own paths may hold $VARIABLES, and are relative to its folder."""
    file = Path(path).expanduser().absolute()
    given = load_yaml(Location.of(file))
    if not isinstance(given, dict):
        raise DemosaicError(f"{path} is not a cluster profile: it needs keys, such as `type: local`.")
    try:
        return _with_absolute_paths(Profile.parse(given), file.parent)
    except DemosaicError as error:
        raise DemosaicError(f"{path}: {error}") from None


def is_scheduler_file(address: str) -> bool:
    return "://" not in address and (address.endswith(".json") or "/" in address or os.path.isfile(address))


def _with_absolute_paths(profile: Profile, folder: Path) -> Profile:
    def absolute(path: str) -> str:
        return str(folder / os.path.expanduser(os.path.expandvars(path)))

    changes: dict[str, Any] = {}
    if profile.address:
        address = os.path.expandvars(profile.address)
        changes["address"] = absolute(address) if is_scheduler_file(address) else address
    if isinstance(profile.tls, Certificates):
        files = {name: absolute(path) for name, path in profile.tls if path}
        for name, path in files.items():
            if not os.path.isfile(path):
                raise DemosaicError(f"tls.{name} names {path}, which is not a file.")
        changes["tls"] = Certificates(**files)
    return profile.model_copy(update=changes)
