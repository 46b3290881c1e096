//! `run`, `check`, `gen` and `test`, as scripts use them.

use crate::support::process::{GAME, Scratch, wait_until};

const MODEL: &str = "win(1) :- undefined.\nwin(2) :- undefined.\nwin(3).\nwin(\"=a b\").\n";
const COUNTS: &str = "win/1: 2 true, 2 undefined\n";
pub const ENDLESS: &str = "win(0). win(X + 1) :- win(X).";

fn game() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("p.lp", GAME).write("facts/move.csv", "1,2\n2,1\n3,4\n=a b,4\n");
    scratch
}

#[test]
fn counts_queries_and_shown_predicates() {
    let scratch = game();
    let run = |flags: &str| scratch.run(&format!("tertium run p.lp -F facts {flags}")).clean();
    assert_eq!((run("").as_str(), run("--count").as_str()), (MODEL, COUNTS));
    assert_eq!(
        ["1", "3", "4", "unseen"].map(|node| run(&format!("--query 'win({node})'"))),
        ["undefined\n", "true\n", "false\n", "false\n"]
    );
    assert_eq!(run("--query 'move(X,4)'"), "move(3,4).\nmove(\"=a b\",4).\n");
    assert_eq!(run("--query 'move(X,X)'"), "");
    assert_eq!(run("--show move --show win/1 --count"), format!("move/2: 4 true, 0 undefined\n{COUNTS}"));
    assert_eq!(run("--query 'win(3)' --processes 2"), "true\n");
    assert_eq!(
        run("--query 'move(3,_)' --format jsonl"),
        "{\"predicate\":\"move\",\"arguments\":[3,4],\"truth\":\"true\"}\n"
    );
    assert_eq!(run("--query 'move(3,_)' --format csv"), "move,true,3,4\n");
    scratch.run("tertium run p.lp -F facts --show wim").says(1, &["did you mean `win/1`"]);
}

#[test]
fn a_directory_gets_both_files_and_feeds_the_next_run() {
    let scratch = game();
    assert_eq!(scratch.run("tertium run p.lp -F facts -D out -j1").clean(), COUNTS);
    assert_eq!(scratch.list("out"), ["win.csv", "win.undefined.csv"]);
    assert_eq!(
        (scratch.read("out/win.csv").as_str(), scratch.read("out/win.undefined.csv").as_str()),
        ("3\n=a b\n", "1\n2\n")
    );
    assert_eq!(scratch.write("next.lp", "#show win/1.").run("tertium run next.lp -F out").clean(), MODEL);
    scratch.run("tertium run p.lp -F facts -D sheet -j1 --spreadsheet").clean();
    assert_eq!(scratch.read("sheet/win.csv"), "3\n\"'=a b\"\n");
    scratch
        .write("two.lp", "p(1). p(1,2). p(\"12\"). #show p/1. #show p/2.")
        .run("tertium run two.lp -D two")
        .says(0, &["spelled like numbers"]);
    assert_eq!(scratch.list("two"), ["p.1.csv", "p.1.undefined.csv", "p.2.csv", "p.2.undefined.csv"]);
}

#[test]
fn a_failed_run_leaves_the_earlier_results() {
    let scratch = game();
    scratch.run("tertium run p.lp -F facts -D out").clean();
    let earlier = (scratch.list("out"), scratch.read("out/win.csv"));
    let is_unchanged = || assert_eq!((scratch.list("out"), scratch.read("out/win.csv")), earlier);
    scratch.write("endless.lp", ENDLESS).write("large.lp", "win(1..100000). #show win/1.");

    let running = scratch.start("exec tertium run endless.lp -D out");
    wait_until(|| scratch.list("out").len() > 2);
    running.signal("INT");
    running.finish().says(3, &["interrupted"]);
    is_unchanged();

    let panicked = scratch.run("TERTIUM_TUNING='{\"panic_worker\":1}' tertium run large.lp -D out -j3");
    assert_eq!(
        (panicked.code, panicked.err.as_str()),
        (Some(3), "error: a worker panicked: the tuning asks for a panic\n")
    );
    is_unchanged();

    // A limit on the size of files stands in for a full disk.
    scratch.run("trap '' XFSZ; ulimit -f 8; tertium run large.lp -D out").says(3, &["cannot write out/win.csv"]);
    is_unchanged();
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_one_is_not() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "n(1..500000). #show n/1.");
    assert_eq!(scratch.run("tertium run p.lp | head -1").clean(), "n(1).\n");
    assert_eq!(scratch.run("tertium run p.lp --processes 2 | head -1").clean(), "n(1).\n");
    assert_eq!(scratch.run("tertium gen cycle --n 1000000000000 | head -1").clean(), "1,2\n");
    for line in ["run p.lp", "run p.lp --count", "gen tree --n 3"] {
        scratch.run(&format!("tertium {line} > /dev/full")).says(3, &["No space left"]);
    }
}

#[test]
fn bad_usage_exits_with_2() {
    let scratch = game();
    for line in [
        "",
        "run",
        "run p.lp -j0",
        "run p.lp --strategy fast",
        "run p.lp --format parquet",
        "run p.lp --memory-limit 5",
        "run p.lp --process 0",
        "run p.lp --encoding klingon",
        "gen tree",
    ] {
        assert_eq!(scratch.run(&format!("tertium {line}")).says(2, &[]), "", "{line}");
    }
}

