"""Sizes past which an input is refused before memory or time is spent on it. docs/files.md lists them."""

DECODED_PIXELS = 1 << 29  # of one frame, strip or chunk that must be decoded at once
FRAMES = 10_000_000  # in one file
SIDE, PIXELS = (1 << 31) - 1, 10**14  # of an input, with all its frames
# Each of a zarr's chunks is a request. Many that hold under 64 samples would take hours to read.
TINY_CHUNK_SAMPLES, TINY_CHUNKS = 64, 50_000
JPEG_BEFORE_RAW_BYTES = 1 << 26  # searched for the mosaic that a Raspberry Pi appends
VARIABLES = 20_000  # objects in an HDF5 file, or entries in a list of netCDF's
COORDINATES, LABEL_BYTES = 1_000_000, 256  # along one axis, and of each; past these they are not kept
HEADER_BYTES = 1 << 24  # of classic netCDF, or of one heap of texts in HDF5
XML_BYTES, XML_ELEMENTS = 1 << 26, 500_000  # of OME-XML, or of an XISF header
PLATE_IMAGES = 1_000_000
FITS_HEADER_BYTES = 1 << 22
FITS_EXTENSIONS = 1000
FITS_TABLE_BYTES = 1 << 22  # of all that come with one image
# Past these, such metadata is left out with a note.
EXIF_BYTES, XMP_BYTES, GEO_BYTES = 1 << 18, 1 << 19, 1 << 20
GEO_KEYS, GEO_KEY_VALUES = 256, 60_000
TIFF_DESCRIPTION_BYTES = 1 << 28  # which may be OME's XML
METADATA_BLOCKS = 100_000  # the segments, chunks or boxes of a container that are searched
MANIFEST_BYTES = 1 << 24
MANIFEST_DEPTH = 20
MANIFEST_VALUES = 1_000_000  # with aliases expanded
LIST_BYTES = 1 << 28
