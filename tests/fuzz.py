"""Fuzz a parser: any input must give a result or an `InputError`, and promptly.

python tests/fuzz.py tables|covariances|formulas|files SECONDS
"""

import functools
import random
import signal
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from storage.edits import write_edited

import gamejax as gj
from gamejax.data.tables.parsing.covariance import read_covariance

sys.path.insert(0, str(Path(__file__).parent / "data/tables/parsing"))
from test_text import SAMPLES, WAYS, written

TABLE_PIECES = [
    *(character.encode() for character in "\n\r\t ,;&|#%\"'\\{}$^_±−-+.eD0159()[]<>:\0"),
    b"nan",
    b"2024-02-29",
    b"01/02/24 10:30",
    b"20231220",
    b"1,234",
    b"\\pm",
    b"\\\\",
    b"^{+1}_{-2}",
    b"</td>",
    b"z ",
    b"err",
    b"\xff\xfe",
    b"1e999",
    b"# %ECSV 1.0\n",
]
NUMBERS = [
    "x",
    "x",
    "x",
    "0",
    "1",
    "2",
    "9",
    "0.5",
    "1e300",
    "1e-300",
    "999",
    "pi",
    "E",
    "10**6",
    "(-1)",
    "(1/3)",
]
CALLS = [
    "exp",
    "log",
    "sqrt",
    "gamma",
    "loggamma",
    "sin",
    "tan",
    "acosh",
    "Abs",
    "sign",
    "erf",
    "atanh",
    "cot",
    "cosh",
]


# Tables whose names, dates and labels decide how they are read.
SERIES = [
    (["date", "level"], [[f"2023-12-{day} 10:30+01:00", day / 8] for day in range(10, 18)]),
    (["id", "date", "level"], [[day, f"{day}.01.24", day / 8] for day in range(10, 18)]),
    (["year", "month", "flux", "uplim"], [[2023, n, n / 8, n // 7] for n in range(1, 9)]),
    (["site", "time", "level"], [["ab"[n % 2], 20231210 + n // 2, n % 2] for n in range(10)]),
]


def mutated(content, generator):
    content = bytearray(content)
    for _ in range(generator.randint(1, 6)):
        at, length = generator.randrange(len(content) + 1), generator.choice([0, 0, 1, 1, 5, 30])
        piece = generator.choice([b"", *TABLE_PIECES, content[at // 2 : at]])
        content[at : at + length] = piece * generator.choice([1] * 30 + [2, 300])
        del content[20_000:]
    return bytes(content)


def table(generator):
    if generator.random() < 0.4:
        series = written(*generator.choice(SERIES), generator.choice(" ,;\t"))
        return mutated(series.encode(), generator)
    content = generator.choice(list(WAYS.values()))(*generator.choice(list(SAMPLES.values())))
    return mutated(content if isinstance(content, bytes) else content.encode(), generator)


def formula(generator, depth=0):
    choice = generator.random()
    if depth > 5 or choice < 0.05 * depth + 0.05:
        return generator.choice(NUMBERS)
    left, right = (formula(generator, depth + 1) for _ in range(2))
    if choice < 0.55:
        return f"{generator.choice(CALLS)}({left})"
    return generator.choice(
        ["({}+{})", "({}-{})", "({}*{})", "({}/{})", "({}**{})", "Max({},{})", "log({},{})"]
    ).format(left, right)


def interrupt(*_):
    raise TimeoutError


def fuzz(target, seconds, path):
    generator, end, count, findings = random.Random(0), time.monotonic() + seconds, 0, 0
    while time.monotonic() < end:
        content = formula(generator).encode() if target == "formulas" else table(generator)
        if target == "formulas" and generator.random() < 0.2:
            content = mutated(content, generator)
        path.write_bytes(content)
        signal.alarm(30)
        count, start = count + 1, time.process_time()
        try:
            if target == "formulas":
                gj.lower([content.decode(errors="replace")]).expression(0)
            else:
                gj.read_table(path) if target == "tables" else read_covariance(path, 3, None, None)
            problem = None
        except gj.InputError:
            problem = None
        except Exception as error:
            problem = repr(error)[:100]
        signal.alarm(0)
        if problem or (count > 50 and time.process_time() - start > 2):
            findings += 1
            print(problem or "slow", content[:400], flush=True)
    print(f"{count} inputs, {findings} findings")
    return findings


def fuzz_files(seconds, path):
    """An edited file must be refused, or give a result that can be used."""
    sources, generator = sorted(Path(__file__).parent.glob("storage/*/*.npz")), random.Random(0)
    end, count, findings = time.monotonic() + seconds, 0, 0
    while time.monotonic() < end:
        with np.load(source := generator.choice(sources)) as saved:
            edit, count = write_edited(saved, path, generator), count + 1
        try:
            result = gj.load(path)
            repr(result), result.diagnostics(), result.band(result.x_range), result.save(path)
            result.members.expression(0)
        except gj.InputError:
            pass
        except Exception as error:
            findings += 1
            print(source.parent.name, source.name, edit, repr(error)[:100], flush=True)
    print(f"{count} inputs, {findings} findings")
    return findings


if __name__ == "__main__":
    signal.signal(signal.SIGALRM, interrupt)
    warnings.simplefilter("ignore", gj.InputWarning)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory(prefix="fuzz-") as folder:
        run = fuzz_files if sys.argv[1] == "files" else functools.partial(fuzz, sys.argv[1])
        sys.exit(bool(run(float(sys.argv[2]), Path(folder, "input.npz"))))
