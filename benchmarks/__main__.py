"""Prints a Markdown table of the benchmarks named, or of all. A miss is reported, and is no failure."""

import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.name != "__main__"]
print("| What | Measured | Target | |\n|---|---|---|---|", flush=True)
for name in sys.argv[1:] or modules:
    for finding in getattr(import_module(f"benchmarks.{name}"), "measure", list)():
        verdict = {None: "", True: "met", False: "**missed**"}[finding.met]
        print(f"| {finding.what} | {finding.measured} | {finding.target} | {verdict} |", flush=True)
