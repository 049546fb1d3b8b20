site_name: crtool
site_description: Measure how fast people forget, from what they do.
site_dir: outputs/site
use_directory_urls: false  # so that the site also opens from a folder
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another site
  navigation_depth: 2

exclude_docs: |
  *.py
  *.mk
  __pycache__
hooks: [docs/equations.py]
extra_css: [style.css]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight: {noclasses: true, pygments_style: friendly}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members: false
            members_order: source
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            docstring_section_style: list
            show_root_heading: true
            show_bases: false
            show_labels: false
            show_source: false

nav:
  - index.md
  - Tutorials:
      - tutorials/first-fit.md
      - tutorials/pipeline.md
      - tutorials/study.md
  - How-to guides:
      - how-to/read-data.md
      - how-to/compare-groups.md
      - how-to/check-a-fit.md
      - how-to/plan-a-study.md
      - how-to/run-a-study.md
      - how-to/use-an-assistant.md
      - how-to/own-memory.md
      - how-to/own-model.md
      - how-to/own-task.md
      - how-to/own-finite-task.md
      - how-to/sweeps.md
  - Models:
      - models/index.md
      - models/memories.md
      - models/delayed-response.md
      - models/pairs.md
      - models/search.md
      - models/associations.md
      - models/habit.md
      - models/many-facts.md
      - models/rational-user.md
      - models/hierarchical.md
      - models/assistant.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/config.md
      - reference/tables.md
      - reference/warnings.md
      - reference/json.md
      - reference/python.md
      - reference/formats.md
      - reference/server.md
      - reference/paper.md
      - reference/benchmarks.md
      - reference/architecture.md
