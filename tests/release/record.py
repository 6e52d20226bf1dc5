"""Records what the first release gives, for the tests that hold later ones to it.

From tests/, with the Python of an environment that has commit 8ea876e installed:

    python -m release.record release.test_released_pixels

The other modules with a `record` function are release.test_released_names, release.test_released_jobs and
methods.test_released_bits. Never record with later code: the tests would then compare it with itself.
"""

import importlib
import sys

if __name__ == "__main__":
    for name in sys.argv[1:]:
        importlib.import_module(name).record()
