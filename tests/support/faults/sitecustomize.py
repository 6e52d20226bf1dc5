"""Loaded by each Python process that has this folder on its path, to stall or fail a chosen write.

Every local write ends in a rename, so an audit hook can place a fault exactly, with no hook in the package.
"""

import json
import os
import re
import sys
import time
from pathlib import Path

FOLDER = Path(os.environ["FAULTS"])


def before_rename(event, arguments):
    if event != "os.rename":
        return
    try:
        rule = json.loads((FOLDER / "rule.json").read_text())
    except FileNotFoundError:
        return
    if not re.search(rule["path"], os.fspath(arguments[1])):
        return
    for strike in range(rule["times"]):
        try:
            os.symlink(str(os.getpid()), FOLDER / f"strike{strike}")
        except FileExistsError:
            continue
        if rule["errno"]:
            raise OSError(rule["errno"], os.strerror(rule["errno"]))
        while (FOLDER / "rule.json").exists():
            time.sleep(0.02)
        return


sys.addaudithook(before_rename)
