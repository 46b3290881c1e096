//! Seeded random programs.

use fastrand::Rng;

use super::rules::{Constant, Fact, Literal, Pattern, Rule, Term, TestProgram, int, joined};

const COMPARISONS: [&str; 6] = ["=", "!=", "<", "<=", ">", ">="];

pub struct Generator {
    pub random: Rng,
    pub program: TestProgram,
    /// The layer of each predicate. Those of layer 0 have only facts.
    pub(super) layers: Vec<usize>,
    pub(super) has_aggregates: bool,
}

/// Even seeds give anything the language has. Odd ones give programs on a larger graph: games whose alternations
/// and recursions are deep, or rules for pairs that the rewrites and the special joins apply to.
pub fn generate(seed: u64, has_aggregates: bool) -> Generator {
    let mut generator = Generator::new(seed, has_aggregates);
    match seed % 4 {
        1 => generator.deep(),
        3 => generator.pairs(),
        _ => generator.mixed(),
    }
    generator
}

/// A program that shows one predicate, which needs only part of the others.
pub fn generate_focused(seed: u64) -> Generator {
    // Most are of pairs, where demand has the most to do.
    let mut generator = generate(if seed.is_multiple_of(3) { seed } else { 4 * seed + 3 }, true);
    generator.focus();
    generator
}

/// A program of pairs whose two predicates are derived from each other.
pub fn generate_mutual(seed: u64) -> Generator {
    let mut generator = generate(4 * seed + 3, true);
    generator.tie_pairs();
    generator
}

/// A linear recursion through three predicates of pairs, which all pass one argument on.
pub fn generate_relayed(seed: u64) -> Generator {
    let mut generator = Generator::new(seed, true);
    generator.relay();
    generator
}

/// A linear recursion that passes two arguments on, of which the first has few values.
pub fn generate_tenanted(seed: u64) -> Generator {
    let mut generator = Generator::new(seed, true);
    generator.relay_in_tenants();
    generator
}

/// A recursion over triples, most of whose goals have constants.
pub fn generate_labelled(seed: u64, has_aggregates: bool) -> Generator {
    let mut generator = Generator::new(seed, has_aggregates);
    generator.label_triples();
    if has_aggregates && seed % 3 == 2 {
        generator.focus();
    }
    generator
}

/// A program of pairs and triples, with cyclic bodies.
pub fn generate_cyclic(seed: u64) -> Generator {
    let mut generator = generate(4 * seed + 3, true);
    generator.close_cycles();
    generator
}

/// A program of pairs on a denser graph, with cyclic bodies of several kinds.
pub fn generate_polygonal(seed: u64) -> Generator {
    let mut generator = if seed % 4 == 3 { generate_cyclic(seed) } else { generate(4 * seed + 3, true) };
    generator.add_polygons();
    generator
}

/// The same, with products of its results.
pub fn generate_multiplied(seed: u64) -> Generator {
    let mut generator = generate_polygonal(seed);
    generator.add_products();
    generator
}

/// A program of pairs, and aggregates over their values up to a limit.
pub fn generate_swept(seed: u64) -> Generator {
    let mut generator = generate(4 * seed + 3, true);
    generator.add_sweeps();
    generator
}

/// A program of pairs, and rules that compare their values.
pub fn generate_compared(seed: u64) -> Generator {
    let mut generator = generate(4 * seed + 3, true);
    generator.add_comparisons();
    generator
}

/// A program of pairs, whose recursion passes through a predicate that is used beside goals on facts.
pub fn generate_filtered(seed: u64) -> Generator {
    let mut generator = generate(4 * seed + 3, true);
    generator.filter_middle();
    if seed % 3 == 2 {
        generator.focus();
    }
    generator
}

/// Every third program is focused.
pub fn generate_any(seed: u64) -> Generator {
    if seed % 3 == 2 { generate_focused(seed / 3) } else { generate(seed, true) }
}

fn variable(name: &str) -> Term {
    Term::Variable(name.to_owned())
}

