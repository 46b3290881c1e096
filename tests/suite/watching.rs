//! Live models against the oracle, and the `watch` protocol.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};

use tertium::{Change, ErrorKind, Facts, Options, Program, Strategy, Truth};

use crate::support::generator::{
    Generator, generate_any, generate_filtered, generate_labelled, generate_multiplied, generate_polygonal,
};
use crate::support::oracle::{Model, changes, well_founded_model};
use crate::support::process::{GAME, Scratch};
use crate::support::{TUNINGS, options, seeds};

fn printed(changes: Vec<Change>) -> String {
    changes.iter().map(|Change { atom, from, to }| format!("{atom}: {from} -> {to}\n")).collect()
}

/// Compares ten random commits with the oracle, and returns the kinds of their changes.
fn checked_commits(seed: u64, mut generator: Generator, options: &Options) -> BTreeSet<(Truth, Truth)> {
    let text = generator.program.to_string();
    let mut model = well_founded_model(&generator.program);
    let live = Program::parse(&text).unwrap().watch(&Facts::new(), options);
    let mut live = live.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    assert_eq!(printed(live.changes().unwrap()), changes(&Model::default(), &model), "seed {seed}:\n{text}");
    let mut transitions = BTreeSet::new();
    for commit in 1..=10 {
        for (truth, fact) in generator.transaction() {
            live.set(&fact.to_string().parse().unwrap(), serde_json::from_value(truth.into()).unwrap()).unwrap();
        }
        let before = std::mem::replace(&mut model, well_founded_model(&generator.program));
        let changed = live.commit().unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        transitions.extend(changed.iter().map(|change| (change.from, change.to)));
        assert_eq!(printed(changed), changes(&before, &model), "seed {seed}, commit {commit}:\n{}", generator.program);
        let fact = model.possible.iter().nth(commit).cloned().unwrap_or_else(|| generator.any_fact());
        let value = live.value(&fact.to_string().parse().unwrap()).ok().map(|value| value.to_string());
        assert_eq!(value.as_deref(), generator.program.shows(&fact.name).then(|| model.truth(&fact)));
    }
    transitions
}

#[test]
fn every_commit_agrees_with_the_oracle() {
    let mut transitions = BTreeSet::new();
    for seed in seeds(200) {
        let generator = match seed % 10 {
            4 | 9 => generate_filtered(seed),
            5 => generate_labelled(seed, true),
            _ => generate_any(seed),
        };
        let strategy = if seed % 7 == 0 { Strategy::Nested } else { Strategy::Auto };
        let options = options(1 + seed as usize / 2 % 3, strategy, TUNINGS[[0, 7, 1, 8, 5, 6, 1][seed as usize % 7]].1);
        transitions.extend(checked_commits(seed, generator, &options));
    }
    assert_eq!(transitions.len(), 6);
}

#[test]
fn commits_through_delta_plans_agree_with_the_oracle() {
    let tunings = [
        TUNINGS[1].1,
        TUNINGS[6].1,
        TUNINGS[7].1,
        "{}",
        r#"{"kept_ratio":0,"delta_percent":9999999,"commit_steps":999999}"#,
    ];
    for seed in seeds(60) {
        let options = options(1 + seed as usize % 3, Strategy::Auto, tunings[seed as usize % 5]);
        checked_commits(seed, [generate_polygonal, generate_multiplied][seed as usize % 2](seed), &options);
    }
}

