"""Measured series, and through them the table reader."""

import io
import pickle
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian.files.series import read_series
from pl_kolmogorian.files.tables.cells import MAX_BYTES, MAX_CELLS, MAX_ROWS, MAX_TEXT_BYTES
from tests.files.saving import npy, npz, workbook, write

ROWS = [[0.25, -1.5, 0.01], [0.5, 1234.5, 0.02]]
HEADER = ["time", "value", "error"]
BODY = "0.25,-1.5,0.01\n0.5,1234.5,0.02\n"
CLEAN = "time,value,error\n" + BODY
TIMES, VALUES, ERRORS = np.transpose(ROWS)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "data"
    return lambda content, **options: read_series(write(path, content), **options)


def rezipped(data, name, old, new):
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        parts = {part: source.read(part) for part in source.namelist()}
    assert old in parts[name]
    parts[name] = parts[name].replace(old, new)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for part, content in parts.items():
            archive.writestr(part, content)
    return file.getvalue()


def edited_sheet(old, new, rows=(HEADER, *ROWS)):
    return rezipped(workbook(a=rows), "xl/worksheets/sheet1.xml", old, new)


SAME = {
    "clean": CLEAN,
    "no header": BODY,
    "a mark and no header": "\ufeff" + BODY,
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a code page in the title": f"Données\n{CLEAN}".encode("cp1252"),
    "titles with numbers": f"Run,12\nDate,2026-01-02\n\n,,\n{CLEAN}\n\n",
    "a title and no header": f"Run 12 of the triad\n\n{BODY}",
    "semicolons": "TIME;Value;Std. Error\n0,25;-1,5;0,01\n\n0,5;1.234,5;0,02",
    "quoted decimal commas": 't,v,se\n"0,25","−1,5","0,01"\n"0,5","1\u00a0234,5","0,02"',
    "a hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "savetxt": "# t mean sem\n 2.5e-01  -1.5e+00 1.0D-02\n# pause\n1/2 1234.5 .02\n",
    "spaces and decimal commas": "0,25 -1,5 0,01\n0,5 1234,5 0,02",
    "units": "Time (s),Value [m/s],σ\n(s),(m/s),\n" + BODY,
    "own words": "Zeit,Geschwindigkeit,error\n" + BODY,
    "bare units": "time,value,error\ns,1/s,-\n" + BODY,
    "a fence": f"```csv\n{CLEAN}```",
    "full width": CLEAN.replace("0.25", "０．２５"),
    "notes between tabs": "t\tv\tse\tnote\n0.25\t-1.5\t0.01\trun 1\n0.5\t1234.5\t0.02\trun 2",
    "units between spaces": "time (s) value error\n" + BODY.replace(",", " "),
    "a comment in prose": "# the mean of z as time goes by\n" + BODY.replace(",", " "),
    "a wrapped heading": '"time\n(s)",value,error\n' + BODY,
    "pandas": ",error,time,value,note\n0,0.01,0.25,-1.5,ok\n1,0.02,0.5,1234.5,\n",
    "joined": "time,value,error\n0.25,-1.5,0.01\ntime,value,error\n0.5,1234.5,0.02",
    "workbook": workbook(about=[["Notes"]], a=[["Run", 3], [], HEADER, *ROWS]),
    "offset": workbook(a=[[], *([None, *row] for row in ROWS)]),
    "numbers as text": workbook(a=[HEADER, ["0,25", "-1,5", 0.01], ROWS[1]]),
    "a sheet by name": workbook(initial=[[1, 2]], Series=ROWS),
    "a wrong extent": edited_sheet(b'ref="A1:C3"', b'ref="A1:B2"'),
    "a formula": edited_sheet(b"<v>0.5</v>", b"<f>A2*2</f><v>0.5</v>"),
    "npy": npy(ROWS),
    "npy from Python 2": npy(ROWS).replace(b"(2, 3), }  ", b"(2L, 3L), }"),
    "records": npy(np.rec.fromarrays([VALUES, TIMES, ERRORS], names="value,time,error")),
    "npz": npz(anything=ROWS),
    "npz columns": npz(Values=VALUES, errors=ERRORS, times=TIMES),
}


