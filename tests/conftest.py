import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """Finds a folder of DEMOSAIC_DATA, such as data("kodak")."""

    def find(name):
        root = os.environ.get("DEMOSAIC_DATA")
        if root and (Path(root) / name).is_dir():
            return Path(root).resolve() / name
        reason = f"needs {name}/ in the folder that DEMOSAIC_DATA names"
        if os.environ.get("DEMOSAIC_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)

    return find