#[test]
fn stats_report_times_memory_and_components() {
    let scratch = game();
    scratch.run("tertium run p.lp -F facts --stats stats.json").clean();
    let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
    assert!(
        ["loading", "reasoning", "writing"].iter().all(|phase| stats["seconds"][phase].is_f64())
            && stats["peak_memory_bytes"].is_u64()
    );
    let component = &stats["components"][0];
    assert_eq!(
        (&component["predicates"], &component["true"], &component["undefined"]),
        (&"win/1".into(), &2.into(), &2.into())
    );
    assert!(
        component["rounds"].as_u64() >= Some(1) && component["strategy"].as_str().unwrap().starts_with("alternating")
    );
    scratch.run("tertium run p.lp -F facts --stats gone/stats.json").says(3, &["cannot write gone/stats.json"]);
}

#[test]
fn check_reports_without_running() {
    let scratch = game();
    assert_eq!(
        scratch
            .write("endless.lp", ENDLESS)
            .run("tertium check endless.lp && tertium check p.lp -F facts")
            .says(0, &["note: nothing bounds"]),
        ""
    );
    let plan = "component 1 (win/1): alternating\n  win(X)  % p.lp:1\n    scan move(X,Y) [~4 rows]\n    antijoin win(Y) [~4 rows] on Y\n";
    assert_eq!(scratch.run("tertium check p.lp -F facts --plan").clean(), plan);
    let diagnostic =
        "error: unsafe rule: the variable `Y` is not bound\n --> bad.lp:2:5\n  |\n2 | p(X,Y) :- q(X).\n  |     ^\n";
    scratch
        .write("bad.lp", "q(1).\np(X,Y) :- q(X).\n")
        .run("tertium check bad.lp")
        .says(1, &[diagnostic, "help: bind it"]);
}

#[test]
fn generators_print_what_they_promise() {
    let scratch = Scratch::new();
    let generate = |arguments: &str| scratch.run(&format!("tertium gen {arguments}")).clean();
    assert_eq!(generate("cycle --n 3"), "1,2\n2,3\n3,1\n");
    assert_eq!(generate("tree --n 2"), "1,2\n1,3\n2,4\n2,5\n");
    assert_eq!(generate("chain --n 2 --k 5"), "1,6\n2,7\n");
    let random = generate("random --n 500 --nodes 4 --seed 7");
    assert_eq!((random.lines().count(), random.lines().collect::<std::collections::BTreeSet<_>>().len()), (500, 16));
    assert!(
        random.chars().all(|character| "1234,\n".contains(character))
            && random != generate("random --n 500 --nodes 4 --seed 8")
    );
    generate("random --n 500 --nodes 4 --seed 7 -o parts/e.csv.gz --parts 5");
    generate("random --n 500 --nodes 4 --seed 7 -o parts/e.csv.gz --parts 2");
    assert_eq!(scratch.list("parts"), ["e.part-0000.csv.gz", "e.part-0001.csv.gz"]);
    assert_eq!(scratch.run("zcat parts/*").clean(), random);
}

#[test]
fn the_test_command_shows_differences_and_updates() {
    let scratch = Scratch::new();
    scratch
        .write("cases/deep/a/program.lp", "p(1). p(2). #show p/1.")
        .write("cases/deep/a/expected.lp", "p(1).\np(3).\n");
    scratch.write("cases/b/program.lp", "p.").write("cases/b/expected.error", "unsafe\n").write("none/file", "");
    let report = scratch.run("tertium test cases --junit report.xml").says(1, &[]);
    assert!(
        report.contains("missing: p(3).\n      unexpected: p(2).") && report.ends_with("0 passed, 2 failed\n"),
        "{report}"
    );
    assert!(scratch.read("report.xml").contains(r#"tests="2" failures="2""#));
    scratch.run("tertium test cases/deep --update").clean();
    assert_eq!(scratch.read("cases/deep/a/expected.lp"), "p(1).\np(2).\n");
    assert_eq!(scratch.run("tertium test none").says(1, &["no case"]), "0 passed, 0 failed\n");
}

#[test]
fn every_command_has_an_example_and_completions() {
    let scratch = Scratch::new();
    let script = scratch.run("tertium completions bash").clean();
    for command in ["run", "check", "gen", "test", "launch", "watch", "why", "completions"] {
        assert!(
            scratch.run(&format!("tertium {command} --help")).clean().contains("Example") && script.contains(command),
            "{command}"
        );
    }
    assert_eq!(scratch.run("tertium --version").clean(), format!("tertium {}\n", env!("CARGO_PKG_VERSION")));
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let scratch = Scratch::new();
    scratch.write("a\x1b[2J.lp", "p(X) :- /* \x07\u{9b} */ X = 1 / 0.\nq :- p(\"\x1b\").");
    scratch.write("pick.lp", "#input t(other). #show t/1.").write("f/t.csv", "id,\x1b]0;x\x07\n1,2\n");
    scratch.write("case\x1b/program.lp", "").write("case\x1b/expected.lp", "\x1b[2J");
    for line in [
        "run a*.lp",
        "check a*.lp --plan",
        "why q a*.lp",
        "why q a*.lp --format dot",
        "why 'p(1)' a*.lp --format json",
        "run pick.lp -F f --header yes",
        "run gone$'\\e'.lp",
        "test case*",
    ] {
        let shown = scratch.run(&format!("tertium {line} 2>&1")).out;
        assert!(shown.contains("\\u001b"), "{line}: {shown}");
        assert!(!shown.contains(|character: char| character.is_control() && character != '\n'), "{line}: {shown:?}");
    }
}
