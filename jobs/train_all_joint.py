"""Train the six networks of `joint` as the shipped ones were. Run the same command again to resume."""

import argparse
import shutil
import sys
from pathlib import Path

import train_joint

import demosaic

LEARNED = Path(demosaic.__file__).parent / "methods/weights/standard.npz"
WIDE = "--batch 16 --rate 0.002"
LAST = f"{WIDE} --swapped 0.1 --seed 3"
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
    ("bayer-3", "bayer-2", f"{WIDE} --blocks 8 --steps 30000 --stop-after 11000 --pool 2000 --seed 2"),
    ("bayer-noisy-3", "bayer-noisy-2", f"{WIDE} --blocks 7 --steps 8000 --pool 1500 --seed 2"),
    ("bayer-4", "bayer-3", f"{LAST} --blocks 8 --steps 20000 --pool 2000 --rate 0.0015"),
    ("bayer-noisy-4", "bayer-noisy-3", f"{LAST} --blocks 7 --steps 5000 --pool 1500 --rate 0.0015"),
    ("xtrans-2", "xtrans-1", f"{LAST} --blocks 8 --steps 3000 --pool 1000"),
    ("quad-2", "quad-1", f"{LAST} --blocks 8 --steps 3000 --pool 1000"),
    ("xtrans-noisy-3", "xtrans-noisy-2", f"{LAST} --blocks 6 --steps 2000 --pool 1000"),
    ("quad-noisy-3", "quad-noisy-2", f"{LAST} --blocks 6 --steps 2000 --pool 1000"),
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
