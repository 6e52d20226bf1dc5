"""Saves a mosaic in each form that is read, with other libraries' writers wherever there is one."""

import gzip
import struct

import imagecodecs
import numpy as np
import tifffile
import zarr
from astropy.io import fits

from demosaic.read.hints import ReadHints

X_TRANS = "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"
CFA_TAGS = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (1, 0, 2, 1))]  # GRBG


def noise(*shape, bits=12, seed=0):
    return (
        np.random.default_rng(seed).integers(0, 2**bits, shape).astype(np.uint8 if bits <= 8 else np.uint16)
    )


def scene(pattern, height=96, width=128):
    """A smooth orange 12-bit mosaic with a little noise."""
    y, x = np.mgrid[:height, :width]
    light = 1500 + 900 * np.sin(x / 17) * np.cos(y / 23)
    gains = np.array([{"R": 1.0, "G": 0.9, "B": 0.4}[colour] for colour in pattern])
    side = round(len(pattern) ** 0.5)
    return (light * gains[y % side * side + x % side] + noise(height, width, bits=4)).astype(np.uint16)


def pack(rows, packing):
    """Each row as bytes, by the layouts' definitions and in plain integers."""
    groups = {
        "u8": (1, lambda a: [a]),
        "u16le": (1, lambda a: [a % 256, a // 256]),
        "u16be": (1, lambda a: [a // 256, a % 256]),
        "mipi10": (4, lambda *p: [*(a // 4 for a in p), sum(a % 4 * 4**i for i, a in enumerate(p))]),
        "mipi12": (2, lambda a, b: [a // 16, b // 16, a % 16 + b % 16 * 16]),
        "mipi14": (
            4,
            lambda *p: [
                *(a // 64 for a in p),
                *sum(a % 64 * 64**i for i, a in enumerate(p)).to_bytes(3, "little"),
            ],
        ),
        "10p": (4, lambda *p: sum(a * 1024**i for i, a in enumerate(p)).to_bytes(5, "little")),
        "12p": (2, lambda a, b: (a + b * 4096).to_bytes(3, "little")),
        "12packed": (2, lambda a, b: [a // 16, a % 16 + b % 16 * 16, b // 16]),
    }
    count, encode = groups[packing]
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % count))).reshape(len(rows), -1, count)
    return [b"".join(bytes(encode(*group)) for group in row) for row in padded.tolist()]


def ser(frames, colour=9, flag=0, depth=16, count=None, order="<"):
    height, width = frames.shape[1:]
    numbers = struct.pack(
        "<7i", 0, colour, flag, width, height, depth, len(frames) if count is None else count
    )
    samples = frames.astype(f"{order}u2" if depth > 8 else "u1")
    return (b"LUCAM-RECORDER" + numbers).ljust(178, b"\0") + samples.tobytes()


def pgm(mosaic, maximum=65535):
    header = b"P5\n# a comment, 1 2\n%d %d\n%d\n" % (*mosaic.shape[::-1], maximum)
    return header + mosaic.astype(">u2" if maximum > 255 else "u1").tobytes()


def write_fits(path, pixels, **cards):
    fits.PrimaryHDU(pixels, fits.Header(cards)).writeto(path)
    return path


def write_dng(path, pixels, extra=(), cfa=CFA_TAGS, photometric=32803):
    tags = [*cfa, (50706, "B", 4, (1, 4, 0, 0)), (50717, "I", 1, 4095), *extra]
    tifffile.imwrite(path, pixels, photometric=photometric, extratags=tags, metadata=None)
    return path


def _npy(path, array):
    with open(path, "wb") as file:
        np.save(file, array)


def _zarr(path, array, **options):
    zarr.create_array(path, data=array, **{"chunks": (*array.shape[:-2], 7, 9), **options})


def _ome(path, mosaic):
    image = {"axes": [{"name": name} for name in "tczyx"], "datasets": [{"path": "full"}, {"path": "half"}]}
    group = zarr.create_group(path, attributes={"ome": {"version": "0.5", "multiscales": [image]}})
    group.create_array("full", data=mosaic[None, None, None], chunks=(1, 1, 1, 16, 16))
    group.create_array("half", data=mosaic[None, None, None, ::2, ::2])


def _tiff(**options):
    return lambda path, pixels: tifffile.imwrite(path, pixels, **{"photometric": "minisblack", **options})


def _extension(kind, **options):
    return lambda path, pixels: fits.HDUList([fits.PrimaryHDU(), kind(pixels, **options)]).writeto(path)


def _headerless(packing):
    def write(path, mosaic):
        rows = pack(mosaic, packing)
        path.write_bytes(b"header" + b"".join(row + b"\xff" * 5 for row in rows))
        return ReadHints(*mosaic.shape[::-1], packing, stride=len(rows[0]) + 5, offset=6)

    return write


def _bytes(encode):
    def write(path, pixels):
        path.write_bytes(encode(pixels))

    return write


def _thrice(mosaic, axis=-1):
    return np.stack([mosaic] * 3, axis)


def _ser_or_stack(pixels):
    return ser(pixels.reshape(-1, *pixels.shape[-2:]), depth=8 * pixels.itemsize)


def _uneven_pages(path, pixels):
    with tifffile.TiffWriter(path) as tiff:
        for index, frame in enumerate(pixels.reshape(-1, *pixels.shape[-2:])):
            tiff.write(frame, description="x" * 99 * index**2, metadata=None)


def _gzipped_fits(path, pixels):
    fits.PrimaryHDU(pixels).writeto(path)
    assert gzip.decompress(path.read_bytes()).startswith(b"SIMPLE")


# Each takes a path and the pixels, and returns the hints that the file needs, if any.
STACKS = {
    "strip.tif": _tiff(),
    "strips.TIFF": _tiff(rowsperstrip=5, compression="lzw", predictor=True),
    "tiles.tif": _tiff(tile=(16, 32)),
    "big.tif": _tiff(tile=(16, 16), bigtiff=True, byteorder=">", compression="zlib"),
    "motorola.tif": _tiff(byteorder=">", rowsperstrip=3),
    "imagej.tif": _tiff(imagej=True, truncate=True),
    "uneven.tif": _uneven_pages,
    "plain.npy": _npy,
    "swapped.npy": lambda path, pixels: _npy(path, pixels.astype(pixels.dtype.newbyteorder(">"))),
    "fortran.npy": lambda path, pixels: _npy(path, np.asfortranarray(pixels)),
    "three.zarr": _zarr,
    "two.zarr": lambda path, pixels: _zarr(path, pixels, zarr_format=2),
    "shards.zarr": lambda path, pixels: _zarr(path, pixels, shards=(*pixels.shape[:-2], 14, 18)),
    "plain.FIT": lambda path, pixels: fits.PrimaryHDU(pixels).writeto(path),
    "zipped.fits.gz": _gzipped_fits,
    "extension.fts": _extension(fits.ImageHDU),
    "rice.fits.fz": _extension(fits.CompImageHDU, compression_type="RICE_1"),
    "video.ser": _bytes(_ser_or_stack),
}
FORMS = {
    **STACKS,
    "grey.png": _bytes(imagecodecs.png_encode),
    "thrice.png": _bytes(lambda mosaic: imagecodecs.png_encode(_thrice(mosaic))),
    "png_misnamed.tif": _bytes(imagecodecs.png_encode),
    "thrice.tif": lambda path, mosaic: tifffile.imwrite(path, _thrice(mosaic), photometric="rgb"),
    "planes.tif": lambda path, mosaic: tifffile.imwrite(
        path, _thrice(mosaic, 0), photometric="rgb", planarconfig="separate", tile=(16, 16)
    ),
    "thrice.npy": lambda path, mosaic: _npy(path, _thrice(mosaic)),
    "grey.pgm": _bytes(lambda mosaic: pgm(mosaic, np.iinfo(mosaic.dtype).max)),
    "image.ome.zarr": _ome,
    "camera.dng": lambda path, mosaic: write_dng(path, mosaic.astype(np.uint16)) and None,
    **{
        f"{name}.raw": _headerless(name) for name in ("u16le", "u16be", "mipi10", "mipi12", "12p", "12packed")
    },
}


def save(folder, form, pixels):
    """The file's path, and its hints."""
    return folder / form, FORMS[form](folder / form, pixels) or ReadHints()
