# Samples the photographs that ship inside scikit-image as a Bayer sensor would, demosaicks them in tiles on
# two workers, and scores the results against the originals.
job: convert
inputs:
  - skimage://astronaut.png
  - skimage://chelsea.png
  - skimage://coffee.png
  - skimage://ihc.png
  - skimage://motorcycle_left.png
simulate: true
pattern: RGGB
method: fde
tile: 256
workers: 2
preview: true
output: ../output/demo
