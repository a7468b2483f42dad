site_name: stream-proc
site_description: Real-time ground mapping and moving-target detection for airborne scanning radar
site_dir: build/site
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, stream_proc]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - tutorial-roads.md
      - notebook.md
  - How-to guides:
      - import.md
      - checks.md
      - operations.md
      - modes.md
      - deployment.md
      - page.md
      - exports.md
      - python.md
      - plugins.md
      - physical-scenes.md
      - development.md
  - Reference:
      - glossary.md
      - recordings.md
      - navigation.md
      - stream_proc.sigmf-ext.md
      - protocol.md
      - settings.md
      - http.md
      - monitoring.md
      - api.md
      - simulator.md
      - performance.md
  - Explanation:
      - algorithms.md
      - repairs.md
      - methods.md
      - long-aperture.md
      - tracking.md
      - roads.md
      - architecture.md
      - cross-sections.md

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
extra_css: [site.css]
use_directory_urls: false  # so that it also opens from a folder

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # GitHub's anchors

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
            heading_level: 2
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
