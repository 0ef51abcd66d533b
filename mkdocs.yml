site_name: spectral-gmam
site_dir: build/site
strict: true
theme:
  name: material
  font: false
nav:
  - index.md
  - tutorial.md
  - defining.md
  - extremes.md
  - results.md
  - long-runs.md
  - method.md
  - gallery.md
  - performance.md
  - troubleshooting.md
  - api.md
  - docstrings.md
  - architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: { docstring_style: numpy, show_source: false, show_root_heading: true }
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
extra_javascript:
  - https://unpkg.com/mathjax@3/es5/tex-mml-chtml.js
