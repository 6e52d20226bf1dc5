"""Prints every comparison in the manual. It wants a quiet machine with two cores, for about two hours."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    for script in sorted(Path(__file__).parent.glob("bench_*.py")):
        print(f"\n# {script.name}", flush=True)
        subprocess.run([sys.executable, script], check=True)
