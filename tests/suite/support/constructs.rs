//! Respelling a random program with terms, alternatives, negated conjunctions, intervals and conditions.
//!
//! Each respelling has the model of the plain rule, so the oracle needs to know none of them.

use fastrand::Rng;

use super::rules::{Literal, Pattern, Rule, Term, TestProgram, joined};

/// The same atom of a twin predicate, which holds its arguments inside one term.
fn boxed(pattern: &Pattern) -> String {
    let arguments = joined(&pattern.terms, ",");
    let term = match pattern.name.bytes().last().unwrap() % 3 {
        _ if pattern.terms.is_empty() => "[]".to_owned(),
        0 => format!("f({arguments})"),
        1 => format!("[{arguments}]"),
        _ => format!("g(({arguments},),x)"),
    };
    format!("boxed_{}({term})", pattern.name)
}

fn atom(pattern: &Pattern, random: &mut Rng) -> String {
    if random.bool() { boxed(pattern) } else { pattern.to_string() }
}

fn respelled(literal: &Literal, number: usize, is_derived: &impl Fn(&str) -> bool, random: &mut Rng) -> String {
    match (literal, random.u32(..6)) {
        (Literal::Atom { pattern, negated: false, test: "" }, choice) => {
            let own = atom(pattern, random);
            match choice {
                0 => format!("({own}, 1 < 2 < 3 ; {}, J{number} = 1..2)", boxed(pattern)),
                1 => format!("(1 = (2;1) -> {own} ; {own}, fail)"),
                2 => format!("{own}, ({own} ; 1 = 2), ({own} ; 2 = 2), (2 = 2 ; 3 = 3), (1 = 1 ; {own})"),
                _ => own,
            }
        }
        (Literal::Atom { pattern, negated: true, test: "" }, choice) => {
            let own = atom(pattern, random);
            match choice {
                0 => format!("not ({own}, {})", boxed(pattern)),
                1 => format!("not (J{number} = 1..3, J{number} > 2, {own})"),
                2 => format!("forall({own}, 1 = 2)"),
                3 if !is_derived(&pattern.name) && !pattern.terms.contains(&Term::Wildcard) => {
                    format!("not (0 < 1, not not {own})")
                }
                _ => format!("not {own}"),
            }
        }
        (Literal::Compare(left, op, right), 0) if *op != "=" => format!("not (1 = 1, not {left} {op} {right})"),
        (Literal::Compare(left, "=", right), 0) => format!("h({left},[1,2]) = h({right},[1,2])"),
        _ => literal.to_string(),
    }
}

/// The same model, from rules that use the whole language.
pub fn respell(program: &TestProgram, seed: u64) -> String {
    let mut random = Rng::with_seed(seed);
    let is_derived = |name: &str| program.rules.iter().any(|rule| rule.head.name == name);
    let mut text = String::new();
    for Rule { head, body, order, .. } in &program.rules {
        let literals: Vec<String> =
            order.iter().map(|number| respelled(&body[*number], *number, &is_derived, &mut random)).collect();
        text += &format!("{} :- {}.\n", atom(head, &mut random), literals.join(", "));
    }
    for (name, arity) in &program.predicates {
        let pattern = Pattern {
            name: name.clone(),
            terms: (0..*arity).map(|column| Term::Variable(format!("X{column}"))).collect(),
        };
        text += &format!("{pattern} :- {0}. {0} :- {pattern}.\n", boxed(&pattern));
    }
    text + &TestProgram { rules: Vec::new(), ..program.clone() }.to_string()
}
