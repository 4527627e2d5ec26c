# The tools come from `pip install ".[lint]"`, so that their versions are those of CI.
repos:
  - repo: local
    hooks:
      - { id: ruff, name: ruff, entry: ruff check --fix, language: system, types_or: [python, pyi] }
      - { id: format, name: ruff format, entry: ruff format, language: system, types_or: [python, pyi] }
      - { id: mypy, name: mypy, entry: mypy, language: system, types_or: [python, pyi], pass_filenames: false }
      - { id: clang-format, name: clang-format, entry: clang-format -i, language: system, files: '\.(hpp|cpp|cuh)$' }
