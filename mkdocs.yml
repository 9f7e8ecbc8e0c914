site_name: lqmix_pm
site_description: Quantile regression for longitudinal data
use_directory_urls: false
exclude_docs: |
  tables/
  hooks.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [style.css]
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.snippets: {base_path: [docs, .], check_paths: true}
nav:
  - Getting started: index.md
  - Guide:
      - The model: model.md
      - Which error law?: errors.md
      - Unit effects and averages: unit-effects.md
      - Limits, rounding and drop-out: incomplete.md
      - Data and formulas: data.md
      - Reading files: reading-files.md
      - Choosing G and m: choosing.md
      - Reading the results: results.md
      - Uncertainty: uncertainty.md
      - Prediction: prediction.md
      - Beyond the basic model: extensions.md
      - Priors and posteriors: priors.md
      - Large data: large-data.md
      - The command line: command-line.md
      - Files and limits: files.md
      - Troubleshooting: troubleshooting.md
      - Coming from R: from-r.md
  - Notebooks:
      - A first analysis: notebooks/1-first-analysis.md
      - The pain study: notebooks/2-pain-study.md
      - From a file to a paper: notebooks/3-from-file-to-paper.md
      - The Bayesian workflow: notebooks/4-priors-nuts-loo.md
      - Extending a model: notebooks/5-extending-a-model.md
      - Two error laws: notebooks/6-two-error-laws.md
      - Limits and drop-out: notebooks/7-limits-and-dropout.md
  - Evidence:
      - Tail effects: tails.md
      - Coverage: coverage.md
      - Evidence for extensions: evidence.md
      - Speed and search: benchmarks.md
  - Reference: reference.md
  - Architecture: architecture.md
