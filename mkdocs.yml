site_name: dask-demosaic
site_description: Demosaic gigapixel mosaics and large collections with dask
site_dir: output/site
use_directory_urls: false # so that the site can be read from a disk, with no server
hooks:
  - jobs/manual_site.py

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

# Under --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - install.md
  - Guides:
      - guides/raws.md
      - guides/night.md
      - guides/slide.md
      - guides/paper.md
  - Converting:
      - manifests.md
      - colour.md
      - calibration.md
      - denoising.md
      - sensors.md
      - metadata.md
      - axes.md
      - clusters.md
      - python.md
  - Comparing methods:
      - sweeps.md
      - own-methods.md
      - published.md
      - learned.md
      - performance.md
  - Reference:
      - options.md
      - methods.md
      - files.md
      - formats.md
      - api.md
      - upgrading.md
      - bibliography.md
      - glossary.md
  - For maintainers:
      - CONTRIBUTING.md
      - architecture.md
      - kernels.md
