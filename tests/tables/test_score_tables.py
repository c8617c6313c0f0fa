import numpy as np
import pytest
from scipy.io import savemat

from tests.material import DATA, needs_data
from torchvqa import VideoError
from torchvqa.evaluation import read_scores
from torchvqa.tables.locating import Locator

PLAIN = "video,mos,source\ncafé.mp4,4.25,A\nb.mp4,1.5,A\nc.mp4,3,B\n"
GERMAN = PLAIN.replace(",", ";").replace("4.25", "4,25").replace("1.5", "1,5")
SAVED = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "Excel's Unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "Windows": PLAIN.encode("cp1252"),
    "old Mac line ends": PLAIN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "quoted decimal commas": PLAIN.replace("4.25", '"4,25"').replace("1.5", '"1,5"').encode(),
    "declared delimiter": ("sep=;\n" + GERMAN).encode(),
    "header case": PLAIN.replace("video,mos,source", " File Name ,MOS,SRC").encode(),
    "titles": ("Study 3, first run\nSource,Lab A\n\n" + PLAIN).encode(),
    "empty rows and columns": (";;;;\n" + GERMAN.replace("\n", ";;\n;;;;\n")).encode(),
    "comment and total": ("# scores\n" + PLAIN + "Average,2.9,\n").encode(),
    "source spelling": PLAIN.replace("1.5,A", "1.5, a ").encode(),
}


@pytest.fixture
def read(tmp_path):
    def call(content, name="t.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_scores(tmp_path / name, **options)

    return call


@pytest.mark.parametrize("form", SAVED)
def test_however_it_was_saved(read, form):
    table = read(SAVED[form])
    assert table.videos == ["café.mp4", "b.mp4", "c.mp4"]
    assert (table.scores.tolist(), table.sources) == ([4.25, 1.5, 3], ["a", "a", "b"])
    assert (table.faults, table.lower_is_better) == ({}, False)
    assert bool(table.notes) == (form in ("Windows", "comment and total"))


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        ("video,mos,dmos\na,1,2\n", "could be 'mos' or 'dmos'", {"columns": {"score": "MOS"}}),
        ("video,Note\na,1\n", "no score column.*video, Note", {"columns": {"score": "note"}}),
        ("a.mp4;1,0\nb.mp4;2,5\n", "the columns are 1, 2", {"columns": {"score": "2"}}),
        ("video;mos\na;1.000\nb;2.500\n", r"line 2: mos is '1\.000'.*--decimal", {"decimal": "."}),
        ('video,mos\na,"1,000"\n', "--decimal", {"decimal": ","}),
        ("video,mos\na,1,5\n", "line 2: more cells.*decimal commas", None),
        ("video;mos\na;1,5\nb;2.5\n", "line 3.*with ',' as the decimal mark", None),
        ("video,mos\na,good\n", "line 2: mos is 'good', which is not a number", None),
        ("video,mos\né,1\n".encode() + b"\xe9,2\n", "line 3: not UTF-8", {"encoding": "cp1252"}),
        ("video,mos\n", "no rows", None),
        ("\n,,\n", "empty", None),
        (b"PK\x03\x04\0\0", "workbook", None),
    ],
)
def test_an_ambiguous_table_names_the_cause(read, content, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content)
    if remedy:
        assert read(content, **remedy).scores[0] == 1


def test_another_code_page(read):
    assert read("video,mos\nфильм,1\n".encode("cp1251"), encoding="cp1251").videos == ["фильм"]


def test_missing_values_are_faults_with_their_lines(read):
    table = read("video,DMOS,source\na,1,x\n\nb,,x\nc,#DIV/0!,x\nd,2,\ne,N/A,y\n")
    assert [table.places[row] for row in sorted(table.faults)] == [
        f"line {n}" for n in (4, 5, 6, 7)
    ]
    assert table.lower_is_better
    assert not read(
        "video,predicted_mos\na,1\n", columns={"score": "predicted_mos"}
    ).lower_is_better


def test_joining_by_video_and_by_order(read, tmp_path):
    (tmp_path / "p.csv").write_text("path,psnr\nout/c.mp4,30\nout/café.mp4,40\nout/z.mp4,1\n")
    savemat(tmp_path / "f.mat", {"feats": np.arange(6).reshape(3, 2) + 0.125})
    table = read(PLAIN, join=[tmp_path / "p.csv", tmp_path / "f.mat"])
    columns = table.columns(["PSNR", "feats_*"])
    np.testing.assert_array_equal(columns["psnr"], [40, np.nan, 30])
    assert columns["feats_2"].tolist() == [1.125, 3.125, 5.125]
    assert "1 rows match no video" in table.notes[0]
    with pytest.raises(ValueError, match="differ in length"):
        read(PLAIN + "d.mp4,2,B\n", join=[tmp_path / "f.mat"])


def test_the_headerless_layouts(read):
    listed = read("0 3 ref/a.yuv all/a_1.yuv 3.125 1280 720 450\n", "LIVE-Mobile_list.txt")
    assert (listed.references, listed.videos, listed.scores) == (
        ["ref/a.yuv"],
        ["all/a_1.yuv"],
        3.125,
    )
    assert listed.lower_is_better
    with pytest.raises(ValueError, match="needs both"):
        read("44.5\t12.2\r\n70.1\t8.4", "live_video_quality_data.txt")
    live = read("pa2_25fps.yuv\r\nrb13_50fps.yuv", "live_video_quality_seqs.txt")
    assert (live.sources, live.distortions) == (["pa", "rb"], ["wireless", "mpeg2"])
    assert (live.references[1], live.scores[1], live.lower_is_better) == (
        "rb1_50fps.yuv",
        70.1,
        True,
    )


def test_finding_videos(tmp_path):
    for name in ("x/a.mp4", "x/b.mp4", "y/b.mp4", "y/c_59.94fps.MOV"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    find = Locator(tmp_path).find
    assert find("a") == find("A.mp4") == find("x\\a.mp4") == tmp_path / "x/a.mp4"
    assert find("c_59.94fps") == tmp_path / "y/c_59.94fps.MOV"
    for name, cause in (("b.mp4", "could be"), ("y/a.mp4", "no such"), ("a.mkv", "no such")):
        with pytest.raises(VideoError, match=cause):
            find(name)


@needs_data
@pytest.mark.parametrize(
    ("name", "rows", "first", "sources", "lower"),
    [
        ("CVD2014_Realignment_MOS.csv", 234, ("Test01_City_D01", 67.29), 5, False),
        ("IVC-IC_list_for_VQA.txt", 240, ("yuv/src01_640x480_hrc03.yuv", 1.1034), 60, False),
        ("KoNViD_1k_attributes.csv", 1200, ("8536919744_original_centercrop", 1.22), 0, False),
        ("KoNViD_1k_mos.csv", 1200, ("3339962845", 4.64), 0, False),
        ("LIVE-Mobile_list_for_VQA.txt", 160, ("all-videos/bf_1280x720_r1.yuv", 3.2438), 10, True),
        ("LiveVQC_data.mat", 585, ("A001.mp4", 80.232), 0, False),
        ("live_video_quality_data.txt", 150, ("pa2_25fps.yuv", 44.5104), 10, True),
    ],
)
def test_the_public_layouts(name, rows, first, sources, lower):
    table = read_scores(DATA / "scores" / "layouts" / name)
    assert (len(table), len(set(table.sources or ())), table.lower_is_better) == (
        rows,
        sources,
        lower,
    )
    assert table.videos[0].startswith(first[0])
    assert (table.scores[0], table.faults) == (first[1], {})
