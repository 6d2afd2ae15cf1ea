"""The CPU time of reading a year of each download, and of plain tables, over that of pandas.

python -m experiments.reading [--days 365] [--repeats 5]

pandas is told the separator and the lines to skip, and is timed as `read_csv` alone: it turns no
text into times. Ours ends with the series on its time line. The best of the repeats counts, and
each begins with empty caches.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.downloads import DOWNLOADS, steps_of
from gridnest_data.readers.series import read_series
from gridnest_data.readers.sessions import read_sessions
from gridnest_data.readers.settings import SeriesFile

File = tuple[str, str, Callable[[str], object], dict[str, Any]]  # name, text, reader, for pandas


def _series(keys: dict[str, Any], path: str) -> object:
    return read_series(SeriesFile(file=path, **keys))


def files(days: int) -> Iterator[File]:
    rng = np.random.default_rng(0)
    for name, download in DOWNLOADS.items():
        steps = steps_of(download.zone, "2023-01-01", days, download.minutes)
        text = download.text(steps, rng.uniform(0, 300, len(steps)).round(2).tolist())
        lines = text.splitlines()
        first = next(
            (i for i, s in enumerate(lines[:30]) if s.startswith(("time,", '"Month",'))), 0
        )
        rows = len(steps) if name.startswith("PV") else None
        options = {"sep": "\t" if "\t" in lines[first] else ",", "skiprows": first, "nrows": rows}
        yield name, text, partial(_series, download.keys), options
    for name, minutes, columns, decimals, options in (
        ("a column by the minute", 1, 1, 3, {}),
        ("100 columns such as 1.234", 15, 100, 3, {}),
        ("100 columns such as 1,23", 15, 100, 2, {"sep": ";", "decimal": ","}),
        ("100 columns of 17 digits", 15, 100, 20, {}),
        ("1,000 columns", 60, 1000, 3, {}),
    ):
        index = pd.date_range("2023-01-01", periods=days * 1440 // minutes, freq=f"{minutes}min")
        frame = pd.DataFrame(rng.uniform(1, 9, (len(index), columns)).round(decimals), index)
        yield (
            name,
            frame.add_prefix("pv_").to_csv(index_label="time", **options),
            read_series,
            options,
        )
    arrival = pd.Timestamp("2023-01-01") + pd.to_timedelta(
        rng.integers(0, days * 86400, 500 * days), "s"
    )
    log = {"arrival": arrival, "departure": arrival + pd.Timedelta("5h"), "energy_kwh": 7.25}
    yield "a charging log", pd.DataFrame(log).to_csv(index=False), read_sessions, {}


def seconds(read: Callable[[], object]) -> float:
    for name, module in list(sys.modules.items()):
        for cached in vars(module).values() if name.startswith("gridnest_data") else ():
            getattr(cached, "cache_clear", int)()
    began = time.process_time()
    read()
    return time.process_time() - began


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args(arguments)
    print("| File | MB | pandas, ms | gridnest, ms | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file.csv")
        for name, text, read, keys in files(options.days):
            megabytes = path.write_text(text, "utf-8") / 1e6
            readers = partial(pd.read_csv, path, **keys), partial(read, str(path))
            theirs, ours = np.min([list(map(seconds, readers)) for _ in range(options.repeats)], 0)
            figures = f"{megabytes:.1f} | {1000 * theirs:.0f} | {1000 * ours:.0f}"
            print(f"| {name} | {figures} | {ours / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    main()
