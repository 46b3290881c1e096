//! A rule warns of its own values, and of none that a rewrite or a plan brings to it.

use std::collections::BTreeSet;

use tertium::{Facts, Options, Program, Severity, Strategy};

use crate::support::generator::{Generator, generate, generate_filtered, generate_focused, generate_labelled};
use crate::support::oracle::well_founded_model;
use crate::support::process::Scratch;
use crate::support::rules::{Constant, Literal, Pattern, Rule, Term, TestProgram, int};
use crate::support::{TUNINGS, options, printed, seeds};

fn warnings(text: &str) -> Vec<String> {
    let model = Program::parse(text).unwrap().solve(&Facts::new(), &options(3, Strategy::Auto, "{}")).unwrap();
    let warnings = model.warnings().iter().filter(|warning| warning.severity() == Severity::Warning);
    warnings.map(|warning| warning.message().split(':').next().unwrap().to_owned()).collect()
}

#[test]
fn a_rule_gets_one_warning_however_many_instances_fail() {
    assert_eq!(
        warnings("n(1..5000). p(Y) :- n(X), Y = 9223372036854775807 + X."),
        ["an instance of this rule overflows"]
    );
    assert_eq!(warnings("n(1..5000). p(X) :- n(X), X < a."), ["this rule orders a number against a text"]);
    assert_eq!(warnings("n(a). n(1). p(S) :- S = #sum{ X : n(X) }."), ["an instance of this rule computes on a text"]);
}

#[test]
fn a_cheap_test_spares_a_rule_its_warning_wherever_it_is_written() {
    let facts = "n(0). n(2). n(a). number(0). number(2). zero(0).";
    for rule in [
        "p(Y) :- Y = 4 / X, n(X), X != 0, X != a.",
        "p(Y) :- n(X), Y = 4 / X, not zero(X), number(X).",
        "p(X) :- n(X), X > 1, number(X).",
    ] {
        assert_eq!(warnings(&format!("{facts} {rule}")), [""; 0], "{rule}");
    }
}

#[test]
fn a_filter_brings_no_value_that_a_comparison_warns_of() {
    let program = "e(1..400,0). e(0,1..400). s(1..20). s(foo). p(X,Y) :- e(X,Y). p(X,Y) :- m(X,Y), s(X), s(Y).
        m(X,Y) :- p(X,Z), p(Y,Z).  m(X,Y) :- p(Z,X), p(Z,Y), X < 300.  m(X,Y) :- p(X,Z), e(Z,Y), X+1 != 9.  #show p/2.";
    let scratch = Scratch::new();
    assert!(scratch.write("p.lp", program).run("tertium check p.lp --plan").clean().contains("filters:"));
    assert_eq!(scratch.run("tertium run p.lp --strict --count").clean(), "p/2: 1200 true, 0 undefined\n");
}

#[test]
fn a_value_that_is_only_asked_for_gives_no_warning() {
    let facts = "e(1..400,0). e(0,1..400). n(0..400). s(1..2). s(foo). o(X) :- s(X), m(X,_). #show o/1.";
    for rules in [
        "m(X,Y) :- e(X,Z), e(Z,Y), X < 300.",
        "m(X,Y) :- e(X,Z), e(Z,Y), e(X+1,Z).",
        "m(X,Y) :- e(X,Z), e(Z,Y), Y = 1..X.",
        "m(X,Y) :- e(W,Z), e(Z,Y), X = W+1, X < 300.",
        "m(X,Y) :- r(X,0,Y). r(X,Z,Y) :- e(X,Z), e(Z,Y). r(X,Z,Y) :- e(W,Z), X = W+1, e(Z,Y), r(Z,Z,X-1).",
        "m(X,Y) :- e(X,Y). m(X,Y) :- e(X,Z), X > 0, m(Z,Y).",
        "m(X,Y) :- r(0,X,Y). r(X,L,Y) :- e(X,Y), n(L). r(X,L,Y) :- e(X,Z), Z < L, r(Z,L,Y).",
        "m(X,Y) :- r(f(X),Y). r(f(X),Y) :- e(X,Z), e(Z,Y), X < 300.",
    ] {
        let scratch = Scratch::new();
        let plan = scratch.write("p.lp", format!("{facts} {rules}")).run("tertium check p.lp --plan").clean();
        assert!(plan.contains("demand: m(asked,_)"), "{rules}\n{plan}");
        assert_eq!(scratch.run("tertium run p.lp --strict").clean(), "o(1).\no(2).\n", "{rules}");
    }
}

#[test]
fn a_text_among_the_numbers_of_a_rank_gives_its_warning_on_many_workers() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "m(1..9). n(1..90000). n(foo). p(X,N) :- m(X), N = #count{ Y : n(Y), Y > X }.");
    scratch.run("tertium run p.lp --count -j3").says(0, &["this rule orders a number against a text"]);
}

#[test]
fn a_text_among_compared_numbers_gives_its_warning_whichever_extreme_decides() {
    for test in ["X < Y", "X > Y"] {
        let text = format!("m(1..2000). n(1..2000). n(foo). p(X) :- m(X), n(Y), {test}.");
        assert_eq!(warnings(&text), ["this rule orders a number against a text"]);
    }
}

#[test]
fn a_value_that_is_asked_for_and_found_gives_its_warning() {
    let facts = "e(1..400,0). e(0,1..400). e(foo,0). s(1..2). s(foo). o(X) :- s(X), m(X,_). #show o/1.";
    assert_eq!(
        warnings(&format!("{facts} m(X,Y) :- e(X,Z), e(Z,Y), X < 300.")),
        ["this rule orders a number against a text"]
    );
}

