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
  - Guides:
      - tutorial.md
      - prediction.md
      - treatments.md
      - panels.md
      - networks.md
      - results.md
      - shared-environment.md
      - sampler.md
      - dask.md
  - Reference:
      - model.md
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
