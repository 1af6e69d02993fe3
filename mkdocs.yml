site_name: netexp
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
markdown_extensions:
  - tables
  - pymdownx.highlight: {noclasses: true, pygments_style: friendly}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Walk-throughs:
      - launch.md
      - trial.md
      - isolation.md
  - Look it up:
      - choosing.md
      - settings.md
      - analysis.md
      - formats.md
      - stops.md
      - composition.md
      - limits.md
  - Evidence:
      - methods.md
      - accuracy.md
      - paper.md
      - performance.md
  - Reference:
      - commands.md
      - api.md
      - plans.md
      - upgrading.md
      - contributing.md
