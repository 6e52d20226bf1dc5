"""The promises that docs/architecture.md makes about the code's shape."""

import ast
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import demosaic
from demosaic.pipeline import development
from demosaic.pipeline.stage import Stage
from demosaic.write.formats import SINKS
from demosaic.write.joined import JoinedSink
from tests.support.outside import read_levels, scrambled

PACKAGE = Path(demosaic.__file__).parent
MOSAIC = scrambled((70, 90), 4096)
OPTIONS = {"pattern": "RGGB", "method": "malvar", "white_level": 4095}


def nodes(kind):
    for path in PACKAGE.rglob("*.py"):
        found = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kind))
        yield from ((path.relative_to(PACKAGE).as_posix(), node) for node in found)


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for path, node in nodes(ast.ClassDef):
        places[node.name.lstrip("_")].append(path)
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}


def test_only_the_pipeline_cuts_halos():
    users = [path for path, node in nodes(ast.Attribute) if node.attr in ("map_overlap", "overlap")]
    assert users == ["pipeline/pipeline.py"]


@dataclass(frozen=True)
class RowAbove(Stage):
    """Each pixel takes the value of the one above it, so a seam would show."""

    halo = 1

    def apply(self, block, wanted):
        shifted = np.concatenate([block.pixels[..., :1, :], block.pixels[..., :-1, :]], axis=-2)
        return block._replace(pixels=shifted).part(wanted)


def test_a_stage_is_one_class_and_one_entry_in_a_list(tmp_path, monkeypatch):
    monkeypatch.setattr(development, "STAGES", [*development.STAGES, lambda options, before: RowAbove()])
    np.save(tmp_path / "in.npy", MOSAIC)
    demosaic.convert(tmp_path / "in.npy", tmp_path / "out.tif", tile=32, **OPTIONS)
    expected = demosaic.demosaic(MOSAIC, **OPTIONS, channel_axis=0)[:, [0, *range(69)]]
    np.testing.assert_array_equal(read_levels(tmp_path / "out.tif")[0], expected)
    lazy = demosaic.develop(demosaic.open_mosaic(tmp_path / "in.npy", tile=32), **OPTIONS)
    np.testing.assert_array_equal(lazy.transpose("channel", ...), expected)


class TilesInARow(JoinedSink):
    name, suffixes, codecs = "row", (".row",), ("none",)

    def encode(self, tile, planes):
        return [planes.tobytes()]

    def decode(self, receipt, data):
        raise NotImplementedError

    def join(self, tiles):
        yield from (stream.read() for stream in tiles.values())

    @classmethod
    def record_text(cls, location, size):
        return None

    @classmethod
    def is_whole(cls, location, size):
        return False


def test_a_format_is_one_class_and_one_entry_in_a_list(tmp_path, monkeypatch):
    monkeypatch.setitem(SINKS, "row", TilesInARow)
    np.save(tmp_path / "in.npy", MOSAIC)
    demosaic.convert(tmp_path / "in.npy", tmp_path / "out.row", tile=80, **OPTIONS)
    expected = demosaic.demosaic(MOSAIC, **OPTIONS, channel_axis=0)
    assert (tmp_path / "out.row").read_bytes() == expected[..., :80].tobytes() + expected[..., 80:].tobytes()
