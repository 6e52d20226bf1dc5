"""Opens an input and its reference, and refuses what cannot be converted as asked."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.api.arrays import mosaic
from demosaic.batch.convert.recipe import Image, Item, Recipe
from demosaic.core.cfa import shift_pattern
from demosaic.core.errors import DemosaicError
from demosaic.read.readers import open_reference
from demosaic.read.source import Source, fields_of, in_memory
from demosaic.read.survey import GREY_WORLD, open_entry, settle
from demosaic.write import export
from demosaic.write.ome_zarr import check_chunk

SMALL_PIXELS = 2**24  # such an image is read once, whole


@dataclass(frozen=True, kw_only=True)
class _Sampled(Source):
    """What a Bayer sensor would have recorded of a colour image."""

    colour: Source

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        pattern = shift_pattern(str(self.sensor.pattern), rows.start, columns.start)
        return mosaic(self.colour.read(frame, rows, columns), pattern)


def open_image(recipe: Recipe, item: Item) -> Image:
    """From headers alone."""
    if item.image:
        return item.image.under(recipe)
    options, outputs = recipe.options, recipe.outputs
    reference = open_reference(item.reference.location) if item.reference else None
    if reference and not reference.windowed:
        reference = in_memory(reference)
    if options.simulate and reference:
        source: Source = _Sampled(**fields_of(reference, channels=1), colour=reference)
        source = open_entry(item.entry, vars(options), source=source)
    else:
        source = open_entry(item.entry, vars(options))
    image = Image(recipe, item.name, item.request(recipe), source, reference)

    balanced_later = options.white_balance == GREY_WORLD
    replace(recipe.development, white_balance=recipe.development.white_balance and not balanced_later).check(
        source.sensor, source.location
    )
    check_chunk(image.store.levels[0])
    if outputs.format != "zarr":
        export.check(outputs.format, image.dtype, options.codec, image.grid.shape)
    if outputs.format == "png" and source.frames > 1 and not outputs.is_folder:
        raise DemosaicError(
            f"{source.location} has {source.frames} frames, and a PNG holds one. Give a folder "
            "and --format png."
        )
    if reference:
        _check_reference(image, reference)
    return image


def settled(image: Image) -> Image:
    """With the levels and gains that only the pixels can tell."""
    if image.is_settled:
        return image
    source = image.source
    if not source.windowed or image.grid.pixels <= SMALL_PIXELS:
        source = in_memory(source)
    return replace(image, source=settle(source, vars(image.recipe.options)), is_settled=True)


def _check_reference(image: Image, reference: Source) -> None:
    found = (reference.frames, reference.height, reference.width)
    wanted = (image.grid.frames, *image.grid.shape)
    if found != wanted:
        raise DemosaicError(
            f"The reference {reference.location} has (frames, rows, columns) {found}, but the image from "
            f"{image.source.location} has {wanted}. Give the reference that belongs to it."
        )
    if reference.dtype != image.dtype and not reference.dtype.kind == image.dtype.kind == "f":
        raise DemosaicError(
            f"The reference {reference.location} is {reference.dtype}, but the image will be "
            f"{image.dtype}, so their scales may differ. Store both in one dtype, or give --dtype."
        )
