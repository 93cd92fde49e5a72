"""Compiled programs in files, which a later process runs without tracing or lowering them.

JAX's own cache finds a program by its lowered text, so each process must still trace it. Here the
key is all that the trace depends on: gamejax's source, the libraries, the processor, JAX's
settings, the function, its static arguments, and the shapes of the others. A call for which any of
that is not plain data, or whose entry is in any doubt, goes to `jax.jit` as usual.

An entry is a SHA-256 of its key and the rest, a line of JSON, and XLA's serialised executable.
`jax.export` would leave the lowering to do, and `serialize_executable` reads a pickle.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import json
import os
import platform
import sys
import threading
import zlib
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from gamejax.support.files import open_replacement
from gamejax.support.plain_data import NotPlainError, describe, rebuild

SUFFIX = ".program"
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "sympy")
_PROCESSOR_FACTS = ("model name", "flags", "CPU part", "Features")
# Under these, a call must pass through JAX's own dispatch.
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_CHECKSUM_BYTES = 32


@dataclasses.dataclass(frozen=True)
class _Program:
    """An executable, the indices of the leaves that it takes, and the structure of its result."""

    executable: Any
    inputs: list[int]
    outputs: Any

    def __call__(self, *arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        arrays = jax.device_put([_unwrap_key(leaves[index]) for index in self.inputs])
        results = self.executable.execute_sharded(arrays).disassemble_into_single_device_arrays()
        return self.outputs.unflatten([shards[0] for shards in results])


class ProgramStore:
    """The programs in a folder, which only its owner may be able to write to."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._environment = _describe_environment()
        # None marks a call that is left to `jax.jit`.
        self._programs: dict[Hashable, _Program | None] = {}
        self._loading = threading.RLock()

    def find(
        self, identity: Hashable, jitted: Any, arguments: Any, settings: dict[str, Any]
    ) -> _Program | None:
        """See `find_program`."""
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple(map(jax.typeof, leaves))
        configuration = {
            name: value for name, value in jax.config.values.items() if "_cache" not in name
        }
        signature = (identity, structure, types, *settings.items(), repr(configuration))
        if signature not in self._programs:
            # Under a lock, so that threads share one compilation.
            with self._loading:
                if signature not in self._programs:
                    key = self._make_key(identity, arguments, settings, configuration)
                    program = self._fetch(key, jitted, arguments, settings) if key else None
                    self._programs[signature] = program
        return self._programs[signature]

    def _make_key(
        self, identity: object, arguments: Any, settings: object, configuration: dict[str, Any]
    ) -> str | None:
        if any(configuration[name] for name in _DEBUGGING):
            return None
        try:
            call = describe((identity, jax.tree.map(_name_type, arguments), settings))
        except NotPlainError:
            return None
        text = json.dumps([self._environment, repr(sorted(configuration.items())), call])
        return hashlib.sha256(text.encode()).hexdigest()

    def _fetch(self, key: str, jitted: Any, arguments: Any, settings: Any) -> _Program | None:
        """Read the entry, or make it. An empty one marks a program that cannot be stored."""
        path = self.folder / (key + SUFFIX)
        # Whatever is wrong with an entry, tracing gives the right program.
        with contextlib.suppress(Exception):
            entry = path.read_bytes()
            content = entry[_CHECKSUM_BYTES:]
            if entry[:_CHECKSUM_BYTES] == _compute_checksum(key, content):
                return _load_program(content) if content else None

        program, content = _compile_and_copy(jitted.lower(*arguments, **settings), arguments)
        with contextlib.suppress(OSError), open_replacement(path, durable=False) as file:
            file.write(_compute_checksum(key, content) + content)
        return program


_store: ProgramStore | None = None


def keep_programs_in(folder: Path | None) -> None:
    """From now on, keep programs in `folder`; or nowhere. It serves a single CPU device alone."""
    global _store
    is_one_cpu = [device.platform for device in jax.devices()] == ["cpu"]
    _store = ProgramStore(folder) if folder is not None and is_one_cpu else None


