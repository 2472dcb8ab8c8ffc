"""Prints the full tables behind docs/evidence.md.

ENTROPULSE_DATA=FOLDER python -m benchmarks.validation [SECTION ...]
"""

import argparse
import os
from importlib import import_module
from pathlib import Path

SECTIONS = (
    "beats",
    "cleaning",
    "heart_rate",
    "long_delta",
    "sleepers",
    "groups",
    "estimates",
    "disturbances",
    "synchrony",
    "companions",
    "transit",
    "events",
    "ecg",
    "eeg",
    "eeg_delta",
    "straps",
    "days",
    "fibrillation",
    "artefacts",
    "guessing",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    sections = parser.parse_args().sections or SECTIONS
    data = Path(os.environ.get("ENTROPULSE_DATA", ""))
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}; choose from {', '.join(SECTIONS)}")
    if not (data / "mitdb").is_dir():
        parser.error("set ENTROPULSE_DATA to the folder that docs/evidence.md describes")
    for section in sections:
        print(import_module(f"benchmarks.validation.{section}").tables(data), flush=True)


main()
