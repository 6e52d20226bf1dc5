# Zhou et al. 2017, Table 1: three linear filters on Kodak.
job: sweep
references: $DEMOSAIC_DATA/kodak
output: ../output/zhou2017.zarr
method: [luo, wang, zhou]
metric: [cpsnr, psnr_r, psnr_g, psnr_b]
pattern: RGGB
border: 0
edge: repeat # puts the wrong colours outside the image, but the table depends on it
