site_name: iamkit
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
exclude_docs: |
  /examples/iamkit-example/
  /hooks.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [tables.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { base_path: [docs/examples], check_paths: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: false
            show_source: false
            show_root_heading: true
            heading_level: 3
            members_order: source
            filters: ["!^_"]
nav:
  - Start:
      - First steps: index.md
      - The explorer: explorer.md
      - From Mimi, GAMS or pyam: coming-from.md
      - Concepts: concepts.md
  - Find a policy or price:
      - Optimisation and limits: optimization.md
      - Policies that adapt: adaptive.md
      - Regions that act for themselves: equilibrium.md
      - The social cost of carbon: social-cost.md
  - Vary assumptions:
      - Comparison and sensitivity: analysis.md
      - Uncertain parameters: uncertainty.md
      - Calibration with JAX: jax.md
  - Run studies:
      - The equity study: paper.md
      - Your own studies: studies.md
  - Exchange data:
      - Read your own tables: tables.md
      - Units and labels: units.md
      - File formats: files.md
  - Models:
      - Choose a model: models/index.md
      - DICE-2016R: models/dice2016.md
      - DICE-2013R: models/dice2013.md
      - DICE-2023: models/dice2023.md
      - RICE-2010: models/rice2010.md
      - PAGE09: models/page09.md
      - Published scenarios: models/pathways.md
      - Climate and damage parts: models/climate.md
      - FaIR: models/fair.md
  - Plug-ins:
      - Which runs on which model: compatibility.md
      - Built in: plugins/built-in.md
      - Hull-White: plugins/hull-white.md
      - Market model: plugins/market-model.md
      - Funding: plugins/funding.md
      - Default compensation: plugins/default-compensation.md
      - Feedbacks: plugins/feedbacks.md
      - Ramps: plugins/ramps.md
      - Equity metrics: plugins/equity.md
  - Extend:
      - Write a plug-in: write-a-plugin.md
      - Bring your own model: bring-your-own-model.md
  - Look up:
      - Validation: validation.md
      - Performance: performance.md
      - Upgrading: upgrading.md
      - API: api.md
      - Contributing: contributing.md
