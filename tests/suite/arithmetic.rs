//! Decimals, type tests, and what only looks like a date or a block comment.

use crate::support::process::Scratch;
use crate::support::solve;

#[test]
fn an_operand_written_as_a_decimal_makes_the_operation_decimal() {
    for (term, value) in [
        ("7 / 2", "3"),
        ("7 / 2.0", "3.5"),
        ("7 / 2e0", "3.5"),
        ("1.0 * 7 / 2", "3.5"),
        ("@float(7) / 2", "3.5"),
        ("7 / two", "3.5"),
        ("7 / -abs(four / 2)", "-3.5"),
        ("7 / 2 * 1.0", "3"),
        ("(14.5 // 2) / 2", "3"),
        ("-7 // 2", "-3"),
        ("-7 div 2", "-4"),
        ("7 div -2.0", "-4"),
        ("-7 \\ 2", "-1"),
        ("-7 rem 2", "-1"),
        ("-7 mod 2", "1"),
        ("4.0 * 4611686018427387904", "1.8446744073709552e19"),
        ("2.0 * 4611686018427387904", "9.223372036854776e18"),
        ("-9223372036854775807 - 0.5", "-9223372036854775808"),
        ("9007199254740993 + 0.0", "9007199254740993"),
    ] {
        let constants = "#const two = 2.0. #const four = two * 2. #show p/1.";
        for statement in [format!("p({term})."), format!("p(X) :- X = {term}.")] {
            assert_eq!(solve(&format!("{constants} {statement}")), format!("p({value}).\n"), "{statement}");
        }
    }
    assert_eq!(solve("n(7). p(Y) :- Y = X / E, n(X), E is D, 2.0 = D."), "p(3.5).\n");
    assert_eq!(solve("n(3). n(4). p(S / N) :- S = #sum{ 1.0 * X : n(X) }, N = #count{ X : n(X) }."), "p(3.5).\n");
    assert_eq!(solve("n(3). p(S) :- S = #sum{ X / D, a : n(X), D = 2.0 ; X / D, b : n(X), D = 2 }."), "p(2.5).\n");
    assert_eq!(solve("two(2.0). p(7 / X) :- two(X)."), "p(3).\n");
    assert_eq!(Scratch::new().run("echo 'p(7 / n) :- true.' | tertium run - -c n=2.0").clean(), "p(3.5).\n");
}

#[test]
fn a_division_that_truncates_only_some_instances_gets_a_warning() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "part(P / 4) :- price(P).").write("exact.lp", "part(P / 4.0, P // 4) :- price(P).");
    scratch.write("f/price.csv", "10.00\n10.50\n").write("whole/price.csv", "10\n8\n");
    for flags in ["-j1", "-j4", "--processes 4", "--strategy nested"] {
        let printed =
            scratch.run(&format!("tertium run p.lp -F f {flags}")).says(0, &["warning", "p.lp:1", "4.0", "//"]);
        assert_eq!(printed, "part(2).\npart(2.625).\n");
    }
    scratch.run("tertium run p.lp -F whole").clean();
    assert_eq!(scratch.run("tertium run exact.lp -F f").clean(), "part(2.5,2).\npart(2.625,2).\n");
}

#[test]
fn dates_and_block_comments_get_a_warning_where_they_mislead() {
    let scratch = Scratch::new();
    for (text, warning) in [
        ("p(X) :- a(X), %* note *% X > 5,\n X < 9. a(1).", "takes the rest of its line"),
        ("%*\np(1).\n%*%", "ends with its line"),
        ("p(2024-10-15).", "looks like a date"),
        ("p(X) :- X = 15/10/2024.", "looks like a date"),
    ] {
        scratch.write("p.lp", text).run("tertium run p.lp").says(0, &[warning, "p.lp:1"]);
    }
    for text in ["%* note *%\n%****%\n%*****\np(1). %* a *% % b\n%***%", "p(2024 - 10 - 15). p(2024-13-1). p(100-1-1)."]
    {
        scratch.write("p.lp", text).run("tertium run p.lp").clean();
    }
    scratch.write("p.lp", "#show p/1.").write("f/all.lp", "p(1).\n%* and *% p(2).\n");
    scratch.run("tertium run p.lp -F f").says(0, &["all.lp:2", "rest of its line"]);
    for line in ["run p.lp --query 'p(2024-10-15)'", "why 'p(2024-10-15)' p.lp", "watch p.lp <<< '+p(2024-10-15).'"] {
        scratch.run(&format!("tertium {line}")).says(0, &["looks like a date"]);
    }
}

#[test]
fn type_tests_are_built_in() {
    let scratch = Scratch::new();
    let run = |rule: &str| {
        scratch.write("p.lp", format!("v(1). v(2.0). v(2.5). v(a). {rule}")).run("tertium run p.lp").clean()
    };
    for (test, passing) in [
        ("number(X)", "p(1).p(2).p(2.5)."),
        ("integer(X)", "p(1).p(2)."),
        ("float(X)", "p(2.5)."),
        ("atom(X)", "p(a)."),
        ("atomic(X), not number(X)", "p(a)."),
        ("compound(X)", ""),
        ("X > 1, X + 1 < 3.5, number(X), v(X)", "p(2)."),
        ("1 = #count{ Y : v(Y), float(Y), Y > X }, integer(X)", "p(1).p(2)."),
        ("#true atom(X), not #undefined atom(X)", "p(a)."),
    ] {
        assert_eq!(run(&format!("p(X) :- v(X), {test}.")).replace('\n', ""), passing, "{test}");
    }
}

#[test]
fn a_program_or_its_facts_may_claim_the_name_of_a_type_test() {
    let scratch = Scratch::new();
    let rule = "v(1). v(a). p(X) :- v(X), number(X).";
    scratch.write("p.lp", rule).write("f/number.csv", "a\n").write("own.lp", format!("{rule} :- dynamic number/1."));
    assert_eq!(solve(&format!("{rule} number(a).")), "p(a).\n");
    assert_eq!(scratch.run("tertium run p.lp -F f").clean(), "p(a).\n");
    assert!(scratch.run("tertium why 'p(a)' p.lp").clean().contains("number(a) is false"));
    let edit = "+number(a).\ncommit.\n";
    assert!(scratch.run_with_input("tertium watch own.lp", edit).clean().contains("p(a): false -> true"));
    assert!(scratch.run_with_input("tertium watch p.lp", edit).says(0, &["built-in test"]).ends_with("% rejected\n"));
    scratch.write("p.lp", "p(X) :- number(X).").run("tertium run p.lp").says(0, &["no rule, fact or file"]);
}

#[test]
fn check_notes_a_counter_that_nothing_bounds() {
    let scratch = Scratch::new();
    let check = |rule: &str| scratch.write("p.lp", format!("n(0). t(1). {rule}")).run("tertium check p.lp --strict");
    for rule in ["n(X + 1) :- n(X).", "n(Z) :- n(X), Z = Y, Y = 2 * X, not n(X + 5)."] {
        check(rule).says(0, &["note: nothing bounds"]);
    }
    for rule in
        ["n(X + 1) :- n(X), X < 9.", "n(Y) :- n(X), Y = X + 1, t(Y).", "n((X + 1) mod 5) :- n(X).", "m(X + 1) :- n(X)."]
    {
        check(rule).clean();
    }
}