def find_program(
    identity: Hashable, jitted: Any, *arguments: Any, **settings: Any
) -> Callable[..., Any] | None:
    """The stored program for a call, which is compiled and stored if it is new.

    Args:
        identity: the function of gamejax that `jitted` compiles, with anything bound to it.
        jitted: its `jax.jit`.
        arguments: pytrees of known arrays.
        settings: the static arguments.

    Returns:
        A function of such `arguments` alone; or None, if the call is left to `jitted`.
    """
    return None if _store is None else _store.find(identity, jitted, arguments, settings)


def _compile_and_copy(lowered: Any, arguments: Any) -> tuple[_Program | None, bytes]:
    """The program and its bytes, provided that a copy loaded from them gives the same result."""
    with _without_cache_of_jax():
        compiled = lowered.compile()
    expected = compiled(*arguments)
    # Executables are no stable part of JAX's interface, so this may fail in any way.
    with contextlib.suppress(Exception):
        content = _serialise_program(compiled, expected)
        program = _load_program(content)
        if _are_identical(program(*arguments), expected):
            return program, content
    return None, b""


@contextlib.contextmanager
def _without_cache_of_jax() -> Iterator[None]:
    """An executable that was loaded from there loses its machine code when it is serialised."""

    def switch(is_on: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", is_on)
        compilation_cache.reset_cache()

    was_on = jax.config.values["jax_enable_compilation_cache"]
    switch(False)
    try:
        yield
    finally:
        switch(was_on)


def _serialise_program(compiled: Any, result: Any) -> bytes:
    # An argument that the program does not use has no sharding.
    shardings = compiled.in_tree.flatten_up_to(compiled.input_shardings)
    header = {
        "inputs": [index for index, sharding in enumerate(shardings) if sharding is not None],
        "outputs": describe(jax.tree.map(_name_type, result)),
    }
    executable = compiled.runtime_executable()
    code = executable.client.serialize_executable(executable)
    if b"python_cpu_callback" in code:
        raise NotPlainError("it calls Python at an address that only this process has")
    return json.dumps(header).encode() + b"\n" + zlib.compress(code, 1)


def _load_program(content: bytes) -> _Program:
    line, _, packed = content.partition(b"\n")
    header = json.loads(line)
    code = zlib.decompress(packed)
    if b"lapack_" in code:
        _load_lapack()
    (device,) = jax.devices()
    executable = device.client.deserialize_executable(code, [device])
    return _Program(executable, header["inputs"], jax.tree.structure(rebuild(header["outputs"])))


@functools.cache
def _load_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one, and crashes without them."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _unwrap_key(leaf: Any) -> Any:
    """An executable takes a random key as its bits."""
    is_key = isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return jax.random.key_data(leaf) if is_key else leaf


def _are_identical(one: Any, other: Any) -> bool:
    def expose(tree: Any) -> object:
        leaves, structure = jax.tree.flatten(tree)
        return structure, [(_name_type(leaf), np.asarray(leaf).tobytes()) for leaf in leaves]

    return expose(one) == expose(other)


def _name_type(leaf: Any) -> str:
    kind = jax.typeof(leaf)
    return f"{kind.dtype}{kind.shape}{' weak' if kind.weak_type else ''}"


def _compute_checksum(key: str, content: bytes) -> bytes:
    """It covers the key, so an entry under another's name fails too."""
    return hashlib.sha256(key.encode() + content).digest()


def _describe_environment() -> list[object]:
    """What all programs depend on."""
    versions = [importlib.metadata.version(name) for name in _LIBRARIES]
    flags = os.environ.get("XLA_FLAGS")
    return [_hash_package(), sys.version, versions, flags, _describe_processor()]


def _hash_package(package: Path = Path(__file__).parents[1]) -> str:
    """Of its source and its bundled data."""
    digest = hashlib.sha256()
    for folder, subfolders, names in os.walk(package):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        for name in sorted(names):
            content = Path(folder, name).read_bytes()
            digest.update(f"{name} {len(content)}".encode() + content)
    return digest.hexdigest()


def _describe_processor() -> list[object]:
    """XLA compiles for its instructions, and splits loops by the number of cores in reach."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = [f"model name: {platform.processor()}"]
    facts = {line for line in lines if line.startswith(_PROCESSOR_FACTS)}
    return [platform.machine(), cores, *sorted(facts)]
