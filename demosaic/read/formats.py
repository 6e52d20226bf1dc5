"""The list of formats, and telling them apart by their first bytes and by their suffixes."""

import re
from collections.abc import Callable
from typing import NamedTuple

from demosaic.core.errors import UnusableFile
from demosaic.read.bmp_webp import open_bmp, open_webp
from demosaic.read.camera_raw import open_camera_raw
from demosaic.read.fits import fits_images, open_fits
from demosaic.read.hdf5 import open_hdf5
from demosaic.read.headerless import open_headerless
from demosaic.read.netcdf import open_netcdf
from demosaic.read.npy import open_npy
from demosaic.read.png_jpeg import open_jpeg, open_png
from demosaic.read.pnm import open_pnm
from demosaic.read.ser import open_ser
from demosaic.read.source import Part, Probe, Source
from demosaic.read.tiff import CameraRawInside, open_tiff, tiff_images
from demosaic.read.video import open_video
from demosaic.read.xisf import open_xisf, xisf_images
from demosaic.read.zarr_array import open_zarr, zarr_images
from demosaic.storage.location import Location


class Format(NamedTuple):
    name: str
    suffixes: str = ""  # with spaces between
    signature: bytes | None = None  # a regular expression for its first bytes
    open: Callable[[Probe], Source] | None = None  # without one, it is refused by name
    weak: bool = False  # the signature is so short that headerless pixels can start with it
    always_signed: bool = True  # a file with its suffix and without its signature is damaged
    images: Callable[[Location], list[Part]] | None = None  # lists them, if a file holds several


def _open_tiff_or_raw(probe: Probe) -> Source:
    try:
        return open_tiff(probe)
    except CameraRawInside:
        return open_camera_raw(probe)


def _refuse_pointer(probe: Probe) -> Source:
    raise UnusableFile(f"{probe.location} is a Git LFS pointer, not the file itself. Run `git lfs pull`.")


ZARR = Format("zarr", open=open_zarr, images=zarr_images)
HEADERLESS = Format(
    "headerless",
    "raw bin dat bayer raw8 raw10 raw12 raw14 raw16 mipi",
    None,
    open_headerless,
    always_signed=False,
)
CAMERA_RAW = Format(
    "camera raw",
    "3fr arq arw cr2 cr3 crw dcr dng erf fff gpr iiq kdc mef mos mrw nef nrw orf ori pef raf rw2 rwl sr2 srf "
    "srw x3f",
    rb"II\*\0.{4}CR\x02|IIR[OS]\x08\0|MMOR\0\0|IIU\0[\x08\x18]\0|FUJIFILM|.{4}ftypcrx "
    rb"|\0MRM\0|FOVb|II.{4}HEAPCCDR|.{8}IIII.waR",
    open_camera_raw,
)
TIFF = Format(
    "TIFF",
    "tif tiff btf tf8",
    rb"II\*\0|MM\0\*|II\+\0\x08\0|MM\0\+\0\x08",
    _open_tiff_or_raw,
    images=tiff_images,
)
JPEG = Format("JPEG", "jpg jpeg jpe mpo", rb"\xff\xd8\xff", open_jpeg, weak=True)
HEIF = Format("HEIF or AVIF", "heic heif hif avif", rb".{4}ftyp(hei[cxms]|m[is]f1|avi[fs])")
ZIP = Format("zip or npz", "npz", rb"PK\x03\x04")
POINTER = Format("Git LFS pointer", "", rb"version https://git-lfs", _refuse_pointer)
GZIP = Format("gzip", "gz", rb"\x1f\x8b\x08", open_fits, weak=True, images=fits_images)

# A file's content is tried against these in order.
FORMATS = [
    CAMERA_RAW,
    TIFF,
    Format("PNG", "png", rb"\x89PNG\r\n", open_png),
    Format("npy", "npy", rb"\x93NUMPY", open_npy),
    Format("FITS", "fit fits fts fz", rb"SIMPLE  =", open_fits, images=fits_images),
    Format("SER", "ser", rb"LUCAM-RECORDER", open_ser, always_signed=False),
    Format("Phantom CINE", "cine", rb"CI\x2c\0"),
    Format("XISF", "xisf", rb"XISF0100", open_xisf, images=xisf_images),
    Format("AVI", "avi", rb"RIFF.{4}AVI ", open_video),
    Format("WebP", "webp", rb"RIFF.{4}WEBP", open_webp),
    HEIF,
    Format("MP4 or QuickTime", "mp4 m4v mov", rb".{4}ftyp", open_video, always_signed=False),
    Format("Matroska", "mkv webm", rb"\x1aE\xdf\xa3", open_video),
    Format("NUT", "nut", rb"nut/multimedia", open_video),
    Format("JPEG XL", "jxl", rb"\0\0\0\x0cJXL "),
    Format("JPEG 2000", "jp2 j2k jpx", rb"\0\0\0\x0cjP  |\xffO\xffQ"),
    Format("Photoshop", "psd psb", rb"8BPS\0[\x01\x02]"),
    Format("Zeiss CZI", "czi", rb"ZISRAWFILE"),
    Format("Nikon ND2", "nd2", rb"\xda\xce\xbe\x0a"),
    Format("Leica LIF", "lif"),
    Format("DICOM", "dcm", rb".{128}DICM"),
    Format("MRC", "mrc mrcs"),
    Format("NorPix sequence", "seq", rb"\xed\xfe\0\0N\0o\0r\0"),
    Format("netCDF", "nc", rb"CDF[\x01\x02\x05]", open_netcdf),
    Format("ARRIRAW", "ari", rb"ARRI\x12\x34\x56\x78"),
    Format("MotionCam", "mcraw"),
    Format("Canon Cinema RAW", "crm"),
    Format("Nikon N-RAW", "nev"),
    Format("DPX", "dpx"),
    Format("Targa", "tga"),
    Format("OpenEXR", "exr", rb"v/1\x01"),
    Format("HDF5", "h5 hdf5 he5 nxs nc4", rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n", open_hdf5),
    Format("HDF4", "hdf h4", rb"\x0e\x03\x13\x01"),
    Format("Magic Lantern MLV", "mlv", rb"MLVI4\0"),
    Format("BMP", "bmp dib", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", open_bmp),
    Format("Blackmagic RAW", "braw"),
    Format("REDCODE", "r3d"),
    ZIP,
    Format("GIF", "gif", rb"GIF8[79]a"),
    POINTER,
    JPEG,
    GZIP,
    Format("PNM", "pgm ppm pnm", rb"P[1-6][\s#]", open_pnm, weak=True),
    HEADERLESS,
]
SIGNATURE_BYTES = 132
_BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes.split()}


def by_content(head: bytes) -> Format | None:
    return next((one for one in FORMATS if one.signature and re.match(one.signature, head, re.DOTALL)), None)


def starts_like_an_image(head: bytes) -> bool:
    """Whether a file whose name says nothing is an image, by its first `SIGNATURE_BYTES`."""
    format = by_content(head)
    return format is not None and not format.weak and format not in (ZIP, POINTER)


def by_suffix(name: str) -> Format | None:
    stem, dot, suffix = name.lower().rpartition(".")
    format = _BY_SUFFIX.get(suffix) if dot else None
    # Of gzipped files, only those that may be FITS: not a capture's logs or a tar archive.
    return None if format is GZIP and "." in stem and by_suffix(stem) is None else format
