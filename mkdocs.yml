# `zensical serve` shows the manual, and `zensical build --strict` writes it to site/.
site_name: greenmec
use_directory_urls: false
theme:
  font: false # so that a reader's browser asks no other host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
nav:
  - Contents: README.md
  - tutorial.md
  - Guides:
      - guides/results.md
      - guides/compose.md
      - guides/hosts.md
      - guides/faults.md
      - guides/traces.md
      - guides/watch.md
      - guides/own-data.md
      - guides/servers-and-deadlines.md
      - guides/delay.md
      - guides/network-energy.md
      - guides/shared-channels.md
      - guides/moving-phones.md
      - guides/live.md
      - guides/python.md
      - guides/studies.md
      - guides/policies.md
      - guides/own-method.md
      - guides/upgrading.md
  - Reference:
      - reference/glossary.md
      - reference/settings.md
      - reference/columns.md
      - reference/input-files.md
      - reference/commands.md
      - reference/python-api.md
      - reference/results.md
      - reference/trace-stats.md
      - reference/protocol.md
      - reference/messages.md
      - reference/stored-formats.md
  - Explanations:
      - explanation/model.md
      - explanation/admm.md
      - explanation/methods.md
      - explanation/performance.md
      - explanation/reproduction.md
      - explanation/security.md
      - explanation/architecture.md
