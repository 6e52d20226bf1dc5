"""The inputs that the manual's examples use. All are drawn from fixed seeds, and nothing is downloaded."""

import functools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from demosaic.core.errors import DemosaicError, unknown
from demosaic.samples import camera, night, scenes, slide


class SampleKind(NamedTuple):
    name: str  # of its file or folder
    summary: str
    write: Callable[[Path], None]


def write_samples(folder: str, kinds: Sequence[str], slide_side: int) -> Iterator[tuple[Path, str]]:
    """Write these kinds, or all if none is named, and say what each is. Nothing is ever replaced."""
    known = _kinds(slide_side)
    for name in kinds:
        if name.lower() not in known:
            raise unknown("kind of sample", name, known)
    if "://" in folder:
        raise DemosaicError("Samples are written to a local folder, and not to a URL. Give a folder's path.")
    for kind in [known[name] for name in dict.fromkeys(map(str.lower, kinds or known))]:
        path = Path(folder).expanduser() / kind.name
        if path.exists() or path.is_symlink():
            yield path, "exists already, and is left as it is"
        else:
            _write_whole(kind, path)
            yield path, kind.summary


def _kinds(slide_side: int) -> dict[str, SampleKind]:
    return {
        "raws": SampleKind("raws", "four DNGs from a made-up camera", camera.write_raws),
        "night": SampleKind("night", "FITS lights, darks, flats and biases", night.write_night),
        "slide": SampleKind(
            "slide.ome.tif",
            f"a stained section of {slide_side:,} x {slide_side:,} pixels",
            functools.partial(slide.write_slide, side=slide_side),
        ),
        "photos": SampleKind("photos", "six full-colour pictures to score on", scenes.write_photos),
        "frame": SampleKind("frame.tif", "an RGGB mosaic that states no pattern", camera.write_bare_frame),
    }


def _write_whole(kind: SampleKind, path: Path) -> None:
    """It gets its name last, or the next run would keep what an interrupted one left."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".samples-", dir=path.parent) as scratch:
            kind.write(Path(scratch, path.name))
            Path(scratch, path.name).rename(path)
    except OSError as error:
        raise DemosaicError(
            f"{path} cannot be written: {error.strerror or error}. Choose another folder."
        ) from None
