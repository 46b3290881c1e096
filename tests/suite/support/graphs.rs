//! Random programs over a graph, put together from shapes of rules.
//!
//! A shape is a head and a body. An atom is a letter and its terms, `~` negates it, `k` is some constant, `p`, `q`
//! and `r` are the first three nodes, and `1`, `2` and `3` stand for any of the derived predicates. `X<Y` and `X!Y`
//! compare, `Z=X+` computes the next node, and `N#1XY` counts the `Y`.

use super::generator::Generator;
use super::rules::{Fact, Literal, Pattern, Term, int};

const GAMES: &[&str] = &[
    "1X eXY ~2Y",
    "1X eXY ~1Y",
    "1X eXY ~2Y",
    "1X fXY 1Y",
    "1X fXY 2Y",
    "1X sX",
    "1Y 1X eXY",
    "1Y 1X eXY ~2Y",
    "1X eX_ ~2X",
    "1X eXY 2Y",
    "1X eXY eYZ ~2Z ~3Y",
    "1X fXY 2Y 3X",
    "tXY eXY ~1Y",
    "tXZ tXY tYZ",
    "tXZ eXY tYZ ~1X",
    "1Y tXY sX",
    "1X eXY ~tY_",
    "tYX tXY fXX",
];

const PAIRS: &[&str] = &[
    "1XY eXY",
    "1XY fXY",
    "1XY eXY ~sX",
    "1XY 2XY",
    "1XY 2YX",
    "1YX 1XY",
    "1XZ 1XY 1YZ",
    "1XZ 1YZ 1XY",
    "1XZ 1XY 1YZ X!Z",
    "1XZ 1XY 2YZ",
    "1XZ eXY 1YZ",
    "1XZ fXY 1YZ ~sY",
    "1XZ 2XY 1YZ",
    "1XZ 1XY eYZ",
    "1XZ 1XY fYZ",
    "1XY eXZ 1ZW eYW",
    "1XZ eXY fYZ",
    "1Xk 2XY eYk",
    "1XZ 1kY eYZ sX",
    "1XZ eXY fYZ ~2XZ",
    "1XZ 1XY eYZ ~1ZX",
    "1XZ eXY 1YZ ~2Y_",
    "1XZ eXY fYZ 2ZX",
    "1XW eXY fYZ eZW fXW",
    "1XY sX eYZ X<Y",
    "1XZ fXY eZW Y<Z W<X",
    "1XZ eXY fZ_ X<Z Z<Y",
    "1XZ fXY eZ_ Z=Y+ X<Z",
    "1XZ 2XY eZ_ X<Z Z<Y",
    "1XY eY_ Z=Y+ 1XZ",
    "1XZ 1XY Z=Y+ eZ_",
    "1XY eX_ Z=X+ fY_ Z=Y+",
    "1XY eXW Z=X+ 1ZY",
];

/// Linear rules that pass on their first argument.
const RELAYS: &[&str] = &[
    "1XZ 2XY eYZ",
    "1XZ 2XY fZY",
    "1XY 2XY",
    "1XY 2XY ~sY",
    "1XZ 2XY eYZ ~fXZ",
    "1XZ 2XY eYW fWZ",
    "1XZ 2XY Z=Y+ eZ_",
    "1XZ 2XY eYZ X<Z",
    "1Xk 2XY eYk",
    "1XX 2XY sY",
    "1XZ 2XX eXZ",
    "1XZ 2XY eYZ ~3ZX",
];

/// Rules over triples whose goals name their middle argument, and some that do not.
const LABELLED: &[&str] = &[
    "tXpY eXY",
    "tXqY fXY ~sX",
    "tXYZ eXY fYZ",
    "tXpZ tXpY tYpZ",
    "tXqZ tXqY tYqZ",
    "tXqZ tXpY tYqZ",
    "tXrZ tXqY eYZ",
    "tXpZ tXrY fYZ",
    "tYpX tXpY",
    "tXrY tXpY ~tYqX",
    "tXqY tXpY ~tYr_",
    "tXLZ tXpY eYL tYqZ",
    "tXrp tXrq tXpY Y<X",
    "tXrq tYrp tXqY",
    "tXkY tXkY sX",
    "aXY tXqY tYpX",
    "tXpY aXY",
    "aXY tXLY sL",
    "tXMY tXLY tLpM",
    "tXqZ tXLY tLrZ",
];

/// Bodies with a cycle that a goal of three arguments closes.
const CYCLES: &[&str] = &[
    "1XW 1XY 1XZ gWYZ",
    "1XW 1XY 2XZ gYZW sW",
    "1XW eXY 1YZ gXZW",
    "1XW eXY fYZ tZWX ~2WX",
    "1VW eXY 1YZ gXZW 2WV",
    "1XW eXY 1YZ gZXW X<Z",
    "1XW eXY 1YZ gkZW",
    "1XW 2XY eYZ gZZW",
    "1XW tXRY 1YZ fRS gWSZ",
    "tXZW 1XY gYZW",
    "tXZW eXY 2YZ tXWZ",
    "tVWX eXY fYZ gXZW gWYV",
];

