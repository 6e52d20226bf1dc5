# Xia et al. 2019, Table 1. The paper states no protocol; this one fits its own method best.
# Add ldi-nat for the table's slowest column.
job: sweep
references: $DEMOSAIC_DATA/kodak
output: ../output/xia2019.zarr
method: [acp, menon, dlmmse, igd, xia-oao, xia-iao, xia-oai, xia]
metric: cpsnr
pattern: RGGB
border: 0
edge: repeat
