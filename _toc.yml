format: jb-book
root: book/intro
parts:
  - caption: Foundations
    chapters:
      - file: book/foundations/why_robust
      - file: book/foundations/lmis
      - file: book/foundations/baselines
      - file: book/foundations/solvers
  - caption: Five papers
    chapters:
      - file: book/papers/quadratic
      - file: book/papers/lpv
      - file: book/papers/popov
      - file: book/papers/overlapping
      - file: book/papers/spatial
  - caption: Teach it, use it
    chapters:
      - file: book/course/own_plant
      - file: book/course/syllabus
  - caption: Reference
    chapters:
      - file: book/reference/notation
      - file: book/reference/ledgers
      - file: book/reference/api
      - file: book/reference/files
      - file: book/reference/troubleshooting
      - file: book/reference/evidence
      - file: book/reference/publishing
      - file: book/reference/contributing
      - file: book/reference/bibliography
