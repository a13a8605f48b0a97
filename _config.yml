title: Robust Filtering, Certified
author: The robfilt developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, _build, .pytest_cache, "**.ipynb_checkpoints"]

execute:
  execute_notebooks: force
  timeout: 900
  stderr_output: error

bibtex_bibfiles: [book/references.bib]

parse:
  myst_enable_extensions: [amsmath, dollarmath]

launch_buttons:
  binderhub_url: ""

latex:
  use_jupyterbook_latex: false
  latex_engine: xelatex
  latex_documents:
    targetname: robfilt.tex

sphinx:
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
  local_extensions:
    robfilt_book: book/_ext
  recursive_update: true
  config:
    bibtex_reference_style: label
    html_context: {default_mode: light}
    html_css_files: [book.css]
    html_static_path: [book/_static]
    html_theme_options: {navbar_persistent: [], use_download_button: true}
    mathjax3_config: {tex: {packages: {"[-]": [noundefined]}}}
    myst_heading_anchors: 3
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_ipywidgets_js: {}
    nb_merge_streams: true
    nb_render_markdown_format: myst
