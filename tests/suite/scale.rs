//! Programs that are deep, wide or long, at default thresholds.

use tertium::{Facts, Strategy};

use crate::support::process::{GAME, Scratch};
use crate::support::rules::joined;
use crate::support::{options, solve, solve_with};

/// As written, each of these has a hundred billion instances or more.
#[test]
fn the_greatest_of_many_values_by_negation() {
    let scratch = Scratch::new();
    let rules = "beaten(X) :- v(X), v(Y), X < Y.  top(X) :- v(X), not beaten(X).  #show top/1.";
    for (value, top) in [("N", "500000"), ("N / 4.0 - 0.1", "124999.9"), ("@concat(n,N)", "n99999"), ("f(-N)", "f(-1)")]
    {
        scratch.write("p.lp", format!("v(X) :- N = 1..500000, X = {value}. {rules}"));
        for flags in ["-j1", "-j3", "-j2 --processes 2"] {
            let printed = scratch.run(&format!("tertium run p.lp {flags} --timeout 100s")).clean();
            assert_eq!(printed, format!("top({top}).\n"), "{flags}");
        }
    }
}

#[test]
fn extremes_are_sought_only_where_a_key_of_two_columns_has_many_rows() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "via(X,Z) :- trip(X,Y,T), trip(Y,Z,U), T < U.");
    for (places, is_one_way, are_sought) in [(1000, false, false), (30, false, true), (100, true, true)] {
        let mut random = fastrand::Rng::with_seed(1);
        let trip = |time: usize| {
            let from = random.usize(..places);
            let to = if is_one_way { from + 1 } else { random.usize(..places) };
            format!("{from},{to},{time}\n")
        };
        scratch.write("trip.csv", String::from_iter((0..20_000).map(trip)));
        let [usual, without] = ["{}", r#"{"extreme_ratio":99999}"#].map(|tuning| {
            let command = format!("TERTIUM_TUNING='{tuning}' tertium run p.lp -i trip=trip.csv -j1 --stats stats.json");
            let model = scratch.run(&command).clean();
            let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
            (model, stats["processes"][0]["workers"][0]["rows"].clone())
        });
        assert!(usual.0 == without.0);
        assert_eq!(usual.1 != without.1, are_sought, "{places} places");
    }
}

#[test]
fn a_recursion_of_more_than_seventy_thousand_steps() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "n(0). n(X + 1) :- n(X), X < 70001.");
    // The second and third keep every round in the dataflow, whose counters must not stop at 16 bits.
    for line in [
        "tertium run p.lp -j2",
        "TERTIUM_TUNING='{\"thin_rows\":0,\"epoch_rounds\":100000}' tertium run p.lp -j1",
        "tertium run p.lp -j1 --strategy nested",
    ] {
        assert_eq!(scratch.run(&format!("{line} --count")).clean(), "n/1: 70002 true, 0 undefined\n", "{line}");
    }
}

#[test]
fn an_alternation_of_more_than_seventy_thousand_rounds() {
    let scratch = Scratch::new();
    scratch.write("p.lp", GAME).run("tertium gen chain --n 150000 -o facts/move.csv").clean();
    for flags in ["-j2", "--processes 2"] {
        assert_eq!(
            scratch.run(&format!("tertium run p.lp -F facts --count {flags}")).clean(),
            "win/1: 75000 true, 0 undefined\n"
        );
    }
}

#[test]
fn arity_64() {
    let (values, variables) = (
        |first: usize| joined((first..64).chain(0..first), ","),
        |first: usize| joined((first..64).chain(0..first).map(|at| format!("X{at}")), ","),
    );
    let text = format!(
        "p({}). p({}) :- p({}). q({2}) :- p({2}), not q({1}), X0 < 3. #show q/64.",
        values(0),
        variables(1),
        variables(0)
    );
    for strategy in [Strategy::Auto, Strategy::Nested, Strategy::Naive] {
        let printed = solve_with(&text, &Facts::new(), &options(2, strategy, "{}")).unwrap();
        assert_eq!(printed, format!("q({}).\nq({}).\n", values(0), values(2)));
    }
}

#[test]
fn two_thousand_rules() {
    let rules: String = (0..2000).map(|rule| format!("p{}(Y) :- e(X,Y), not p{rule}(X).\n", rule + 1)).collect();
    assert_eq!(solve(&format!("{rules} p0(1). e(1,2). e(2,1). #show p2000/1.")), "p2000(1).\n");
    assert_eq!(
        solve(&format!("{rules} p0(1). e(1,2). e(2,1). p0(X) :- p2000(X). #show p2000/1.")),
        "p2000(1).\np2000(2) :- undefined.\n"
    );
}

#[test]
fn the_known_answers_hold_across_many_pages() {
    let scratch = Scratch::new();
    let closure = concat!(env!("CARGO_MANIFEST_DIR"), "/programs/closure-with-negation/program.lp");
    scratch
        .write("p.lp", GAME)
        .run("tertium gen tree --n 500000 -o tree/move.csv && tertium gen chain --n 100000 --k 20000 -o chain/b.csv")
        .clean();
    for flags in ["-j1", "-j3", "--processes 3", "--strategy naive", "--strategy nested"] {
        assert_eq!(
            scratch.run(&format!("tertium run p.lp -F tree --count {flags}")).clean(),
            "win/1: 333336 true, 0 undefined\n"
        );
        let counts = "par/2: 100000 true, 0 undefined\nq/2: 40000 true, 0 undefined\ntc/2: 300000 true, 0 undefined\n";
        assert_eq!(scratch.run(&format!("tertium run '{closure}' -F chain --count {flags}")).clean(), counts);
    }
}

#[test]
fn no_order_of_a_body_forms_a_cross_product() {
    let scratch = Scratch::new();
    scratch.run("tertium gen chain --n 300000 -o facts/e.csv && seq 300000 > facts/n.csv").clean();
    for body in ["n(X), n(Y), e(X,Y)", "n(Y), e(X,Y), n(X)", "n(X), n(Y), Y = X + 1"] {
        scratch.write("p.lp", format!("r(X,Y) :- {body}. unused(X,Y) :- e(X,_), e(_,Y). #show r/2."));
        let plan = scratch.run("tertium check p.lp -F facts --plan").clean();
        assert!(plan.contains("join n(") && !plan.contains("cross product") && !plan.contains("unused"), "{plan}");
        assert_eq!(scratch.run("tertium run p.lp -F facts --count").clean(), "r/2: 299999 true, 0 undefined\n");
    }
}
