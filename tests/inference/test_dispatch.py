"""Where the chains run: several devices, an accelerator, and under a user's eye."""

import os
import signal
import threading

import jax
import numpy as np
import pytest
from helpers import run_python
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.inference.mcmc import chains, coupled
from gamejax.inference.nonlinear import expansion


@pytest.mark.slow
def test_several_devices_give_the_same_answer(posterior, dark_energy, tmp_path):
    program = """
import numpy as np, gamejax as gj
from gamejax.inference.mcmc import chains, coupled
used, advance = [], chains.run_sweeps
def noting(*arguments):
    sweeps = advance(*arguments)
    used.append(sweeps.slope.device.id)
    return sweeps
chains.run_sweeps = coupled.run_sweeps = noting
data = gj.datasets.cosmic_chronometers()
probes = {"bao": gj.datasets.desi_bao(), "cmb": gj.datasets.cmb_prior()}
joint = lambda: [gj.cosmology.infer_jointly(**probes)]
means = []
for job in (lambda: [gj.infer(data)], lambda: list(gj.infer_many([data] * 2)), joint):
    used.clear()
    means += [post.members.shapes.continuous()[0].mean() for post in job()]
    assert set(used) == {0, 1}, used
np.save("means.npy", means)
"""
    done = run_python("-c", program, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    expected = [post.constants[0].mean() for post in (posterior,) * 3 + (dark_energy,)]
    assert_allclose(np.load(tmp_path / "means.npy"), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("module", "name", "operation"),
    [(coupled, "run_sweeps", "while"), (expansion, "_score_points", "dot_general")],
)
def test_sweeps_and_their_correction_lower_for_cuda(
    dark_energy, monkeypatch, module, name, operation
):
    program, calls = getattr(module, name), []

    def stop(*arguments, **options):
        calls.append((arguments, options))
        raise InterruptedError

    monkeypatch.setattr(module, name, stop)
    with pytest.raises(InterruptedError):
        gj.cosmology.infer_jointly(bao=gj.datasets.desi_bao(), cmb=gj.datasets.cmb_prior())
    arguments, options = calls[0]
    leaves, structure = jax.tree.flatten(arguments)

    def run_flat(*leaves):
        return jax.tree.leaves(program(*structure.unflatten(leaves), **options))

    text = jax.export.export(jax.jit(run_flat), platforms=["cuda"])(*leaves).mlir_module()
    assert f"stablehlo.{operation}" in text
    assert "callback" not in text


def test_progress_is_shown_and_ctrl_c_stops_the_chains(
    posterior, chronometers, monkeypatch, capsys
):
    calls, advance = [], chains.run_sweeps

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return advance(*arguments)

    monkeypatch.setattr(chains, "run_sweeps", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        gj.infer(chronometers, progress=True)
    signal.signal(signal.SIGINT, previous)
    assert len(calls) <= 6
    assert "sampling" in "".join(capsys.readouterr())


def test_joint_chains_that_disagree_run_on():
    def rate(z):
        return gj.cosmology.W0WaCDM(70.0, 0.3).hubble(z) * (1 + 0.02 * np.sin(25 * z))

    post = gj.cosmology.infer_jointly(gj.mocks.hubble(rate, np.linspace(0.05, 2, 33), sigma=0.3))
    assert post.diagnostics().r_hat <= 1.2 or post.method.sweeps > 1000
