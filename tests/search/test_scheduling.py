import dataclasses
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import QUICK, run_python
from numpy.testing import assert_array_equal

import gamejax as gj
from gamejax.likelihood.gaussian import Gaussian
from gamejax.search import evolution, planning, scheduling
from gamejax.search.scaling import scale_ranges


def assert_same(one, other):
    for a, b in zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True):
        assert_array_equal(a, b)


@pytest.mark.parametrize("workers", [1, 3])
def test_any_number_of_workers(fit, chronometers, workers):
    assert_same(gj.reconstruct(chronometers, QUICK, workers=workers), fit)


def test_a_process_pool(fit, chronometers):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(gj.reconstruct(chronometers, QUICK, executor=pool), fit)


def test_unusable_executors_are_refused(chronometers):
    forked = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    for executor, cause in ((forked, "spawn"), ("cluster", "Dask client")):
        with pytest.raises(gj.InputError, match=cause):
            gj.reconstruct(chronometers, QUICK, executor=executor)


def test_dask_with_a_worker_killed_in_mid_run(fit, chronometers, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            2, processes=True, local_directory=str(tmp_path), **options
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        pids = client.run(os.getpid)
        result = thread.submit(gj.reconstruct, chronometers, QUICK, executor=client)
        while not (busy := [name for name, tasks in client.processing().items() if tasks]):
            assert not result.done()
        os.kill(pids[busy[0]], signal.SIGKILL)
        assert_same(result.result(), fit)


def test_several_devices_give_the_same_answer(fit, tmp_path):
    program = f"""
import jax, gamejax as gj
from gamejax.search import blocks
assert jax.device_count() == 4
meshes, compiled = [], blocks.compile_evolution
blocks.compile_evolution = lambda sizes, mesh: meshes.append(mesh.size) or compiled(sizes, mesh)
setup = gj.Setup(**{dataclasses.asdict(QUICK)})
gj.reconstruct(gj.datasets.cosmic_chronometers(), setup).save("fit.npz")
assert meshes == [4], meshes
"""
    done = run_python("-c", program, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert gj.load(tmp_path / "fit.npz").expressions == fit.expressions


def test_search_and_evaluation_lower_for_cuda(fit, chronometers):
    likelihood = Gaussian(chronometers, "multiplicative")
    silence = likelihood.fitness(33).noise(np.zeros((QUICK.runs, 40)))
    runs = planning.stack_runs(QUICK, np.ones(QUICK.runs, np.uint64), silence)
    block = planning.plan_blocks(
        QUICK, likelihood.fitness(33), scale_ranges(QUICK, likelihood), runs, [0]
    )[0][1]
    bits = np.zeros((len(block.runs.key), 100, 4), np.uint64)
    programs = [
        (
            lambda stop: evolution.vectorise_over_runs(block.sizes)(
                *jax.device_put(block[:2]), bits, np.int32(0), stop
            ),
            np.int32(9),
        ),
        (lambda x: (fit.band(x, order=2).upper, gj.lower(fit.expressions[:5])(x, 1)), np.ones(3)),
    ]
    for program, argument in programs:
        text = jax.export.export(jax.jit(program), platforms=["cuda"])(argument).mlir_module()
        assert "stablehlo.while" in text
        assert "callback" not in text


def test_a_batch_equals_its_single_fits_and_is_lazy(chronometers):
    asked = []

    def mocks():
        for seed in range(1000):
            asked.append(gj.mocks.like(chronometers, lambda z: 70 + 50 * z, seed))
            yield asked[-1]

    batch = gj.reconstruct_many(mocks(), QUICK, seed=3)
    results = [next(batch) for _ in range(3)]
    batch.close()
    assert len(asked) <= 5
    for data, result in zip(asked, results, strict=False):
        assert_same(result, gj.reconstruct(data, QUICK, seed=3))


def test_a_killed_job_resumes_from_its_finished_blocks(fit, chronometers, tmp_path, monkeypatch):
    calls, run_blocks = [], scheduling.run_blocks

    def dying(*arguments):
        calls.append(1)
        if len(calls) > 2:
            # Blocks are saved as they finish, not at the end.
            while len(list(tmp_path.glob("block-*"))) < 2:
                threading.Event().wait(0.01)
            raise SystemError("killed")
        return run_blocks(*arguments)

    monkeypatch.setattr(scheduling, "run_blocks", dying)
    with pytest.raises(SystemError):
        gj.reconstruct(chronometers, QUICK, workers=1, checkpoint=tmp_path)
    next(tmp_path.glob("block-*")).write_bytes(b"cut")
    resumed = []
    monkeypatch.setattr(scheduling, "run_blocks", lambda *a: resumed.append(1) or run_blocks(*a))
    assert_same(gj.reconstruct(chronometers, QUICK, checkpoint=tmp_path), fit)
    assert len(resumed) == 3


def test_a_checkpoint_of_another_job_is_refused(chronometers, tmp_path):
    gj.reconstruct(chronometers, QUICK, checkpoint=tmp_path)
    others = {
        "data": (chronometers[1:], QUICK, 0),
        "Setup": (chronometers, dataclasses.replace(QUICK, mutation_rate=0.5), 0),
        "seed": (chronometers, QUICK, 1),
    }
    for part, arguments in others.items():
        with pytest.raises(gj.InputError, match=f"its {part} differ"):
            gj.reconstruct(*arguments, checkpoint=tmp_path)


def test_ctrl_c_stops_the_workers(fit, chronometers, monkeypatch):
    ticks, ended, run_blocks = [], threading.Event(), scheduling.run_blocks

    def interrupted(blocks, tick):
        def counting(generations):
            ticks.append(generations)
            if len(ticks) == 1:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            tick(generations)

        try:
            return run_blocks(blocks, counting)
        finally:
            ended.set()

    monkeypatch.setattr(scheduling, "run_blocks", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        gj.reconstruct(chronometers, dataclasses.replace(QUICK, generations=10**6), workers=1)
    signal.signal(signal.SIGINT, previous)
    ended.wait()
    assert sum(ticks) < 10**5


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (None, False)])
def test_the_progress_bar(fit, chronometers, capsys, progress, shown):
    gj.reconstruct(chronometers, QUICK, progress=progress)
    printed = capsys.readouterr()
    assert ("searching" in printed.out + printed.err) == shown
