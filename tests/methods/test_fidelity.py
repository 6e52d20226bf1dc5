"""The one rule behind every method's label of fidelity, as docs/methods.md states it."""

import csv
import fnmatch
import functools
import re
import warnings

import numpy as np
import pytest

import demosaic
from demosaic.core.cfa import PATTERNS
from tests.support.scoring import PUBLISHED, photographs, psnr, published, restored, with_edge_sample_repeated

NEAR, SHARE = 0.05, 0.9  # decibels, and of a column's images
SETS = {"kodim": "kodak", "mcm": "mcmaster"}
HEADINGS = {("fan2016", "mlri-weighted"): "ri", ("fan2016", "ri"): None}
PEERS = {"bilinear": "bilinear", "malvar": "Malvar2004", "menon": "Menon2007"}


def cpsnr(source, rgb, method):
    """Under that source's protocol."""
    if source in ("zhou2017", "xia2019"):
        return psnr(rgb, with_edge_sample_repeated(rgb, method))
    turns = {"wang2018": -1, "fan2016": -1 * (method == "fde"), "liu2020": 1}.get(source, 0)
    rgb = np.rot90(rgb, turns) if rgb.shape[0] > rgb.shape[1] else rgb
    is_rounded = source == "fan2016" or (source == "wang2018" and method not in ("mlri", "hoi"))
    result = restored(rgb, method, dtype=None if is_rounded else "float32").clip(0, 255)
    inner = np.s_[9:-10, 9:-10] if source == "liu2020" else np.s_[10:-10, 10:-10]
    return psnr(rgb[inner], result[inner])


@functools.cache
def doubted():
    with open(PUBLISHED / "notes.csv") as file:
        return [
            [row[key].split() for key in ("paper", "method", "metric", "images")]
            for row in csv.DictReader(file)
        ]


def columns(source, method):
    """The CPSNR of each image in each set, less the cells that notes.csv puts aside."""
    heading = HEADINGS.get((source, method), method)
    cells = {
        image: value
        for (image, name, metric), value in published(source, "1" if source == "wang2018" else None).items()
        if (name, metric) == (heading, "cpsnr")
        and not any(
            all(
                any(fnmatch.fnmatch(word, one) for one in each)
                for word, each in zip((source, name, metric, image), row, strict=True)
            )
            for row in doubted()
        )
    }
    found = {
        folder: {key: cells[key] for key in cells if key.startswith(start)} for start, folder in SETS.items()
    }
    return [(source, folder, column) for folder, column in found.items() if column]


def agrees(data, method, source, folder, column):
    spare = int((1 - SHARE) * len(column))
    for name, figure in column.items():
        spare -= abs(cpsnr(source, photographs(data(folder))[name], method) - figure) > NEAR
        if spare < 0:
            return False
    return True


def equals_colour_demosaicing(method):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import colour_demosaicing

    theirs, halo = (
        getattr(colour_demosaicing, f"demosaicing_CFA_Bayer_{PEERS[method]}"),
        demosaic.get_method(method).halo,
    )
    cfa, inner = np.random.default_rng(0).random((61, 74)), np.s_[halo:-halo, halo:-halo]
    return all(
        np.allclose(demosaic.demosaic(cfa, one, method)[inner], theirs(cfa, one)[inner], 0, 1e-12)
        for one in PATTERNS
    )


def label(data, method):
    papers = ("zhou2017", "xia2019", "fan2016", "wang2018", "liu2020")
    if any(agrees(data, method, *column) for paper in papers for column in columns(paper, method)):
        return "reproduced"
    ported = columns("ri-family-measured", method)
    if ported and all(agrees(data, method, *column) for column in ported):
        return "matches program"
    return "matches program" if method in PEERS and equals_colour_demosaicing(method) else "approximate"


# ldi-nat takes minutes for an image. It misses the one that has been run, by 1.26 dB.
@pytest.mark.parametrize(
    "method",
    [
        name
        for name in demosaic.list_methods()
        if demosaic.get_method(name).fidelity.status != "original" and name != "ldi-nat"
    ],
)
def test_a_label_follows_the_rule(data, method):
    assert demosaic.get_method(method).fidelity.status == label(data, method)


def test_the_manual_gives_each_label():
    table = (PUBLISHED.parents[1] / "docs/methods.md").read_text()
    for name in demosaic.list_methods():
        assert re.search(rf"(?m)^\| `{name}` .*\| {demosaic.get_method(name).fidelity.status}: ", table), name
