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
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.details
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

not_in_nav: studies/*.md
nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
  - Designs:
      - populations.md
      - instruments.md
      - panels.md
      - arms.md
      - doses.md
      - outcomes.md
      - trials.md
      - missing-outcomes.md
      - surveys.md
  - Questions for a fit:
      - screening.md
      - ranking.md
      - sensitivity.md
      - diagnostics.md
      - adaptive.md
      - plots.md
      - publication.md
      - results.md
  - Tools:
      - r.md
      - command-line.md
      - files.md
      - large-data.md
      - learners.md
      - application.md
  - Reference:
      - method.md
      - evidence.md
      - benchmarks.md
      - reference.md
      - troubleshooting.md
      - CHANGELOG.md
  - For contributors:
      - CONTRIBUTING.md
      - architecture.md
      - file-format.md
