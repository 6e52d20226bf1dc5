"""Where a job's images, metrics and state go."""

from dataclasses import dataclass

from demosaic.batch.convert.options import FORMAT_SUFFIXES, ConvertOptions
from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location

STATE = ".demosaic"
_FOREIGN_SUFFIXES = (
    ".jpg",
    ".jpeg",
    ".exr",
    ".bmp",
    ".webp",
    ".jxl",
    ".dng",
    ".npy",
    ".h5",
    ".ppm",
    ".gz",
    ".fz",
)


@dataclass(frozen=True)
class Outputs:
    root: Location
    format: str
    is_folder: bool  # else `root` is the one image

    @classmethod
    def of(cls, options: ConvertOptions, several: bool) -> "Outputs":
        root = Location.of(options.output, options.storage_options)
        name = root.name.lower()
        named = format_named(root)
        if name.endswith(_FOREIGN_SUFFIXES):
            raise DemosaicError(
                f"{root} names a format that is not written. Use .zarr, .tif, .png, .fits or a folder."
            )
        if named and options.format not in (None, named):
            raise DemosaicError(
                f"{root} is named as {named}, but the format is {options.format}. Make them agree."
            )
        if named and named != "zarr" and several:
            raise DemosaicError(
                f"{root} is one file, but there are several inputs. Give a folder and --format {named}."
            )
        return cls(root, options.format or named or "zarr", is_folder=not named or several)

    @property
    def state(self) -> Location:
        """Holds the job's claim, receipts and failures, and tiles that wait to be exported."""
        return self.root / STATE if self.is_folder else self.root.parent / f".{self.root.name}{STATE}"

    @property
    def metrics(self) -> Location:
        if self.is_folder:
            return self.root / "metrics.zarr"
        return self.root.parent / f"{self.root.name.removesuffix('.zarr')}.metrics.zarr"

    def image(self, name: str) -> Location:
        return (
            self.root / f"{self._stem(name)}{FORMAT_SUFFIXES[self.format][0]}"
            if self.is_folder
            else self.root
        )

    def frames_folder(self, name: str) -> Location:
        """Where the frames of a stack go, in a format that holds only one."""
        return self.root / f"{name}.frames"

    def frame(self, name: str, frame: int) -> Location:
        return self.frames_folder(name) / f"{frame:06d}.png"

    def preview(self, name: str) -> Location:
        return (
            self.root / f"{name}.preview.png"
            if self.is_folder
            else self.root.parent / f"{self.root.name}.preview.png"
        )

    def tile_store(self, name: str) -> Location:
        """The zarr that tasks write: the image itself, or what it is exported from."""
        return (
            self.image(name) if self.format == "zarr" else self.state / "staging" / f"{self._key(name)}.zarr"
        )

    def receipt(self, name: str) -> Location:
        return self.state / "receipts" / f"{self._key(name)}.json"

    def _key(self, name: str) -> str:
        return f"{name}.{self.format}" if self.is_folder else "image"

    def _stem(self, name: str) -> str:
        # The dataset's name is taken; no other image can have a name that starts with a dot or ends with one.
        return f"{name}." if name.lower() == "metrics" and self.format == "zarr" else name


def format_named(location: Location) -> str | None:
    return next(
        (name for name, suffixes in FORMAT_SUFFIXES.items() if location.name.lower().endswith(suffixes)), None
    )
