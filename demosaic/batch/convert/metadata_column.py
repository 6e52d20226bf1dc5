"""The metrics' column for what an image's format has no place for, and for its capture data."""

import json
from typing import Any

from demosaic.write.record import Record

NAME = "metadata"
MOST_INPUTS = 10_000  # a million headers would not fit in memory


def metadata_of(record: Record) -> dict[str, str]:
    """The cell of an input's first frame, if it has one. Tables are only named."""
    image, facts = record["image"], dict[str, Any](record.get("metadata", {}))
    if "fits_extensions" in facts:
        facts["fits_extensions"] = [table["name"] for table in facts["fits_extensions"]]
    facts |= {name: image[name] for name in ("capture", "nodata", "pixel_size") if name in image}
    is_worth_a_column = "metadata" in record or "capture" in facts
    return {NAME: json.dumps(facts)} if facts and is_worth_a_column else {}
