site_name: jaxcamf
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - tutorial.md
  - Using it: [commands.md, catalogues.md, selection.md, magnitudes.md, model.md, likelihoods.md, forms.md, globulars.md, groups.md, results.md, robustness.md, forecast.md, samplers.md, devices.md]
  - Evidence: [validation.md, paper.md, speed.md]
  - Python: [engine.md, api.md, reference.md, code.md]
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/hooks.py]
exclude_docs: "*.py"
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            filters: ["!^_"]
            merge_init_into_class: true
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
