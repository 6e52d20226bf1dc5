"""Fit one of the networks of `joint` to a folder of RGB references. Run the same command again to resume.

It needs the `train` extra. docs/learned.md gives the commands that made the shipped weights.
"""

import argparse
import functools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from training import joint_examples, loop
from training.examples import MISSING
from training.model import Network
from training.patches import POOL, Patches, cells
from training.variants import SWAPPED

from demosaic import DemosaicError
from demosaic.methods.any_pattern import SampleNoise
from demosaic.methods.joint_features import LAYOUTS, Layout, quiet

VALUES = 12  # of a cell
HELD_OUT_NOISE = SampleNoise(10.0, 0.0, 1.0)
LEAST_ERROR = {False: 0.33**2, True: 0.15**2}  # in levels without noise, and in its deviation with it


class Corrector(torch.nn.Module):
    """What demosaic.methods.joint adds to the mixture's estimate."""

    def __init__(self, layout: Layout, options: argparse.Namespace) -> None:
        super().__init__()
        self.layout, self.is_noisy = layout, options.noisy
        sizes = options.channels, options.context, options.blocks
        self.network = Network(3 * VALUES, *sizes, VALUES, quiet(options.noisy))
        kinds = layout.cells[0] * layout.cells[1]
        self.places = torch.nn.Parameter(torch.randn(kinds, options.context) * (0.5 if kinds > 1 else 0))
        self.shares = torch.nn.Parameter(torch.zeros(1, len(layout.advisers)))

    def forward(self, features: np.ndarray) -> torch.Tensor:
        (down, across), (rows, columns) = self.layout.cells, features.shape[1:3]
        kinds = np.add.outer(np.arange(rows) % down * across, np.arange(columns) % across)
        answer = self.network(features, self.places[kinds][np.newaxis])
        for k, share in enumerate(self.shares[0], 1):
            answer = answer + share * torch.from_numpy(features[..., VALUES * k : VALUES * (k + 1)])
        return answer if self.is_noisy else answer * _lacking(self.layout, rows, columns)


@functools.cache
def _lacking(layout: Layout, rows: int, columns: int) -> torch.Tensor:
    own = joint_examples.own_sites(layout, (2 * rows, 2 * columns))
    return torch.from_numpy(cells(~own).transpose(1, 2, 0).copy())


def _from_learned(layers: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The network of `learned`, which corrects the mean of the two advisers, on the features of `joint`."""
    centred, disagreement = layers["head"][:, :, :VALUES], np.zeros_like(layers["head"][:, :, :VALUES])
    disagreement[:, :, MISSING] = layers["head"][:, :, VALUES:]
    tail = np.zeros((*layers["tail"].shape[:3], VALUES), np.float32)
    tail[..., MISSING] = layers["tail"]
    head = np.concatenate([centred, centred / 2 - disagreement, centred / 2 + disagreement], axis=2)
    return layers | {
        "head": head,
        "tail": tail,
        "shares": np.full(2, 0.5, np.float32),
        "kind": np.array("bayer"),
    }


class JointLesson:
    def __init__(self, options: argparse.Namespace, training: loop.Images, held_out: loop.Images) -> None:
        layout, rng = LAYOUTS[options.layout], np.random.default_rng(0)
        self._kind = layout.name + "-noisy" * options.noisy
        make = joint_examples.noisy_example if options.noisy else joint_examples.clean_example
        self._patches = Patches(
            training,
            functools.partial(make, layout, options.swapped),
            options.batch,
            options.seed,
            LEAST_ERROR[options.noisy],
            layout.cells[0],
            options.pool,
        )
        noise = HELD_OUT_NOISE if options.noisy else joint_examples.NOISELESS
        self._held_out = [
            joint_examples.example(layout, rgb, joint_examples.sampled(layout, rgb, noise, rng), noise)
            for rgb in (image / np.float32(257) for image in held_out)
        ]
        self.network = Corrector(layout, options)
        if options.bfloat16:
            self.network.network.hasten()

    def errors(self, step: int) -> torch.Tensor:
        batch, scales = self._patches[step]
        return (self.network(batch.features) - torch.from_numpy(batch.correction)) * torch.from_numpy(scales)

    def held_out(self) -> list[tuple[np.ndarray, np.ndarray]]:
        answers = (self.network(each.features[np.newaxis])[0].numpy() for each in self._held_out)
        return [(e.correction, a - e.correction) for e, a in zip(self._held_out, answers, strict=True)]

    def arrays(self) -> dict[str, Any]:
        corrector = self.network
        places = corrector.places.detach().numpy().reshape(*corrector.layout.cells, -1)
        shares = corrector.shares.detach().numpy()[0]
        return {"kind": self._kind, "places": places, "shares": shares, **corrector.network.layers()}

    def start_from(self, weights: Path) -> None:
        """It may have fewer blocks, or be for another kind of mosaic, or be the weights of `learned`."""
        with np.load(weights) as file:
            theirs = dict(file)
        if "estimates" in theirs and theirs["estimates"].tolist() == list(LAYOUTS["bayer"].advisers):
            theirs = _from_learned(theirs)
        corrector, ours = self.network, self.network.network.layers()
        layers = {name: each for name, each in theirs.items() if each.ndim == 4}
        if not layers or any(name not in ours or ours[name].shape != a.shape for name, a in layers.items()):
            raise DemosaicError(
                f"{weights} holds another network. Give its --channels, --context and --blocks."
            )
        # A new block starts by changing nothing, and so does a network that meets a new kind of mosaic.
        ours |= {name: 0 * each for name, each in ours.items() if name.endswith("mix")} | layers
        if theirs["kind"] == self._kind:
            corrector.shares.data[0] = torch.from_numpy(theirs["shares"])
        else:
            ours["tail"] = 0 * ours["tail"]
        if "places" in theirs and theirs["places"].shape[:2] == corrector.layout.cells:
            corrector.places.data[:] = torch.from_numpy(theirs["places"]).flatten(0, 1)
        corrector.network.set_layers(ours)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = loop.common_options(__doc__, steps=16000, blocks=4)
    parser.add_argument("--layout", choices=LAYOUTS, default="bayer")
    parser.add_argument("--noisy", action="store_true", help="fit the network that removes noise")
    parser.add_argument("--pool", type=loop.count, default=POOL, help="variants to draw on, of 3 MB each")
    parser.add_argument("--swapped", type=float, default=SWAPPED, help="the share with shuffled channels")
    parser.add_argument(
        "--bfloat16",
        action="store_true",
        help="about twice as fast on a processor that has bfloat16 instructions; it needs a C++ compiler",
    )
    return loop.run(parser.parse_args(arguments), JointLesson)


if __name__ == "__main__":
    sys.exit(main())
