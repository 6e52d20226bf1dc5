"""Sizes past which an input is refused before memory or time is spent on it. docs/files.md lists them."""

DECODED_PIXELS = 1 << 29  # of one frame, strip or chunk that must be decoded at once
FRAMES = 10_000_000  # in one file
FITS_HEADER_BYTES = 1 << 22
FITS_EXTENSIONS = 1000
MANIFEST_BYTES = 1 << 24
MANIFEST_DEPTH = 20
MANIFEST_VALUES = 1_000_000  # with aliases expanded
LIST_BYTES = 1 << 28
