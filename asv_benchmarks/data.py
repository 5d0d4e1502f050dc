"""Where the measured signals are."""

import os
from pathlib import Path

import numpy as np

_PROJECT = Path(__file__).resolve().parents[1]


def is_given():
    return bool(os.environ.get("FASTHR_DATA"))


def folder():
    # asv runs each benchmark in a temporary folder, so a relative path must start from the project's.
    return (_PROJECT / os.environ["FASTHR_DATA"]).resolve()


def signal(name):
    return np.load(folder() / name / "signal.npz")["y"]
