"""Damage the inputs of our parsers at random: ``python -m tests.fuzzing PARSER CASES [SEED]``.

Each case must give a result, or an error that names its file, within caps on time and memory.
"""

import json
import re
import resource
import signal
import struct
import sys
import tempfile
import traceback
from pathlib import Path
from random import Random

import psutil
import torch

import torchvqa
from torchvqa.core.head_slot import WEIGHTS, describe_head
from torchvqa.evaluation import read_scores
from torchvqa.heads import load_head
from torchvqa.report import write_report
from torchvqa.scoring.records import column_values
from torchvqa.scoring.result_files import ResultFile, read_results
from torchvqa.scoring.resume.earlier_run import EarlierRun
from torchvqa.tables.jobs import Job
from torchvqa.video import Reading
from torchvqa.video.reading.raw import raw_layout

SAMPLES = Path(__file__).with_name("released") / "samples"
SECONDS, MORE_BYTES = 30, 2 << 30
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\r\n ,;\"'#-.x{}[]\xff"),
    *(b"nan", b"1e999", b"null", b"9" * 5000, b"[" * 5000, b"\xff\xfe", b"sep=", b'"' * 99),
]
VALUES = [None, True, -1, 0, 0.5, 1e300, 10**400, "", "text", [], [None], [[1]], {}, {"a": None}]
TABLES = [
    b"video,mos,source,distortion\na.mp4,4.25,A,blur\nb.mp4,1.5,A,noise\nc.mp4,3,B,blur\n",
    'Study\n\nname;dmos;x\n"a;b.mp4";4,25;1\nb.mp4;1,5;2\nc.mp4;3;3\n'.encode("utf-16"),
    b"4.25 1.5\n3 0.2\n2 0.1\n",
]
NAMES = [b"a_1920x1080_50fps_10bit.yuv", b"b_cif_yuv422p12le_29.97hz.raw", b"c_720p_p010.nv12"]


def damaged(data, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randint(0, len(data))
        end = start + chance.choice([0, 0, 1, 3, 20, len(data)])
        piece = chance.choice([*PIECES, b"", data[start:end] * 3, chance.randbytes(2)])
        data = data[:start] + piece + data[end:]
    return data


def retyped(value, chance):
    """The same JSON with one value, at any depth, changed or left out."""
    if not (isinstance(value, dict | list) and value) or chance.random() < 0.1:
        return chance.choice(VALUES)
    value = value.copy()
    key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if chance.random() < 0.1:
        del value[key]
    else:
        value[key] = retyped(value[key], chance)
    return value


def table(path, chance):
    path.write_bytes(damaged(chance.choice(TABLES), chance))
    found = read_scores(path)
    assert len(found.scores) == len(found.places)


def results(path, chance):
    if chance.random() < 0.5:
        record = json.loads((SAMPLES / "results.jsonl").read_text())
        record |= {"bitrate": 1000, "pooled": {"psnr_min": 30}, "dropped_frames": 1}
        path.write_text(json.dumps(retyped(record, chance)) + "\n")
    else:
        sample = SAMPLES / chance.choice(["results.jsonl", "results.csv"])
        path.write_bytes(damaged(sample.read_bytes(), chance))
    earlier, records = EarlierRun(ResultFile(path)), read_results(path)
    assert all("name" in settings for settings in earlier.metric_settings())
    for record in records:
        column_values(record)
    if records and chance.random() < 0.2:
        write_report(records, path.with_suffix(".html"), detailed=0)
    earlier.resume([Job("video.mp4", "reference.mp4")], {}, uses_reference=True)


def raw_name(path, chance):
    name = damaged(chance.choice(NAMES), chance).decode(errors="surrogateescape")
    assert min(raw_layout(f"{path}_{name}", Reading()).size) > 0


def head(path, chance):
    stem = chance.choice(["dct", "aligned_paper", "bliinds_paper"])
    sample = chance.choice([WEIGHTS / f"{stem}.safetensors", SAMPLES / "ssim_logistic.safetensors"])
    data = sample.read_bytes()
    if chance.random() < 0.7:
        end = 8 + struct.unpack("<Q", data[:8])[0]
        header = json.loads(data[8:end])
        record = retyped(json.loads(header["__metadata__"]["torchvqa.head"]), chance)
        text = json.dumps(header | {"__metadata__": {"torchvqa.head": json.dumps(record)}}).encode()
        path.write_bytes(struct.pack("<Q", len(text)) + text + data[end:])
    else:
        path.write_bytes(damaged(data, chance))
    loaded = load_head(path)
    assert loaded(torch.ones(2, loaded.n_features)).shape == (2,)
    assert isinstance(describe_head(loaded)["predicts"], str)
    record = loaded.provenance
    assert all(
        isinstance(text, str)
        for text in (record.metric or "", *record.options, *record.feature_names)
    )
    assert isinstance(record.options, dict)
    assert isinstance(record.higher_is_better, bool)


PARSERS = {parser.__name__: parser for parser in (table, results, raw_name, head)}


def main(parser, cases, seed="0"):
    def too_slow(*_):
        raise AssertionError(f"took more than {SECONDS} s")

    torch.set_num_threads(1)
    signal.signal(signal.SIGALRM, too_slow)
    if sys.platform == "linux":
        cap = psutil.Process().memory_info().vms + MORE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    faults, refused = {}, 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.csv"
        for case in range(int(cases)):
            signal.alarm(SECONDS)
            try:
                PARSERS[parser](path, Random(f"{seed} {case}"))
            except Exception as error:
                if isinstance(error, ValueError | torchvqa.VideoError) and path.name in str(error):
                    refused += 1
                else:
                    last = traceback.extract_tb(error.__traceback__)[-1]
                    text = re.sub(r"\s+", " ", repr(error))[:150]
                    faults.setdefault(f"{last.filename}:{last.lineno}", f"case {case}: {text}")
    signal.alarm(0)
    print(json.dumps({"refused": refused, "faults": faults}, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
