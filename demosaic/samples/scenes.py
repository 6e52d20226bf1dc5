"""Drawn pictures, with the sharp edges, fine stripes and strong colours that trouble demosaicking."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

_FINENESS = 3  # pictures are drawn this much larger and then reduced, so that their edges are smooth
_PHOTO_SHAPE = (192, 288)
_PAINTS = [(206, 52, 48), (240, 190, 50), (40, 90, 170), (236, 232, 222), (226, 120, 40), (40, 140, 120)]


def write_photos(folder: Path) -> None:
    folder.mkdir()
    for number in (1, 2, 3):
        for draw in (balloons, pebbles):
            Image.fromarray(draw(_PHOTO_SHAPE, seed=number)).save(folder / f"{draw.__name__}{number}.png")


def balloons(shape: tuple[int, int], seed: int) -> np.ndarray:
    """Hot-air balloons over hills, behind a fence that recedes. It is 8-bit sRGB."""
    random, (height, width) = np.random.default_rng(seed), np.multiply(shape, _FINENESS)
    sky = np.linspace((84, 136, 204), (250, 244, 236), height).astype(np.uint8)
    picture = Image.fromarray(sky[:, np.newaxis]).resize((width, height))
    pen = ImageDraw.Draw(picture)
    x = np.linspace(0, 1, 200)
    for level, colour in [(0.6, (130, 152, 172)), (0.68, (92, 128, 104)), (0.78, (92, 130, 58))]:
        ridge = level + sum(0.03 / k * np.sin(6 * k * x + random.uniform(0, 7)) for k in (1, 2, 5))
        pen.polygon([(0, height), *zip(x * width, ridge * height, strict=True), (width, height)], colour)
    for place in random.permutation([0.2, 0.5, 0.8]):
        radius, paints = random.uniform(0.07, 0.15) * min(height, width), random.permutation(_PAINTS)
        _balloon(pen, place * width, random.uniform(0.18, 0.4) * height, radius, paints[:2])
    _fence(pen, width, height)
    return _reduced(picture, random)


def pebbles(shape: tuple[int, int], seed: int) -> np.ndarray:
    """Discs of all sizes that cover one another, which gives edges like a photograph's. It is 8-bit sRGB."""
    random, (height, width) = np.random.default_rng(seed), np.multiply(shape, _FINENESS)
    picture = Image.new("RGB", (width, height), (90, 84, 78))
    pen = ImageDraw.Draw(picture)
    for _ in range(shape[0] * shape[1] // 12):
        radius = min(2 * _FINENESS / np.sqrt(1 - random.random()), height / 5)
        x, y = random.random(2) * (width, height)
        colour = random.uniform(50, 200) * (1 + random.normal(0, 0.05 * seed, 3)) * (1.08, 1, 0.9)
        pen.ellipse((x - radius, y - radius, x + radius, y + radius), tuple(colour.clip(0, 255).astype(int)))
    return _reduced(picture, random)


def _balloon(pen: ImageDraw.ImageDraw, x: float, y: float, radius: float, paints: np.ndarray) -> None:
    down = -np.cos(np.linspace(0, np.pi / 2, 20))
    girth = np.concatenate([np.sqrt(1 - down**2), np.cos(np.linspace(0, 1.35, 20))])
    rows = y + radius * np.concatenate([down, np.linspace(0, 1.3, 20)])
    for panel, seams in enumerate(np.sin((np.arange(12)[:, np.newaxis] + (0, 1)) / 12 * np.pi - np.pi / 2)):
        left, right = (list(zip(x + radius * girth * seam, rows, strict=True)) for seam in seams)
        pen.polygon(left + right[::-1], tuple((paints[panel % 2] * (1 - 0.025 * panel)).astype(int)))
    for side in (-1, 1):
        rope = (x + side * radius * girth[-1], rows[-1], x + side * radius / 9, y + 1.55 * radius)
        pen.line(rope, (50, 44, 40), _FINENESS)
    pen.rectangle((x - radius / 8, y + 1.55 * radius, x + radius / 8, y + 1.75 * radius), (110, 74, 44))


def _fence(pen: ImageDraw.ImageDraw, width: int, height: int) -> None:
    """Its far end is finer than the pixels."""
    x = 0.0
    while x < width:
        nearness = 1 - 0.93 * x / width
        step, foot = nearness * width / 45, (0.86 + 0.13 * nearness) * height
        pen.rectangle((x, foot - (0.03 + 0.15 * nearness) * height, x + 0.55 * step, foot), (232, 232, 232))
        x += step


def _reduced(picture: Image.Image, random: np.random.Generator) -> np.ndarray:
    """With a little grain, as surfaces have."""
    rgb = np.asarray(picture.reduce(_FINENESS))
    return (rgb * random.normal(1, 0.012, (*rgb.shape[:2], 1))).round().clip(0, 255).astype(np.uint8)
