site_name: lqmix_pm
site_description: Quantile regression for longitudinal data
use_directory_urls: false
exclude_docs: |
  tables/
  *.py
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
  - Start here: index.md
  - What an effect means: effects.md
  - Guides:
      - A trial: notebooks/1-a-trial.md
      - A growth reference: notebooks/2-a-growth-reference.md
      - A policy panel: notebooks/3-a-policy-panel.md
      - A Bayesian model of your own: notebooks/4-a-model-of-your-own.md
  - More studies:
      - A cohort with deaths: notebooks/5-a-cohort.md
      - Priors, checks and LOO: notebooks/6-priors-and-loo.md
      - The paper's analysis: notebooks/7-the-papers-analysis.md
  - Setting up a model:
      - The model: model.md
      - Within units, lags, a third level: panels.md
      - Smooths and centiles: growth.md
      - Limits, rounding and drop-out: incomplete.md
      - Error laws and checks: errors.md
      - Data and formulas: data.md
      - Choosing G and m: choosing.md
  - Using a fit:
      - Results and uncertainty: results.md
      - Prediction and the population: prediction.md
      - Priors and posteriors: priors.md
  - Look-up:
      - Reading and saving files: files.md
      - Large data and limits: large-data.md
      - The command line: command-line.md
      - Troubleshooting: troubleshooting.md
      - Coming from R: from-r.md
      - Reference: reference.md
  - Evidence:
      - Accuracy and coverage: evidence.md
      - Speed and search: benchmarks.md
  - Architecture: architecture.md
