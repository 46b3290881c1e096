//! The well-founded model by its definition: the alternating fixpoint, with nested loops over sets.

use std::collections::{BTreeMap, BTreeSet};

use super::rules::{Constant, Fact, Literal, Pattern, Rule, Term, TestProgram, compare, int};

pub type Atoms = BTreeSet<Fact>;
pub type Bindings = BTreeMap<String, Constant>;

#[derive(Clone, Default)]
pub struct Model {
    pub known: Atoms,
    pub possible: Atoms,
}

/// What a body is evaluated against.
#[derive(Clone, Copy)]
pub struct World<'a> {
    /// Positive atoms must be here.
    pub holding: &'a Atoms,
    /// Negated atoms must not be here.
    pub blocking: &'a Atoms,
    /// Whether `undefined` holds.
    pub is_hopeful: bool,
    /// For aggregates and two-valued tests.
    pub finished: &'a Model,
}

pub fn value(term: &Term, bindings: &Bindings) -> Option<Constant> {
    match term {
        Term::Constant(constant) => Some(constant.clone()),
        Term::Variable(name) => bindings.get(name).cloned(),
        Term::Wildcard => None,
    }
}

/// `bindings` extended so that `term` is `constant`.
fn bind(term: &Term, constant: &Constant, mut bindings: Bindings) -> Option<Bindings> {
    match (term, value(term, &bindings)) {
        (_, Some(known)) => (known == *constant).then_some(bindings),
        (Term::Variable(name), None) => bindings.insert(name.clone(), constant.clone()).is_none().then_some(bindings),
        _ => Some(bindings),
    }
}

pub fn unify(pattern: &Pattern, fact: &Fact, bindings: &Bindings) -> Option<Bindings> {
    let mut pairs = pattern.terms.iter().zip(&fact.values);
    let fits = pattern.name == fact.name && pattern.terms.len() == fact.values.len();
    // Most facts clash, and to copy the bindings for those would take most of the tests' time.
    let clashes = |(term, constant): (&Term, &Constant)| value(term, bindings).is_some_and(|known| known != *constant);
    if !fits || pairs.clone().any(clashes) {
        return None;
    }
    pairs.try_fold(bindings.clone(), |bindings, (term, constant)| bind(term, constant, bindings))
}

fn matches(pattern: &Pattern, atoms: &Atoms, bindings: &Bindings) -> Vec<Bindings> {
    let from = Fact { name: pattern.name.clone(), values: Vec::new() };
    atoms
        .range(from..)
        .take_while(|fact| fact.name == pattern.name)
        .filter_map(|fact| unify(pattern, fact, bindings))
        .collect()
}

fn halves(constant: Constant) -> Option<i64> {
    if let Constant::Halves(halves) = constant { Some(halves) } else { None }
}

