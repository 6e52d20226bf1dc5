"""Other libraries' demosaicking, as the benchmarks call it. Each uses one core, and takes RGGB by default."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from demosaic.core.cfa import CFA

Prepared = Callable[[], np.ndarray]  # the call to time, with its set-up done


def opencv(cfa: np.ndarray, suffix: str = "") -> np.ndarray:
    """Bilinear, or with the suffix _VNG the 8-bit variable number of gradients."""
    import cv2

    cv2.setNumThreads(1)
    return cv2.cvtColor(cfa, getattr(cv2, f"COLOR_BayerRGGB2RGB{suffix}"))


def colour_demosaicing(cfa: np.ndarray, name: str = "Menon2007") -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import colour_demosaicing as library

    rgb = getattr(library, f"demosaicing_CFA_Bayer_{name}")(cfa, "RGGB")
    return (rgb + 0.5).clip(0, np.iinfo(cfa.dtype).max).astype(cfa.dtype)


def libraw_ahd(cfa: np.ndarray, white: int, pattern: str = "RGGB") -> Prepared:
    """LibRaw with everything else off. Its result is scaled so that white is 65535.

    On X-Trans, of 512 pixels or more each way, this setting runs three passes of Markesteijn.
    """
    import rawpy
    import tifffile

    dng = io.BytesIO()
    tags: list[Any] = [
        (33421, "H", 2, CFA(pattern).period),
        (33422, "B", len(CFA(pattern).filters), ["RGB".index(name) for name in CFA(pattern).filters]),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50717, "H", 1, white),
    ]
    tifffile.imwrite(dng, cfa.astype(np.uint16), photometric=32803, extratags=tags)
    dng.seek(0)
    raw = rawpy.imread(dng)
    raw.unpack()
    return lambda: raw.postprocess(
        demosaic_algorithm=rawpy.DemosaicAlgorithm.AHD,
        output_color=rawpy.ColorSpace.raw,
        user_wb=[1, 1, 1, 1],
        gamma=(1, 1),
        no_auto_bright=True,
        adjust_maximum_thr=0,
        output_bps=16,
    )
