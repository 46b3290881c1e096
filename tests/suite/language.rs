//! The regression cases in every mode, and what they cannot express.

use crate::support::process::Scratch;
use crate::support::{TUNINGS, solve};

fn cases_pass(tuning: &str, flags: &str) {
    let root = env!("CARGO_MANIFEST_DIR");
    let report = Scratch::new()
        .run(&format!("TERTIUM_TUNING='{tuning}' tertium test '{root}/datasets' '{root}/programs' {flags}"))
        .clean();
    assert!(report.ends_with(" passed, 0 failed\n"), "{report}");
}

#[test]
fn the_cases_pass_on_one_and_three_workers() {
    cases_pass("{}", "-j1");
    cases_pass("{}", "-j3");
}

#[test]
fn the_cases_pass_under_every_strategy() {
    cases_pass("{}", "-j2 --strategy nested");
    cases_pass("{}", "-j2 --strategy naive");
}

#[test]
fn the_cases_pass_with_files_cut_into_tiny_blocks() {
    cases_pass(TUNINGS[5].1, "-j3");
}

#[test]
fn the_cases_pass_on_three_processes() {
    cases_pass("{}", "--processes 3");
    cases_pass(TUNINGS[5].1, "--processes 3");
}

#[test]
fn nothing_wraps_at_the_ends_of_the_integers() {
    let least = "m(-9223372036854775808).";
    assert_eq!(
        solve(&format!(
            "{least} p(Y) :- m(X), Y = -X. p(Y) :- m(X), Y = abs(X). p(Y) :- m(X), Y = X / -1. p(Y) :- m(X), Y = X - 1."
        )),
        ""
    );
    assert_eq!(solve(&format!("{least} p(Y) :- m(X), Y = X mod -1.")), "p(0).\n");
    assert_eq!(solve("p(Y) :- Y = 1e308 * 10."), "");
}

#[test]
fn counting_crosses_the_edges_of_the_inline_integers() {
    let up = "n(2147483646). n(X + 1) :- n(X), X < 2147483649.";
    assert_eq!(solve(up), "n(2147483646).\nn(2147483647).\nn(2147483648).\nn(2147483649).\n");
    assert_eq!(solve("n(-134217728). n(X - 1) :- n(X), X > -134217729."), "n(-134217729).\nn(-134217728).\n");
}

#[test]
fn keywords_are_ordinary_values() {
    let facts = "p(abs).\np(is).\np(mod).\np(not).\np(true).\np(undefined).\n";
    assert_eq!(solve(&format!("{facts}#show p/1.")), facts);
}

#[test]
fn a_named_wildcard_is_one_only_if_it_stands_once() {
    assert_eq!(solve("n(1). n(2). e(1,5). p(X) :- n(X), not e(X,_Any)."), "p(2).\n");
    assert_eq!(solve("e(1,1). e(1,2). f(2). p(X) :- e(X,_Y), not f(_Y), not e(2,_)."), "p(1).\n");
}

#[test]
fn numbers_of_every_kind_print_in_order() {
    let values = [
        "-1.0e30",
        "-134217729",
        "-134217728",
        "-134217727.5",
        "-0.5",
        "0",
        "0.25",
        "0.5",
        "1",
        "2147483647",
        "2147483647.5",
        "2147483648",
        "a",
        "b",
    ];
    for skipped in 0..values.len() {
        let facts: Vec<String> = values.iter().skip(skipped).map(|value| format!("p({value}).\n")).collect();
        assert_eq!(solve(&format!("{}#show p/1.", facts.iter().rev().cloned().collect::<String>())), facts.concat());
    }
}
