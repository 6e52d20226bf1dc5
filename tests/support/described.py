"""Inputs that say much of themselves, written by other programs; and those programs as judges of outputs."""

import json
import shutil
import subprocess

import numpy as np
import rasterio
from astropy.io import fits

from demosaic.storage.location import Location
from demosaic.write.formats import format_named
from demosaic.write.outputs import Outputs
from tests.support.cameras import chart, digitised, exposed, shoot
from tests.support.services import require
from tests.support.skies import landscape

QUICK = {"method": "malvar"}
SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 210.8,
    "CRVAL2": 54.3,
    "CRPIX1": 31,
    "CRPIX2": 17.5,
}
SKY |= {"CD1_1": -2e-3, "CD1_2": 5e-4, "CD2_1": 4e-4, "CD2_2": 2e-3}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 3}
SIP |= {"A_2_0": 4e-4, "A_1_1": -3e-4, "A_0_3": 6e-6, "B_0_2": 5e-4, "B_1_1": 2e-4, "B_2_1": -7e-6}
MAP = rasterio.Affine(0.25, 0, 431000, 0, -0.25, 5270000)
DRONE = {
    "Make": "Skyworks",
    "Model": "Kestrel 2",
    "Artist": "Zoë",
    "ExposureTime": 0.00125,
    "FNumber": 4.5,
    "ISO": 200,
    "FocalLength": 10.26,
    "FocalLengthIn35mmFormat": 28,
    "FocalPlaneXResolution": 4000,
    "FocalPlaneYResolution": 4100,
    "SerialNumber": "K2-0042",
    "DateTimeOriginal": "2023:09:14 16:05:31",
    "SubSecTimeOriginal": 125,
    "OffsetTimeOriginal": "-03:00",
    "GPSLatitude": 22.9519,
    "GPSLatitudeRef": "S",
    "GPSLongitude": 43.2105,
    "GPSLongitudeRef": "W",
    "GPSAltitude": 3.5,
    "GPSAltitudeRef": 1,
}
GIMBAL = {"GimbalYawDegree": 12.5, "CalibratedOpticalCenterX": 66.5, "CalibratedOpticalCenterY": 46.0}
GIMBAL |= {"CalibratedFocalLength": 100.0}


def exiftool(*arguments):
    require(shutil.which("exiftool"), "exiftool")
    return subprocess.run(
        ["exiftool", *map(str, arguments)], capture_output=True, text=True, check=True
    ).stdout


def tags_in(path, group="all"):
    return json.loads(exiftool("-json", "-n", f"-{group}:all", path))[0]


def tagged(path, exif=DRONE, xmp=GIMBAL, *more):
    groups = {"EXIF": exif, "XMP-drone-dji": xmp}
    assignments = (
        f"-{group}:{name}={value}" for group, tags in groups.items() for name, value in tags.items()
    )
    exiftool("-n", "-overwrite_original", *assignments, *more, path)
    return path


def drone_frame(path, *more, **exif):
    return tagged(shoot(path, digitised(exposed(chart()))), DRONE | exif, GIMBAL, *more)


def write_map(path, pixels=None, tags=None, **profile):
    pixels = landscape() if pixels is None else pixels
    layout = {"height": len(pixels), "width": pixels.shape[1], "count": 1, "dtype": pixels.dtype}
    with rasterio.open(path, "w", **layout, **{"crs": "EPSG:25832", "transform": MAP} | profile) as file:
        file.update_tags(**tags or {})
        file.write(pixels, 1)
    return path


def table(name, **columns):
    return fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), names=list(columns)), name=name)


def record_in(path):
    outputs = Outputs(Location.of(path), format_named(path.name), is_folder=False)
    (record,) = outputs.sink_type.records(outputs.destination("image"), trusted=False).values()
    return record