#[test]
fn three_processes_agree_with_the_oracle() {
    let scratch = Scratch::new();
    for seed in seeds(24) {
        let mut generator = match seed % 5 {
            3 => generate_multiplied(seed),
            4 => generate_filtered(seed),
            _ => generate_any(seed),
        };
        scratch.write("p.lp", generator.program.to_string());
        let (mut model, mut input) = (well_founded_model(&generator.program), String::new());
        let mut expected = changes(&Model::default(), &model) + "% commit 0\n";
        for commit in 1..=6 {
            input.extend(generator.transaction().iter().map(|(truth, fact)| match *truth {
                "true" => format!("+{fact}.\n"),
                "false" => format!("-{fact}.\n"),
                _ => format!("+{fact} :- undefined.\n"),
            }));
            input += "commit.\n";
            let before = std::mem::replace(&mut model, well_founded_model(&generator.program));
            expected += &format!("{}% commit {commit}\n", changes(&before, &model));
        }
        let (tuning, workers) =
            [(TUNINGS[0].1, 1), (TUNINGS[5].1, 2), (TUNINGS[8].1, 1), (TUNINGS[6].1, 2)][seed as usize % 4];
        let command = format!("TERTIUM_TUNING='{tuning}' tertium watch p.lp --processes 3 -j{workers}");
        assert_eq!(scratch.run_with_input(&command, &input).says(0, &[]), expected, "seed {seed}");
    }
}

#[test]
fn a_loop_falls_with_its_only_outside_support() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "on(X) :- seed(X). on(Y) :- on(X), link(X,Y). link(a,b). link(b,a). seed(a).");
    let out = scratch.run_with_input("tertium watch p.lp", "-seed(a).\ncommit.\n").clean();
    assert_eq!(
        out,
        "on(a): false -> true\non(b): false -> true\n% commit 0\non(a): true -> false\non(b): true -> false\n% commit 1\n"
    );
}

#[test]
fn a_bad_line_rejects_its_whole_transaction() {
    let scratch = Scratch::new();
    scratch.write("p.lp", GAME);
    let input = "+move(1,2).\n+move(3,X).\ncommit.\n+mvoe(1,2).\ncommit.\n+move(7,8)\ncommit.\nhello\ncommit.\n% fine\n+move(5,\"é%\").\r\n+move(5,\"é%\").\n-move(9,9).\ncommit.\n+move(6,7).\n";
    let parts =
        ["<stdin>:2", "variable `X`", "did you mean `move/2`", "no full stop", "<stdin>:8", "ended without `commit.`"];
    let out = scratch.run_with_input("tertium watch p.lp", input).says(0, &parts);
    assert_eq!(out, "% commit 0\n% rejected\n% rejected\n% rejected\n% rejected\nwin(5): false -> true\n% commit 1\n");
}

#[test]
fn each_commit_is_answered_before_the_next_is_read() {
    let scratch = Scratch::new();
    scratch.write("p.lp", GAME);
    let mut running = scratch.start("tertium watch p.lp --format jsonl");
    let (mut input, mut lines) =
        (running.0.stdin.take().unwrap(), BufReader::new(running.0.stdout.take().unwrap()).lines().map(Result::unwrap));
    assert_eq!(lines.next().unwrap(), r#"{"commit":0}"#);
    writeln!(input, "+move(a,a).\ncommit.").unwrap();
    assert_eq!(lines.next().unwrap(), r#"{"predicate":"win","arguments":["a"],"from":"false","to":"undefined"}"#);
    assert_eq!(lines.next().unwrap(), r#"{"commit":1}"#);
    drop(input);
    running.finish().clean();
}

#[test]
fn a_commit_that_leaves_an_aggregate_without_a_value_is_undone() {
    let program = Program::parse(&format!("{GAME} move(1,2). winners(N) :- N = #count{{ X : win(X) }}.")).unwrap();
    let mut live = program.watch(&Facts::new(), &options(2, Strategy::Auto, "{}")).unwrap();
    live.insert(&"move(3,3)".parse().unwrap()).unwrap();
    live.insert(&"move(4,5)".parse().unwrap()).unwrap();
    let error = live.commit().unwrap_err();
    assert!(error.kind() == ErrorKind::Input && error.to_string().contains("undefined atom `win(3)`"), "{error}");
    assert_eq!(live.value(&"win(4)".parse().unwrap()).unwrap(), Truth::False);
    live.insert(&"move(6,7)".parse().unwrap()).unwrap();
    assert_eq!(
        printed(live.commit().unwrap()),
        "win(6): false -> true\nwinners(1): true -> false\nwinners(2): false -> true\n"
    );
}
