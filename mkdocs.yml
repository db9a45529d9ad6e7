site_name: cellrig
site_description: A hardware-in-the-loop emulator that gives one battery cell the life it would have in a hybrid truck
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorials: [tutorials/strategy.md, tutorials/bench.md, tutorials/firmware.md]
  - How to:
      - Any run: [how-to/scenarios.md, how-to/report.md, how-to/python.md]
      - Strategies and trucks: [how-to/strategies.md, how-to/fmu.md, how-to/studies.md, how-to/own-truck.md, how-to/logs.md]
      - Cells and batteries:
          [how-to/fit-a-cell.md, how-to/estimate-soc.md, how-to/lifetime.md, how-to/fit-ageing.md, how-to/monitors.md, how-to/cranking.md]
      - Benches: [safety.md, how-to/bench.md, how-to/own-tester.md, how-to/instruments.md, how-to/chamber.md, how-to/unattended.md]
      - Firmware: [how-to/testing.md, how-to/firmware.md, how-to/own-protocol.md]
  - Models:
      [models/truck.md, models/hybrid.md, models/closed-loop.md, models/cells.md, models/lead-acid.md, models/ageing.md,
       models/estimators.md, models/starter.md]
  - Reference:
      - Keys: [reference/scenario-keys.md, reference/cell-keys.md, reference/bench-keys.md, reference/profile-keys.md]
      - Input: [reference/commands.md, reference/python.md, reference/faults.md, reference/files.md]
      - Output: [reference/run-folders.md, reference/signals.md, reference/warnings.md]
      - CAN: [reference/can.md, reference/conformance.md, reference/truck-frames.md]
  - Validation: validation.md
  - Performance: performance.md
  - Glossary: glossary.md
  - Project: [architecture.md, references.md]