@pytest.mark.parametrize("name", SAME)
def test_ways_to_save_one_series(read, name):
    assert np.transpose(read(SAME[name])).tolist() == ROWS


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (workbook(about=[["Notes"]], hidden=[[1, 2]], a=[HEADER, *ROWS]), "sheet 'hidden'"),
        (workbook(other=[[1, 2]], Series=ROWS), "sheet 'other'"),
        (workbook(series=ROWS, errors=[["=1+1"]]), "sheet 'errors'"),
        (workbook(a=[HEADER, *([*row, 2] for row in ROWS)]), "column '4'"),
        (npz(series=ROWS, errors=ERRORS, more=[None]), "arrays 'errors', 'more'"),
        (npz(time=TIMES, value=VALUES, error=ERRORS, weight=ERRORS), "column 'weight'"),
        (npy(ROWS) + npy(ROWS), "array 'after the first'"),
        ("t,v,se,run 2\n0.25,-1.5,0.01,-1.4\n0.5,1234.5,0.02,1230", "column 'run 2'"),
        ("t,v,se,variable\n0.25,-1.5,0.01,x\n0.5,1234.5,0.02,y", "column 'variable'"),
        (",t,v,se\n0.1,0.25,-1.5,0.01\n0.2,0.5,1234.5,0.02", "column '1'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(read, content, name):
    with pytest.warns(UserWarning, match=f"data: read without the {name}\\.") as caught:
        assert np.transpose(read(content)).tolist() == ROWS
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("text", ["1,2\n3,4", "z,t\n2,1\n4,3", "time,value,error\n1,2,\n3,4,"])
def test_errors_are_optional(read, text):
    times, values, errors = read(text)
    assert (times.tolist(), values.tolist(), errors) == ([1, 3], [2, 4], None)


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1;1,234", ",", 1.234),
        ("1;1,234", ".", 1234),
        ("0,5;1,234", None, 1.234),
        ("0,5;1.234", ",", 1234),
        ("0.5;1.234", None, 1.234),
        ("1,1.234", None, 1.234),
    ],
)
def test_three_digits_after_a_mark(read, text, decimal, value):
    assert read(text, decimal=decimal).values.tolist() == [value]


