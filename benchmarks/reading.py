"""Time and memory to read a large log into windows, beside pandas, which only loads it.

python -m benchmarks.reading [--rows 10000000] [--write]

The log is made in the temporary folder, and deleted. At full size it takes 3 GB there, and the reader 3.5 GB more.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tables import hardware, publish, table

SENSORS = 42
PERIOD_MS = 500
ROWS_BETWEEN_EVENTS = 2000
ROWS_AT_ONCE = 100_000


def write_log(path, rows, shuffled):
    import polars as pl

    rng = np.random.default_rng(0)
    order = rng.permutation(rows) if shuffled else np.arange(rows)
    readings = pl.DataFrame({f"x{n + 1}": rng.normal(50, 10, ROWS_AT_ONCE).round(3) for n in range(SENSORS)})
    with path.open("wb") as file:
        for start in range(0, rows, ROWS_AT_ONCE):
            part = order[start : start + ROWS_AT_ONCE]
            times = pl.Series(1_700_000_000_000 + part * PERIOD_MS).cast(pl.Datetime("ms"))
            stops = (part % ROWS_BETWEEN_EVENTS == ROWS_BETWEEN_EVENTS - 1).astype(np.int8)
            block = pl.DataFrame({"time": times, "event": stops}).hstack(readings.head(len(part)))
            block.write_csv(file, include_header=not start)


def with_leadup(path):
    from trainer.data.load import load_events
    from trainer.data.options import ReadOptions

    def read():
        data = load_events([path], ReadOptions(), progress=sys.stderr.isatty())
        assert data.X.shape[1:] == (SENSORS, 30) and np.isfinite(data.X).all()
        return len(data) * ROWS_BETWEEN_EVENTS

    return read


def with_pandas(path):
    import pandas as pd

    return lambda: len(pd.read_csv(path, parse_dates=["time"]).sort_values("time"))


READERS = {"leadup": with_leadup, "pandas": with_pandas}


def measure_here(reader, path):
    read = READERS[reader](path)
    wall, cpu = time.perf_counter(), time.process_time()
    rows = read()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(
        json.dumps({"rows": rows, "s": time.perf_counter() - wall, "cpu_s": time.process_time() - cpu, "mb": peak_mb})
    )


def in_a_process(*arguments):
    """Each step has a process of its own, so that its peak memory is its own."""
    command = [sys.executable, "-m", "benchmarks.reading", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def compare(folder, rows, shuffled, with_peer):
    path = Path(folder) / "log.csv"
    in_a_process("--make", path, "--rows", rows, *(["--shuffled"] if shuffled else []))
    ours = json.loads(in_a_process("--measure", "leadup", path))
    assert ours["rows"] == rows - rows % ROWS_BETWEEN_EVENTS
    line = [f"{rows:,}", "shuffled" if shuffled else "in order", f"{path.stat().st_size / 1e6:,.0f}"]
    line += [f"{ours['s']:.1f}", f"{ours['cpu_s'] / rows * 1e6:.1f}", f"{ours['mb']:,.0f}"]
    if not with_peer:
        return [*line, "", ""]
    peer = json.loads(in_a_process("--measure", "pandas", path))
    return [*line, f"{ours['s'] / peer['s']:.2f}", f"{ours['mb'] / peer['mb']:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--write", action="store_true", help="put the table in docs/")
    parser.add_argument("--make", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--shuffled", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.make:
        return write_log(args.make, args.rows, args.shuffled)
    if args.measure:
        return measure_here(*args.measure)
    with tempfile.TemporaryDirectory() as folder:
        cases = [(10, False, True), (10, True, True), (1, True, False)]
        lines = [compare(folder, args.rows // part, shuffled, with_peer) for part, shuffled, with_peer in cases]
    header = ["Rows", "Order", "File (MB)", "Time (s)", "CPU (µs a row)", "Peak memory (MB)"]
    header += ["Time / pandas", "Memory / pandas"]
    return publish("reading", f"{table(header, lines)}\n\nMeasured on {hardware()}.", args.write)


if __name__ == "__main__":
    main()
