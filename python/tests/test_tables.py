import datetime

import pandas
import polars
import pyarrow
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
        ([datetime.date.today()], "type"),
        (pyarrow.array([2**63], pyarrow.uint64()), "fit"),
    ]:
        with pytest.raises(tertium.InputError, match=f"column `c` .*{cause}"):
            copied(pyarrow.table({"c": column}))