impl Generator {
    fn new(seed: u64, has_aggregates: bool) -> Self {
        Self { random: Rng::with_seed(seed), program: TestProgram::default(), layers: Vec::new(), has_aggregates }
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.random.usize(..items.len())].clone()
    }

    pub(super) fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    pub(super) fn constant(&mut self) -> Constant {
        self.pick(&self.program.domain.clone())
    }

    pub(super) fn declare(&mut self, name: &str, arity: usize, layer: usize) {
        self.program.predicates.push((name.to_owned(), arity));
        self.layers.push(layer);
    }

    pub fn fact_of(&mut self, predicate: usize) -> Fact {
        let (name, arity) = self.program.predicates[predicate].clone();
        Fact { name, values: (0..arity).map(|_| self.constant()).collect() }
    }

    /// Mostly of the predicates that have only facts.
    pub fn any_fact(&mut self) -> Fact {
        loop {
            let fact = self.fact_of_any_predicate();
            let mentions = |rule: &Rule| {
                rule.head.name == fact.name || joined(&rule.body, " ").contains(&format!("{}(", fact.name))
            };
            if self.program.shows(&fact.name) || self.program.rules.iter().any(mentions) {
                return fact;
            }
        }
    }

    fn fact_of_any_predicate(&mut self) -> Fact {
        let bases = self.layers.iter().filter(|layer| **layer == 0).count();
        let among = if self.chance(80) { bases } else { self.layers.len() };
        let predicate = self.random.usize(..among);
        self.fact_of(predicate)
    }

    fn mixed(&mut self) {
        let text = |text: &str| Constant::Text(text.to_owned());
        let mut pool = [
            int(-3),
            int(5_000_000_000),
            int(-200_000_000),
            Constant::Halves(3),
            text("a"),
            text("b"),
            text("B c"),
            text("é"),
        ];
        self.random.shuffle(&mut pool);
        let (integers, others) = (self.random.i64(2..=4), self.random.usize(..=2));
        self.program.domain = (0..integers).map(int).chain(pool.into_iter().take(others)).collect();
        let (bases, derived, layers) = (self.random.usize(1..=3), self.random.usize(2..=5), self.random.usize(1..=2));
        for number in 0..bases + derived {
            let arity = self.pick(&[0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 5, 6]);
            let layer = if number < bases { 0 } else { self.random.usize(1..=layers) };
            self.declare(&format!("p{number}"), arity, layer);
            let count =
                if layer == 0 { self.random.usize(..=3 + 4 * arity.min(3)) } else { self.random.usize(..=2) / 2 };
            for _ in 0..count {
                let fact = self.fact_of(number);
                if self.chance(6) { &mut self.program.undefined_facts } else { &mut self.program.facts }.insert(fact);
            }
        }
        for _ in 0..derived + self.random.usize(..=4) {
            let head = self.random.usize(bases..bases + derived);
            self.add_rule(head);
        }
    }

    /// A predicate of a layer below `limit`.
    fn predicate_below(&mut self, limit: usize) -> (String, usize) {
        let allowed: Vec<usize> = (0..self.layers.len()).filter(|predicate| self.layers[*predicate] < limit).collect();
        let chosen = self.pick(&allowed);
        self.program.predicates[chosen].clone()
    }

    fn known_term(&mut self, bound: &[String]) -> Term {
        if bound.is_empty() || self.chance(12) {
            Term::Constant(self.constant())
        } else {
            Term::Variable(self.pick(bound))
        }
    }

    fn atom(
        &mut self,
        limit: usize,
        negated: bool,
        test: &'static str,
        names: &[&str],
        bound: &mut Vec<String>,
    ) -> Literal {
        let (name, arity) = self.predicate_below(limit);
        let mut terms = Vec::new();
        for _ in 0..arity {
            terms.push(if self.chance(if arity > 2 { 40 } else { 12 }) {
                Term::Wildcard
            } else if negated || self.chance(20) {
                self.known_term(bound)
            } else {
                let name = self.pick(names);
                bound.push(name.to_owned());
                variable(name)
            });
        }
        Literal::Atom { pattern: Pattern { name, terms }, negated, test }
    }

    pub(super) fn add_rule(&mut self, head: usize) {
        let (layer, names, mut bound, mut body) = (self.layers[head], ["X", "Y", "Z", "W"], Vec::new(), Vec::new());
        for position in 0..self.pick(&[0, 1, 1, 1, 2, 2, 2, 3, 4]) {
            let limit = if position == 0 && self.chance(60) { 1 } else { layer + 1 };
            body.push(self.atom(limit, false, "", &names, &mut bound));
        }
        for _ in 0..self.pick(&[0, 1, 1, 2, 2, 3]).max(usize::from(body.is_empty())) {
            let (left, right) = (self.known_term(&bound), self.known_term(&bound));
            let literal = match self.random.u32(..100) {
                0..55 => self.atom(layer + 1, true, "", &names, &mut bound),
                55..67 => Literal::Compare(left, self.pick(&COMPARISONS), right),
                67..70 => {
                    bound.push("E".to_owned());
                    Literal::Compare(variable("E"), "=", right)
                }
                70..78 => {
                    let target = self.pick(&["X", "S", "T"]).to_owned();
                    bound.push(target.clone());
                    body.push(Literal::Compute { target, left, op: self.pick(&['+', '-']), right, modulus: 3 });
                    let joins_on_result = self.chance(40);
                    self.atom(layer + 1, !joins_on_result, "", &names, &mut bound)
                }
                78..80 => Literal::Undefined,
                80..88 => {
                    let (negated, test) = (self.chance(30), self.pick(&["#true ", "#undefined "]));
                    self.atom(layer, negated, test, &names, &mut bound)
                }
                _ if self.has_aggregates => self.aggregate(layer, &mut bound),
                _ => self.atom(layer + 1, true, "", &names, &mut bound),
            };
            body.push(literal);
        }
        // Written out, this rule is an undefined fact, which `why` names as one and `watch` can remove.
        if matches!(body[..], [Literal::Undefined]) {
            let fact = self.fact_of(head);
            self.program.undefined_facts.insert(fact);
            return;
        }
        let (name, arity) = self.program.predicates[head].clone();
        // Wide heads take few variables, to keep the oracle's work small.
        bound.truncate(if arity > 3 { 2 } else { usize::MAX });
        let head = Pattern { name, terms: (0..arity).map(|_| self.known_term(&bound)).collect() };
        self.push_rule(head, body, layer);
    }

    /// Its atoms are two-valued, so it always has a value.
    fn aggregate(&mut self, layer: usize, bound: &mut Vec<String>) -> Literal {
        let (mut inner, test) = (bound.clone(), self.pick(&["#true ", "#true ", "#undefined "]));
        let first = self.atom(layer, false, test, &["A", "B"], &mut inner);
        let Literal::Atom { pattern, .. } = &first else { unreachable!() };
        let local: Vec<String> =
            pattern.terms.iter().filter(|term| matches!(term, Term::Variable(_))).map(Term::to_string).collect();
        let mut body = vec![first.clone()];
        if self.chance(30) {
            body.push(self.atom(layer, true, "#true ", &[], &mut local.clone()));
        }
        if self.chance(30) {
            body.push(Literal::Compare(self.known_term(&local), self.pick(&COMPARISONS), self.known_term(&local)));
        }
        let tuple = (0..self.random.usize(1..=2)).map(|_| self.known_term(&local)).collect();
        let function = self.pick(&["#count", "#sum", "#min", "#max"]);
        if self.chance(40) {
            return Literal::Aggregate {
                result: self.known_term(bound),
                op: self.pick(&COMPARISONS),
                function,
                tuple,
                body,
            };
        }
        bound.push(format!("N{}", bound.len()));
        Literal::Aggregate { result: variable(bound.last().unwrap()), op: "=", function, tuple, body }
    }

    pub(super) fn push_rule(&mut self, head: Pattern, body: Vec<Literal>, layer: usize) {
        let mut order: Vec<usize> = (0..body.len()).collect();
        self.random.shuffle(&mut order);
        self.program.rules.push(Rule { head, body, order, layer });
    }

    /// A few insertions and removals, which are also applied to the program's facts. Each has its new value.
    pub fn transaction(&mut self) -> Vec<(&'static str, Fact)> {
        let mut edits = Vec::new();
        for _ in 0..self.random.usize(..=4) {
            let present: Vec<Fact> = self.program.facts.union(&self.program.undefined_facts).cloned().collect();
            let is_insertion = self.chance(50);
            let mut fact = if !present.is_empty() && self.chance(if is_insertion { 10 } else { 85 }) {
                self.pick(&present)
            } else {
                self.any_fact()
            };
            if is_insertion && self.chance(10) {
                fact.values.iter_mut().take(1).for_each(|value| *value = Constant::Text("unseen".to_owned()));
            }
            let truth = if !is_insertion {
                "false"
            } else if self.chance(12) {
                "undefined"
            } else {
                "true"
            };
            if truth == "undefined" {
                self.program.undefined_facts.insert(fact.clone());
            } else if is_insertion {
                self.program.facts.insert(fact.clone());
            } else {
                self.program.facts.remove(&fact);
                self.program.undefined_facts.remove(&fact);
            }
            edits.push((truth, fact));
        }
        edits
    }
}