def test_sheet_chooses(read):
    for content in (workbook(a=[[1, 2]], b=[[3, 4]]), npz(a=[[1, 2]], b=[[3, 4]])):
        assert read(content, sheet="B").values.tolist() == [4]
        with pytest.raises(plk.ProblemError, match=r"several .*'a', 'b'\. Set sheet"):
            read(content)
        with pytest.raises(plk.ProblemError, match="has no 'c'"):
            read(content, sheet="c")


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    rows=st.lists(st.tuples(st.floats(0, 1e9), st.floats(-1e30, 1e30)), min_size=1, max_size=5),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    top=st.sampled_from(["", "time{0}value\n", "Run 3, repeated\n\nT{0}VALUE\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_random_series_keep_every_bit(read, rows, style, top, encoding):
    between, mark = style
    body = "\n".join(between.join(repr(x).replace(".", mark) for x in row) for row in rows)
    series = read((top.format(between) + body).encode(encoding), decimal=mark)
    assert list(zip(series.times, series.values, strict=True)) == rows


def damaged(read, content, places):
    """For each place, the file with that byte changed, and its rows, or None if it is refused."""
    rng = np.random.default_rng(0)
    for place in places:
        changed = bytearray(content)
        changed[place] ^= int(rng.integers(1, 256))
        try:
            yield bytes(changed), np.transpose(read(bytes(changed))).tolist()
        except plk.ProblemError:
            yield bytes(changed), None


@pytest.mark.parametrize("name", ["workbook", "npz columns"])
@pytest.mark.filterwarnings("ignore:.* read without the")
def test_a_damaged_archive_is_read_right_or_refused(read, name):
    # Checksums cover the content, and not such fields as a date.
    size = len(SAME[name])
    places = np.linspace(0, size - 1, 150).astype(int)
    found = [rows for _, rows in damaged(read, SAME[name], places)]
    assert found.count(ROWS) + found.count(None) == len(found)
    assert min(found.count(ROWS), found.count(None)) >= 10


def test_a_damaged_array_is_read_as_numpy_reads_it(read):
    content = SAME["npy"]
    start = len(content) - np.array(ROWS).nbytes
    assert all(rows in (ROWS, None) for _, rows in damaged(read, content, range(start)))
    sound = 0
    for changed, rows in damaged(read, content, range(start, len(content))):
        expected = np.load(io.BytesIO(changed))
        is_sound = np.isfinite(expected).all() and (expected[:, [0, 2]] >= 0).all()
        assert rows == (expected.tolist() if is_sound else None)
        sound += is_sound
    assert sound >= 40


def test_a_damaged_digit_is_read_as_it_stands_or_refused(read):
    for digit in re.finditer(r"\d", CLEAN):
        before, after = CLEAN[: digit.start()], CLEAN[digit.end() :]
        expected = np.loadtxt(io.StringIO(f"{before}7{after}"), delimiter=",", skiprows=1)
        assert np.transpose(read(f"{before}7{after}")).tolist() == expected.tolist()
        with pytest.raises(plk.ProblemError, match="is not a number"):
            read(f"{before}?{after}")


# A stray comma in the header makes a further column.
@pytest.mark.filterwarnings("ignore:.* read without the column")
@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(["clean", "workbook", "npy", "npz columns"]), st.data())
def test_no_damage_gives_another_exception_or_a_number_that_is_not_finite(read, name, data):
    content = bytearray(SAME[name].encode() if name == "clean" else SAME[name])
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    try:
        series = read(bytes(content))
    except plk.ProblemError:
        return
    assert np.isfinite(series.values).all()


WRONG = [
    ("", "no rows of numbers"),
    ("time,value\n", "no rows of numbers"),
    ("1\n2", "1 column and no header"),
    ("1;1,234", "line 1, column 2: '1,234' is ambiguous: it may mean 1.234 or 1234. Set decimal"),
    ('0.5,"1,234"', "'1,234' is ambiguous"),
    ("0,5;1.234", "'1.234' is ambiguous"),
    ("1;1.234", "'1.234' is ambiguous"),
    ("time,value\n0,5,1,5", "line 2 has 4 cells, and the header has 2"),
    ("0.5,1.5x\n1,2", "line 1, column 2: '1.5x' is not a number"),
    (CLEAN + "1,NaN,1", "line 4, column 'value': numbers must be finite"),
    (CLEAN + "1,1e999,1", "numbers must be finite, not '1e999'"),
    (CLEAN + "1,,1", "line 4, column 'value': the cell is empty"),
    (CLEAN + "#N/A,1,1", "'#N/A' is not a number"),
    (CLEAN + "Total,1,1", "'Total' is not a number"),
    (CLEAN + "-1,1,1", "a time must be zero or more, not -1"),
    (CLEAN + "1,1,-1", "a standard error must be zero or more"),
    ('time,value,note\n1,2,"open\n2,3,\n3,4,', "line 2: a quotation mark is never closed"),
    ("time,x,y\n1,2,3", "cannot tell the columns"),
    ("time,value,spread\n1,2,3", "cannot tell the columns"),
    ("time value standard error\n1 2 3", "has 4 words, over 3 columns"),
    ("time,t,value\n1,2,3", "both mean time"),
    ("time,value\n1,–2".encode("cp1252"), "byte 0x96 is not UTF-8"),
    (workbook(a=[[1, 2], ["=A1+1", "=B1"]]), "row 2, column 1: the formula '=A1+1' has no stored"),
    (workbook(a=[HEADER, [1, True, 1]]), "row 2, column 'value': 'True' is not a number"),
    (SAME["workbook"][:-40], "damaged or cut short"),
    (edited_sheet(b"</sheetData>", b""), "the workbook is damaged"),
    (edited_sheet(b'<row r="3"', b'<row r="999999999999"'), "limit of 1,048,576 rows"),
    (b"\xd0\xcf\x11\xe0" + bytes(50), "an .xls or password-protected workbook"),
    (pickle.dumps(ROWS), "a pickle, which is never loaded"),
    (npy(np.array(ROWS, dtype=object)), "pickled Python objects"),
    (npz(a=np.array(ROWS, dtype=object)), "pickled Python objects"),
    (npy(ROWS).replace(b"(2, 3), }" + b" " * 11, b"(200000000000, 3), }"), "too short"),
    (npy(np.ones((2, 2, 2))), "not shape (2, 2, 2)"),
    (npy([[1, 1j]]), "no rows of numbers"),
    ("1,2\n" * (MAX_ROWS + 1), "limit of 1,048,576 rows"),
    ("1," * (MAX_CELLS + 1), "limit of 5,000,000 cells"),
]


@pytest.mark.parametrize(("content", "message"), WRONG, ids=[message for _, message in WRONG])
def test_messages_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(plk.ProblemError, match=rf"data: .*{re.escape(message)}"):
        read(content)


def test_sizes_are_refused_before_the_content_is_read(read, tmp_path):
    with pytest.raises(plk.ProblemError, match="unpacked, the file is over the limit of 64 MiB"):
        read(edited_sheet(b"<sheetData>", b"<sheetData>" + b" " * MAX_TEXT_BYTES))
    with (tmp_path / "large").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(plk.ProblemError, match="over the limit of 256 MiB"):
        read_series(tmp_path / "large")


@pytest.mark.parametrize("gap", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("names", [("1", "2"), ("7", "3"), ("first run", "b")])
def test_the_default_layout_of_rs_write_table(tmp_path, gap, names):
    rows = [['"time"', '"value"'], [f'"{names[0]}"', "0.5", "1e-04"], [f'"{names[1]}"', "1", "-2"]]
    (path := tmp_path / "r.txt").write_text("".join(gap.join(row) + "\n" for row in rows))
    times, values, errors = plk.read_series(path)
    assert (times.tolist(), values.tolist(), errors) == ([0.5, 1], [1e-4, -2], None)


@pytest.mark.parametrize(
    "text", ['"time" "value"\n1 0.5 0.1\n2 0.6 0.1', '"time","value"\n"1","0.5","0.1"']
)
def test_a_short_header_without_rs_quotes_is_still_refused(tmp_path, text):
    (path := tmp_path / "r.txt").write_text(text)
    with pytest.raises(plk.ProblemError, match="header"):
        plk.read_series(path)
