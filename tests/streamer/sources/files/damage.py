"""Damages a file of each layout and format at random, and reads it under a cap on memory.

``python -m tests.streamer.sources.files.damage FOLDER ROUNDS SEED [NAME...]`` prints one line for
each file that gives neither sound events nor a refusal, and keeps that file in the folder.
"""

import gzip
import random
import shutil
import sys
import time
import traceback
import warnings
from pathlib import Path

from streamer.core.errors import UserError
from tests.streamer.sources.files import test_formats as made
from tests.streamer.sources.files import test_more_formats as more
from tests.support.recordings import FIELD, SAMPLES, read

MOST_MEMORY = 3 << 30
MOST_SECONDS = 10
"""Of CPU time, for one file."""
IN_A_CHILD = (
    "ecg.mat",
    "a.set",
    "rr.xlsx",
    "a.acq",
    "a.avro",
    "datetime_hr.mat",
    "unnamed_marker.acq",
)
"""Each reading of these starts a process, so they get a tenth of the rounds."""
WORDS = [
    *(bytes([byte]) for byte in b'\n\n,;\t ".-0159\0\x7f\x80\xff'),
    *(
        b"\xff\xff\xff\x7f",
        b"\x7f\xff\xff\xff",
        b"\0" * 8,
        b"\xff" * 8,
        b"9" * 20,
        b"1e308",
        b"nan",
    ),
]
OPTIONS = [{}, {}, {}, {"partial": True}, {"kind": "rr"}, {"kind": "series"}, {"rate": 100}]


def originals():
    found = {}
    for path in sorted([*FIELD.iterdir(), *(SAMPLES / "field2").iterdir()]):
        name, content = path.name, path.read_bytes()
        if name.endswith(".gz"):
            name, content = name[:-3], gzip.decompress(content)
        if name.endswith((".csv", ".txt", ".tsv")):
            content = b"".join(content.splitlines(keepends=True)[:120])
        found[name] = content
    eeglab = {"nbchan": 3, "pnts": 20, "srate": 100, "data": made.WAVES[:, :20]}
    return found | {
        "a.acq": made.acq_bytes(),
        "a.gdf": more.gdf_bytes(),
        "a.cnt": more.cnt_bytes(),
        "a.raw": more.egi_bytes(),
        "nk.EEG": more.nihon_kohden_bytes(),
        "holter.ecg": more.ishne_bytes(),
        "a.avro": more.avro_bytes(),
        "a.set": made.mat_bytes(EEG=eeglab),
        "a.wav": made.wav_bytes(made.WAVES.T / 99),
        "hrv.fit": made.fit_bytes(*[m for t in range(30) for m in (t, (1000,))]),
    }


def damaged(content, chance):
    content = bytearray(content)
    for _ in range(chance.randint(1, 4)):
        place = chance.randrange(min(len(content) + 1, chance.choice((60, 300, 2600, 20_000))))
        new = chance.choice(WORDS) if chance.random() < 0.8 else chance.randbytes(4)
        replaced = len(new) if chance.random() < 0.8 else chance.randint(0, 30)
        content[place : place + replaced] = new
    return bytes(content[: chance.randrange(len(content) + 1) if chance.random() < 0.15 else None])


def fault(path, options):
    began = time.process_time()
    try:
        read(path, **options)
    except UserError as error:
        if not str(error).isprintable():
            return "an unprintable refusal"
    except Exception:
        return " ".join(traceback.format_exc(limit=-2).split())
    return "too slow" if time.process_time() - began > MOST_SECONDS else ""


def main(folder, rounds, seed, *names):
    folder, files = Path(folder), originals()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    if sys.platform == "linux":
        import resource

        held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + MOST_MEMORY,) * 2)
    warnings.simplefilter("error", RuntimeWarning)
    count = 0
    for name in names or files:
        chance, path = random.Random(f"{seed} {name}"), folder / name
        opened = path.with_suffix(".tsv") if name.endswith(".json") else path
        for number in range(-(-int(rounds) // (10 if name in IN_A_CHILD else 1))):
            path.write_bytes(damaged(files[name], chance))
            options, count = chance.choice(OPTIONS), count + 1
            if problem := fault(opened, options):
                shutil.copy(path, folder / f"failed-{number}-{name}")
                print(name, number, options, problem, flush=True)
        path.write_bytes(files[name])
    print(f"Read or refused {count} files.")


if __name__ == "__main__":
    main(*sys.argv[1:])
