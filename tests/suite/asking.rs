//! Queries and explanations on a live model.

use tertium::{Cutoff, Facts, Program, Strategy};

use crate::support::generator::generate;
use crate::support::oracle::{Bindings, unify, well_founded_model};
use crate::support::process::{GAME, Scratch};
use crate::support::rules::{Pattern, Term};
use crate::support::{TUNINGS, options, printed, seeds};

#[test]
fn answers_agree_with_the_oracle_after_every_commit() {
    for seed in seeds(80) {
        let mut generator = generate(seed, true);
        let options = options(1 + seed as usize % 3, Strategy::Auto, TUNINGS[[0, 7, 5][seed as usize / 4 % 3]].1);
        let mut live = Program::parse(&generator.program.to_string()).unwrap().watch(&Facts::new(), &options).unwrap();
        for commit in 0..4 {
            for (truth, fact) in generator.transaction() {
                live.set(&fact.to_string().parse().unwrap(), serde_json::from_value(truth.into()).unwrap()).unwrap();
            }
            live.commit().unwrap();
            let mut model = well_founded_model(&generator.program);
            let fact = model.possible.iter().nth(3 * commit).cloned().unwrap_or_else(|| generator.any_fact());
            let why = live.explain(&fact.to_string().parse().unwrap(), Cutoff::default()).unwrap();
            assert_eq!(why.truth().to_string(), model.truth(&fact), "seed {seed}");
            let term = |value: &_| {
                generator.pick(&[Term::Wildcard, Term::Variable("X".to_owned()), Term::Constant(Clone::clone(value))])
            };
            let query = Pattern { terms: fact.values.iter().map(term).collect(), name: fact.name };
            model.possible.retain(|atom| unify(&query, atom, &Bindings::new()).is_some());
            let answers = live.query(&query.to_string()).unwrap();
            assert_eq!(printed(&answers), model.printed(), "seed {seed}: {query}");
        }
    }
}

#[test]
fn watch_answers_of_the_last_commit() {
    let scratch = Scratch::new();
    scratch.write("p.lp", format!("{GAME} move(1,2). move(8,9) :- undefined."));
    let input = "+move(5,6) :- undefined.\n?- win(5).\ncommit.\n?- win(X).\n?- move(X,6).\n?- wim(X).\nwhy win(2).\n";
    let out = scratch.run_with_input("tertium watch p.lp", input).says(0, &["<stdin>:6", "did you mean `win/1`"]);
    let expected = "% commit 0\nfalse\n% done\nmove(5,6): false -> undefined\nwin(5): false -> undefined\n% commit 1\n\
        win(1).\nwin(5) :- undefined.\nwin(8) :- undefined.\n% done\nmove(5,6) :- undefined.\n% done\n% done\nwin(2) is false";
    assert!(out.contains(expected) && out.ends_with("% done\n"), "{out}");
    scratch.write("q.lp", format!("{GAME} move(1,2). move(3,2). move(2,4)."));
    let input = "?- move(X,2).\n-move(1,2).\n+move(7,2).\n+move(7,8).\ncommit.\n?- move(X,2).\n";
    let out = scratch.run_with_input("tertium watch q.lp --processes 2", input).clean();
    assert!(
        out.contains("move(1,2).\nmove(3,2).\n% done") && out.ends_with("move(3,2).\nmove(7,2).\n% done\n"),
        "{out}"
    );
    let out = scratch
        .run_with_input("tertium watch p.lp --processes 2 --format jsonl", "?- win(1).\nwhy win(1).\n")
        .says(0, &["needs one process"]);
    assert!(out.ends_with("{\"truth\":\"true\"}\n{\"done\":true}\n{\"done\":true}\n"), "{out}");
}

#[test]
fn watch_explains_an_atom_that_the_first_possible_set_leaves_out_as_why_does() {
    let scratch = Scratch::new();
    scratch.write(
        "p.lp",
        "a(Y) :- not b(Y), a(X), e(X,Y). a(X) :- not c(Y), e(X,Y).
         b(Y) :- e(X,Y), b(X). b(X) :- e(X,Y), not a(Y).
         c(9). e(0,1). e(1,2). e(2,3).",
    );
    let expected = scratch.run("tertium why 'b(0)' p.lp").clean();
    assert!(expected.starts_with("b(0) is false\n") && expected.contains("not c(2) is true"), "{expected}");
    for workers in [1, 2] {
        let out = scratch.run_with_input(&format!("tertium watch p.lp -j {workers}"), "why b(0).\n").clean();
        assert!(out.ends_with(&format!("{expected}% done\n")), "{out}");
    }
}

#[test]
fn an_undefined_fact_under_a_table_mode_is_rejected() {
    let scratch = Scratch::new();
    scratch.write("p.lp", ":- table d(min). d(X) :- e(X). e(5).");
    let out = scratch.run_with_input("tertium watch p.lp", "+e(1) :- undefined.\ncommit.\n+e(2).\ncommit.\n");
    assert!(out.says(0, &["can have undefined atoms"]).contains("% rejected\nd(2): false -> true\n"));
}
