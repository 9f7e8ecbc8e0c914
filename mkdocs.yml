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
  - From a question to a call: index.md
  - Guide:
      - The model: model.md
      - Error laws and checks: errors.md
      - Limits, rounding and drop-out: incomplete.md
      - Data and formulas: data.md
      - Choosing G and m: choosing.md
      - Results and uncertainty: results.md
      - Prediction and the population: prediction.md
      - Priors and posteriors: priors.md
  - Look-up:
      - Reading and saving files: files.md
      - Large data and limits: large-data.md
      - The command line: command-line.md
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
      - Accuracy and coverage: evidence.md
      - Speed and search: benchmarks.md
  - Reference: reference.md
  - Architecture: architecture.md
