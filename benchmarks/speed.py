"""The speed targets, side by side in one run: make bench, or python benchmarks/speed.py [peers] [served] [scale]"""

import importlib
import sys
import tempfile
from pathlib import Path

if __name__ == "__main__":
    results = []
    for part in sys.argv[1:] or ("peers", "served", "scale"):
        with tempfile.TemporaryDirectory() as folder:
            results += importlib.import_module(f"speed_{part}").measure(Path(folder))
    sys.exit(not all(results))
