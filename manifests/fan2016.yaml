# Fan et al. 2016, Tables 1 to 4. The paper's "RI" is mlri-weighted.
# Its Kodak CPSNR columns for other methods fit `portrait: upright`.
job: sweep
references: [$DEMOSAIC_DATA/kodak, $DEMOSAIC_DATA/mcmaster]
output: ../output/fan2016.zarr
method: [mlri-weighted, dlmmse, ap, afd, igd, mg, fde]
metric: [cpsnr, ssim]
pattern: GRBG
border: 10
portrait: clockwise
