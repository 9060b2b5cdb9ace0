"""python -m validation [--quick] [STUDY ...]: runs the studies, and writes to output/validation."""

import argparse
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

from validation import studies
from validation.study import Study

names = [module.name for module in pkgutil.iter_modules(studies.__path__)]
parser = argparse.ArgumentParser(prog="python -m validation")
parser.add_argument("studies", nargs="*", help=f"any of {', '.join(names)}; by default all")
parser.add_argument("--quick", action="store_true", help="the short form that the tests run")
options = parser.parse_args()
if unknown := set(options.studies) - set(names):
    parser.error(f"unknown study {min(unknown)}; choose from {', '.join(names)}")

failed = []
for name in options.studies or names:
    print(f"\n=== {name} ===")
    study = Study(Path("output/validation") / name, options.quick)
    import_module(f"validation.studies.{name}").run(study)
    failed += [f"{name}: {claim}" for claim in study.failed]
sys.exit("\n".join(["These claims failed:", *failed]) if failed else 0)
