"""What a job tells its user of flux, and of the missing samples that it has met."""

from collections.abc import Iterable

from demosaic.methods import Method
from demosaic.write.record import Record, TileReceipt

_MEASURED_FORMATS = ("FITS", "SER")  # which astronomers use
FLUX_REMEDY = "For photometry, use --superpixel"


def flux_notes(method: Method, format: str, is_bayer: bool, denoises: bool) -> list[str]:
    """On a larger block, a filter's weights add up differently at each site, so no method keeps flux."""
    if format not in _MEASURED_FORMATS:
        return []
    if denoises:
        return [f"Denoising spreads faint stars, and may change any star's flux. {FLUX_REMEDY} instead."]
    if method.definition.keeps_flux and is_bayer:
        return []
    others = ", --split or --method fast" if is_bayer else " or --split"
    return [f"The method {method.name} may change the flux of a bright star. {FLUX_REMEDY}{others}."]


def missing_notes(record: Record, tiles: Iterable[TileReceipt]) -> list[str]:
    count, image = sum(tile.measures.get("missing", 0) for tile in tiles), record["image"]
    if not count:
        return []
    if image["dtype"].startswith("float"):
        shown = "NaN"
    else:
        shown = f"the nodata value, {image['nodata']}" if "nodata" in image else "0, as black is"
    frames = " in all frames" * bool(image["axes"])
    return [f"Missing pixels{frames}: {count:,}. In the output they are {shown}."]
