"""Fit weights for `learned` to a folder of RGB references. Run the same command again to resume.

It needs the `train` extra. docs/learned.md gives the commands that made the shipped weights.
"""

import argparse
import ctypes
import hashlib
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from training.examples import Batches, Example, example
from training.model import Network
from training.references import read_references, split
from training.soap import Soap

from demosaic import DemosaicError

WEIGHTS_VERSION = CHECKPOINT_VERSION = 1
WARM_UP = 50  # steps
DECAYING = 0.6  # the last part of a run, in which the rate falls to zero
WEIGHT_DECAY = 0.02
MARGIN = 2  # cells at a patch's edge that see too much padding to be scored
FREE_TO_CHANGE = ("references", "output", "steps", "stop_after", "save_every", "threads", "start_from")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    def count(text: str) -> int:
        if int(text) < 1:
            raise ValueError
        return int(text)

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("references", type=Path, help="a folder of 8- or 16-bit RGB images: PNG or TIFF")
    add("output", type=Path, help="the weights file to write; the checkpoint goes beside it")
    add("--steps", type=count, default=64000)
    add("--rate", type=float, default=0.004, help="the peak learning rate")
    add("--batch", type=count, default=8, help="patches in a step")
    add("--estimates", nargs="+", default=["fde", "mlri"], choices=["gbtf", "fde", "mlri"], help="to correct")
    add("--channels", type=int, default=32, choices=range(8, 65, 8), help="of the signal")
    add("--context", type=int, default=16, choices=range(8, 65, 8), help="channels that decide the gates")
    add("--blocks", type=int, default=4, choices=range(1, 17), metavar="1..16")
    add("--start-from", type=Path, help="weights of the same shape to refine")
    add(
        "--as-they-are", action="store_true", help="only cut and turn the references: for one camera's images"
    )
    add("--seed", type=int, default=0)
    add("--threads", type=count, default=1)
    add("--save-every", type=count, default=500, help="steps between checkpoints")
    add("--stop-after", type=count, help="pause at this step")
    return parser.parse_args(arguments)


def learning_rate(step: int, steps: int, peak: float) -> float:
    return peak * min(1, (step + 1) / WARM_UP, (steps - step) / (DECAYING * steps))


def loss(network: Network, batch: Example) -> torch.Tensor:
    """The mean of the patches' RMS errors, which lies between a mean squared error and a mean PSNR."""
    error = (network(batch.features) - torch.from_numpy(batch.correction))[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
    return (error.square().mean((1, 2, 3)) + 0.01).sqrt().mean()


@torch.no_grad()
def gain(network: Network, examples: Sequence[Example]) -> float:
    """The mean gain in dB over the classical estimate."""

    def energy(error: np.ndarray) -> float:
        return np.square(error[5:-5, 5:-5]).mean() + 1e-12

    answers = (network(255 * each.features[np.newaxis])[0].numpy() / 255 for each in examples)
    ratios = [energy(e.correction) / energy(a - e.correction) for e, a in zip(examples, answers, strict=True)]
    return float(10 * np.log10(ratios).mean())


def replace(path: Path, content: io.BytesIO) -> None:
    """Write a file whole or not at all."""
    partial = path.with_name(path.name + ".partial")
    partial.write_bytes(content.getvalue())
    os.replace(partial, path)


def save(options: argparse.Namespace, network: Network, checkpoint: dict[str, Any]) -> None:
    layers: dict[str, Any] = network.layers()
    if not all(np.isfinite(layer).all() for layer in layers.values()):
        raise DemosaicError("Training has diverged. Start again with a lower --rate.")
    weights, state = io.BytesIO(), io.BytesIO()
    np.savez(weights, version=WEIGHTS_VERSION, estimates=options.estimates, **layers)
    torch.save({**checkpoint, "network": network.state_dict()}, state)
    replace(options.output, weights)
    replace(checkpoint_path(options), state)


def checkpoint_path(options: argparse.Namespace) -> Path:
    return options.output.with_name(options.output.name + ".checkpoint")


def resume(options: argparse.Namespace, settings: dict[str, Any], network: Network, optimiser: Soap) -> int:
    """Restore what there is to restore, and give the number of steps already taken."""
    path = checkpoint_path(options)
    if not path.exists():
        if options.output.exists():
            raise DemosaicError(f"{options.output} exists and has no checkpoint. Choose another name.")
        if options.start_from:
            network.load_layers(options.start_from, options.estimates)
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
    network.load_state_dict(saved["network"])
    optimiser.state = saved["optimiser"]
    return saved["step"]


def keep_freed_memory() -> None:
    """By default glibc maps and unmaps every activation, and the page faults slow each step."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None:
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**30)
        mallopt(mmap_threshold, 2**25)


def train(options: argparse.Namespace) -> None:
    images = read_references(options.references)
    training, held_out = split(images)
    batches = Batches(training, options.estimates, options.batch, options.seed, not options.as_they_are)
    validation = [example(image, options.estimates) for image in held_out]
    digest = hashlib.sha256()
    for image in images:
        digest.update(image.data)
    settings = {key: value for key, value in vars(options).items() if key not in FREE_TO_CHANGE}
    settings |= {"version": CHECKPOINT_VERSION, "images": digest.hexdigest()}

    torch.manual_seed(options.seed)
    network = Network(validation[0].features.shape[2], options.channels, options.context, options.blocks)
    optimiser = Soap(network.parameters())
    options.output.parent.mkdir(parents=True, exist_ok=True)
    last = min(options.steps, options.stop_after or options.steps)
    for step in range(resume(options, settings, network, optimiser), last):
        network.zero_grad()
        loss(network, batches[step]).backward()
        optimiser.step(step, learning_rate(step, options.steps, options.rate), WEIGHT_DECAY)
        done = step + 1
        if done % options.save_every == 0 or done == last:
            save(options, network, {"settings": settings, "step": done, "optimiser": optimiser.state})
            print(f"step {done} of {options.steps}: {gain(network, validation):+.3f} dB held out", flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(arguments)
    torch.set_num_threads(options.threads)
    torch.set_flush_denormal(True)
    keep_freed_memory()
    try:
        train(options)
    except (DemosaicError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
