"""A convert job's progress, as seen from its store alone."""

from typing import Any

from demosaic.batch.convert.earlier import contents
from demosaic.batch.convert.ledger import count_tiles
from demosaic.batch.convert.outputs import Outputs, format_named
from demosaic.batch.convert.state import read_job
from demosaic.run.claim import holder
from demosaic.storage.location import Location
from demosaic.write import ome_zarr


def status(root: Location) -> dict[str, Any] | None:
    """The progress of the convert job that writes `root`, if there is one."""
    format = format_named(root) or "zarr"
    for outputs in (Outputs(root, format, is_folder=True), Outputs(root, format, is_folder=False)):
        if job := read_job(outputs.state):
            return _job_status(Outputs(root, job["settings"]["format"], outputs.is_folder), job)
    record = ome_zarr.read_record(root)
    if record is None or "settings" not in record:
        return None
    # An image that was moved away from its job.
    under_way = {} if record["complete"] else {root.name: [count_tiles(root), record["image"]["tiles"]]}
    state = "complete" if record["complete"] else "interrupted"
    return _status(state, None, record["settings"], 1, int(record["complete"]), under_way, {})


def _job_status(outputs: Outputs, job: dict[str, Any]) -> dict[str, Any]:
    receipts = set((outputs.state / "receipts").names())
    present = set((outputs.root if outputs.is_folder else outputs.root.parent).names())
    present.update((outputs.state / "staging").names())
    done, under_way = 0, {}
    for name in job["images"]:
        store = outputs.tile_store(name)
        record = ome_zarr.read_record(store) if store.name in present else None
        if record and not record["complete"]:
            under_way[name] = [count_tiles(store), record["image"]["tiles"]]
        elif outputs.receipt(name).name in receipts:
            done += outputs.image(name).name in present or outputs.frames_folder(name).name in present
    folder = outputs.state / "failures"
    failures = {
        each["image"]: each["reason"] for name in contents(folder) if (each := (folder / name).read_json())
    }
    running = holder(outputs.state)
    if running:
        state = "running"
    elif job["finished"] and done + len(failures) >= len(job["images"]):
        state = "finished with failures" if failures else "complete"
    else:
        state = "interrupted"
    return _status(state, running, job["settings"], len(job["images"]), done, under_way, failures)


def _status(
    state: str,
    running: str | None,
    settings: dict[str, Any],
    total: int,
    done: int,
    under_way: dict[str, list[int]],
    failures: dict[str, str],
) -> dict[str, Any]:
    return {
        "job": "convert",
        "state": state,
        "holder": running,
        "method": settings["method"],
        "unit": "images",
        "total": total,
        "done": done,
        "failed": len(failures),
        "tiles": {name: {"done": count, "total": of} for name, (count, of) in under_way.items()},
        "failures": failures,
    }
