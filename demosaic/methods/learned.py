"""A small network that corrects the mean of classical estimates. See docs/learned.md.

jobs/training/examples.py makes the same features for training.
"""

from collections.abc import Sequence

from demosaic.methods import fan2016, kiku2014  # noqa: F401 (they register the estimates)
from demosaic.methods.definition import DEFINITIONS, Fidelity, method
from demosaic.methods.learned_weights import WeightsParameter, load
from demosaic.methods.steps import mean, with_samples
from demosaic.stencil import H, Plane, Site, V, compiled_pass, plane
from demosaic.stencil.language.sites import PHASES
from demosaic.stencil.passes import run_as_pass
from demosaic.stencil.runtime.network import Network

CITATION = "This project; trained on photographs from CID22 (Cloudinary) and CLIC 2025"
ORIGINAL = Fidelity("original", "no paper to match; it was trained on neither Kodak nor McMaster")


def _lacking(p: Site) -> str:
    return "RGB".replace(p.colour, "")


def _packed(rgb: dict[str, Plane]) -> list[Plane]:
    """Two planes: the first and the second colour that each site lacks."""
    return [plane(lambda p, k=k: rgb[_lacking(p)[k]][p]) for k in (0, 1)]  # type: ignore[misc]


def _estimate(z: Plane, name: str) -> dict[str, Plane]:
    definition = DEFINITIONS[name]
    rgb = definition.equations(z, **{key: each.default for key, each in definition.parameters.items()})
    return {colour: with_samples(z, colour, f.__getitem__) for colour, f in zip("RGB", rgb, strict=True)}


def _mean(planes: Sequence[Plane]) -> Plane:
    return plane(lambda p: mean(f[p] for f in planes))


def _difference(f: Plane, g: Plane) -> Plane:
    return plane(lambda p: f[p] - g[p])


def _centred(f: Plane) -> Plane:
    """`f` less its mean over the 3×3 cells around."""
    cells = plane(lambda p: mean(f[site] for site in PHASES))
    rows = plane(lambda p: mean(cells[p + k * H] for k in (-2, 0, 2)))
    level = plane(lambda p: mean(rows[p + k * V] for k in (-2, 0, 2)))
    return plane(lambda p: f[p] - level[PHASES[0]])


@compiled_pass
def _start_and_features(z: Plane, estimates: tuple[str, ...]) -> list[Plane]:
    first, *others = each = [_estimate(z, name) for name in estimates]
    start = {colour: _mean([rgb[colour] for rgb in each]) for colour in "RGB"}
    disagreements = [f for other in others for f in map(_difference, _packed(other), _packed(first))]
    return [*_packed(start), *map(_centred, start.values()), *disagreements]


def _corrected(z: Plane, weights: str) -> list[Plane]:
    loaded = load(weights)
    planes = _start_and_features(z, estimates=loaded.estimates)
    network = Network(loaded.layers)
    start, correction = planes[:2], run_as_pass(network, planes[2:], network.planes_out)

    def unpacked(colour: str) -> Plane:
        return plane(lambda p: start[k := _lacking(p).index(colour)][p] + correction[k][p])

    return [unpacked(colour) for colour in "RGB"]


@method(
    "learned",
    citation=CITATION,
    fidelity=ORIGINAL,
    parameters={"weights": WeightsParameter("standard")},
    seconds_per_megapixel=0.45,
    bytes_per_pixel=36,
)
def learned(z: Plane, weights: str) -> list[Plane]:
    """A small convolutional network that corrects the mean of FDE and MLRI."""
    return _corrected(z, weights)


@method(
    "learned-fast",
    citation=CITATION,
    fidelity=ORIGINAL,
    parameters={"weights": WeightsParameter("small")},
    seconds_per_megapixel=0.04,
    bytes_per_pixel=28,
)
def learned_fast(z: Plane, weights: str) -> list[Plane]:
    """A tiny convolutional network that corrects FDE."""
    return _corrected(z, weights)
