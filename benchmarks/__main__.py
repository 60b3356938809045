"""Run each benchmark in a process of its own, so that its peak memory can be read. Name cases to run only those."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path

from benchmarks.cases import CASES, measure
from mechsolve.core.folder import write_folder
from mechsolve.files.csv_output import csv_bytes

MEGABYTES = 2_000


def main(names: list[str]) -> int:
    table = []
    print("| case | target | measured | peak memory | verdict |\n| --- | --- | --- | --- | --- |")
    for case in CASES:
        if names and case.__name__ not in names:
            continue
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows, megabytes = process.submit(measure, case).result()
        for row in rows:
            verdict = "skipped" if row.met is None else "met" if row.met and megabytes <= MEGABYTES else "MISSED"
            verdict = verdict if row.correct else "WRONG ANSWER"
            print(f"| {row.case} | {row.target} | {row.measured} | {megabytes} MB | {verdict} |", flush=True)
            table.append(asdict(row) | {"peak_megabytes": megabytes, "verdict": verdict})
    write_folder(Path("results", "bench"), "bench", {"bench.csv": csv_bytes(table)})
    return int(not table or any(row["verdict"] not in ("met", "skipped") for row in table))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
