import datetime
import decimal
import warnings

import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest

import tertium

GAME = "win(X) :- move(X,Y), not win(Y)."
COLUMNS = {"source": [1, 2, 3], "target": [2, 1, 4]}


def copied(table, **options):
    return tertium.solve("q(X) :- p(X).", {"p": table}, **options)


@pytest.mark.parametrize("make", [pandas.DataFrame, polars.DataFrame, polars.LazyFrame, pyarrow.table])
def test_tables_in_and_out(make):
    table = tertium.solve(GAME, {"move": make(COLUMNS)}).table("win")
    expected = {"arg1": [1, 2, 3], "truth": ["undefined", "undefined", "true"]}
    assert len(table) == 3
    assert pyarrow.table(table).to_pydict() == table.to_polars().to_dict(as_series=False) == expected
    assert table.to_pandas().to_dict("list") == expected


def test_a_pandas_index_is_data_only_if_it_has_a_name():
    frame = pandas.DataFrame(COLUMNS).iloc[[2, 0, 1]]
    for table in [frame, frame.set_index("source")]:
        assert tertium.solve(GAME, {"move": table}, strict=True).true("win") == [(3,)]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        (pyarrow.array([7, 200], pyarrow.uint8()), [7, 200]),
        (pyarrow.array([0.1, 2], pyarrow.float32()), [0.1, 2]),
        (pyarrow.array(["b", "1"], pyarrow.large_string()), ["1", "b"]),
        (pyarrow.array(["b", "a", "b"]).dictionary_encode(), ["a", "b"]),
        (pyarrow.array([True]), ["true"]),
        (pyarrow.chunked_array([range(70_000), range(70_000, 70_005)]).slice(3), list(range(3, 70_005))),
    ],
)
def test_column_types(column, values):
    model = copied(pyarrow.table({"c": column}))
    assert model.true("q") == [(value,) for value in values]
    assert model.table("q").to_pyarrow()["arg1"].to_pylist() == values


def test_series_and_mixed_columns():
    assert copied(polars.Series(["a"])).true("q") == copied(pandas.Series(["a"])).true("q") == [("a",)]
    assert copied([1, 2.5, "a"]).table("q").to_pyarrow()["arg1"].to_pylist() == ["1", "2.5", "a"]


def test_nulls_and_unfit_columns():
    assert copied(pyarrow.table({"c": [1, None]}), skip_nulls=True).true("q") == [(1,)]
    for column, cause in [
        ([1, None], "null"),
        ([float("nan")], "null"),
        ([[1]], "nested"),
        ([datetime.timedelta(1)], "type"),
        (pyarrow.array([2**63], pyarrow.uint64()), "fit"),
    ]:
        with pytest.raises(tertium.InputError, match=f"column `c` .*{cause}"):
            copied(pyarrow.table({"c": column}))


NOON = datetime.datetime(2024, 1, 2, 12)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (pyarrow.array([NOON.date()]), "2024-01-02"),
        (pyarrow.array([NOON], pyarrow.timestamp("s")), "2024-01-02 12:00:00.000000 +00:00"),
        (pyarrow.array([-1], pyarrow.timestamp("ns", "Asia/Tokyo")), "1969-12-31 23:59:59.999999999 +00:00"),
        (pyarrow.array([NOON.replace(year=9999)]), "9999-01-02 12:00:00.000000 +00:00"),
        (pyarrow.array([NOON.time()], pyarrow.time32("ms")), "12:00:00.000000"),
        (pyarrow.array([decimal.Decimal("9007199254740993.00")]), 9007199254740993),
        (pyarrow.array([decimal.Decimal("-0.050")]), -0.05),
        (pyarrow.array([123456792.0], pyarrow.float32()), 123456792),
        (pyarrow.array([b"bytes"]), "bytes"),
    ],
)
@pytest.mark.parametrize("int96", [False, True])
def test_a_table_and_its_parquet_file_have_the_same_values(column, value, int96, tmp_path):
    table = pyarrow.table({"c": column})
    pyarrow.parquet.write_table(table, tmp_path / "p.parquet", use_deprecated_int96_timestamps=int96)
    assert copied(table).true("q") == copied(tmp_path / "p.parquet").true("q") == [(value,)]


def test_quoting(tmp_path):
    (tmp_path / "p.facts").write_text('"a"\n')
    assert copied(tmp_path / "p.facts", quoting="none").true("q") == [('"a"',)]


def test_a_column_of_numbers_and_texts_is_read_as_its_csv_would_be(tmp_path):
    frame = pandas.DataFrame({"x": [1, "a", 2.5, "7", "007", 2**70], "y": ["b", 2, 3, 4, "1e2", "c"], "z": range(6)})
    frame.to_csv(tmp_path / "p.csv", index=False, header=False)
    program = "#show p/3."
    with warnings.catch_warnings(action="ignore"):
        expected = tertium.solve(program, {"p": tmp_path / "p.csv"}, header=False).true("p")
    assert tertium.solve(program, {"p": frame}).true("p") == expected
    assert (7, 4, 3) in expected
    gaps = pandas.DataFrame({"x": [1, "a", None]})
    assert tertium.solve("#show p/1.", {"p": gaps}, skip_nulls=True).true("p") == [(1,), ("a",)]
    with pytest.raises(tertium.InputError):
        tertium.solve("#show p/1.", {"p": gaps})


def test_plain_tuples_and_other_rows_make_one_relation():
    rows = [(1, "a"), (2, 2.5), [3, "b"], (4, True), (5, "é"), *((number, 0) for number in range(6, 70_000))]
    found = tertium.solve("#show p/2.", {"p": rows}).true("p")
    assert found[:5] == [(1, "a"), (2, 2.5), (3, "b"), (4, "true"), (5, "é")]
    assert found[5:] == rows[5:]
