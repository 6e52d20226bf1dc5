"""Workers as batch jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue. The scheduler runs here."""

import asyncio
import contextlib
import math
import os
from typing import Any

from demosaic.core.errors import import_extra
from demosaic.run.cluster.connection import (
    LOOPBACK,
    Connection,
    close_with,
    dashboard_options,
    open_client,
    quieten,
    security,
)
from demosaic.run.cluster.profile import JOB_QUEUES, Adapt, Profile
from demosaic.run.cluster.replacement import Replacer
from demosaic.run.nursery import WORKER_ENVIRONMENT


def start_job_queue(stack: contextlib.ExitStack, profile: Profile) -> Connection:
    manager = getattr(
        import_extra("dask_jobqueue", "hpc", f"A {profile.type} cluster"), JOB_QUEUES[profile.type]
    )
    from distributed.core import Status

    quieten(stack)
    refusal = None

    class CheckedJob(manager.job_cls):  # type: ignore[name-defined]
        async def start(self) -> None:
            # dask only logs a failed submission, and the job would wait for workers in vain.
            nonlocal refusal
            try:
                await super().start()
            except Exception as error:
                reason = str(error).rpartition("stderr:")[2].strip().rstrip(".")
                refusal = f"`{self.submit_command}` could not submit a worker: {reason}."
                self.status = Status.running
            else:
                refusal = None

    CheckedJob.__name__ = manager.job_cls.__name__  # it appears in dask-jobqueue's messages
    cluster = close_with(stack, manager(job_cls=CheckedJob, **_manager_options(stack, profile)))
    if profile.adapt:
        _adapt(cluster, profile.adapt)
    else:
        cluster.scale(jobs=profile.jobs)
    replacer = Replacer(cluster, profile.type)
    stack.callback(asyncio.run_coroutine_threadsafe(replacer.run(), cluster.loop.asyncio_loop).cancel)
    advice = "Look at the queue and the jobs' logs, or raise --worker-timeout."
    if LOOPBACK in cluster.scheduler_address:
        advice += " The scheduler listens on loopback: for other nodes, set options.interface in the profile."
    client = open_client(stack, cluster)
    return Connection(client, profile.slots or 0, fault=lambda: refusal or replacer.fault, advice=advice)


def _adapt(cluster: Any, limits: Adapt) -> None:
    from distributed import Adaptive

    per_job = len(cluster.new_spec.get("group", [""]))

    class WholeJobs(Adaptive):
        async def target(self) -> int:
            # Asked for part of a job, dask would submit it, cancel it for the surplus, and so on for ever.
            return math.ceil(await super().target() / per_job) * per_job

    cluster.adapt(
        Adaptive=WholeJobs,
        minimum_jobs=limits.minimum,
        maximum_jobs=limits.maximum,
        target_duration="100ms",  # most tasks wait on the client, so each one seen asks for a thread
        worker_key=(lambda worker: worker.name.rpartition("-")[0]) if per_job > 1 else None,
    )


def _manager_options(stack: contextlib.ExitStack, profile: Profile) -> dict[str, Any]:
    options = {"silence_logs": False, **profile.options}
    if "cores" in options:
        options.setdefault("processes", options["cores"])
    scheduler = {**dashboard_options(profile.dashboard), **(options.get("scheduler_options") or {})}
    worker_arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if not (options.get("interface") or scheduler.keys() & {"host", "interface"}):
        scheduler["host"] = LOOPBACK
        worker_arguments += ["--host", LOOPBACK]
    options["scheduler_options"] = scheduler
    options["worker_extra_args"] = [*worker_arguments, *(options.get("worker_extra_args") or [])]
    options["job_script_prologue"] = [
        # The Nanny overwrites the environment that it inherits, so these go through its own settings.
        f'export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON="{WORKER_ENVIRONMENT}"',
        *(options.get("job_script_prologue") or []),
    ]
    shared_folder = os.path.expanduser(os.path.expandvars(options.get("shared_temp_directory") or "~"))
    if keys := security(stack, True if profile.tls is None else profile.tls, shared_folder):
        options |= {"security": keys, "protocol": "tls://"}
    return options
