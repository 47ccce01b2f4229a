site_name: gridforge
site_description: Datum transformations and hybrid geoids that stock PROJ, GDAL and QGIS apply
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.tabs]
# The home page, the navigation and the API reference come from README.md and the package.
hooks: [tools/manual.py]
extra_css: [manual.css]
markdown_extensions:
  - tables
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_if_no_docstring: true
            show_labels: false
            show_source: false
            line_length: 100
            members_order: source
            filters: ["!^_"]
