site_name: dfmatch
theme:
  name: readthedocs
nav:
  - Start:
      - index.md
      - first-study.md
      - job-training.md
      - protocols.md
      - from-matchit.md
  - Design:
      - scores.md
      - choosing.md
      - weights.md
      - arms.md
      - calipers.md
      - distances.md
      - classes.md
      - risk-sets.md
  - Check and report:
      - balance.md
      - outcomes.md
      - gaps.md
      - estimates.md
      - warnings.md
      - coverage.md
  - Scale:
      - strata-and-lazy.md
      - spark.md
      - performance.md
      - limits.md
      - upgrading.md
  - Inside:
      - algorithms.md
      - reference.md
      - development.md
exclude_docs: examples/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            heading_level: 2
            members_order: source
            separate_signature: true
            filters: ["!^_"]
