"""Opens an input and its reference, and refuses what cannot be converted as asked."""

from dataclasses import replace

from demosaic.batch.convert.recipe import Image, Item, Recipe
from demosaic.core.errors import DemosaicError
from demosaic.read.readers import open_reference
from demosaic.read.simulated import SimulatedSource
from demosaic.read.source import Source, in_memory
from demosaic.read.survey import open_with_options, settle
from demosaic.write import export
from demosaic.write.ome_zarr import check_chunk


def open_image(recipe: Recipe, item: Item) -> Image:
    """From headers alone."""
    if item.image:
        return item.image.under(recipe)
    options, outputs = recipe.options, recipe.outputs
    source = open_with_options(item.entry.location, vars(options), item.entry.overrides)
    reference = open_reference(item.reference.location) if item.reference else None
    if isinstance(source, SimulatedSource):
        reference = source.colour
    elif reference and not reference.windowed:
        reference = in_memory(reference)
    image = Image(recipe, item.name, item.request(recipe), source, reference)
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
    return replace(image, source=settle(image.source, vars(image.recipe.options)), is_settled=True)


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
