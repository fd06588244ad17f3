site_name: gpusticky
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy]
hooks: [scripts/docs_hooks.py]
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc:
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false }
            extensions: [scripts/docs_hooks.py:RuntimeDocstrings]
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
nav:
  - Home: index.md
  - tutorial.md
  - gallery.md
  - choosing.md
  - Manual: [problems.md, walls.md, particles.md, usage.md, simulation.md, tolerance.md, clusters.md, files.md]
  - Background: [method.md, solvers.md, paper.md, performance.md, comparison.md, architecture.md]
  - api.md
  - glossary.md
  - Changelog: CHANGELOG.md
