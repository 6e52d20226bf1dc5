"""Paths as a manifest or a list gives them: with variables, and relative to that file."""

import os
import re

from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location

_VARIABLE = re.compile(r"\$(?:(\$)|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})")


def expand_variables(text: str) -> str:
    """`text` with $NAME and ${NAME} taken from the environment, and $$ as a dollar sign."""

    def value(match: re.Match[str]) -> str:
        name = match[2] or match[3]
        if name and not os.environ.get(name):
            raise DemosaicError(
                f"the environment variable {name} is not set. Set it, or write $$ for a $ sign."
            )
        return os.environ[name] if name else "$"

    return _VARIABLE.sub(value, text)


def beside(document: Location, path: str) -> str:
    """A path found in `document`, made absolute against its folder."""
    path = path.strip()
    if "://" in path:
        return path
    path = os.path.expanduser(path)
    if "\\" in path and not os.path.exists(os.path.join(document.parent.url, path)):
        path = path.replace("\\", "/")  # written on Windows
    if os.path.isabs(path):
        return path
    if document.is_local:
        return os.path.normpath(os.path.join(document.parent.url, path))
    scheme, _, folder = document.parent.url.partition("://")
    return f"{scheme}://{os.path.normpath(os.path.join(folder, path))}"
