import os
import signal
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest

from fasthr import Plan, estimate_batch
from tests.engine.test_batch import assert_same_fits, mixed_signals
from tests.engine.test_plan import OPTIONS, SHAPE, noisy_frames

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster_client(tmp_path_factory):
    estimate_batch(noisy_frames(1), 1)  # fills the cache for the workers
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health routes would take port 8787
            local_directory=tmp_path_factory.mktemp("dask"),
            env={"NUMBA_NUM_THREADS": "4"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False, timeout=120) as client,
    ):
        yield client


@pytest.fixture
def client(cluster_client):
    with dask.config.set(scheduler=cluster_client):
        yield cluster_client


@pytest.fixture(params=["synchronous", "threads", "cluster"])
def scheduler(request):
    chosen = request.getfixturevalue("cluster_client") if request.param == "cluster" else request.param
    with dask.config.set(scheduler=chosen):
        yield


def chunked(ys, signals=2):
    return da.from_array(ys, chunks=(signals, -1, -1))


@pytest.mark.usefixtures("scheduler")
@pytest.mark.parametrize("name", ["plain", "units", "band and mask", "snapshots and mask", "init"])
def test_equals_the_batch_in_memory(name):
    ys = noisy_frames(5)
    assert_same_fits(estimate_batch(chunked(ys), **OPTIONS[name]), estimate_batch(ys, **OPTIONS[name]))


@pytest.mark.usefixtures("scheduler")
@pytest.mark.parametrize("chunks", [(3, 16, 7), ((4, 0, 1, 4), -1, -1), -1], ids=str)
def test_any_chunks_keep_the_order_and_the_index_of_a_bad_signal(chunks):
    ys = mixed_signals(9)
    ys[7, 1, 2] = np.nan
    fits, expected = estimate_batch(da.from_array(ys, chunks=chunks)), estimate_batch(ys)
    assert_same_fits(fits, expected)
    assert fits.errors == {7: expected.errors[7]}


@pytest.mark.usefixtures("scheduler")
def test_masks_for_each_signal_may_be_numpy_dask_or_part_of_the_array():
    ys, masks = noisy_frames(5), np.random.default_rng(0).random((5, *SHAPE)) < 0.7
    expected = estimate_batch(ys, 3, mask=masks)
    assert_same_fits(estimate_batch(chunked(ys), 3, mask=masks), expected)
    assert_same_fits(estimate_batch(chunked(ys), 3, mask=da.from_array(masks, chunks=(3, 9, 9))), expected)
    assert_same_fits(estimate_batch(da.ma.masked_array(chunked(ys), ~masks), 3), expected)


@pytest.mark.usefixtures("scheduler")
def test_identical_chunks_and_no_signals():
    ys = noisy_frames(1)
    repeated = da.concatenate([chunked(ys)] * 3)
    assert_same_fits(estimate_batch(repeated, 3), [estimate_batch(ys, 3)[0]] * 3)
    assert estimate_batch(repeated[:0], 3).frequency.shape == (0, 3, 2)


@pytest.mark.usefixtures("scheduler")
def test_progress_counts_signals(capsys):
    estimate_batch(chunked(noisy_frames(5)), 3, progress=True)
    assert "#] 5/5 " in capsys.readouterr().err


def unreadable():
    def read(block):
        raise OSError("the disk is gone")

    return chunked(noisy_frames(4)).map_blocks(read, meta=np.empty((0, 0, 0), complex))


@pytest.mark.usefixtures("scheduler")
def test_an_error_in_reading_is_raised():
    with pytest.raises(OSError, match="disk is gone"):
        estimate_batch(unreadable(), 3)


def test_bad_arguments_are_refused_before_a_chunk_is_read():
    ys = unreadable()
    with pytest.raises(ValueError, match="identify"):
        estimate_batch(ys, 400)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        estimate_batch(ys[ys[:, 0, 0].real > 0])
    with pytest.raises(TypeError, match="ys holds text"):
        estimate_batch(ys.astype(str))


def test_a_missing_extra_is_named(monkeypatch):
    ys = chunked(noisy_frames(2))
    monkeypatch.setitem(sys.modules, "dask", None)
    with pytest.raises(ImportError, match=r"fasthr\[dask\]"):
        estimate_batch(ys)


@pytest.mark.parametrize(("threads", "most"), [(None, 1), (2, 2)])
def test_the_work_runs_on_the_workers_without_oversubscribing_them(client, threads, most):
    def watch():
        from fasthr._engine import blocks

        fit, blocks.crews = blocks._Worker.fit, []

        def counted(*arguments):
            blocks.crews.append(sum(thread.name == "fasthr" for thread in threading.enumerate()))
            return fit(*arguments)

        blocks._Worker.fit, blocks.unwatched = counted, fit

    def report():
        from fasthr._engine import blocks
        from fasthr._numba import pool

        blocks._Worker.fit = blocks.unwatched
        return blocks.crews, pool.layer()

    large = da.ones((8, 512, 256), dtype=complex, chunks=(4, -1, -1))  # `estimate` would use threads on these
    client.run(watch)
    try:
        assert estimate_batch(large, 1, threads=threads).counts.tolist() == [1] * 8
    finally:
        crews, pools = zip(*client.run(report).values(), strict=True)
    assert sum(map(len, crews)) == 8
    assert max(max(crew, default=0) for crew in crews) == most
    assert pools == (None, None)


def test_a_plan_and_its_fits_travel_to_a_worker_and_back(client):
    plan, (first, second) = Plan(SHAPE, 3), noisy_frames(2)
    plan.track(first)
    assert_same_fits([client.submit(Plan.track, plan, second).result(120)], [plan.track(second)])


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGKILL")
def test_a_worker_killed_midway_loses_nothing(client, tmp_path):
    ys, victim = mixed_signals(24), tmp_path / "victim"
    workers = set(client.run(os.getpid).values())

    def read_or_die(block):
        with (tmp_path / f"read by {os.getpid()}").open("a") as tally:
            tally.write("x")
            is_midway = tally.tell() == 4
        if is_midway and os.getpid() in workers:
            with suppress(FileExistsError):  # only the first to get here dies
                victim.symlink_to(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
        return block

    fits = estimate_batch(chunked(ys).map_blocks(read_or_die, meta=ys[:0]))
    assert victim.is_symlink()
    assert_same_fits(fits, estimate_batch(ys))
