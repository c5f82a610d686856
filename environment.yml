# conda supplies Python; pip installs the rest, as pyproject.toml and constraints.txt say.
name: qplib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .
