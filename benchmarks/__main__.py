"""Runs every benchmark, or those named: `python -m benchmarks hedging pricing`."""

import os
import platform
import sys
from importlib import import_module

NAMES = (
    "with_profits",
    "balance_sheet",
    "classes",
    "capital",
    "book_value",
    "hedging",
    "guarantees",
    "pricing",
    "reading",
    "commands",
    "release",
)

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| measure | figures | result | target |\n|---|---|---|---|")
    for name in sys.argv[1:] or NAMES:
        for row in import_module(f"benchmarks.{name}").rows():
            print(f"| {' | '.join(row)} |", flush=True)