#[test]
fn a_value_that_only_a_negated_goal_has_gives_no_warning() {
    let game = "e(1..400,0). win(foo) :- undefined. win(X) :- e(X,Y), e(Z,Y), not win(Z), Z < 3, Z < X.";
    assert_eq!(warnings(game), [""; 0]);
}

/// A predicate and one of its columns.
type Column = (String, usize);

fn positive_atoms(rule: &Rule) -> impl Iterator<Item = &Pattern> {
    rule.body.iter().filter_map(|literal| match literal {
        Literal::Atom { pattern, negated: false, .. } => Some(pattern),
        _ => None,
    })
}

/// Where the positive goals of `rule` have `term`.
fn columns_of(rule: &Rule, term: &Term) -> Vec<Column> {
    let in_atom = |atom: &Pattern| {
        let columns = (0..atom.terms.len()).filter(|column| atom.terms[*column] == *term);
        Vec::from_iter(columns.map(|column| (atom.name.clone(), column)))
    };
    positive_atoms(rule).flat_map(in_atom).collect()
}

/// The columns that may hold a text, if the rules compute only numbers.
fn columns_with_text(program: &TestProgram) -> BTreeSet<Column> {
    let mut found = BTreeSet::new();
    for fact in program.facts.union(&program.undefined_facts) {
        let texts = (0..fact.values.len()).filter(|column| matches!(fact.values[*column], Constant::Text(_)));
        found.extend(texts.map(|column| (fact.name.clone(), column)));
    }
    loop {
        let before = found.len();
        for rule in &program.rules {
            for (column, term) in rule.head.terms.iter().enumerate() {
                let sources = columns_of(rule, term);
                if !sources.is_empty() && sources.iter().all(|source| found.contains(source)) {
                    found.insert((rule.head.name.clone(), column));
                }
            }
        }
        if found.len() == before {
            return found;
        }
    }
}

fn may_meet_text(rule: &Rule, texts: &BTreeSet<Column>) -> bool {
    let tested = rule.body.iter().flat_map(|literal| match literal {
        Literal::Compare(left, _, right) | Literal::Compute { left, right, .. } => vec![left, right],
        _ => Vec::new(),
    });
    tested.flat_map(|term| columns_of(rule, term)).any(|column| texts.contains(&column))
}

/// Gives each rule a test that all numbers pass, and a few predicates a fact with a text.
fn with_tests_and_texts(mut generator: Generator) -> TestProgram {
    for number in 0..generator.program.rules.len() {
        let terms = positive_atoms(&generator.program.rules[number]).flat_map(|atom| atom.terms.clone());
        let variables: Vec<Term> = terms.filter(|term| matches!(term, Term::Variable(_))).collect();
        if variables.is_empty() {
            continue;
        }
        let tested = generator.pick(&variables);
        let limit = Term::Constant(int(1000));
        let test = generator.pick(&[
            Literal::Compare(tested.clone(), "<", limit.clone()),
            Literal::Compute { target: "Sum".to_owned(), left: tested, op: '+', right: limit, modulus: 7 },
        ]);
        let rule = &mut generator.program.rules[number];
        rule.order.push(rule.body.len());
        rule.body.push(test);
    }
    for _ in 0..2 {
        let predicate = generator.random.usize(2..generator.program.predicates.len());
        let mut fact = generator.fact_of(predicate);
        let column = generator.random.usize(..fact.values.len());
        fact.values[column] = Constant::Text("stray".to_owned());
        let program = &mut generator.program;
        if generator.random.bool() { &mut program.facts } else { &mut program.undefined_facts }.insert(fact);
    }
    generator.program
}

/// The model, and the rules that warn, by their numbers.
fn solved(text: &str, options: &Options) -> (String, Vec<usize>) {
    let model = Program::parse(text).unwrap().solve(&Facts::new(), options).unwrap();
    let of_texts = model.warnings().iter().filter(|warning| warning.message().contains("a text"));
    (printed(&model), of_texts.map(|warning| warning.location().unwrap().1 - 1).collect())
}

#[test]
fn a_rule_warns_only_of_texts_that_its_positive_goals_can_have() {
    let mut warned = 0;
    for seed in seeds(600) {
        let program = with_tests_and_texts(match seed % 3 {
            0 if seed % 2 == 1 => generate_labelled(seed, false),
            0 => generate(4 * seed + 1, false),
            1 => generate_focused(seed),
            _ => generate_filtered(seed),
        });
        let mut literals = program.rules.iter().flat_map(|rule| &rule.body);
        if literals.any(|literal| matches!(literal, Literal::Aggregate { .. })) {
            continue;
        }
        let (name, tuning) = TUNINGS[[6, 1, 2, 0][seed as usize / 3 % 4]];
        let strategy = if seed % 5 == 0 { Strategy::Nested } else { Strategy::Auto };
        let text = program.to_string();
        let context = format!("seed {seed}, {strategy:?}, {name}:\n{text}");
        let (atoms, warning_rules) = solved(&text, &options(1 + seed as usize % 2, strategy, tuning));
        assert_eq!(atoms, well_founded_model(&program).printed(), "{context}");
        let texts = columns_with_text(&program);
        for rule in &warning_rules {
            assert!(may_meet_text(&program.rules[*rule], &texts), "line {}, {context}", rule + 1);
        }
        warned += usize::from(!warning_rules.is_empty());
    }
    assert!(10 * warned >= seeds(600).count(), "{warned}");
}
