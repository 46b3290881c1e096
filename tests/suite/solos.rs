//! Many rules on little data are left to one worker, and no other work is.

use crate::support::process::Scratch;

/// `p{rules}` has what `p0` has, if `rules` is even.
fn chain(rules: usize) -> String {
    let rule = |number: usize| format!("p{}(Y) :- p{number}(X), e(X,Y).\n", number + 1);
    String::from_iter((0..rules).map(rule)) + "p0(1). e(1,2). e(2,1).\n"
}

fn stats(scratch: &Scratch, flags: &str, expected: &str) -> serde_json::Value {
    assert_eq!(scratch.run(&format!("tertium run p.lp --count --stats stats.json {flags}")).clean(), expected);
    serde_json::from_str(&scratch.read("stats.json")).unwrap()
}

#[test]
fn more_small_components_send_no_more_bytes_and_each_is_reported() {
    let scratch = Scratch::new();
    let [few, many] = [100, 1000].map(|rules| {
        scratch.write("p.lp", format!("{} #show p{rules}/1.", chain(rules)));
        let stats = stats(&scratch, "--processes 2 -j2", &format!("p{rules}/1: 1 true, 0 undefined\n"));
        assert_eq!(stats["components"].as_array().unwrap().len(), rules);
        stats["processes"][1]["sent_bytes"].as_u64().unwrap()
    });
    assert!(many < 2 * few, "{many} against {few}");
}

#[test]
fn much_work_on_small_inputs_is_still_divided() {
    let scratch = Scratch::new();
    for (rules, count, is_divided) in [
        ("r(X,X,0) :- n(X).", 100, false),
        ("r(X,Y,Z) :- n(X), n(Y), n(Z).", 1_000_000, true),
        ("r(X,Y,Z) :- n(X), n(Y), n(Z), (X*Y*Z) mod 1000 = 0, X+Y+Z < 80.", few_results(), true),
        ("r(X,X,0) :- n(X). r(X,Y,N+1) :- r(X,_,N), n(Y), N < 30.", 100 + 30 * 100 * 100, true),
    ] {
        scratch.write("p.lp", format!("{} m(1..100). n(X) :- m(X), p100(_). {rules} #show r/3.", chain(100)));
        let stats = stats(&scratch, "-j3", &format!("r/3: {count} true, 0 undefined\n"));
        assert_eq!(have_others_worked(&stats), is_divided, "{rules}");
    }
}

/// The pairs fit the credit of so many rules, and the results are few. Only the matches are many.
#[test]
fn so_are_lookups_that_drop_their_matches() {
    let scratch = Scratch::new();
    let pairs = "m(1..300). n(X) :- m(X), p1000(_). t(X,Y) :- n(X), n(Y), X != Y.";
    for (rule, count, is_divided) in [
        ("r(X,X) :- t(X,1).", 299, false),
        ("r(X,Z) :- t(X,Y), t(Y,Z).", 90_000, true),
        ("r(X,Y) :- t(X,Y), t(Y,Z), t(Z,X).", 89_700, true),
    ] {
        scratch.write("p.lp", format!("{} {pairs} {rule} #show r/2.", chain(1000)));
        let stats = stats(&scratch, "-j3", &format!("r/2: {count} true, 0 undefined\n"));
        assert_eq!(have_others_worked(&stats), is_divided, "{rule}");
    }
}

fn have_others_worked(stats: &serde_json::Value) -> bool {
    stats["processes"][0]["workers"].as_array().unwrap()[1..].iter().any(|worker| worker["rows"] != 0)
}

fn few_results() -> usize {
    let triples = (1..80).flat_map(|x| (1..80).flat_map(move |y| (1..80).map(move |z| [x, y, z])));
    triples.filter(|[x, y, z]| x * y * z % 1000 == 0 && x + y + z < 80).count()
}

#[test]
fn a_solo_warns_and_fails_as_all_workers_would() {
    let scratch = Scratch::new();
    for (rules, code, message) in [
        (":- p100(X).", 1, "this constraint is violated for X = 1"),
        ("u :- not u. :- p100(X), u.", 0, "this constraint may be violated"),
        ("r(9 / (X-1)) :- p100(X). #show r/1.", 0, "by zero"),
    ] {
        scratch.write("p.lp", format!("{} {rules} #show p100/1.", chain(100)));
        let [one, solo] = ["-j1", "--processes 2 -j2"].map(|flags| scratch.run(&format!("tertium run p.lp {flags}")));
        assert_eq!(solo.err, one.err);
        assert_eq!(solo.says(code, &[message]), one.says(code, &[message]));
    }
}
