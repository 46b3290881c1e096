"""Compound terms, dialects and questions."""

import pytest

import tertium
from tertium import Term, Truth

GAME = "win(X) :- move(X,Y), not win(Y)."


def test_terms_go_in_and_come_out():
    book = Term("book", "Emma", Term.of_list([1815, 1816]))
    model = tertium.solve("first((T,Y), L) :- has(book(T,L)), L = [Y|_].", {"has": [book]})
    [(pair, years)] = model.true("first")
    assert (pair, pair.name, pair.arguments) == (Term("", "Emma", 1815), "", ("Emma", 1815))
    assert (years.members, str(years), book.members) == ((1815, 1816), "[1815,1816]", None)
    assert model.value("first", pair, years) is Truth.TRUE


def test_a_dialect_and_a_query_are_options():
    assert tertium.solve("p(X) :- X is 7/2.", dialect="prolog").true("p") == [(3.5,)]
    assert tertium.solve(GAME, {"move": [(1, 2), (3, 4)]}, query="win(3)").true("win") == [(3,)]
    souffle = ".decl e(x: symbol) .input e .decl r(x: symbol) .output r r(x) :- e(x), x != OTHER."
    assert tertium.solve(souffle, {"e": ["007", "b"]}, defines={"OTHER": '"b"'}).true("r") == [("007",)]


def test_a_live_model_is_asked():
    with tertium.watch(GAME, {"move": [(1, 2), (3, 3)]}) as live:
        assert live.query("win(X)") == [((1,), Truth.TRUE), ((3,), Truth.UNDEFINED)]
        assert live.why("win", 3).truth is Truth.UNDEFINED


def test_a_file_name_is_not_taken_for_a_program():
    with pytest.raises(tertium.InputError, match="Path"):
        tertium.solve("rules.lp")


def test_a_notebook_shows_texts_as_text():
    model = tertium.solve(GAME, {"move": [("<b>", "<b>")]})
    for html in (model._repr_html_(), model.why("win", "<b>")._repr_html_()):
        assert "&lt;b&gt;" in html
        assert "<b>" not in html
        assert "undefined" in html
        assert "mathjax_ignore" in html
        assert html.count("<details") == html.count("</details>")
