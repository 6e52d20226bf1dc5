"""Train the six networks of `joint` as the shipped ones were. Run the same command again to resume."""

import argparse
import shutil
import sys
from pathlib import Path

import train_joint

import demosaic

LEARNED = Path(demosaic.__file__).parent / "methods/weights/standard.npz"
# Each run's name, the run that it starts from, and its flags. The last run of each kind is shipped.
RUNS = [
    ("bayer-1", None, "--blocks 6 --steps 3000 --rate 0.002"),
    ("bayer-2", "bayer-1", "--blocks 8 --steps 16000 --rate 0.003 --seed 1"),
    ("xtrans-1", "bayer-1", "--blocks 6 --steps 3000"),
    ("quad-1", "xtrans-1", "--blocks 6 --steps 3000"),
    ("bayer-noisy-1", None, "--blocks 4 --steps 3000"),
    ("xtrans-noisy-1", "bayer-noisy-1", "--blocks 4 --steps 1500"),
    ("quad-noisy-1", "xtrans-noisy-1", "--blocks 4 --steps 1500"),
    ("bayer-noisy-2", "bayer-noisy-1", "--blocks 5 --steps 7000 --rate 0.003 --seed 1"),
    ("xtrans-noisy-2", "xtrans-noisy-1", "--blocks 5 --steps 2000 --rate 0.003 --seed 1"),
    ("quad-noisy-2", "quad-noisy-1", "--blocks 5 --steps 2000 --rate 0.003 --seed 1"),
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("references", type=Path, help="a folder of RGB photographs")
    parser.add_argument("folder", type=Path, help="for the weights and their checkpoints")
    options, others = parser.parse_known_args()  # any other flag is passed to every run
    for name, parent, flags in RUNS:
        print(f"== {name}", flush=True)
        kind, output = name.rpartition("-")[0], options.folder / f"{name}.npz"
        layout, *noisy = kind.split("-")
        start = options.folder / f"{parent}.npz" if parent else LEARNED
        arguments = [options.references, output, "--start-from", start, "--layout", layout, *flags.split()]
        if status := train_joint.main([*map(str, arguments), *["--noisy"] * len(noisy), *others]):
            return status
        shutil.copyfile(output, options.folder / f"joint-{kind}.npz")
    return 0


if __name__ == "__main__":
    sys.exit(main())