/// Bodies that go round a polygon of pairs, some by way of a range.
const POLYGONS: &[&str] = &[
    "1XZ eXY eYZ eXZ",
    "1XY eXY eYZ eZX ~2YZ",
    "1XZ 1XY 1YZ eXZ",
    "1XY 2XZ 3ZY fYX",
    "1YZ 1XY eXZ fYZ ~sX",
    "1XZ eXY fYZ eZX ~1ZY ~2Y_",
    "1XW 2XY eYZ fZW eWX",
    "1XZ eXY 2YZ eZW 3WX X<Z",
    "1XW eXY eXZ eYZ 2XW fYW eZW",
    "1XW eXY 2YZ fXZ W=Z+ ~3WY",
    "1XW eXY 1YZ eXZ fZW X!W",
    "1XX eXY 1YZ fZX sY eZk",
    "1Xk eXY eYZ 2ZX fWW",
    "1XY eXY fYZ 2XZ Y<Z ~1Zk",
    "1XZ 2XY eZ_ X<Z Z<Y",
    "1XW eXY 1XW fXZ Y<W W<Z",
];

/// Rules that join their way to `m`, and rules that use it beside goals on facts.
const MIDDLES: &[&str] = &[
    "mYZ 1XY 2XZ",
    "mXZ eXY 1YZ",
    "mYW 1XY eXZ 2ZW",
    "mXZ 1XY fYZ ~2ZX",
    "mkZ 1XY eYZ sX",
    "mZZ fXY 1YZ sX",
    "mXZ 1XY eYZ X!Z",
    "mXW 1XY eYZ W=Z+",
    "mXY fXY",
];
const FILTERED_USES: &[&str] = &[
    "1ZW eXZ mXY fYW",
    "1XY mXY sX",
    "1YX mXY fYX",
    "1XZ mXY fYZ ~2XZ",
    "1XY mXX fXY",
    "1XY mkX eXY",
    "1XZ mXY eYk 2YZ",
    "1XY mXY fZZ eZY ~sX",
    "1XY eXY sY ~mXY",
];

const QUESTIONS: &[&str] = &[
    "oYY 1kY",
    "oXX 1Xk",
    "okk 1kk",
    "oXY sX 1XY",
    "oXY sY 1XY",
    "oXZ 1kX 2XZ",
    "oXY ekX fXY ~1XY",
    "oXX sX ~1X_",
    "oXZ sX Z=X+ 1Z_",
    "oXN sX N#1XY",
    "oXN eX_ N#1kY<X",
    "oXN fXZ N#1ZY<X",
    "oNN N#1kY",
];

fn term(letter: char) -> Term {
    if letter == '_' { Term::Wildcard } else { Term::Variable(letter.into()) }
}

impl Generator {
    pub(super) fn deep(&mut self) {
        self.graph(22);
        for (name, arity) in [("a", 1), ("b", 1), ("c", 1), ("t", 2)] {
            self.declare(name, arity, 1);
        }
        for _ in 0..self.random.usize(3..=7) {
            let shape = self.pick(GAMES);
            self.add_shape(shape, &["a", "a", "b", "c"], 1);
        }
    }

    pub(super) fn pairs(&mut self) {
        self.graph(10);
        for name in ["a", "b"] {
            self.declare(name, 2, 1);
            let start = self.pick(&PAIRS[..3]);
            self.add_shape(start, &[name], 1);
        }
        for _ in 0..self.random.usize(1..=4) {
            let shape = self.pick(PAIRS);
            self.add_shape(shape, &["a", "a", "b"], 1);
        }
    }

    pub(super) fn relay(&mut self) {
        const NAMES: [&str; 3] = ["a", "b", "c"];
        self.graph(12);
        for (name, next) in NAMES.into_iter().zip(["b", "c", "a"]) {
            self.declare(name, 2, 1);
            let shape = self.pick(RELAYS).replace('1', name).replace('2', next);
            self.add_shape(&shape, &NAMES, 1);
        }
        for shapes in [&PAIRS[..3], &PAIRS[..3], RELAYS, RELAYS] {
            let shape = self.pick(shapes);
            self.add_shape(shape, &NAMES, 1);
        }
        for name in NAMES {
            if self.chance(30) {
                self.mirror(name);
            }
        }
    }