impl World<'_> {
    /// The extensions of `bindings` under which `body` holds.
    pub fn solutions(&self, body: &[Literal], bindings: &Bindings) -> Vec<Bindings> {
        body.iter().fold(vec![bindings.clone()], |partial, literal| {
            let next: BTreeSet<Bindings> = partial.iter().flat_map(|bindings| self.extend(literal, bindings)).collect();
            next.into_iter().collect()
        })
    }

    pub fn extend(&self, literal: &Literal, bindings: &Bindings) -> Vec<Bindings> {
        let keep_if = |holds: bool| Vec::from_iter(holds.then(|| bindings.clone()));
        match literal {
            Literal::Undefined => keep_if(self.is_hopeful),
            Literal::Atom { pattern, negated, test } => {
                let found = match *test {
                    "" => matches(pattern, if *negated { self.blocking } else { self.holding }, bindings),
                    "#true " => matches(pattern, &self.finished.known, bindings),
                    _ => matches(pattern, &(&self.finished.possible - &self.finished.known), bindings),
                };
                if *negated { keep_if(found.is_empty()) } else { found }
            }
            Literal::Compare(left, op, right) => match (value(left, bindings), value(right, bindings)) {
                (Some(left), Some(right)) => keep_if(compare(left.cmp(&right), op)),
                (_, right) => Vec::from_iter(bind(left, &right.unwrap(), bindings.clone())),
            },
            Literal::Compute { target, left, op, right, modulus } => {
                let operands = halves(value(left, bindings).unwrap()).zip(halves(value(right, bindings).unwrap()));
                let result = operands.map(|(left, right)| if *op == '+' { left + right } else { left - right });
                let result = result.map(|result| Constant::Halves(result.rem_euclid(2 * modulus)));
                Vec::from_iter(
                    result.and_then(|result| bind(&Term::Variable(target.clone()), &result, bindings.clone())),
                )
            }
            Literal::Aggregate { result, op, function, tuple, body } => {
                let Model { known, possible } = self.finished;
                let world = World { holding: known, blocking: possible, is_hopeful: false, finished: self.finished };
                let ground = |solution: Bindings| tuple.iter().map(|term| value(term, &solution).unwrap()).collect();
                let tuples: BTreeSet<Vec<Constant>> = world.solutions(body, bindings).into_iter().map(ground).collect();
                let weights = tuples.iter().map(|tuple| tuple[0].clone());
                let total = match *function {
                    "#count" => Some(int(tuples.len() as i64)),
                    "#sum" => weights.map(halves).sum::<Option<i64>>().map(Constant::Halves),
                    "#min" => weights.min(),
                    _ => weights.max(),
                };
                match (total, value(result, bindings)) {
                    (Some(total), Some(result)) => keep_if(compare(result.cmp(&total), op)),
                    (Some(total), None) => Vec::from_iter(bind(result, &total, bindings.clone())),
                    (None, _) if *function == "#sum" => Vec::new(),
                    // The least of nothing is above everything, and the greatest below.
                    (None, _) => keep_if(compare(if *function == "#min" { 0.cmp(&1) } else { 1.cmp(&0) }, op)),
                }
            }
        }
    }
}

pub fn instantiate(pattern: &Pattern, bindings: &Bindings) -> Fact {
    Fact {
        name: pattern.name.clone(),
        values: pattern.terms.iter().map(|term| value(term, bindings).unwrap()).collect(),
    }
}

/// The least fixpoint of the immediate consequences, with negation judged by `blocking`.
fn least_fixpoint(rules: &[&Rule], start: &Atoms, blocking: &Atoms, is_hopeful: bool, finished: &Model) -> Atoms {
    let mut atoms = start.clone();
    loop {
        let world = World { holding: &atoms, blocking, is_hopeful, finished };
        let derive = |rule: &&Rule| {
            world
                .solutions(&rule.body, &Bindings::new())
                .iter()
                .map(|found| instantiate(&rule.head, found))
                .collect::<Vec<_>>()
        };
        let (derived, before) = (rules.iter().flat_map(derive).collect::<Vec<_>>(), atoms.len());
        atoms.extend(derived);
        if atoms.len() == before {
            return atoms;
        }
    }
}

pub fn well_founded_model(program: &TestProgram) -> Model {
    let mut finished = Model { known: program.facts.clone(), possible: &program.facts | &program.undefined_facts };
    for layer in 0..=program.rules.iter().map(|rule| rule.layer).max().unwrap_or(0) {
        let rules: Vec<&Rule> = program.rules.iter().filter(|rule| rule.layer == layer).collect();
        let mut known = finished.known.clone();
        finished = loop {
            let possible = least_fixpoint(&rules, &finished.possible, &known, true, &finished);
            let next = least_fixpoint(&rules, &finished.known, &possible, false, &finished);
            if next == known {
                break Model { known, possible };
            }
            known = next;
        };
    }
    finished.known.retain(|fact| program.shows(&fact.name));
    finished.possible.retain(|fact| program.shows(&fact.name));
    finished
}

impl Model {
    pub fn truth(&self, fact: &Fact) -> &'static str {
        match (self.known.contains(fact), self.possible.contains(fact)) {
            (true, _) => "true",
            (false, true) => "undefined",
            (false, false) => "false",
        }
    }

    /// As `tertium run` prints it. No two predicates of a test have the same name.
    pub fn printed(&self) -> String {
        let line = |fact: &Fact| format!("{fact}{}.\n", if self.known.contains(fact) { "" } else { " :- undefined" });
        self.possible.iter().map(line).collect()
    }
}

/// The lines that `tertium watch` prints between two models.
pub fn changes(before: &Model, after: &Model) -> String {
    let changed = before.possible.union(&after.possible).filter(|fact| before.truth(fact) != after.truth(fact));
    changed.map(|fact| format!("{fact}: {} -> {}\n", before.truth(fact), after.truth(fact))).collect()
}
