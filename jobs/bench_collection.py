"""The client's peak memory in a job of very many small inputs, by default a million.

Converting them all would take hours of workers' time, and none of the client's. So the inputs are links to
one file, and each task is answered with the receipts of one real conversion. All else is the real job.
"""

import argparse
import functools
import os
import pickle
import random
import resource
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import demosaic
from demosaic.batch.convert import rounds

_LINKS_TO_A_FILE = 50_000  # file systems limit them


def make_inputs(folder: Path, count: int) -> None:
    folder.mkdir()
    for number in range(count):
        path = folder / f"frame_{number:07d}.npy"
        if number % _LINKS_TO_A_FILE:
            os.link(folder / f"frame_{number - number % _LINKS_TO_A_FILE:07d}.npy", path)
        else:
            np.save(path, np.zeros((16, 16), np.uint8))


def like(fate: Any, input: Any) -> Any:
    """A copy of a fate for another input, with measures of its own."""
    measures = {"seconds": random.random(), "sums": [random.random()] * 3, "clipped": random.randrange(9)}
    receipt = replace(
        fate.receipt, tiles=[one._replace(measures=one.measures | measures) for one in fate.receipt.tiles]
    )
    return replace(fate, name=input.name, identities=input.identities, receipt=receipt)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=1_000_000)
    count, convert, first = parser.parse_args().inputs, rounds._Batch.__call__, list[Any]()

    def answered(task: Any) -> Any:
        if not first:
            first.append(convert(replace(task, inputs=task.inputs[:1])))
        fates = [like(first[0].fates[0], one) for one in task.inputs]
        return pickle.loads(pickle.dumps(replace(first[0], fates=fates)))

    os.sched_setaffinity(0, {0})  # so that no workers start
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(rounds._Batch, "__call__", answered):
        make_inputs(source := Path(folder, "in"), count)
        job = functools.partial(demosaic.convert, source, Path(folder, "out"), pattern="RGGB", format="png")
        assert np.count_nonzero(job(method="fast")["error"].values == "") == count
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"GiB in the client for {count:,} inputs: {peak:.2f}")


if __name__ == "__main__":
    main()
