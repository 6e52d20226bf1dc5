"""Runs the examples on a page of the manual, for its tests and for its pictures."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run_examples(page: Path, folder: Path) -> str:
    """Run its `sh` blocks as one script and then its `python` blocks as another, and return their output."""
    printed = ""
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for interpreter, language in [(["bash", "-euo", "pipefail"], "sh"), ([sys.executable], "python")]:
        command = [*interpreter, "-c", "\n".join(blocks(page, language))]
        result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError(f"The {language} examples of {page.name} failed:\n{result.stderr}")
        printed += result.stdout
    return printed
