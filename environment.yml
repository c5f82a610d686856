# conda supplies Python; pip installs the rest, as pyproject.toml says. It does without the pins,
# since conda may choose a Python that they have no wheels for.
name: qplib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --prefer-binary
      - -e .
