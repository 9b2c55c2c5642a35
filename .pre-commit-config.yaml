# The hook uses the tools in .venv, so it checks exactly what CI checks.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, complexity, mypy and import-linter
        entry: .ci/lint
        language: script
        pass_filenames: false
        files: \.(py|pyi|toml|md)$
