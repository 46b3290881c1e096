//! The public API, where the other tests and the doc examples do not reach.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tertium::{Atom, ErrorKind, FactSource, Facts, Options, Program, RowWriter, Signature, Strategy, Truth, Value};

use crate::command_line::ENDLESS;
use crate::support::process::GAME;
use crate::support::{options, solve_with};

struct Path(i64);

impl FactSource for Path {
    fn parts(&self) -> usize {
        self.0 as usize
    }

    fn read(&self, part: usize, rows: &mut RowWriter) -> Result<(), String> {
        rows.integer(part as i64);
        if part as i64 + 1 == self.0 {
            rows.text("end")
        } else {
            rows.decimal(part as f64 + 1.0)
        }
        Ok(())
    }
}

#[test]
fn a_source_is_read_by_all_workers() {
    let model = Program::parse(GAME)
        .unwrap()
        .solve(Facts::new().source("move", 2, Path(1001)), &options(3, Strategy::Auto, "{}"))
        .unwrap();
    assert_eq!(model.counts(&Signature { name: "win".to_owned(), arity: 1 }).unwrap(), (501, 0));
    assert_eq!(
        [Value::from(0.0), 1.into(), "unseen".into()].map(|node| model.value(&Atom::new("win", [node])).unwrap()),
        [Truth::True, Truth::False, Truth::False]
    );
    assert!(model.value(&Atom::new("wim", [0])).unwrap_err().to_string().contains("did you mean `win/1`"));
}

#[test]
fn numbers_that_are_not_finite_are_refused() {
    let error =
        solve_with(GAME, Facts::new().insert(&Atom::new("move", [1.0, f64::NAN])), &Options::default()).unwrap_err();
    assert!(error.kind() == ErrorKind::Input && error.to_string().contains("not finite"));
}

#[test]
fn a_failed_run_returns_and_the_next_one_works() {
    let mut interrupted = Options::default();
    interrupted.interrupt = Some(Arc::new(AtomicBool::new(true)));
    for (failing, cause) in
        [(interrupted, "interrupted"), (options(3, Strategy::Nested, r#"{"panic_worker":2}"#), "panicked")]
    {
        let error = solve_with(ENDLESS, &Facts::new(), &failing).unwrap_err();
        assert!(error.kind() == ErrorKind::Failed && error.to_string().contains(cause), "{error}");
        assert_eq!(solve_with("p :- not p.", &Facts::new(), &Options::default()).unwrap(), "p :- undefined.\n");
    }
}

#[test]
fn constants_are_set_from_outside() {
    let program = Program::parse_with("#const n = 1. p(X) :- X = n + 1.", &[("n", 2.0.into())]).unwrap();
    assert_eq!(
        program.solve(&Facts::new(), &Options::default()).unwrap().atoms().unwrap(),
        [(Atom::new("p", [3]), Truth::True)]
    );
}
