//! Every public item of the released library, used as a dependent crate could use it.
//!
//! If this file stops compiling, a promise is broken. Add to it at a release; change nothing in it.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use clap::ValueEnum;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tertium::{
    Atom, Change, Cutoff, DecimalMark, Diagnostic, Error, ErrorKind, Explanation, FactSource, Facts, Header, Live,
    Model, Options, Program, ReadOptions, Result, RowWriter, Severity, Signature, Strategy, Truth, Value,
};

use crate::support::process::{GAME, Scratch};

struct Moves;

impl FactSource for Moves {
    fn parts(&self) -> usize {
        1
    }

    fn read(&self, _: usize, rows: &mut RowWriter) -> std::result::Result<(), String> {
        rows.integer(7);
        rows.decimal(7.5);
        rows.text("a");
        rows.text("b");
        Ok(())
    }
}

fn win(node: impl Into<Value>) -> Atom {
    Atom::new("win", [node])
}

fn every_option(scratch: &Scratch) -> Options {
    let mut reading = ReadOptions::default();
    reading.header = Header::No;
    reading.separator = Some(b';');
    reading.decimal = Some(DecimalMark::Comma);
    reading.encoding = Some("utf-8".to_owned());
    reading.skip_lines = 1usize;
    reading.skip_nulls = true;
    let mut options = Options::default();
    options.workers = Some(2usize);
    options.strategy = Strategy::Auto;
    options.show = vec!["win/1".to_owned()];
    options.strict = true;
    options.memory_limit = Some(8usize << 30);
    options.spill_directory = Some(scratch.path("spill"));
    options.timeout = Some(Duration::from_secs(300));
    options.interrupt = Some(Arc::new(AtomicBool::new(false)));
    options.reading = reading;
    options
}

#[test]
fn solving() -> Result<()> {
    let scratch = Scratch::new();
    scratch.write("p.lp", GAME).write("one.csv", "title\n1;2\n").write("facts/move.csv", "title\n2,5;1000\n");
    let mut facts = Facts::new();
    facts.insert(&Atom::new("move", [3, 4])).insert_undefined(&Atom::new("move", [5, 6])).declare("move");
    facts.file("move", scratch.path("one.csv")).directory(scratch.path("facts")).source("move", 2, Moves);
    let paths: [PathBuf; 1] = [scratch.path("p.lp")];
    let model: Model = Program::read(&paths, &[])?.solve(&facts, &every_option(&scratch))?;

    let signature = Signature { name: "win".to_owned(), arity: 1 };
    assert_eq!(model.predicates().clone().collect::<Vec<&Signature>>(), [&signature]);
    assert_eq!(model.warnings(), &[] as &[Diagnostic]);
    assert_eq!(model.counts(&signature)?, (5usize, 1usize));
    assert_eq!(model.value(&win(5))?, Truth::Undefined);
    let mut visited: Vec<(Atom, Truth)> = Vec::new();
    model.for_each(&signature, |values: &[Value], truth| visited.push((win(values[0].clone()), truth)))?;
    assert_eq!(visited, model.atoms()?);
    let mut printed = Vec::new();
    model.write(&mut printed)?;
    assert_eq!(printed, b"win(1).\nwin(2.5).\nwin(3).\nwin(5) :- undefined.\nwin(7).\nwin(a).\n");
    Ok(())
}

#[test]
fn watching() -> Result<()> {
    let program = Program::parse_with("move(1,n). win(X) :- move(X,Y), not win(Y).", &[("n", Value::Integer(2))])?;
    let mut live: Live = program.watch(&Facts::default(), &Options::default())?;
    assert_eq!(live.predicates().clone().count(), 1);
    assert_eq!(live.changes()?, [Change { atom: win(1), from: Truth::False, to: Truth::True }]);
    live.insert(&"move(2,1)".parse()?)?;
    live.discard();
    live.remove(&Atom { predicate: "move".to_owned(), arguments: vec![1.into(), 2.into()] })?;
    assert_eq!(live.commit()?, [Change { atom: win(1), from: Truth::True, to: Truth::False }]);
    assert_eq!(live.value(&win(1))?, Truth::False);
    assert_eq!(live.warnings(), Vec::<Diagnostic>::new());
    Ok(())
}

