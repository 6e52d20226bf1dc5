"""Weights files, and the parameter that names one.

A file is a NumPy .npz without pickles. It holds `version`, `estimates` (the names of the methods that the
network corrects) and one float32 array for each layer of `stencil.runtime.network.layer_shapes`.

The parameter's value is the name of shipped weights, or PATH#sha256=CHECKSUM. A file that changes so becomes
another value, and no cache, worker or resumed job can take the one for the other.
"""

import functools
import hashlib
import io
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from demosaic.core.errors import DemosaicError
from demosaic.methods.parameters import Parameter
from demosaic.stencil.runtime.network import CHANNEL_MULTIPLE, layer_shapes

VERSION = 1
ESTIMATES = ("gbtf", "fde", "mlri")
_SHIPPED = {name: Path(__file__).with_name("weights") / f"{name}.npz" for name in ("standard", "small")}
_PIN = "#sha256="
_MOST_BYTES = 2**25
_MOST_BLOCKS = 16
_REMEDY = "Give a file that jobs/train.py wrote, or leave the parameter out."


@dataclass(frozen=True)
class Weights:
    estimates: tuple[str, ...]
    layers: Mapping[str, np.ndarray]
    checksum: str


@dataclass(frozen=True)
class WeightsParameter(Parameter):
    low: float = 0
    high: float = 0
    meaning: str = "the network's weights"

    def check(self, label: str, given: Any) -> str:
        text = os.fspath(given) if isinstance(given, os.PathLike) else given
        if not isinstance(text, str) or not text or "://" in text:
            raise DemosaicError(f"{label} must be {self.describe()}, but it is {given!r}.")
        name, _, checksum = text.partition(_PIN)
        if name in _SHIPPED:
            load(text)
            return name
        path = os.path.abspath(os.path.expanduser(name))
        pinned = path + _PIN + _read(path, checksum)[1]
        load(pinned)
        return pinned

    def describe(self) -> str:
        return f"{', '.join(_SHIPPED)} or the path of a local file from jobs/train.py"

    def recorded(self, value: str) -> str:
        return value.partition(_PIN)[0] + _PIN + load(value).checksum


@functools.lru_cache(maxsize=16)
def load(value: str) -> Weights:
    """The weights that a checked parameter names."""
    name, _, expected = value.partition(_PIN)
    content, checksum = _read(name, expected)
    try:
        return Weights(*_checked(_arrays(content)), checksum)
    except DemosaicError as error:
        raise DemosaicError(f"The weights {name} cannot be used: {error}. {_REMEDY}") from error


def _read(name: str, expected: str) -> tuple[bytes, str]:
    """The content and its checksum, which must be the one expected, if any."""
    try:
        with open(_SHIPPED.get(name, name), "rb") as file:
            content = file.read(_MOST_BYTES)
    except (OSError, ValueError) as error:
        raise DemosaicError(
            f"The weights {name} cannot be read: {getattr(error, 'strerror', error)}. "
            "Give the path of a file that every worker can read."
        ) from error
    checksum = hashlib.sha256(content).hexdigest()
    if expected not in ("", checksum):
        raise DemosaicError(
            f"The weights {name} have changed: their SHA-256 was {expected} and is now {checksum}. "
            "Restore them, or start again with the new ones."
        )
    return content, checksum


def _arrays(content: bytes) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("too large")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise DemosaicError(
            f"the file is damaged, or is not a small .npz of plain arrays ({error})"
        ) from error


def _checked(arrays: dict[str, np.ndarray]) -> tuple[tuple[str, ...], dict[str, np.ndarray]]:
    """The routines check no bounds, so every shape is checked here."""
    version, estimates = (arrays.pop(key, np.array(None)).tolist() for key in ("version", "estimates"))
    if version != VERSION:
        raise DemosaicError(f"their format's version is {version}, and this release reads {VERSION}")
    if not isinstance(estimates, list) or not 0 < len(estimates) <= len(ESTIMATES):
        raise DemosaicError(f"their estimates must be a list of one to {len(ESTIMATES)} methods")
    if not all(name in ESTIMATES for name in estimates):
        raise DemosaicError(f"they correct {estimates}, where only {', '.join(ESTIMATES)} are possible")

    sense = arrays.get("blocks.0.sense", np.empty(0))
    channels, context = sense.shape[2:] if sense.ndim == 4 else (0, 0)
    if not all(count and count % CHANNEL_MULTIPLE == 0 for count in (channels, context)):
        raise DemosaicError(f"blocks.0.sense must be there, with channels in multiples of {CHANNEL_MULTIPLE}")
    blocks = min(sum(name.endswith(".sense") for name in arrays), _MOST_BLOCKS)
    # Three centred colours and two planes for each further estimate go in; two planes come out.
    shapes = layer_shapes(4 + 8 * len(estimates), channels, context, blocks, outputs=8)
    if odd := sorted(shapes.keys() ^ arrays.keys()):
        raise DemosaicError(f"the layer {odd[0]} is {'missing' if odd[0] in shapes else 'unexpected'}")
    for name, shape in shapes.items():
        layer = arrays[name]
        if layer.shape != shape or layer.dtype.newbyteorder("=") != np.float32:
            raise DemosaicError(
                f"{name} is {layer.dtype} of shape {layer.shape}, not float32 of shape {shape}"
            )
        if not np.isfinite(layer).all():
            raise DemosaicError(f"{name} holds NaN or infinity")
    return tuple(estimates), {name: arrays[name] for name in shapes}
