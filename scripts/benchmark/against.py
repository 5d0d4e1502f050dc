"""This checkout beside another commit, as `python -m scripts.benchmark.against COMMIT`.

Each side runs in a process of its own, and they take turns on each cell, so that both see the same machine.
"""

import argparse
import itertools
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
METHODS = ("sparse", "estimate", "track", "count", "one-off")


def serve(folder, connection):
    sys.path.insert(0, str(folder))
    import fasthr

    assert Path(fasthr.__file__).is_relative_to(folder)
    sys.path.insert(0, str(ROOT))
    from asv_benchmarks.rows import ROWS, Trials, call_for

    connection.send(
        [
            (name, method)
            for name, row in ROWS.items()
            for method in METHODS
            if method != "sparse" or row.targets[0]
        ]
    )
    trials = None
    for name, method, threads, seed, rounds in iter(connection.recv, None):
        trials = trials if trials and trials.row is ROWS[name] else Trials(ROWS[name], seed)
        call = call_for(method, ROWS[name], threads)
        connection.send(len(trials.frames))
        for _, frames in itertools.product(range(rounds), trials.frames):
            connection.recv()
            call(frames[-1])
            started = time.perf_counter()
            for frame in frames:
                call(frame)
            connection.send(time.perf_counter() - started)


def ask(connection, question):
    connection.send(question)
    return connection.recv()


def cell(sides, *question):
    """The time of the first side over the second's, with the quickest round on each signal."""
    groups, _ = (ask(side, question) for side in sides)
    seconds = [[[ask(side, True) for side in sides] for _ in range(groups)] for _ in range(question[-1])]
    ours, theirs = (
        sum(min(turn[group][side] for turn in seconds) for group in range(groups)) for side in (0, 1)
    )
    return ours / theirs


def first_call(folder, cache):
    from asv_benchmarks.rows import FIRST_RESULT

    started = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, "-c", FIRST_RESULT], cwd=folder, env=environment, check=True)
    return time.perf_counter() - started


def compare_rows(folders, arguments):
    context, sides = multiprocessing.get_context("spawn"), []
    for folder in folders:
        ours, theirs = context.Pipe()
        context.Process(target=serve, args=(folder, theirs), daemon=True).start()
        sides.append(ours)
    cells, _ = (side.recv() for side in sides)
    print("| Shape | Threads |", " | ".join(METHODS), "|\n" + "|---" * (2 + len(METHODS)) + "|")
    found = []
    for name, threads in itertools.product(dict(cells), arguments.threads):
        ratios = [
            f"{cell(sides, name, method, threads, arguments.seed, arguments.rounds):.2f}"
            if (name, method) in cells
            else ""
            for method in METHODS
        ]
        print(f"| {name} | {threads} |", " | ".join(ratios), "|", flush=True)
        found += [float(ratio) for ratio in ratios if ratio]
    print(f"Geometric mean: {statistics.geometric_mean(found):.3f}")
    for side in sides:
        side.send(None)


def compare_start_up(folders):
    with tempfile.TemporaryDirectory() as cache:
        turns = [[first_call(folder, cache) for folder in folders] for _ in range(8)]
    for label, times in (("empty", turns[:1]), ("warm", turns[1:])):
        ours, theirs = map(min, zip(*times, strict=True))
        print(f"First call, {label} cache: {ours:.2f} s against {theirs:.2f} s, {ours / theirs:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="or a folder that holds another fasthr")
    parser.add_argument("--threads", type=int, nargs="*", default=[1, 2], help="none skips the rows")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--start-up", action="store_true", help="time the first call too")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as unpacked:
        other = Path(arguments.commit).resolve()
        if not (other / "fasthr").is_dir():
            archive = subprocess.check_output(["git", "archive", arguments.commit, "fasthr"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", unpacked], input=archive, check=True)
            other = Path(unpacked)
        if arguments.threads:
            compare_rows([ROOT, other], arguments)
        if arguments.start_up:
            compare_start_up([ROOT, other])


if __name__ == "__main__":
    main()
