"""Records what the first release gives, for the tests that hold later ones to it.

From a folder that holds a copy of tests/ and no demosaic/, with a Python that has commit 8ea876e installed:

    python -m tests.release.record tests.release.test_released_pixels

The other modules with a `record` function are test_released_names, test_released_jobs and
test_released_bits. Never record with later code: the tests would then compare it with itself.
"""

import importlib
import sys

if __name__ == "__main__":
    for name in sys.argv[1:]:
        importlib.import_module(name).record()
