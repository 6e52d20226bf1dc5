# Wang et al. 2018, Tables 1 to 4, 6 and 7. The paper's "FSIM" is fsimc, and its noise fits σ = 5, not 10.
# Its zipper table is not reproduced: zipper_rgb only comes near it.
job: sweep
references: $DEMOSAIC_DATA/kodak
output: ../output/wang2018.zarr
method: [afd, vcd, hoi, esf, mlri, bayesian]
metric: [cpsnr, scielab, fsimc, zipper, zipper_rgb]
noise: [none, "gaussian:5", "poisson:100"]
pattern: GRBG
border: 10
portrait: clockwise
display: crt1996
