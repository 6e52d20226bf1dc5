"""Microscopes' files, and outputs as the readers of that field see them."""

import numpy as np
import ome_types
import tifffile
import yaozarrs
import zarr

import demosaic

HEIGHT, WIDTH = 20, 24
FAST = {"pattern": "RGGB", "method": "bilinear", "white_level": 4095}


def mosaics(*shape):
    """Each frame is different, and its sites differ as a mosaic's do."""
    sites = np.tile([[900, 2000], [2000, 300]], (HEIGHT // 2, WIDTH // 2))
    return (sites + np.random.default_rng(5).integers(0, 300, (*shape, HEIGHT, WIDTH))).astype("u2")


def developed(stack):
    """(..., y, x, channel)."""
    return demosaic.demosaic(stack, "RGGB", "bilinear")


def write_ome_tiff(path, pages, *images, root=""):
    """With a description that is written out by hand."""
    xml = f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {root}>'
    xml += "".join(images) + "</OME>"
    tifffile.imwrite(path, pages, photometric="minisblack", description=xml, metadata=None, ome=False)
    return path


def ome_image(body, before="", **attributes):
    stated = {"DimensionOrder": "XYCZT", "SizeX": WIDTH, "SizeY": HEIGHT} | attributes
    listed = " ".join(f'{key}="{value}"' for key, value in stated.items())
    return f'<Image ID="Image:0">{before}<Pixels Type="uint16" {listed}>{body}</Pixels></Image>'


def write_ome_zarr(group, data, axes, scale, translation=None, labels=None):
    kinds = {"t": {"type": "time", "unit": "minute"}, "c": {"type": "channel"}}
    steps = [{"type": "scale", "scale": scale}]
    steps += [{"type": "translation", "translation": translation}] if translation else []
    image = {
        "axes": [{"name": axis, **kinds.get(axis, {"type": "space", "unit": "nanometer"})} for axis in axes],
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
    }
    omero = {"omero": {"channels": [{"label": label} for label in labels]}} if labels else {}
    group.create_array("0", data=data, chunks=(*[1] * (data.ndim - 2), 16, 16))
    set_ome(group, multiscales=[image], **omero)


def set_ome(group, **attributes):
    is_older = group.metadata.zarr_format == 2
    group.attrs.update(attributes if is_older else {"ome": {"version": "0.5", **attributes}})


def ome_xml_of(path):
    """Checked against OME's schema."""
    with tifffile.TiffFile(path) as tiff:
        return ome_types.from_xml(tiff.ome_metadata, validate=True)


def ome_zarr_at(path):
    """The validated image's array, and by axis its unit, scale and translation."""
    yaozarrs.validate_zarr_store(str(path))
    group = zarr.open_group(path, mode="r")
    (image,) = group.attrs.get("ome", group.attrs)["multiscales"]
    scale, shift = (step[step["type"]] for step in image["datasets"][0]["coordinateTransformations"])
    axes = {
        axis["name"]: (axis.get("unit"), *rest)
        for axis, *rest in zip(image["axes"], scale, shift, strict=True)
    }
    return group["0"][:], axes
