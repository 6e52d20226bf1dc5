"""The learned methods, their weights files and their training. See also test_method_properties.py."""

import hashlib
import json
import pickle
import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import demosaic
from demosaic import DemosaicError
from demosaic.core.window import Window
from demosaic.stencil.runtime import network as runtime_network
from demosaic.stencil.runtime.canvas import Canvas
from demosaic.stencil.runtime.network import Network, layer_shapes
from tests.support.scoring import mean_cpsnr, photographs, psnr, restored

SHIPPED = Path(demosaic.__file__).parent / "methods" / "weights"
STANDARD = SHIPPED / "standard.npz"


def scene(shape, seed=0):
    """Grey detail over smoother colour, from 0 to 1."""
    rng = np.random.default_rng(seed)
    detail = gaussian_filter(rng.normal(size=(*shape, 1)), (0.7, 0.7, 0))
    return (0.5 + 0.3 * detail + gaussian_filter(rng.normal(size=(*shape, 3)), (3, 3, 0))).clip(0, 1)


def edited(path, **changes):
    """The standard weights, with arrays replaced, or removed by None."""
    with np.load(STANDARD) as file:
        np.savez(path, **{name: array for name, array in {**file, **changes}.items() if array is not None})
    return path


@pytest.mark.parametrize(("images", "least"), [("kodak", 41.7), ("mcmaster", 38.0)])
def test_scores(data, images, least):
    assert mean_cpsnr(data(images), "learned") >= least


@pytest.mark.parametrize("images", ["kodak", "mcmaster"])
def test_the_fast_network_beats_mlri(data, images):
    assert mean_cpsnr(data(images), "learned-fast") > mean_cpsnr(data(images), "mlri")


@pytest.mark.parametrize("images", ["kodak", "mcmaster"])
@pytest.mark.parametrize(
    ("gamma", "gain", "sigma"), [(2.2, 1, 0), (2.2, 1 / 64, 0), (1, 1, 0.01), (2.2, 1, 0.005)]
)
def test_it_beats_mlri_on_linear_dark_and_noisy_images(data, images, gamma, gain, sigma):
    rng = np.random.default_rng(0)
    for rgb in list(photographs(data(images)).values())[::3]:
        clean = gain * (rgb[150:350, 150:350] / 255) ** gamma
        seen = (clean + rng.normal(0, sigma, clean.shape)).astype("float32")
        ours, theirs = (psnr(clean, restored(seen, name), 10, gain) for name in ("learned", "mlri"))
        assert ours > theirs


def random_layers(rng, *sizes):
    return {
        name: rng.normal(0, np.prod(each[:3]) ** -0.5, each).astype("float32")
        for name, each in layer_shapes(*sizes, outputs=8).items()
    }


def plain_network(layers, planes, origin, places=None, quiet=1e-6):
    """The network's equations in NumPy."""

    def convolve(x, name):
        windows = np.lib.stride_tricks.sliding_window_view(x, layers[name].shape[:2], (0, 1))
        return np.einsum("yxcij,ijco->yxo", windows, layers[name].astype(float), optimize=True)

    def inner(x, cells):
        return x[cells:-cells, cells:-cells]

    blocks = [name.removesuffix("mix") for name in layers if name.endswith("mix")]
    margin = 4 + 4 * len(blocks)
    pads = [(margin + k, margin + (n + k) % 2) for n, k in zip(planes.shape[1:], origin, strict=True)]
    padded = np.pad(planes.astype(float), [(0, 0), *pads], "reflect")
    features = np.stack([plane[y::2, x::2] for plane in padded for y in (0, 1) for x in (0, 1)], -1)
    signal = convolve(features, "head")
    places = np.zeros((1, 1, 1)) if places is None else places
    first = 1 - margin // 2  # the cell that the signal starts at
    context = places[np.ix_(*((first + np.arange(signal.shape[k])) % places.shape[k] for k in (0, 1)))]
    for block in blocks:
        detail = convolve(signal, block + "detail")
        size = abs(detail)
        context = inner(context, 1) + convolve(size, block + "sense") / (size.mean(2, keepdims=True) + quiet)
        context = inner(context, 1) + convolve(context, block + "spread").clip(0)
        gated = inner(detail, 1) / (1 + np.exp(-convolve(context, block + "gate")))
        signal = inner(signal, 2) + convolve(gated, block + "mix")
    cells = convolve(signal, "tail")
    woven = cells.reshape(*cells.shape[:2], 2, 2, 2).transpose(2, 0, 3, 1, 4).reshape(2, 2 * len(cells), -1)
    return woven[:, origin[0] :, origin[1] :][:, : planes.shape[1], : planes.shape[2]]


