site_name: bimaint
site_description: Bilevel selective maintenance on Pyomo, with a certificate for every answer
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [manual.css]

nav:
  - Start:
      - index.md
      - tutorial.md
  - Bilevel models:
      - bilevel.md
      - mpecs.md
      - methods.md
      - numbers.md
      - solvers.md
      - mps.md
  - Maintenance:
      - models.md
      - structure.md
      - model-files.md
      - plans.md
      - sweeps.md
      - paper.md
  - Data:
      - formats.md
      - tables.md
      - logs.md
      - estimation.md
  - Algorithms:
      - tabulated.md
      - duality.md
      - patterns.md
      - branch-and-cut.md
      - continuous-followers.md
      - kkt.md
      - local-search.md
  - Reference:
      - glossary.md
      - api.md
      - benchmarks.md
      - architecture.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

hooks: [docs/mathml.py]

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/installed]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            filters: ["!^_"]
