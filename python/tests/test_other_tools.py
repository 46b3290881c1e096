"""Aggregates against clingo, and Parquet against DuckDB and pyarrow."""

import os
import random
import subprocess
from pathlib import Path

import clingo
import duckdb
import pyarrow.parquet
import pytest

import tertium

BINARY = os.environ.get("TERTIUM_BINARY", Path(__file__).parents[2] / "target/debug/tertium")

AGGREGATES = """
degree(X,N) :- n(X), N = #count{ Y : e(X,Y,_) }.
weight(X,S) :- n(X), S = #sum{ W,Y : e(X,Y,W), not n(Y) ; W,Y,back : e(Y,X,W) }.
weights(S) :- S = #sum{ W : e(_,_,W) }.
lightest(X,M) :- e(X,_,_), M = #min{ W : e(X,_,W) }.
heaviest(M) :- e(_,_,_), M = #max{ W * 2 : e(_,_,W) }.
rank(X,R) :- degree(X,N), R = #count{ Y : degree(Y,M), M > N }.
between(X) :- n(X), 1 < #count{ Y,W : e(X,Y,W) } <= 3.
all_heavy(X) :- n(X), #min{ W : e(X,_,W) } > 0.
never_heavy(X) :- n(X), #max{ W : e(X,_,W) } != 4.
both(X,A,B) :- n(X), A = #count{ Y : e(X,Y,_) }, B = #count{ Y : e(Y,_,W), W < A }.
reach(1).
reach(Y) :- reach(X), e(X,Y,_), #count{ Z : e(Y,Z,_) } >= 1.
"""


@pytest.mark.parametrize("seed", range(25))
def test_aggregates_agree_with_clingo(seed):
    pick = random.Random(seed).randint
    facts = [f"n({pick(1, 6)})." for _ in range(5)] + [
        f"e({pick(1, 6)},{pick(1, 6)},{pick(-3, 4)})." for _ in range(1 + seed)
    ]
    program = AGGREGATES + " ".join(facts)
    control = clingo.Control(["--warn=none"])
    control.add(program)
    control.ground()
    with control.solve(yield_=True) as models:
        expected = {f"{atom}." for atom in next(iter(models)).symbols(atoms=True) if atom.name not in ("n", "e")}
    assert set(str(tertium.solve(program)).split()) == expected


def test_written_parquet_is_read_by_others(tmp_path):
    (tmp_path / "p.lp").write_text('p(1,2.5,"é,\\n",a). p(9007199254740993,3,"007",7). #show p/4.')
    subprocess.run([BINARY, "run", "p.lp", "-D", "out", "--format", "parquet"], cwd=tmp_path, check=True)
    expected = [(1, 2.5, "é,\n", '"a"'), (9007199254740993, 3.0, "007", "7")]
    assert sorted(duckdb.read_parquet(str(tmp_path / "out/p.parquet")).fetchall()) == expected
    assert (
        sorted(tuple(row.values()) for row in pyarrow.parquet.read_table(tmp_path / "out/p.parquet").to_pylist())
        == expected
    )
    assert pyarrow.parquet.read_table(tmp_path / "out/p.undefined.parquet").num_rows == 0


def test_parquet_by_others_is_read_on_all_workers(tmp_path):
    query = "select i::int, 'n' || i, (i / 4)::decimal(12,2), date '2026-01-02' from range(20000) t(i)"
    duckdb.sql(f"copy ({query}) to '{tmp_path}/p.parquet' (row_group_size 2048)")
    assert pyarrow.parquet.ParquetFile(tmp_path / "p.parquet").num_row_groups > 3
    model = tertium.solve("#show p/4.", tmp_path, workers=3)
    assert model.true("p") == [(i, f"n{i}", i / 4, "2026-01-02") for i in range(20000)]
