"""`estimate_batch` on a Dask array: one task per chunk of signals, on the active scheduler."""

from typing import Any

import numpy as np

from fasthr._common.extras import require
from fasthr._common.progress import Progress
from fasthr._engine.blocks import fit_signals
from fasthr._engine.setup.settings import Settings
from fasthr._model.fits import Fits


def fit_chunks(signals: Any, masks: Any, settings: Settings, threads: int, progress: bool) -> Fits:
    dask, array = require("dask", "dask"), require("dask.array", "dask")
    # Fitting no signals raises what is wrong with the options here, and not on a worker.
    nothing = fit_signals(np.empty((0, *settings.shape), settings.dtype), None, settings, 1)
    whole = [-1] * len(settings.shape)
    if any(len(chunks) > 1 for chunks in signals.chunks[1:]):
        signals = signals.rechunk(("auto", *whole))
    chunks = signals.to_delayed().ravel()
    if masks is None:
        mask_chunks = [None] * len(chunks)
    else:
        mask_chunks = array.asarray(masks).rechunk((signals.chunks[0], *whole)).to_delayed().ravel()
    shared = dask.delayed(settings, traverse=False)
    tasks = [
        dask.delayed(fit_signals)(*pair, shared, threads) for pair in zip(chunks, mask_chunks, strict=True)
    ]
    client = getattr(dask.base.get_scheduler(collections=tasks), "__self__", None)
    with Progress(signals.shape[0], "signals", shown=progress) as bar:
        parts = _run_on_cluster(client, tasks, bar) if hasattr(client, "gather") else _run_here(tasks, bar)
    return Fits._join([nothing, *parts])


def _run_on_cluster(client: Any, tasks: list[Any], bar: Progress) -> list[Fits]:
    futures, parts = client.compute(tasks), {}
    try:
        for future in require("dask.distributed", "dask").as_completed(futures, loop=client.loop):
            parts[future.key] = future.result()
            bar.advance(len(parts[future.key]))
            future.release()  # or the death of its worker would have it computed again
    except BaseException:
        client.cancel(futures)
        raise
    return [parts[future.key] for future in futures]


def _run_here(tasks: list[Any], bar: Progress) -> list[Fits]:
    keys = {task.key for task in tasks}

    def count(key: Any, part: Any, *_: Any) -> None:
        if key in keys:
            bar.advance(len(part))

    with require("dask.callbacks", "dask").Callback(posttask=count):
        return list(require("dask", "dask").compute(*tasks))
