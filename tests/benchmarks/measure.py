"""Timing and reporting for the benchmarks."""

import os
import platform
import random
import re
import statistics
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import polars as pl

import dfmatch


def median_seconds(calls, repeats):
    """Times the calls in turns, so that a noisy moment hits them all alike.

    The turns are shuffled, as a call is slower after one that has given its memory back.
    """
    shuffle = random.Random(0).sample
    times = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in shuffle(list(calls.items()), len(calls)):
            started = time.perf_counter()
            result = call()
            times[name].append(time.perf_counter() - started)
            del result
    return {name: statistics.median(own[1:]) for name, own in times.items()}


def in_new_process(code, **environment):
    """What the code prints."""
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=os.environ | environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def print_machine():
    """It also loads all machine code, so that every call that is timed here is warm."""
    dfmatch.precompile()
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("polars", "pandas", "numpy", "numba")
    )
    threads, facts = pl.thread_pool_size(), Path("/proc/cpuinfo")
    found = (
        re.findall(r"^(?:model name|cpu family|model)\s*: (.*)", facts.read_text(), re.M)
        if facts.exists()
        else []
    )
    cpu = "family {}, model {}, {}".format(*found) if len(found) >= 3 else platform.machine()
    print(f"{cpu}, {threads} threads, Python {platform.python_version()}, {versions}\n")


def print_header(*names):
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def against(value, target):
    return f"{value:.2f}" + ("" if target is None or value <= target else " (missed)")


def resident_bytes(name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def reset_peak():
    Path("/proc/self/clear_refs").write_text("5")
