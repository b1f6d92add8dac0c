site_name: riesz-pipeline
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
theme:
  name: material
  # The site asks no other host for anything.
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            filters: ["!^_"]
nav:
  - index.md
  - Start: [install.md, tutorial.md, choosing.md, coming-from.md]
  - How to:
      - data.md
      - sources.md
      - protocol.md
      - designs.md
      - two-phase.md
      - learners.md
      - sensitivity.md
      - simulate.md
      - report.md
      - python.md
      - production.md
      - monitoring.md
  - Estimands: [regimes.md, shifts.md, policies.md, follow-up.md, survival.md, models.md, mediation.md, quantiles.md, custom.md]
  - Gallery: [gallery/incentives.md, gallery/jobs.md, gallery/recidivism.md, cohort.md, hvtn505.md]
  - Reference: [study.md, results.md, intervals.md, warnings.md, api.md]
  - Evidence: [method.md, validation.md, combinations.md, performance.md]
  - Contributors: [contributing.md, architecture.md]
