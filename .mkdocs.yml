site_name: dfmatch
theme:
  name: readthedocs
nav:
  - index.md
  - first-study.md
  - scores.md
  - choosing.md
  - calipers.md
  - distances.md
  - classes.md
  - risk-sets.md
  - strata-and-lazy.md
  - balance.md
  - estimates.md
  - coverage.md
  - warnings.md
  - from-matchit.md
  - spark.md
  - limits.md
  - algorithms.md
  - performance.md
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
