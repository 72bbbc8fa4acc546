site_name: sb3-svpg
theme: readthedocs
hooks: [docs/site_layout.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., envs]
          options: {docstring_style: sphinx, show_root_heading: true, show_source: false, heading_level: 3, merge_init_into_class: true, docstring_options: {warn_unknown_params: false}}
nav:
  - README.md
  - docs/tutorial.md
  - What it can do:
      - docs/replay.md
      - docs/logs.md
      - docs/online.md
      - docs/changes.md
      - docs/memory.md
      - docs/exploration.md
      - docs/masks.md
      - docs/pictures.md
      - docs/spikes.md
      - docs/robustness.md
  - Onto hardware:
      - docs/export.md
      - docs/microcontroller.md
      - docs/chips.md
  - Reference:
      - docs/options.md
      - docs/inputs.md
      - docs/sb3.md
      - docs/envs.md
      - docs/cli.md
      - docs/studies.md
      - docs/files.md
      - docs/api.md
      - docs/method.md
      - docs/architecture.md
      - CHANGELOG.md
  - Results:
      - docs/results.md
      - docs/results/replay.md
      - docs/results/ppo.md
      - docs/results/defaults.md
      - docs/results/online.md
      - docs/results/memory.md
      - docs/results/exploration.md
      - docs/results/masks.md
      - docs/results/chips.md
      - docs/results/pictures.md
      - docs/results/operations.md
      - docs/results/robustness.md
      - docs/results/paper_rule.md
      - docs/results/speed.md
      - docs/results/published.md
      - docs/paper.md