@pytest.mark.parametrize(
    ("sizes", "shape", "origin", "precision"),
    [
        ((20, 32, 16, 2), (21, 2091), (0, 1), "float32"),  # three strips
        ((20, 32, 16, 1), (2, 3), (1, 1), "float64"),
        ((12, 8, 8, 3), (30, 1040), (1, 0), "float32"),  # one full strip
        ((20, 32, 16, 3), (9, 1040), (0, 0), "float32"),  # where the longest runs overshoot it most
    ],
)
@pytest.mark.parametrize("in_squares", [False, True])
def test_the_network_follows_its_equations(sizes, shape, origin, precision, in_squares):
    rng = np.random.default_rng(0)
    layers = random_layers(rng, *sizes)
    planes = rng.normal(size=(sizes[0] // 4, *shape)).astype(precision)
    canvas = Canvas(shape, origin, np.dtype(precision))
    result = Network(layers, in_squares=in_squares).run(canvas, list(planes), {})
    np.testing.assert_allclose(result, plain_network(layers, planes, origin), rtol=0, atol=1e-4)


@pytest.mark.parametrize("in_squares", [False, True])
@pytest.mark.parametrize("place", [(0, 0), (1, 3), (2, 2), (3, 1)])
def test_a_cell_reads_no_further_than_is_declared_and_nothing_stale(in_squares, place, monkeypatch):
    rng = np.random.default_rng(0)
    network = Network(random_layers(rng, 20, 32, 16, 2), in_squares=in_squares)
    planes, cell = rng.normal(size=(5, 64, 64)).astype("float32"), Window(16, 16, 17, 17)

    def made(cells_kept):
        kept = (slice(None), *Window(*(2 * edge for edge in cell.grown(cells_kept))).slices)
        spoilt = np.full_like(planes, np.nan)
        spoilt[kept] = planes[kept]
        return network.over(Canvas((64, 64), (0, 0), planes.dtype), list(spoilt), cell, place)

    whole = made(16)
    assert np.isfinite(whole).all()
    monkeypatch.setattr(runtime_network, "aligned_zeros", lambda size, dtype: np.full(size, np.nan, dtype))
    np.testing.assert_array_equal(made(network.cells_read), whole)
    if place == (0, 0):
        assert not np.array_equal(made(network.cells_read - 1), whole)


def test_the_context_is_told_the_places_and_the_noise():
    rng = np.random.default_rng(0)
    layers = random_layers(rng, 12, 8, 8, 2)
    planes, places = rng.normal(size=(3, 15, 1101)).astype("float32"), rng.normal(size=(3, 2, 8))
    result = Network(layers, places, 1.0).run(Canvas((15, 1101), (1, 0), planes.dtype), list(planes), {})
    np.testing.assert_allclose(result, plain_network(layers, planes, (1, 0), places, 1.0), rtol=0, atol=1e-4)


def test_threads_strips_and_position_change_no_bit():
    cfa = np.random.default_rng(0).random((201, 1100), "float32")
    whole = demosaic.demosaic(cfa, "GBRG", "learned", threads=1)
    np.testing.assert_array_equal(demosaic.demosaic(cfa, "GBRG", "learned", threads=3), whole)
    halo = demosaic.get_method("learned").halo
    for left in range(2, 26, 2):
        part = demosaic.demosaic(cfa[: halo + 8, left : left + 2 * halo + 24], "GBRG", "learned")
        np.testing.assert_array_equal(part[:8, halo:-halo], whole[:8, left + halo : left + halo + 24])


def test_shipped_weights_are_small_and_recorded_by_checksum():
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 10e6
    checksum = hashlib.sha256(STANDARD.read_bytes()).hexdigest()
    record = demosaic.get_method("learned").record()
    assert record == {"name": "learned", "params": {"weights": f"standard#sha256={checksum}"}}
    assert demosaic.get_method("learned", **record["params"]) == demosaic.get_method("learned")


def test_a_changed_file_is_other_weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rgb = scene((40, 40)).astype("float32")
    shutil.copy(STANDARD, "mine.npz")
    before = pickle.loads(pickle.dumps(demosaic.get_method("learned", weights="mine.npz")))
    np.testing.assert_array_equal(restored(rgb, before), restored(rgb, "learned"))
    record = json.loads(json.dumps(before.record()))

    edited("mine.npz", tail=np.zeros((3, 3, 32, 8), "float32"))
    uncorrected = (restored(rgb, "fde") + restored(rgb, "mlri")) / 2
    np.testing.assert_allclose(restored(rgb, "learned", weights=Path("mine.npz")), uncorrected, atol=1e-5)
    assert demosaic.get_method("learned", weights="mine.npz").record() != record
    with pytest.raises(DemosaicError, match=r"mine\.npz have changed"):
        demosaic.get_method("learned", **record["params"])


def test_the_halo_follows_the_layers(tmp_path):
    shorter = edited(tmp_path / "w.npz", **{n: None for n in np.load(STANDARD) if n.startswith("blocks.3")})
    assert demosaic.get_method("learned", weights=shorter).halo == demosaic.get_method("learned").halo - 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "version is 2"),
        ({"version": None}, "version is None"),
        ({"estimates": "fde"}, "must be a list"),
        ({"estimates": ["fde", "learned"]}, "only gbtf, fde, mlri"),
        ({"estimates": ["fde"]}, r"head is .* not float32 of shape \(3, 3, 12, 32\)"),
        ({"blocks.1.gate": None}, "blocks.1.gate is missing"),
        ({"bias": np.ones(8)}, "bias is unexpected"),
        ({"blocks.0.sense": np.ones((1, 1, 32, 12), "float32")}, "multiples of 8"),
        ({"tail": np.ones((3, 3, 32, 8))}, "tail is float64"),
        ({"tail": np.full((3, 3, 32, 8), np.nan, "float32")}, "tail holds NaN"),
        ({"tail": np.array([{}])}, "plain arrays"),
    ],
)
def test_wrong_weights_are_refused(tmp_path, changes, message):
    with pytest.raises(DemosaicError, match=rf"w\.npz cannot be used: .*{message}"):
        demosaic.get_method("learned", weights=edited(tmp_path / "w.npz", **changes))


