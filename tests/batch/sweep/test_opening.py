import matplotlib.figure
import numpy as np
import pytest
import xarray as xr

import demosaic
from demosaic import DemosaicError
from tests.support.own_methods import photographs, smooth, write_photographs


@pytest.mark.parametrize("suffix", ["zarr", "nc", "csv"])
def test_a_reopened_sweep_is_the_one_that_was_returned(tmp_path, suffix):
    path = tmp_path / f"s.{suffix}"
    returned = demosaic.sweep(photographs(2), path, method="bilinear,malvar", params={"alpha": [0.4, 0.5]})
    opened = demosaic.open_sweep(path)
    xr.testing.assert_identical(opened, returned)
    assert opened.cpsnr.sel(algorithm="malvar").sizes["variant"] == 2
    assert opened.cpsnr.mean("image").idxmax("variant").item().startswith("malvar")
    xr.merge([opened.cpsnr, returned.seconds], compat="no_conflicts")
    opened.cpsnr.isel(image=0).squeeze().plot(ax=matplotlib.figure.Figure().add_subplot())


def test_sweeps_merge_over_images_variants_metrics_and_seeds(tmp_path):
    one, two = write_photographs(tmp_path / "one", 2), write_photographs(tmp_path / "two", 1, start=2)
    options = {"method": "malvar", "noise": "gaussian:2"}
    first = demosaic.sweep(one, tmp_path / "a.zarr", **options)
    options |= {"method": "bilinear,malvar", "metric": "ssim", "seed": [0, 1]}
    second = demosaic.sweep([two, one / "p1.npy"], tmp_path / "b.nc", **options)
    merged = demosaic.open_sweep(tmp_path / "a.zarr", tmp_path / "b.nc")
    assert merged["set"].values.tolist() == ["one", "one", "two"]
    assert merged.algorithm.values.tolist() == ["malvar", "bilinear"]
    np.testing.assert_array_equal(
        merged.cpsnr.sel(image=first.image, variant=["malvar"], seed=0), first.cpsnr
    )
    np.testing.assert_array_equal(merged.ssim.sel(image=second.image, variant=second.variant), second.ssim)
    assert merged.cpsnr.count() == 2 and (merged.attrs["complete"], merged.attrs["failed_cells"]) == (0, 0)
    demosaic.write_report(merged, tmp_path / "r.html", metric="ssim")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"border": 2}, r"different protocols \(border 0 and 2\)"),
        ({"references": photographs(2)[1]}, "image array-0 differs"),
        ({"method": demosaic.numpy_method(halo=9)(smooth)}, "variant smooth differs"),
    ],
)
def test_sweeps_that_cannot_be_compared_are_refused(tmp_path, change, message):
    options = {"references": photographs(1), "method": smooth}
    demosaic.sweep(output=tmp_path / "a.zarr", **options)
    demosaic.sweep(output=tmp_path / "b.zarr", **options | change)
    with pytest.raises(DemosaicError, match=message):
        demosaic.open_sweep(tmp_path / "a.zarr", tmp_path / "b.zarr")
