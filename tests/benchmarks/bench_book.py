"""The cost of the book: a cold build, the size of its pages, and the lag of its live sliders."""

import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

import psutil

from tests.benchmarks.measure import Row
from tests.book.pages import CHAPTERS, PAGES, ROOT, read, run_live


def cold_build(folder):
    """Return the seconds that a build takes, and the peak memory of all its processes."""
    command = [Path(sys.executable).with_name("jupyter-book"), "build", ROOT, "-W", "-q", "--all"]
    start, peak = time.perf_counter(), 0
    build = psutil.Popen([*command, "--path-output", folder], stdout=DEVNULL)
    while build.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [build, *build.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in family))
        time.sleep(0.2)
    assert build.returncode == 0, "the build failed"
    return time.perf_counter() - start, peak


def run():
    return ()


def run_large():
    with tempfile.TemporaryDirectory() as folder:
        seconds, peak = cold_build(folder)
        size = max(Path(folder, "_build/html", f"{page}.html").stat().st_size for page in PAGES)
    yield Row("A cold build", f"{seconds / 60:.1f} min, {peak / 1e9:.1f} GB", "8 min, 2 GB")
    yield Row("The largest page", f"{size / 1e6:.1f} MB", "3 MB")
    for page in CHAPTERS:
        moves = json.loads(run_live(read(page), (ROOT / page).parent).cells[-1].outputs[-1].text)
        yield Row(f"Slowest live slider of {page}", f"{max(m[-1] for m in moves):.2f} s", "0.5 s")
