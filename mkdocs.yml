site_name: peerlogit
strict: true
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
hooks: [docs/_roles.py]
exclude_docs: |
  _roles.py
  __pycache__/
nav:
  - index.md
  - The model:
      - quick-start.md
      - model.md
      - from-the-paper.md
      - sampler.md
      - networks.md
  - Estimating and reporting:
      - tutorial.md
      - results.md
      - shared-environment.md
  - Predicting:
      - prediction.md
      - dask.md
  - Panels and treatments:
      - panels.md
      - treatments.md
  - Reference:
      - methods.md
      - rows.md
      - formulas.md
      - inputs.md
      - benchmarks.md
      - interface.md
      - reference.md
      - contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
