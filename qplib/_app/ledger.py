"""The table of the paper's claims, built from what the lessons record."""

import json
from pathlib import Path
from typing import Any

_HEAD = """# The ledger

Every figure and quantitative claim of Das et al., "Measuring quasiperiodicity", EPL 114, 40005
(2016), beside what qplib measures at size `{size}`. `qplib figures` generates this page from the
records in `claims/`, which the lessons write; each verdict is computed from the measurement.

| The paper says | We measure | Lesson | Verdict |
| --- | --- | --- | --- |
"""


def records(folder: Path) -> list[dict[str, Any]]:
    paths = sorted((folder / "claims").glob("*.json"))
    return [json.loads(path.read_text(encoding="utf-8")) for path in paths]


def prepare_folder(folder: Path, size: str) -> None:
    """Make the folder, unless a quick run would overwrite the paper's figures in it."""
    if size == "quick" and any(record["size"] == "paper" for record in records(folder)):
        raise ValueError(
            f"{folder} holds figures at the paper's size; give a quick run another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)


def write_ledger(folder: Path) -> None:
    found = records(folder)
    rows = [
        [claim["says"], claim["measured"], link, claim["verdict"]]
        for record in found
        for link in [f"[{int(record['lesson'][:2])}](../notebooks/{record['lesson']}.ipynb)"]
        for claim in record["claims"]
    ]
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in rows]
    size = " and ".join(sorted({record["size"] for record in found}))
    text = _HEAD.format(size=size) + "".join(lines)
    (folder / "LEDGER.md").write_text(text, encoding="utf-8", newline="\n")