def test_damaged_and_absent_weights_are_refused(tmp_path):
    good, path = STANDARD.read_bytes(), tmp_path / "w.npz"
    for content in (b"", good[:-100], good[:5000] + bytes([good[5000] ^ 1]) + good[5001:]):
        path.write_bytes(content)
        with pytest.raises(DemosaicError, match="damaged"):
            demosaic.get_method("learned", weights=path)
    for given in (tmp_path, tmp_path / "absent.npz", "standrad"):
        with pytest.raises(DemosaicError, match="cannot be read"):
            demosaic.get_method("learned", weights=given)
    for given in (3, None, "", "memory://w.npz"):
        with pytest.raises(DemosaicError, match="path of a local file"):
            demosaic.get_method("learned", weights=given)


def test_training_sees_the_features_that_inference_does(job):
    examples = job("training.examples")
    rgb = (65535 * scene((96, 96))).astype("uint16")
    example = examples.example(rgb.transpose(2, 0, 1), ["fde", "mlri"])

    def planes(cells):
        return 255 * cells.reshape(48, 48, -1, 2, 2).transpose(2, 0, 3, 1, 4).reshape(-1, 96, 96)

    with np.load(STANDARD) as file:
        layers = {name: file[name] for name in layer_shapes(20, 32, 16, 4, 8)}
    expected = plain_network(layers, planes(example.features), (0, 0)) - planes(example.correction)
    error = (restored(rgb, "learned", "RGGB", dtype="float32") - rgb) / 257
    np.testing.assert_allclose(error.sum(2)[24:-24, 24:-24], expected.sum(0)[24:-24, 24:-24], atol=0.01)


def test_training_resumes_exactly_and_its_weights_run(job, tmp_path, capsys):
    torch = pytest.importorskip("torch", reason="needs the train extra")
    for k in range(3):
        imagecodecs.imwrite(tmp_path / f"{k}.png", (255 * scene((256, 260), k)).astype("uint8"))

    def train(name, *more):
        options = "--steps 60 --rate 0.02 --batch 2 --estimates fde --channels 8 --context 8 --blocks 1"
        try:
            return job("train").main([str(tmp_path), str(tmp_path / name), *options.split(), *map(str, more)])
        finally:
            torch.set_flush_denormal(False)

    assert train("whole.npz") == train("parts.npz", "--stop-after", 25) == train("parts.npz") == 0
    assert (tmp_path / "whole.npz").read_bytes() == (tmp_path / "parts.npz").read_bytes()

    rgb = (255 * scene((256, 260), 2)).astype("uint8")  # the one held out
    ours = restored(rgb, "learned", "RGGB", dtype="float32", weights=tmp_path / "whole.npz")
    gain = psnr(rgb, ours, 10) - psnr(rgb, restored(rgb, "fde", "RGGB", dtype="float32"), 10)
    assert gain > 0.1
    assert float(capsys.readouterr().out.split()[-4]) == pytest.approx(gain, abs=0.05)

    assert train("refined.npz", "--start-from", tmp_path / "whole.npz", "--stop-after", 1) == 0
    assert float(capsys.readouterr().out.split()[-4]) == pytest.approx(gain, abs=0.1)
    for arguments, message in [
        (("whole.npz", "--seed", 1), "other settings (seed)"),
        (("new.npz", "--start-from", STANDARD), "another network"),
        (("0.png",), "has no checkpoint"),
    ]:
        assert train(*arguments) == 2
        assert message in capsys.readouterr().err
