site_name: kronmix
site_description: Mixture models for three-way and multiway data
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false # it would come from the network
  navigation_depth: 2
extra_css: [site.css]
hooks: [docs/site_pages.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.betterem: { smart_enable: all } # shapes such as (unit, *modes) are no emphasis
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Start:
      - tour.md
      - automatic.md
      - models/choosing.md
      - data.md
      - command-line.md
      - coming-from.md
      - glossary.md
  - Models:
      - models/mixtures.md
      - models/trajectories.md
      - models/covariates.md
      - models/measurement.md
      - models/longitudinal.md
      - models/spatial.md
      - models/unknown-k.md
      - models/priors.md
  - Fitting:
      - sampling.md
      - diagnostics.md
      - em.md
      - large-data.md
  - Results:
      - results.md
      - plots.md
  - Notebooks: [] # docs/site_pages.py lists them
  - Evidence:
      - validation.md
      - defaults.md
      - convergence.md
      - reproduction.md
      - performance.md
  - Reference:
      - api.md
      - reference.md
      - architecture.md
      - CONTRIBUTING.md
