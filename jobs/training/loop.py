"""The loop that trains any of the networks. It is seeded, and the same command resumes it."""

import argparse
import ctypes
import hashlib
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch

from demosaic import DemosaicError
from training.references import read_references, split
from training.soap import Soap

WEIGHTS_VERSION = CHECKPOINT_VERSION = 1
WARM_UP = 50  # steps
DECAYING = 0.6  # the last part of a run, in which the rate falls to zero
WEIGHT_DECAY = 0.02
MARGIN = 2  # cells at a patch's edge that see too much padding to be scored
FREE_TO_CHANGE = (
    "references",
    "output",
    "steps",
    "stop_after",
    "save_every",
    "threads",
    "start_from",
    "bfloat16",
)


class Lesson(Protocol):
    """A network, and what it is to learn."""

    @property
    def network(self) -> torch.nn.Module: ...

    def errors(self, step: int) -> torch.Tensor:
        """On that step's batch, as (patch, y, x, channel), where those of no correction have an RMS of 1."""

    def held_out(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each image, the error without the network and with it, as (y, x, channel)."""

    def arrays(self) -> dict[str, Any]:
        """What its weights file holds."""

    def start_from(self, weights: Path) -> None: ...


Images = Sequence[np.ndarray]
MakeLesson = Callable[[argparse.Namespace, Images, Images], Lesson]  # from training and held-out images


def count(text: str) -> int:
    if int(text) < 1:
        raise ValueError
    return int(text)


def common_options(description: str | None, steps: int, blocks: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("references", type=Path, help="a folder of 8- or 16-bit RGB images: PNG or TIFF")
    add("output", type=Path, help="the weights file to write; the checkpoint goes beside it")
    add("--steps", type=count, default=steps)
    add("--rate", type=float, default=0.004, help="the peak learning rate")
    add("--batch", type=count, default=8, help="patches in a step")
    add("--channels", type=int, default=32, choices=range(8, 65, 8), help="of the signal")
    add("--context", type=int, default=16, choices=range(8, 65, 8), help="channels that decide the gates")
    add("--blocks", type=int, default=blocks, choices=range(1, 17), metavar="1..16")
    add("--start-from", type=Path, help="weights of the same shape to refine")
    add("--seed", type=int, default=0)
    add("--threads", type=count, default=1)
    add("--save-every", type=count, default=500, help="steps between checkpoints")
    add("--stop-after", type=count, help="pause at this step")
    return parser


def learning_rate(step: int, steps: int, peak: float) -> float:
    return peak * min(1, (step + 1) / WARM_UP, (steps - step) / (DECAYING * steps))


def loss(errors: torch.Tensor) -> torch.Tensor:
    """The mean of the patches' RMS errors, which lies between a mean squared error and a mean PSNR."""
    return (errors[:, MARGIN:-MARGIN, MARGIN:-MARGIN].square().mean((1, 2, 3)) + 0.01).sqrt().mean()


@torch.no_grad()
def gain(lesson: Lesson) -> float:
    """The mean gain in dB over the estimate that the network corrects."""

    def energy(error: np.ndarray) -> float:
        return np.square(error[5:-5, 5:-5]).mean() + 1e-12

    return float(
        10 * np.log10([energy(before) / energy(after) for before, after in lesson.held_out()]).mean()
    )


def replace(path: Path, content: io.BytesIO) -> None:
    """Write a file whole or not at all."""
    partial = path.with_name(path.name + ".partial")
    partial.write_bytes(content.getvalue())
    os.replace(partial, path)


def save(options: argparse.Namespace, lesson: Lesson, checkpoint: dict[str, Any]) -> None:
    if not all(parameter.isfinite().all() for parameter in lesson.network.parameters()):
        raise DemosaicError("Training has diverged. Start again with a lower --rate.")
    weights, state = io.BytesIO(), io.BytesIO()
    np.savez(weights, version=WEIGHTS_VERSION, **lesson.arrays())
    torch.save({**checkpoint, "network": lesson.network.state_dict()}, state)
    replace(options.output, weights)
    replace(checkpoint_path(options), state)


def checkpoint_path(options: argparse.Namespace) -> Path:
    return options.output.with_name(options.output.name + ".checkpoint")


def resume(options: argparse.Namespace, settings: dict[str, Any], lesson: Lesson, optimiser: Soap) -> int:
    """Restore what there is to restore, and give the number of steps already taken."""
    path = checkpoint_path(options)
    if not path.exists():
        if options.output.exists():
            raise DemosaicError(f"{options.output} exists and has no checkpoint. Choose another name.")
        if options.start_from:
            lesson.start_from(options.start_from)
        return 0
    try:
        saved = torch.load(path, weights_only=True)
        changed = [key for key, value in settings.items() if saved["settings"].get(key) != value]
    except Exception as error:
        raise DemosaicError(f"{path} is not a readable checkpoint. Choose another output.") from error
    if changed:
        raise DemosaicError(
            f"{path} is from a run with other settings ({', '.join(changed)}). "
            "Restore them, or choose another output."
        )
    lesson.network.load_state_dict(saved["network"])
    optimiser.state = saved["optimiser"]
    return saved["step"]


def keep_freed_memory() -> None:
    """By default glibc maps and unmaps every activation, and the page faults slow each step."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None:
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**30)
        mallopt(mmap_threshold, 2**25)


def train(options: argparse.Namespace, make_lesson: MakeLesson) -> None:
    images = read_references(options.references)
    digest = hashlib.sha256()
    for image in images:
        digest.update(image.data)
    settings = {key: value for key, value in vars(options).items() if key not in FREE_TO_CHANGE}
    settings |= {"version": CHECKPOINT_VERSION, "images": digest.hexdigest()}

    torch.manual_seed(options.seed)
    lesson = make_lesson(options, *split(images))
    optimiser = Soap(lesson.network.parameters())
    options.output.parent.mkdir(parents=True, exist_ok=True)
    last = min(options.steps, options.stop_after or options.steps)
    for step in range(resume(options, settings, lesson, optimiser), last):
        lesson.network.zero_grad()
        loss(lesson.errors(step)).backward()
        optimiser.step(step, learning_rate(step, options.steps, options.rate), WEIGHT_DECAY)
        done = step + 1
        if done % options.save_every == 0 or done == last:
            save(options, lesson, {"settings": settings, "step": done, "optimiser": optimiser.state})
            print(f"step {done} of {options.steps}: {gain(lesson):+.3f} dB held out", flush=True)


def run(options: argparse.Namespace, make_lesson: MakeLesson) -> int:
    """Train, and give the exit status."""
    torch.set_num_threads(options.threads)
    torch.set_flush_denormal(True)
    keep_freed_memory()
    try:
        train(options, make_lesson)
    except (DemosaicError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    return 0