    pub(super) fn relay_in_tenants(&mut self) {
        self.graph(10);
        self.declare("a", 3, 1);
        let seed = self.pick(&["akXY eXY", "akXY fXY", "aGXY sG eXY"]);
        self.add_shape(seed, &["a"], 1);
        for _ in 0..2 {
            let step = self.pick(&["aGXZ aGXY eYZ", "aGXZ aGXY fZY ~eGZ", "aGXZ aGXY eYZ ~sZ", "aGXG aGXY fYY"]);
            self.add_shape(step, &["a"], 1);
        }
    }

    /// Reverses the arguments of a predicate in all rules.
    fn mirror(&mut self, name: &str) {
        for rule in &mut self.program.rules {
            let goals = rule.body.iter_mut().filter_map(|literal| match literal {
                Literal::Atom { pattern, .. } => Some(pattern),
                _ => None,
            });
            for pattern in goals.chain([&mut rule.head]).filter(|pattern| pattern.name == name) {
                pattern.terms.reverse();
            }
        }
    }

    pub(super) fn label_triples(&mut self) {
        self.graph(8);
        self.declare("a", 2, 1);
        self.declare("b", 2, 2);
        self.declare("t", 3, 1);
        for _ in 0..self.random.usize(..2) * 20 {
            let fact = self.fact_of(self.layers.len() - 1);
            self.program.facts.insert(fact);
        }
        for _ in 0..self.random.usize(3..=6) {
            let shape = self.pick(LABELLED);
            self.add_shape(shape, &["a"], 1);
        }
        let uses = ["bXN sX N#tXqY", "bXY tXkY", "bXY tXLY sL", "bXY eXY ~tXpY"];
        let use_of_triples = self.pick(&uses[usize::from(!self.has_aggregates)..]);
        for (shape, layer) in [("tXpY eXY", 1), ("aXY fXY", 1), (use_of_triples, 2)] {
            self.add_shape(shape, &["a"], layer);
        }
    }

    pub(super) fn tie_pairs(&mut self) {
        let ties = [["aXZ bXY eYZ", "aXZ fXY bYZ", "aXZ aXY bYZ"], ["bYZ aXY aXZ", "bXZ eXY aYZ", "bXW aYX fYZ aZW"]];
        for shapes in ties {
            let shape = self.pick(&shapes);
            self.add_shape(shape, &["a"], 1);
        }
    }

    pub(super) fn filter_middle(&mut self) {
        self.declare("m", 2, 1);
        for shapes in [&MIDDLES[..7], MIDDLES, FILTERED_USES] {
            let shape = self.pick(shapes);
            self.add_shape(shape, &["a", "a", "b"], 1);
        }
    }

    pub(super) fn close_cycles(&mut self) {
        let triples = self.program.predicates.len();
        self.declare("g", 3, 0);
        self.declare("t", 3, 1);
        for _ in 0..self.random.usize(20..120) {
            let fact = self.fact_of(triples);
            self.program.facts.insert(fact);
        }
        self.add_shape("tXYZ gXYZ eX_", &["a"], 1);
        for _ in 0..self.random.usize(2..=3) {
            let shape = self.pick(CYCLES);
            self.add_shape(shape, &["a", "b"], 1);
        }
    }

    pub(super) fn add_polygons(&mut self) {
        for predicate in [0, 0, 1].repeat(self.random.usize(4..14)) {
            let fact = self.fact_of(predicate);
            self.program.facts.insert(fact);
        }
        for _ in 0..self.random.usize(1..=3) {
            let shape = self.pick(POLYGONS);
            self.add_shape(shape, &["a", "b"], 1);
        }
    }

    /// Joins of two goals that drop their keys, in a chain after the others.
    pub(super) fn add_products(&mut self) {
        for (layer, name, read) in [(2, "c", ["a", "b", "e"]), (3, "d", ["c", "c", "a"])] {
            self.declare(name, 2, layer);
            let shape = self.pick(&["0XZ 1XY 2YZ", "0XZ 1YX 2YZ X!Z", "0ZX 1XY 2ZY", "0XZ 1XY fYZ"]).replace('0', name);
            self.add_shape(&shape, &read, layer);
        }
    }

    /// Aggregates up to a limit, with one group and with several.
    pub(super) fn add_sweeps(&mut self) {
        for (name, shape) in [("c", "0XN 1X_ N#2kY<X"), ("d", "0XN 1XZ N#2ZY<X"), ("g", "0XN 1_X N#2_Y<X")] {
            self.declare(name, 2, 3);
            self.add_shape(&shape.replace('0', name), &["a", "b", "e"], 3);
        }
    }

