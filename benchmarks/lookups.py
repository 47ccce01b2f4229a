"""What an installed bundle costs PROJ's look-ups: python benchmarks/lookups.py [CS2CS...]

Each figure is the least processor time of three fresh processes. Any arguments are cs2cs programs to time as well.
`thread` is the first look-up in a new thread after `activate`, which includes opening the database.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pyproj

import gridforge
from gridforge import plugin

PAIRS = [("EPSG:4326", "EPSG:4202"), ("EPSG:2154", "EPSG:27572"), ("EPSG:4267", "EPSG:4269")]
LOOK_UP = """
import sys, time
from concurrent.futures import ThreadPoolExecutor
import gridforge, pyproj
if sys.argv[1] != "plain":
    gridforge.activate()
start = time.process_time()
if sys.argv[1] == "thread":
    ThreadPoolExecutor().submit(pyproj.Transformer.from_crs, *sys.argv[2:]).result()
else:
    pyproj.Transformer.from_crs(*sys.argv[2:])
print(time.process_time() - start)
"""


def in_pyproj(pair, how, variables):
    command = [sys.executable, "-c", LOOK_UP, how, *pair]
    return min(float(subprocess.check_output(command, env=os.environ | variables)) for _ in range(3))


def in_cs2cs(program, pair, variables):
    def seconds():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([program, *pair], input=b"", capture_output=True, env=os.environ | variables, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return min(seconds() for _ in range(3))


def report(program, pair, plain, **others):
    costs = "".join(f"; {name} {seconds:.3f} s ({seconds / plain:.2f} times)" for name, seconds in others.items())
    print(f"{program}, {' to '.join(pair)}: nothing installed {plain:.3f} s{costs}", flush=True)


def main(programs):
    with tempfile.TemporaryDirectory() as folder:
        os.environ.pop("PROJ_AUX_DB", None)
        os.environ["GRIDFORGE_HOME"] = f"{folder}/home"
        gridforge.install(gridforge.build(Path(__file__).parents[1] / "pipelines/victoria.toml", out=f"{folder}/v"))
        variables = plugin.environment()
        for pair in PAIRS:
            costs = {how: in_pyproj(pair, how, {}) for how in ("activate", "thread")}
            costs["variable"] = in_pyproj(pair, "plain", variables)
            report(f"pyproj with PROJ {pyproj.proj_version_str}", pair, in_pyproj(pair, "plain", {}), **costs)
        for program in programs:
            for pair in PAIRS:
                report(program, pair, in_cs2cs(program, pair, {}), variable=in_cs2cs(program, pair, variables))


if __name__ == "__main__":
    main(sys.argv[1:])
