site_name: spectrodyn
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
extra_css:
  - site.css
hooks:
  - docs/hooks.py
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
nav:
  - Home: index.md
  - Tutorials:
      - first-result.md
      - own-scan.md
      - live.md
  - How-to:
      - sequence.md
      - targets.md
      - warnings.md
      - deployment.md
      - service.md
      - simulator.md
      - changelog.md
      - contributing.md
  - Reference:
      - commands.md
      - settings.md
      - input.md
      - results.md
      - messages.md
      - message-fields.md
      - python.md
  - Explanation:
      - method.md
      - transport.md
      - warp.md
      - penalty.md
      - discovery.md
      - accuracy.md
      - validation.md
      - performance.md
      - architecture.md
