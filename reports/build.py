"""Rebuild the reports in this folder: python reports/build.py [NAME ...]

The public data sets are read from the folder named by OPE_DATA.
"""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
STUDIES = HERE.parent / "datasets"
DATA = Path(os.environ.get("OPE_DATA", HERE.parents[1] / "shared" / "data"))

COMMANDS = {
    "ist-aspirin": ["evaluate", DATA / "IST.csv", "--study", STUDIES / "ist-aspirin.toml"],
    "rhc": ["evaluate", DATA / "rhc.csv", "--study", STUDIES / "rhc.toml"],
}


def main(names):
    if unknown := set(names) - set(COMMANDS):
        sys.exit(f"No report is called {', '.join(unknown)}. Choose from {', '.join(COMMANDS)}.")
    for name in names or COMMANDS:
        command = [sys.executable, "-m", "ope", *COMMANDS[name], "--out", HERE / f"{name}.html"]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
