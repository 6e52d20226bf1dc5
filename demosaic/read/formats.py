"""Telling formats apart, by their first bytes and by their suffixes."""

import re

_CAMERA = (
    "3fr arw cr2 cr3 crw dcr dng erf fff iiq kdc mef mos mrw nef nrw orf ori pef raf rw2 rwl sr2 srf srw x3f"
)

SUFFIXES = {
    f".{suffix}": format
    for format, suffixes in {
        "TIFF": "tif tiff btf tf8",
        "PNG": "png",
        "JPEG": "jpg jpeg",
        "PNM": "pgm ppm pnm",
        "npy": "npy",
        "FITS": "fit fits fts fz",
        "gzip": "gz",
        "SER": "ser",
        "camera raw": _CAMERA,
        "headerless": "raw bin dat bayer raw8 raw10 raw12 raw14 raw16 mipi",
        "Phantom CINE": "cine",
        "XISF": "xisf",
        "AVI": "avi",
        "BMP": "bmp",
        "OpenEXR": "exr",
        "HDF5": "h5 hdf5",
        "Magic Lantern MLV": "mlv",
        "Blackmagic RAW": "braw",
        "REDCODE": "r3d",
    }.items()
    for suffix in suffixes.split()
}
ZARR_MARKERS = frozenset({"zarr.json", ".zarray", ".zgroup"})

_SIGNATURES = {
    "camera raw": rb"II\*\0.{4}CR\x02|IIR[OS]\x08\0|MMOR\0\0|IIU\0[\x08\x18]\0|FUJIFILM|.{4}ftypcrx "
    rb"|\0MRM\0|FOVb|II.{4}HEAPCCDR|.{8}IIII.waR",
    "TIFF": rb"II\*\0|MM\0\*|II\+\0\x08\0|MM\0\+\0\x08",
    "PNG": rb"\x89PNG\r\n",
    "npy": rb"\x93NUMPY",
    "FITS": rb"SIMPLE  =",
    "SER": rb"LUCAM-RECORDER",
    "Phantom CINE": rb"CI\x2c\0",
    "XISF": rb"XISF0100",
    "AVI": rb"RIFF.{4}AVI ",
    "WebP": rb"RIFF.{4}WEBP",
    "MP4, QuickTime or HEIF": rb".{4}ftyp",
    "OpenEXR": rb"v/1\x01",
    "HDF5": rb"\x89HDF\r\n",
    "Magic Lantern MLV": rb"MLVI4\0",
    "zip or npz": rb"PK\x03\x04",
    "GIF": rb"GIF8[79]a",
    "Git LFS pointer": rb"version https://git-lfs",
    "JPEG": rb"\xff\xd8\xff",
    "gzip": rb"\x1f\x8b\x08",
    "PNM": rb"P[1-6][\s#]",
}
WEAK_SIGNATURES = frozenset({"JPEG", "gzip", "PNM"})  # so short that headerless pixels can start with them
_MATCHERS = {format: re.compile(signature, re.DOTALL) for format, signature in _SIGNATURES.items()}


def by_content(head: bytes) -> str | None:
    return next((format for format, matcher in _MATCHERS.items() if matcher.match(head)), None)


def by_suffix(name: str) -> str | None:
    stem, dot, suffix = name.lower().rpartition(".")
    format = SUFFIXES.get(dot + suffix)
    # Of gzipped files, only those that may be FITS: not a capture's logs or a tar archive.
    return None if format == "gzip" and "." in stem and by_suffix(stem) is None else format
