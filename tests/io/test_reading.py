import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import CensoredData

import irjax
from irjax._io.tables import sources

INF = np.inf
FANS = [(450, 450, 1), (460.5, INF, 1), (1150, 1150, 1), (1560, INF, 1)]
TIMES = [(12.5, 12.5, 1), (7.25, 7.25, 1), (1031, 1031, 1)]


def rows(data):
    return sorted(zip(data.lower.tolist(), data.upper.tolist(), data.weights.tolist(), strict=True))


def read(text, **options):
    return rows(irjax.read(io.BytesIO(text.encode() if isinstance(text, str) else text), **options))


def table(header, failed, working, separator=","):
    cells = [(450, failed), (460.5, working), (1150, failed), (1560, working)]
    return header + "\n" + "".join(f"{time}{separator}{status}\n" for time, status in cells)


PLAIN = table("time,status", 1, 0)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        table("Lebensdauer (µs),STATUS", 1, 0).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\n\n,\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", ";").replace(".", ","),
        "```csv\n" + PLAIN + "```\n",
        "unit,time,status\n#1,450,1\n#2,460.5,0\n#3,1150,1\n#4,1560,0\n",
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Fan test 7, run in 2019\n\n" + PLAIN,
        "# exported 2019-03-01\n" + PLAIN,
        PLAIN.replace("1150", '"1,150"').replace("1560", '"1,560"'),
        table("Hours,Event", "F", "S"),
        table("Hours,State", "Failed", "Suspended"),
        table("Hours,censored", 0, 1),
        table("Hours,observed", "TRUE", "FALSE"),
        table("Hours,event", "T", "F"),
        table("time,status", "1.0", "0.0"),
        table("Hours,Status\n(h),", 1, 0),
        table("", "Failure", "Survived"),
        ",time,status\n0,450,1\n1,460.5,0\n2,1150,1\n3,1560,0\n",
        "Serial No,status,Life\n7731,1,450\n1209,0,460.5\n5512,1,1150\n9981,0,1560\n",
        '"time" "status"\n"1" 450 1\n"2" 460.5 0\n"3" 1150 1\n"4" 1560 0\n',
        "hours\n450\n460.5+\n1150\n>1560\n",
        "Failures,Suspensions\n450,460.5\n1150,1560\n",
        "time,failures,suspensions\n450,1,0\n460.5,0,1\n1150,1,\n1560,,1\n",
        "lower,upper\n450,450\n460.5,\n1150,1150\n1560,Inf\n",
        "Failure time,Censored\n450,0\n460.5,1\n1150,0\n1560,1\n",
    ],
)
def test_one_sample_in_many_forms(text):
    assert read(text) == sorted(FANS)


@pytest.mark.parametrize(
    "text",
    [
        "12.5\n7.25\n1031",
        "Lebensdauer\n12,5\n7,25\n1.031\n",
        "12,5\n1031\n7,25\n",
        "life\n12.5\n1 031\n7.25\n",
        "12.5, 7.25, 1031.\n",
        "12.5 7.25 1031\n",
        "12,5; 7,25; 1031\n",
        "# time\n1.25e+01\n7.25e+00\n1.031e+03\n",
        "1\t12.5\n2\t7.25\n3\t1031\n",
    ],
)
def test_one_list_of_times_in_many_forms(text):
    assert read(text) == sorted(TIMES)


def test_counts_removals_and_bounds():
    assert read("time,removed\n2,3\n5,0\n") == [(2, 2, 1), (2, INF, 3), (5, 5, 1)]
    assert read("qty,event,time\n2.0,1,7\n0,1,8\n1000000000,0,9\n") == [(7, 7, 2), (9, INF, 1e9)]
    windows = [(0, 2, 1), (2, 3, 4), (3, INF, 9)]
    assert read("lower,upper,count\n0,2,1\n2,3,4\n3,,9\n") == windows
    assert read("Lower Upper Event Count\n2 2 Left 1\n2 3 Interval 4\n3 3 Right 9\n") == windows
    assert read("NA 2 1\n2 3 4\n3 NA 9\n") == windows


