site_name: chargeseg
use_directory_urls: false   # so that the site also opens from a folder
exclude_docs: tools/
hooks: [docs/tools/hooks.py]
validation: {omitted_files: warn, anchors: warn}
plugins: [search]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
nav:
  - index.md
  - Reproduce the paper: [install.md, reproduction.md]
  - Study my own grid:
      [tutorial.md, tutorial-operator.md, grids.md, dispatch.md, inputs.md, fleet.md, fleets.md, downloads.md]
  - Choose a defence: [method.md, margins.md, price.md, frequency.md, own-method.md, certificate.md, reserve.md, ac.md, rule-guide.md, rule.md]
  - Change the model: [model.md, bounds.md, workflow.md, library.md]
  - Look something up: [config.md, results.md, report.md, api.md, glossary.md, benchmarks.md]
