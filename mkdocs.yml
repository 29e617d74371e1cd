site_name: uhecr-jax
theme:
  name: material
  font: false
  palette: { primary: indigo }
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
extra_css: [manual.css]
hooks: [tools/manual_hooks.py]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
plugins:
  - search
  - offline # so that site/index.html opens without a server
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            merge_init_into_class: true
            heading_level: 3
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
nav:
  - Learn:
      - Start here: index.md
      - The physics in brief: primer.md
      - Propagate iron: first-flux.md
      - Your first fit: first-fit.md
      - Gallery: gallery.md
      - From other codes: peers.md
      - Notebooks:
          - notebooks/published_fit.md
          - notebooks/own_source.md
          - notebooks/free_form.md
          - notebooks/messenger.md
          - notebooks/galaxies.md
          - notebooks/paper.md
  - Do:
      - Predict:
          - What arrives: flux.md
          - Sources: sources.md
          - Inside the source: environment.md
          - Every isotope: isotopes.md
          - The magnetic horizon: horizon.md
          - Photons: photons.md
          - One event, and few sources: nearby.md
      - Fit:
          - Fits: fits.md
          - Posteriors: inference.md
          - Scans: scans.md
          - Mock data: mocks.md
          - Which model?: comparing.md
          - Several experiments: systematics.md
          - Neutrinos and gamma rays: messengers.md
          - Which galaxies?: sky.md
          - Through the Galaxy: galaxy.md
          - Results for a paper: results.md
      - Extend:
          - Your own data: data.md
          - Your own source or measurement: extending.md
          - Your own physics: processes.md
          - The model as JAX functions: jax.md
          - Your own optimiser or sampler: tools.md
      - Troubleshooting: troubleshooting.md
  - Understand:
      - The likelihood: likelihood.md
      - Validation: validation.md
      - Limits of the physics: limits.md
      - The paper's three methods: paper.md
      - Speed: speed.md
      - Architecture: architecture.md
      - Methods: methods.md
      - Developing: developing.md
  - Look up:
      - Commands: commands.md
      - The analysis file: analysis.md
      - Outputs: outputs.md
      - Table formats: tables.md
      - Public data: releases.md
      - Conventions: conventions.md
      - Glossary: glossary.md
      - API reference: api.md
      - Changelog: changelog.md