@pytest.mark.parametrize(
    ("text", "words", "remedy"),
    [
        (table("time,Censoring", 0, 1), "--failed", {"failed": 0}),
        (table("time,status", 2, 1), "--failed", {"failed": 2}),
        (table("time,Ausfall", 1, 0), "--failed", {"failed": 1}),
        (table("", 1, 0), "--failed", {"failed": 1}),
        (table("time,status", "kaputt", "fine"), "line 2, 'kaputt'", {"failed": "kaputt"}),
        ("age,life,event\n3,450,1\n5,460.5,0\n4,1150,1\n9,1560,0\n", "--time", {"time": "LIFE"}),
        ("time,status,number\n450,1,7\n460.5,0,3\n1150,1,9\n1560,0,4\n", "--count", {"count": "none"}),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_option_that_settles_it(text, words, remedy):
    with pytest.raises(irjax.InputError, match=words):
        read(text)
    assert read(text, **remedy) == sorted(FANS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time\n4\n0\n7\n", "line 3, '0'"),
        ("time\n4\n-2\n", "line 3, '-2'"),
        ("time\n4\n5\nlost\n7\n", "line 4, 'lost'"),
        ("time\nlost\n4\n5\n", "line 2, 'lost'"),
        ("12O\n4\n5\n", "line 1, '12O'"),
        ("time\n4\nnan\n5\n", "line 3"),
        ("time,status\n#VALUE!,1\n4,1\n5,0\n", "line 2, '#VALUE!'"),
        ("#N/A\n4\n5\n", "line 1, '#N/A'"),
        ("time\n4\n#####\n5\n", "line 3"),
        ("time\n4\n-\n5\n", "line 3"),
        ("time\n4\n1e999\n5\n", "line 3"),
        ("time,status\n4,1\n,1\n5,0\n", "line 3"),
        ("time,status\n4,1\n6,\n5,0\n", "line 3.*no status"),
        ("time,status\n4,1\n6,3\n5,0\n", "line 3, '3'"),
        ("time,count\n4,1.5\n", "line 2.*count"),
        ("time,status\n450,1\n1,150,1\n", "line 3"),
        ("lower,upper\n5,3\n", "line 2.*below"),
        ("time\n1,150\n2,300\n", "--decimal"),
        ("time\n450\n1.150\n", "--decimal"),
        ("12,5\n7,25\n", "--decimal"),
        ("unit,time\nA,4\nB,6\nTotal,11\n", "line 4.*summary"),
        ('time,note\n4,"oops\n5,x\n6,y\n', "quotation"),
        ("time\n", "no rows"),
        ("", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "neither text nor"),
        (b"PK\x03\x04broken", "workbook"),
    ],
)
def test_a_faulty_file_names_the_line_and_value(text, words):
    with pytest.raises(irjax.InputError, match=words):
        read(text)


def test_workbooks_frames_censored_data_and_two_files(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Fan test"], [], ["Hours", "Failed"], [450, True], [460.5, False], [1150, True], [1560, False]]:
        book.active.append(row)
    book.create_sheet("Notes").append(["see the log"])
    book.save(tmp_path / "fans.xlsx")
    with pytest.raises(irjax.InputError, match="--sheet"):
        irjax.read(tmp_path / "fans.xlsx")
    assert rows(irjax.read(tmp_path / "fans.xlsx", sheet="Sheet")) == sorted(FANS)
    assert rows(irjax.read(pd.read_csv(io.StringIO(PLAIN)))) == sorted(FANS)
    assert rows(irjax.read(CensoredData([450, 1150], right=[460.5, 1560]))) == sorted(FANS)
    assert read("450\n1150\n", suspensions=io.StringIO("460.5\n1560\n")) == sorted(FANS)


def test_random_tables_survive_a_round_trip():
    random = np.random.default_rng(0)
    for _ in range(100):
        size = random.integers(3, 30)
        times = random.lognormal(3, 2, size).round(random.choice([1, 2, 4])) + 1
        frame = pd.DataFrame(
            {"Time": times, "Event": random.integers(0, 2, size), "Count": random.integers(1, 50, size)}
        )
        separator, decimal = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), ("|", ".")][
            random.integers(6)
        ]
        text = frame[random.permutation(frame.columns)].to_csv(sep=separator, decimal=decimal, index=separator != " ")
        assert read(text) == rows(irjax.Lifetimes.from_times(times, frame["Event"], frame["Count"]))


def test_size_limits_are_enforced_before_parsing(monkeypatch):
    monkeypatch.setattr(sources, "MOST_ROWS", 3)
    with pytest.raises(irjax.InputError, match="over 3 rows"):
        read("1\n2\n3\n4\n5\n")
    monkeypatch.setattr(sources, "MOST_BYTES", 4)
    with pytest.raises(irjax.InputError, match="exceed"):
        read("1\n2\n3\n")
