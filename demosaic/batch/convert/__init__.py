"""The convert job: mosaics in, RGB images and a dataset of metrics out."""

from demosaic.batch.convert.job import convert

__all__ = ["convert"]
