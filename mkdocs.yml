site_name: hdcate
site_description: Treatment effect curves with uniform confidence bands
# So that the built site also opens from a folder.
use_directory_urls: false
hooks: [scripts/site_hooks.py]

extra_css: [site.css]
theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

not_in_nav: tables.md
nav:
  - Which question are you asking?: index.md
  - Learn:
      - tutorial.md
      - publication.md
      - application.md
  - Designs:
      - populations.md
      - instruments.md
      - panels.md
      - arms.md
      - outcomes.md
      - surveys.md
      - trials.md
      - doses.md
      - missing-outcomes.md
      - sensitivity.md
      - screening.md
      - ranking.md
  - Method:
      - method.md
      - adaptive.md
      - diagnostics.md
  - Evidence:
      - evidence.md
      - benchmarks.md
  - Reference:
      - api.md
      - reference.md
      - r.md
      - command-line.md
      - files.md
      - learners.md
      - plots.md
      - results.md
      - large-data.md
      - troubleshooting.md
  - Project:
      - install.md
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
