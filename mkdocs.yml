# `make docs` copies the pages to build/manual in the repository's own layout, so that one link
# works in both places.
site_name: torchvqa
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false

theme:
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [recipes/docstrings.py]
            docstring_options: { warnings: false }
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_root_toc_entry: false
            show_source: false

nav:
  - Start: README.md
  - Tasks:
      - docs/tasks/check-an-encode.md
      - docs/tasks/compare-encoders.md
      - docs/tasks/filter-a-data-set.md
      - docs/tasks/fill-a-papers-table.md
      - docs/tasks/train-with-a-loss.md
      - docs/tasks/benchmark-your-metric.md
      - docs/tasks/test-a-camera.md
  - Evidence:
      - docs/evidence.md
      - docs/model-cards.md
      - docs/performance.md
      - docs/papers.md
  - Metrics:
      - opinion: docs/metrics/opinion.md
      - blind: docs/metrics/blind.md
      - glitch: docs/metrics/glitch.md
      - motion: docs/metrics/motion.md
      - picture: docs/metrics/picture.md
      - vmaf, vif, adm: docs/metrics/vmaf.md
      - ssimulacra2: docs/metrics/ssimulacra2.md
      - cvvdp: docs/metrics/cvvdp.md
      - cambi: docs/metrics/cambi.md
      - psnr, ssim, ms_ssim: docs/metrics/fidelity.md
      - xpsnr: docs/metrics/xpsnr.md
      - pvi: docs/metrics/pvi.md
      - noise: docs/metrics/noise.md
      - dct: docs/metrics/dct.md
      - laplacian: docs/metrics/laplacian.md
      - bliinds: docs/metrics/bliinds.md
      - niqe, vbliinds: docs/metrics/niqe.md
      - consistency: docs/metrics/consistency.md
      - aligned: docs/metrics/aligned.md
      - tpr, phtd, petd: docs/metrics/texture.md
  - Reference:
      - docs/cli.md
      - Every option: docs/commands.md
      - docs/report.md
      - docs/faults.md
      - docs/reading.md
      - docs/stores.md
      - docs/python.md
      - docs/training.md
      - docs/evaluation.md
      - docs/distortions.md
      - docs/camera.md
      - docs/vbm3d.md
      - docs/gpu.md
      - docs/formats.md
  - API:
      - docs/api/metrics.md
      - docs/api/scoring.md
      - docs/api/ray.md
      - docs/api/video.md
      - docs/api/training.md
      - docs/api/heads.md
      - docs/api/evaluation.md
      - docs/api/synth.md
      - docs/api/camera.md
      - docs/api/report.md
      - docs/api/ops.md
  - The project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - docs/architecture.md
      - docs/adding-a-metric.md
