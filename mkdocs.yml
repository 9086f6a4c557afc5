site_name: pymanopt-rram
strict: true
theme: readthedocs
validation:
  links:
    anchors: warn
nav:
  - index.md
  - Guides:
      - guides/optimising.md
      - guides/filling.md
  - Reference:
      - pymanopt.md
      - semidefinite.md
      - cvxpy.md
      - completion.md
      - files.md
      - large.md
  - upgrading.md
  - method.md
  - Benchmarks:
      - benchmarks.md
      - results/paper.md
      - results/general.md
      - results/semidefinite.md
      - results/constraints.md
      - results/sdplib.md
      - results/modelling.md
      - results/losses.md
      - results/speed.md
      - results/recovery.md
      - results/accuracy.md
      - results/faults.md
      - results/panels.md
      - results/draws.md
      - results/scale.md
      - results/files.md
      - results/cluster.md
  - architecture.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_options:
              warn_missing_types: false
