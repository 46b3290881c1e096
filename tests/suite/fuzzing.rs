//! Valid programs and files, changed a few tokens at a time. Whatever comes of them, it is no panic.

use std::time::Duration;

use fastrand::Rng;
use tertium::{Cutoff, Dialect, Error, ErrorKind, Facts, Program, Strategy, Syntax};

use crate::support::process::Scratch;
use crate::support::{options, seeds};

const NATIVE: [&str; 4] = [
    r#"#const n = 3. n(1..n). c(red; blue). owns(ann, book("Emma", [1,2|x])). at((X,Y)) :- n(X), Y = X*X, 1 < X < 5.
    ok(X) :- n(X), (c(X) ; at((X,_)), not (n(Y), Y > X)). -f(X) :- c(X). f(X) :- n(X), not -f(X). :- f(9)."#,
    r#":- table d(_,min). d(1,0). d(Y,D+W) :- d(X,D), e(X,Y,W). e(1,2,0.5). e(2,1,2). ?- d(2,D).
    s(N) :- aggregate_all(sum(W), e(_,_,W), N), (N > 1 -> true ; fail), \+ N is 7 mod 2 << 1."#,
    r#"t(a;b). m(a,b). done(T) :- t(T), done(P) : m(T,P); 1 { m(T,_) ; t(T) } 2, not not t(T). %* block *%
    big(|-X| ** 2) :- X = #max{ 1,T : t(T) ; 2 }. #show big/1. #show f(T) : done(T)."#,
    r#"w("a b"). u(@concat(T,@substring(T,1,2)), @length(T)) :- w(T), @matches(T,"a.*"), not @contains(T,z).
    p :- not q. q :- not p, between(1,2,X), succ(X,2). k(N) :- N = #count{ 1 : #undefined p }."#,
];

const SOUFFLE: [&str; 3] = [
    r#"#define NEXT(x) ((x) + 1)
    #if defined(NEXT) && 2 > 1
    .type Id <: number  .type Pair = [left: Id, rest: Pair]  .type Shape = Dot {} | Line {length: float}
    #endif
    .decl n(x: Id)  .decl s(p: Pair, s: Shape)  .output s  n(0). n(NEXT(x)) :- n(x), x < 3.
    s([x, nil], $Line(to_float(x) / 2.0)), s(nil, $Dot) :- n(x), (x band 1 = 0 ; !n(x ^ 2))."#,
    r#".comp Graph<T> { .decl e(x: T, y: T) overridable  .decl r(x: T, y: T) eqrel  r(x, y) :- e(x, y). }
    .comp Mine : Graph<symbol> { .override e  e("a", cat("b", "c")). }  .init g = Mine  .printsize g.r
    .decl w(x: symbol)  .output w  w(x) :- g.e(x, y), !w(y), match("a.*", x), strlen(y) > ord(1). .plan 0:(1)"#,
    r#".decl d(x: number, c: unsigned)  d(x, c) <= d(x, b) :- b < c.  d(x, 0xff) :- x = range(1, 4, 2).
    .decl m(x: number, y: float)  .output m(IO=stdout, delimiter=",")
    m(x, y) :- c = min b : { d(x, b) }, y = mean z : d(z, _), count : d(_, c) > 0."#,
];

/// Runs of letters and digits, and single other characters.
fn tokens(text: &str) -> Vec<&str> {
    let words = text.split_inclusive(|character: char| !character.is_alphanumeric());
    let pairs = words.map(|word| word.split_at(word.trim_end_matches(|last: char| !last.is_alphanumeric()).len()));
    pairs.flat_map(<[&str; 2]>::from).filter(|token| !token.is_empty()).collect()
}

