site_name: uhecr-jax
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            merge_init_into_class: true
            heading_level: 3
nav:
  - Getting started: index.md
  - Conventions: conventions.md
  - The analysis file: analysis.md
  - Public data: releases.md
  - Your own data: data.md
  - Your own idea: extending.md
  - Sources and physics: sources.md
  - Inside the source: environment.md
  - Your own physics: processes.md
  - Every isotope: isotopes.md
  - What arrives: flux.md
  - Which galaxies?: sky.md
  - Few sources, one event: nearby.md
  - The magnetic horizon: horizon.md
  - Photons: photons.md
  - Neutrinos and gamma rays: messengers.md
  - Fits: fits.md
  - The likelihood: likelihood.md
  - Several experiments: systematics.md
  - Inference: inference.md
  - Which model?: comparing.md
  - Results for a paper: results.md
  - Scans: scans.md
  - The paper: paper.md
  - Validation: validation.md
  - Speed: speed.md
  - Limits of the physics: limits.md
  - Architecture: architecture.md
  - API reference: api.md
