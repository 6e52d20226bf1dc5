"""The xarray engine `demosaic`. xarray imports this whenever it lists its engines, so it stays light."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

if TYPE_CHECKING:
    from demosaic.read.source import Source


class MosaicBackend(BackendEntrypoint):
    """`xarray.open_dataarray(path, engine="demosaic", chunks={}, **reading_options)`, as in `open_mosaic`."""

    description = "Open colour filter mosaics: camera raw, TIFF, FITS, SER, zarr and more"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **reading_options: Any,
    ) -> xr.Dataset:
        from demosaic.api.labels import attributes_of, coordinates_of
        from demosaic.api.lazy import OpeningOptions, open_settled
        from demosaic.read.lazy import piece_shape

        options = OpeningOptions.parse(reading_options)
        source, _, _ = open_settled(os.fspath(filename_or_obj), options)
        info = source.info
        dims = (*(axis.name for axis in info.axes), "y", "x")
        chunks = dict.fromkeys(dims, 1) | dict(
            zip("yx", piece_shape(source, (options.tile, options.tile)), strict=True)
        )
        if len(info.axes) == 1:
            chunks[dims[0]] = source.chunk_frames
        pixels = indexing.LazilyIndexedArray(_SourceArray(source))
        mosaic = xr.Variable(dims, pixels, attributes_of(info), {"preferred_chunks": chunks})
        return xr.Dataset({"mosaic": mosaic}, coordinates_of(info)).drop_vars(
            drop_variables or (), errors="ignore"
        )


class _SourceArray(BackendArray):
    def __init__(self, source: "Source") -> None:
        self._source, self.dtype = source, source.dtype
        self.shape = (*(axis.length for axis in source.info.axes), *source.info.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """Each of `key` is a number, or a slice that runs forwards."""
        spans = [
            range(length)[each] if isinstance(each, slice) else range(each, each + 1)
            for each, length in zip(key, self.shape, strict=True)
        ]
        result = np.empty([len(span) for span in spans], self.dtype)
        if result.size:
            *leading, rows, columns = spans
            numbers = np.arange(self._source.frames).reshape(self.shape[:-2])[np.ix_(*leading)].ravel()
            window = [slice(span[0], span[-1] + 1) for span in (rows, columns)]
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
            stacks = [self._source.read_frames(range(run[0], run[-1] + 1), *window) for run in runs]
            np.concatenate(
                [stack[:, :: rows.step, :: columns.step] for stack in stacks],
                out=result.reshape(-1, *result.shape[-2:]),
            )
        return result[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]
