# Liu et al. 2020, Tables 1 and 2: the residual interpolation family.
job: sweep
references: [$DEMOSAIC_DATA/kodak, $DEMOSAIC_DATA/mcmaster]
output: ../output/liu2020.zarr
method: [ri, mlri, iri, ari, iari]
metric: [cpsnr, psnr_r, psnr_g, psnr_b]
pattern: GRBG
border: [9, 9, 10, 10] # top, left, bottom, right
portrait: anticlockwise
rounding: false
