"""How times and memory are taken."""

import os
import statistics
import subprocess
import sys
import time


def once(work):
    """The seconds that one call takes."""
    time.sleep(0.15)  # BLAS threads spin for a while after NumPy has used them
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(*works, rounds=5):
    """The median seconds of each, after a warm-up. They take turns, so that noise hits all alike."""
    times = [[once(work) for work in works] for _ in range(rounds + 1)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def python(*words):
    """Run a new interpreter, which may keep its byte code."""
    environment = {k: x for k, x in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    subprocess.run([sys.executable, *words], check=True, capture_output=True, env=environment)


def alm(*words):
    """Run the command."""
    python("-m", "alm", *words)


def peak_memory(module, call):
    """The peak resident megabytes of a new process that makes one call, imports included. Linux only."""
    report = "print([x.split()[1] for x in open('/proc/self/status') if x.startswith('VmHWM')][0])"
    script = f"from {module} import *; {call}; {report}"
    return (
        int(subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout)
        * 1024
        / 1e6
    )


def seconds(*values):
    """Times as text, one against the other."""
    return " against ".join(f"{x:.3g} s" if x >= 1 else f"{1000 * x:.3g} ms" for x in values)
