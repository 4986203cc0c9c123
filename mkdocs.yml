site_name: evo
site_description: Predict, optimise and simulate coded multi-antenna links
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  anchors: warn
  absolute_links: warn
  unrecognized_links: warn
hooks: [docs/theme/markup.py, docs/theme/pages.py]
exclude_docs: |
  theme/*.py
  __pycache__/
not_in_nav: /source/
watch: [evo]

# A page that is not listed here appears under "More".
nav:
  - Start: index.md
  - tutorial.md
  - Tasks:
      - optimise.md
      - studies.md
      - validate.md
      - compare.md
      - arrays.md
      - abstraction.md
      - estimators.md
      - figures.md
      - long-runs.md
  - What to send:
      - designs.md
      - users.md
      - baselines.md
      - nr.md
      - channels.md
      - codes.md
      - rivals.md
  - Method and evidence:
      - method.md
      - corrections.md
      - algorithms.md
      - accuracy.md
      - performance.md
      - claims.md
  - Reference:
      - interface.md
      - api/evo.md
      - api/codes.md
      - api/channels.md
      - api/nr.md
      - formats.md
  - contributing.md

theme:
  name: material
  font: false # The site fetches nothing.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
extra_css: [theme/site.css]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # As on GitHub.

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"/.]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/signatures.py]
            heading_level: 3
            line_length: 80
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