fn mutant(samples: &[&str], random: &mut Rng) -> String {
    let mut own = tokens(samples[random.usize(..samples.len())]);
    let mut donors = tokens(samples[random.usize(..samples.len())]);
    donors.extend(["9223372036854775807", "é", "\n", "\0", "1e999", "\\", "_", "0"]);
    for _ in 0..random.usize(1..=3) {
        let at = random.usize(..own.len());
        let from = random.usize(..donors.len());
        let is_alike =
            |donor: &&&str| donor.starts_with(char::is_alphanumeric) == own[at].starts_with(char::is_alphanumeric);
        match random.u32(..5) {
            0 => own[at] = "",
            1 => own.insert(at, donors[from]),
            2 => drop(own.splice(at..at, donors[from..].iter().take(6).copied())),
            _ => own[at] = donors[from..].iter().find(is_alike).unwrap_or(&""),
        }
    }
    own.concat()
}

#[track_caller]
fn is_fine<T>(outcome: Result<T, Error>, text: &str) -> Option<T> {
    let is_limit = |error: &Error| ["timeout", "memory limit"].iter().any(|word| error.to_string().contains(word));
    outcome.inspect_err(|error| assert!(error.kind() == ErrorKind::Input || is_limit(error), "{text}\n{error}")).ok()
}

#[test]
fn no_mutant_of_a_program_makes_any_stage_panic() {
    let mut solved = 0;
    for seed in seeds(3000) {
        let mut random = Rng::with_seed(seed);
        let dialect =
            [Dialect::Tertium, Dialect::Clingo, Dialect::Prolog, Dialect::Souffle, Dialect::Souffle][seed as usize % 5];
        let text = mutant(if dialect == Dialect::Souffle { &SOUFFLE } else { &NATIVE }, &mut random);
        let mut syntax = Syntax::default();
        syntax.dialect = Some(dialect);
        let parsed = std::panic::catch_unwind(|| Program::parse_in(&syntax, &text, &[]));
        let Some(program) = is_fine(parsed.unwrap_or_else(|_| panic!("{dialect:?}: {text}")), &text) else { continue };
        let mut options = options(1, Strategy::Auto, "{}");
        options.timeout = Some(Duration::from_millis(300));
        let atoms = program.solve(&Facts::new(), &options).and_then(|model| model.atoms());
        if let Some((atom, _)) = is_fine(atoms, &text).and_then(|atoms| random.choice(atoms)) {
            is_fine(program.explain(&atom, &Facts::new(), &options, Cutoff::default()), &text);
            solved += 1;
        }
    }
    assert!(solved > seeds(3000).count() / 25, "{solved}");
}

#[test]
fn no_mutant_of_a_file_of_terms_makes_its_reader_panic() {
    let types = ".type R = [n: number, r: R]  .type S = A {} | B {s: symbol, f: float}  .decl p(r: R, s: S, u: unsigned) .output p";
    let readers = [
        (format!("{types} .input p"), "p.facts", "[1, [2, nil]]\t$B(a b, 1.5)\t7\nnil\t$A\t0x1f\n"),
        (format!("{types} .input p(rfc4180=true)"), "p.facts", "\"[1, nil]\",\"$B(\"\"a\"\", 2)\",7\r\nnil,$A,1\n"),
        (
            "#input p(1: term, 2). #show p/2.".to_owned(),
            "p.tsv",
            "f(a,[1,2|b])\t12345678901234\n(x,\"y\")\thttp://a/b\n-1\t0\n",
        ),
    ];
    let scratch = Scratch::new();
    let mut read = 0;
    for seed in seeds(1500) {
        let (program, file, sample) = &readers[seed as usize % readers.len()];
        let text = mutant(&[sample], &mut Rng::with_seed(seed));
        let mut facts = Facts::new();
        facts.file("p", scratch.write(file, &text).path(file));
        let model = Program::parse(program).unwrap().solve(&facts, &options(1, Strategy::Auto, "{}"));
        read += usize::from(is_fine(model.and_then(|model| model.atoms()), &text).is_some());
    }
    assert!(read > seeds(1500).count() / 50, "{read}");
}