#[test]
fn explaining() -> Result<()> {
    let cutoff = Cutoff { depth: Some(2usize), siblings: 3usize };
    let why: Explanation =
        Program::parse("p :- not p.")?.explain(&"p".parse()?, &Facts::new(), &Options::default(), cutoff)?;
    assert_eq!(why.truth(), Truth::Undefined);
    assert!(why.to_string().starts_with("p is undefined"));
    assert!(why.to_json().starts_with('{') && why.to_dot().starts_with("digraph"));
    Ok(())
}

#[test]
fn errors() {
    let error: Error = Program::parse("\np(X).").unwrap_err();
    let diagnostic: &Diagnostic = &error.diagnostics()[0];
    assert_eq!((error.kind(), diagnostic.severity()), (ErrorKind::Input, Severity::Error));
    assert_eq!(diagnostic.location(), Some(("<program>", 2usize)));
    assert!(diagnostic.message().starts_with("unsafe rule"));
    assert_eq!(Error::from(diagnostic.clone()).to_string(), diagnostic.to_string());
}

/// These matches have no catch-all, so the enums cannot gain a variant.
#[test]
fn variants() {
    let kind = |value: Value| match value {
        Value::Integer(integer) => i64::to_string(&integer),
        Value::Decimal(decimal) => f64::to_string(&decimal),
        Value::Text(text) => String::as_str(&text).to_uppercase(),
    };
    let values = [1i64.into(), 2i32.into(), 3u32.into(), 4.5.into(), "a".into(), "b".to_owned().into()];
    assert_eq!(values.map(kind), ["1", "2", "3", "4.5", "A", "B"]);
    let (Truth::False | Truth::Undefined | Truth::True) = !Truth::True;
    let (Severity::Error | Severity::Warning | Severity::Note) = Severity::Note;
    let (Header::Yes | Header::No | Header::Auto) = Header::default();
    let (DecimalMark::Point | DecimalMark::Comma) = DecimalMark::Point;
    assert_ne!(ErrorKind::Usage, ErrorKind::Failed);
    assert_ne!(Strategy::Nested, Strategy::Naive);
    assert_eq!(serde_json::to_string(&win(1)).unwrap(), r#"{"predicate":"win","arguments":[{"Integer":1}]}"#);
}

/// Checked by the compiler.
const _: fn() = || {
    fn shared<T: Send + Sync + Unpin + 'static>() {}
    fn plain<T: Clone + Debug + Send + Sync>() {}
    fn stored<T: Serialize + DeserializeOwned + Clone + Debug>() {}
    fn key<T: Ord + Hash + Display + Serialize + DeserializeOwned + Clone + Debug + Send + Sync>() {}
    fn choice<T: Copy + Eq + Debug + ValueEnum>() {}
    fn copied<T: Copy + Debug>() {}
    fn preset<T: Default>() {}
    fn failure<T: std::error::Error + Send + Sync + 'static>() {}
    fn written<T: Serialize + Display>() {}
    fn ordered<T: Ord>() {}
    let _ = [shared::<Model>, shared::<Live>, shared::<Facts>, shared::<RowWriter>, failure::<Error>];
    let _ = [plain::<Program>, plain::<Options>, plain::<ReadOptions>, plain::<Change>, plain::<Explanation>];
    let _ = [stored::<Error>, stored::<Diagnostic>, stored::<ErrorKind>, stored::<Severity>, stored::<Strategy>];
    let _ = [key::<Value>, key::<Atom>, key::<Signature>, key::<Truth>, written::<Explanation>, ordered::<Severity>];
    let _ = [choice::<Strategy>, choice::<Header>, choice::<DecimalMark>];
    let _ = [copied::<Truth>, copied::<Cutoff>, copied::<Severity>, copied::<ErrorKind>];
    let _ = [preset::<Cutoff>, preset::<Strategy>, preset::<RowWriter>];
    let _: fn(&Facts) -> Facts = Facts::clone;
};
