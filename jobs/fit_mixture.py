"""Fit the covariances of the method `mixture` to a folder of RGB references. The seed decides the result.

docs/sensors.md gives the command that made the shipped ones.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from training.references import read_references
from training.variants import SIDE, variant

from demosaic import DemosaicError
from demosaic.methods.mixture_model import PATCH, VALUES, Model

DIRECTIONS, UNDIRECTED = 12, 4  # the first classes, each of which is split in two by its share of chroma
COHERENT = 0.4  # of a patch's gradient, which must run one way for the patch to have a direction
RIDGE = 0.002
PATCHES_PER_VARIANT = 200
AT_ONCE = 20_000


def draw_patches(images: Sequence[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """(patch, channel, y, x), drawn in proportion to contrast, with no mean and an RMS of 1."""
    patches: list[np.ndarray] = []
    while sum(map(len, patches)) < count:
        rgb = variant(images[int(rng.integers(len(images)))], rng, restyle=True) / np.float32(65535)
        rows, columns = rng.integers(SIDE - PATCH + 1, size=(2, 5 * PATCHES_PER_VARIANT))
        cut = np.lib.stride_tricks.sliding_window_view(rgb, (3, PATCH, PATCH))[0, rows, columns]
        cut -= cut.mean(axis=(2, 3), keepdims=True)
        contrast = np.sqrt(np.mean(cut**2, axis=(1, 2, 3)))
        kept = rng.random(len(cut)) * 0.2 < contrast
        patches.append(cut[kept] / contrast[kept, None, None, None])
    return np.concatenate(patches)[:count]


def first_classes(patches: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    falling = patches[..., 1:, 1:] - patches[..., :-1, :-1]
    rising = patches[..., :-1, 1:] - patches[..., 1:, :-1]
    gradient = falling + 1j * rising
    energy = np.sum(np.abs(gradient) ** 2, axis=(1, 2, 3)) + 1e-9
    doubled = np.sum(gradient**2, axis=(1, 2, 3))  # opposite gradients belong to one direction
    direction = np.rint(np.angle(doubled) / (2 * np.pi) * DIRECTIONS).astype(int) % DIRECTIONS
    undirected = DIRECTIONS + rng.integers(UNDIRECTED, size=len(patches))
    classes = np.where(np.abs(doubled) > COHERENT * energy, direction, undirected)
    chroma = 1 - 3 * np.sum(np.abs(gradient.mean(axis=1)) ** 2, axis=(1, 2)) / energy
    medians = np.array([np.median(chroma[classes == k]) for k in range(DIRECTIONS + UNDIRECTED)])
    return 2 * classes + (chroma > medians[classes])


def refitted(vectors: np.ndarray, classes: np.ndarray, weights: np.ndarray) -> Model:
    count = 2 * (DIRECTIONS + UNDIRECTED)
    shares = np.bincount(classes, minlength=count) / len(classes)
    if not shares.all():
        raise DemosaicError("A class is left with no patch. Give more --patches, or more varied references.")
    weighted = (vectors[classes == k] * np.sqrt(weights[classes == k, None]) for k in range(count))
    covariances = np.array([each.T @ each for each in weighted], np.float64)
    return Model(covariances * VALUES / np.trace(covariances, axis1=1, axis2=2)[:, None, None], shares)


def assigned(vectors: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray, float]:
    """Each patch's likeliest class at any scale, its weight in that class, and the mean cost."""
    roots = np.linalg.cholesky(model.covariances + RIDGE * np.eye(VALUES))
    whitening = np.linalg.inv(roots).astype(np.float32)
    energies = np.empty((len(roots), len(vectors)), np.float32)
    for start in range(0, len(vectors), AT_ONCE):
        for energy, matrix in zip(energies, whitening, strict=True):
            white = vectors[start : start + AT_ONCE] @ matrix.T
            energy[start : start + AT_ONCE] = np.einsum("ij,ij->i", white, white)
    fixed = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1) - 2 * np.log(model.shares)
    costs = (VALUES - 3) * np.log(energies) + fixed[:, None]
    classes = costs.argmin(axis=0)
    return classes, energies[classes, np.arange(len(classes))] ** -0.5, float(costs.min(axis=0).mean())


def fit(images: Sequence[np.ndarray], count: int, rounds: int, seed: int) -> Model:
    rng = np.random.default_rng(seed)
    patches = draw_patches(images, count, rng)
    vectors = patches.reshape(count, VALUES)
    model = refitted(vectors, first_classes(patches, rng), np.ones(count, np.float32))
    for number in range(1, rounds + 1):
        classes, weights, cost = assigned(vectors, model)
        print(f"round {number}: cost {cost:.2f}", flush=True)
        model = refitted(vectors, classes, weights)
    return model


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("references", type=Path, help="a folder of 8- or 16-bit RGB images: PNG or TIFF")
    parser.add_argument("output", type=Path, help="the .npz file to write")
    parser.add_argument("--patches", type=int, default=200_000)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    try:
        model = fit(read_references(options.references), options.patches, options.rounds, options.seed)
    except DemosaicError as error:
        sys.exit(str(error))
    model.save(options.output)


if __name__ == "__main__":
    main()