    /// Rules with a variable that is only compared, beside some where it only seems so.
    pub(super) fn add_comparisons(&mut self) {
        const SHAPES: &[&str] = &[
            "0XY 1XY 2XZ Y<Z",
            "0XY 1XY 2_Z Z<Y",
            "0XY 1XY 2ZY Z!X",
            "0XX 1XY 2XZ Y!Z",
            "0XY 1XY 2kZ X<Z",
            "0XY 1XY 2ZW Z<W",
            "0XY 1XY 2ZW Z<X W<Y",
            "0XY 1XY 2XZ Z<Y Z!X",
            "0XY 1XY 2XZ Z<Y ~fZ_",
            "0XY 0XZ eZY 1YW W<Z",
            "0XY 1XY 2YZ Z<X ~0YX",
            "0XY eXY 0YZ Z<X ~0YX",
        ];
        self.declare("c", 2, 2);
        for _ in 0..3 {
            let shape = self.pick(SHAPES).replace('0', "c");
            self.add_shape(&shape, &["a", "b", "e"], 2);
        }
    }

    /// Adds a predicate that asks the others about some values, and shows only that.
    pub fn focus(&mut self) {
        let is_pairs = self.program.predicates.contains(&("a".to_owned(), 2));
        self.declare("o", 2, 3);
        self.program.only_shown = Some("o");
        for _ in 0..self.random.usize(1..=2) {
            if is_pairs {
                let shape = self.pick(&QUESTIONS[..QUESTIONS.len() - if self.has_aggregates { 0 } else { 4 }]);
                self.add_shape(shape, &["a", "a", "b"], 3);
            } else {
                self.add_rule(self.layers.len() - 1);
            }
        }
    }

    fn graph(&mut self, most_nodes: i64) {
        let nodes = self.random.i64(6..=most_nodes);
        self.program.domain = (0..nodes).map(int).collect();
        for (name, arity) in [("e", 2), ("f", 2), ("s", 1)] {
            self.declare(name, arity, 0);
        }
        let edge = |name: &str, from: i64, to: i64| Fact { name: name.to_owned(), values: vec![int(from), int(to)] };
        for node in 1..nodes {
            let edges = [
                (92, edge("e", node - 1, node)),
                (35, edge("f", node, node)),
                (25, edge("f", node, node - 1)),
                (25, edge("f", node - 1, node)),
            ];
            for (percent, fact) in edges {
                if self.chance(percent) {
                    if self.chance(2) { &mut self.program.undefined_facts } else { &mut self.program.facts }
                        .insert(fact);
                }
            }
        }
        for predicate in [0, 0, 1, 2, 2] {
            let fact = self.fact_of(predicate);
            self.program.facts.insert(fact);
        }
    }

    fn add_shape(&mut self, shape: &str, derived: &[&str], layer: usize) {
        let chosen = [(); 3].map(|()| self.pick(derived));
        let (head, body) = shape.split_once(' ').unwrap();
        let head = self.pattern(head, chosen);
        let body = body.split(' ').map(|literal| self.literal(literal, chosen)).collect();
        self.push_rule(head, body, layer);
    }

    fn pattern(&mut self, atom: &str, chosen: [&str; 3]) -> Pattern {
        let (name, terms) = atom.split_at(1);
        let name = name.parse().map_or(name, |number: usize| chosen[number - 1]).to_owned();
        let terms = terms.chars().map(|letter| match letter {
            'k' => Term::Constant(self.constant()),
            'p'..='r' => Term::Constant(int(letter as i64 - 'p' as i64)),
            _ => term(letter),
        });
        Pattern { name, terms: terms.collect() }
    }

    fn literal(&mut self, text: &str, chosen: [&str; 3]) -> Literal {
        match text.chars().collect::<Vec<_>>()[..] {
            [left, '<', right] => Literal::Compare(term(left), self.pick(&["<", "<=", ">", ">="]), term(right)),
            [left, '!', right] => Literal::Compare(term(left), "!=", term(right)),
            [target, '=', left, op] => {
                let modulus = self.program.domain.len() as i64;
                Literal::Compute { target: target.into(), left: term(left), op, right: Term::Constant(int(1)), modulus }
            }
            [result, '#', .., '<', _] => {
                let mut aggregate = self.literal(&text[..text.len() - 2], chosen);
                let Literal::Aggregate { body, .. } = &mut aggregate else { panic!("{result} has no aggregate") };
                body.push(self.literal(&text[text.len() - 3..], chosen));
                aggregate
            }
            [result, '#', .., counted] => {
                let atom = Literal::Atom { pattern: self.pattern(&text[2..], chosen), negated: false, test: "#true " };
                let function = self.pick(&["#count", "#min", "#max", "#sum"]);
                Literal::Aggregate {
                    result: term(result),
                    op: "=",
                    function,
                    tuple: vec![term(counted)],
                    body: vec![atom],
                }
            }
            ['~', ..] => Literal::Atom { pattern: self.pattern(&text[1..], chosen), negated: true, test: "" },
            _ => Literal::Atom { pattern: self.pattern(text, chosen), negated: false, test: "" },
        }
    }
}
