"""Fit weights for `learned` to a folder of RGB references. Run the same command again to resume.

It needs the `train` extra. docs/learned.md gives the commands that made the shipped weights.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from training import loop
from training.examples import Batches, example
from training.model import Network

import demosaic

_OUTPUTS = 8  # the two colours that each site of a cell lacks


class LearnedLesson:
    def __init__(self, options: argparse.Namespace, training: loop.Images, held_out: loop.Images) -> None:
        self._estimates = options.estimates
        self._batches = Batches(
            training, options.estimates, options.batch, options.seed, not options.as_they_are
        )
        self._held_out = [example(image, options.estimates) for image in held_out]
        features = self._held_out[0].features.shape[2]
        self.network = Network(features, options.channels, options.context, options.blocks, _OUTPUTS)

    def errors(self, step: int) -> torch.Tensor:
        batch = self._batches[step]
        return self.network(batch.features) - torch.from_numpy(batch.correction)

    def held_out(self) -> list[tuple[np.ndarray, np.ndarray]]:
        answers = (self.network(255 * each.features[np.newaxis])[0].numpy() / 255 for each in self._held_out)
        return [(e.correction, a - e.correction) for e, a in zip(self._held_out, answers, strict=True)]

    def arrays(self) -> dict[str, Any]:
        return {"estimates": self._estimates, **self.network.layers()}

    def start_from(self, weights: Path) -> None:
        demosaic.get_method("learned", weights=weights.resolve())  # refuses a damaged file
        with np.load(weights) as file:
            layers = {name: file[name] for name in file if name not in ("version", "estimates")}
            same_estimates = file["estimates"].tolist() == self._estimates
        theirs, ours = (
            {name: a.shape for name, a in each.items()} for each in (layers, self.network.layers())
        )
        if not same_estimates or theirs != ours:
            raise demosaic.DemosaicError(
                f"{weights} holds another network. Give its --estimates, --channels, --context and --blocks."
            )
        self.network.set_layers(layers)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = loop.common_options(__doc__, steps=64000, blocks=4)
    add = parser.add_argument
    add("--estimates", nargs="+", default=["fde", "mlri"], choices=["gbtf", "fde", "mlri"], help="to correct")
    add(
        "--as-they-are", action="store_true", help="only cut and turn the references: for one camera's images"
    )
    return loop.run(parser.parse_args(arguments), LearnedLesson)


if __name__ == "__main__":
    sys.exit(main())
