# Liu 2020 keeps ARI's exponents (m, n) = (2, 1) for red and blue, and asks whether others are better.
# ari and iari share their green at each (m, n), so their difference is what the red and blue stage gains.
job: sweep
references:
  - $DEMOSAIC_DATA/kodak/kodim01.png
  - $DEMOSAIC_DATA/kodak/kodim15.png
  - $DEMOSAIC_DATA/kodak/kodim19.png
  - $DEMOSAIC_DATA/mcmaster/mcm01.tif
  - $DEMOSAIC_DATA/mcmaster/mcm07.tif
  - $DEMOSAIC_DATA/mcmaster/mcm13.tif
output: ../output/iari-exponents.zarr
method: [ari, iari]
params:
  m: { linear: [0, 3, 4] }
  n: [0, 1, 2]
metric: [cpsnr, psnr_r, psnr_g, psnr_b]
pattern: GRBG
border: 10
rounding: false
