"""The result writers, on a result whose every value is known."""

import csv
import io
import json
import math

import torch

from torchvqa.scoring.records import CsvWriter, FrameWriter, JsonLinesWriter, outcome_record
from torchvqa.scoring.result import Failure, Result

SETTINGS = {"metrics": {"psnr": {"name": "psnr"}}}
RESULT = Result(
    *("=a.mp4", "b.y4m", "partial", 2, 64, 48),
    scores={"psnr": 35.0},
    features={"psnr": {"psnr_cb": 41.5, "psnr_cr": math.nan}},
    per_frame={"psnr": {"mse": torch.tensor([0.25, math.inf])}},
    warnings=["one", "two"],
    settings=SETTINGS,
    curves={"psnr": torch.tensor([30.0, 40.0])},
    frame_numbers={"psnr": torch.tensor([4, 6])},
    reference_frames={"psnr": torch.tensor([5, 7])},
    frame_times={"psnr": torch.tensor([0.1334, 0.2], dtype=torch.float64)},
    bitrate=999.6,
)
RECORD = outcome_record(RESULT, per_frame=True, pools=["min"])


def test_a_json_line():
    JsonLinesWriter(file := io.StringIO()).write(RECORD)
    assert file.getvalue().endswith("}\n")
    line = json.loads(file.getvalue())
    assert line["per_frame"]["psnr"] == {
        "frame": [4, 6],
        "score": [30, 40],
        "mse": [0.25, None],
        "time": [0.133, 0.2],
        "reference_frame": [5, 7],
    }
    assert line["features"] == {"psnr": {"psnr_cb": 41.5, "psnr_cr": None}}
    assert (line["pooled"], line["bitrate"], line["format_version"]) == ({"psnr_min": 30}, 1000, 1)


def test_csv_rows():
    writer = CsvWriter(file := io.StringIO(), ["psnr", "psnr_cb", "psnr_cr", "psnr_min"])
    writer.write(RECORD)
    writer.write(outcome_record(Failure("c.mp4", None, "c.mp4: no such file", SETTINGS)))
    _, scored, failed = (row[:12] for row in csv.reader(io.StringIO(file.getvalue())))
    assert ",".join(scored) == "'=a.mp4,b.y4m,partial,2,64,48,35.0,41.5,,30.0,one | two,"
    assert ",".join(failed) == "c.mp4,,error,,,,,,,,,c.mp4: no such file"


def test_the_rows_of_each_frame():
    file = io.StringIO()
    assert list(FrameWriter(file).passing([RECORD])) == [RECORD]
    rows = [line.removeprefix("'=a.mp4,b.y4m,psnr,") for line in file.getvalue().splitlines()[1:]]
    assert " ".join(rows) == (
        "4,score,30.0 4,mse,0.25 4,time,0.133 4,reference_frame,5 "
        "6,score,40.0 6,mse, 6,time,0.2 6,reference_frame,7"
    )
