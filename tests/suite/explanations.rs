//! An independent check of every step of every explanation.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value as Json;
use tertium::{Cutoff, Facts, Program, Strategy};

use crate::support::generator::{generate, generate_labelled};
use crate::support::oracle::{Bindings, Model, World, unify, value, well_founded_model};
use crate::support::process::{GAME, Scratch};
use crate::support::rules::{Constant, Fact, Literal, Pattern, Rule, Term, TestProgram};
use crate::support::{TUNINGS, options, seeds};

fn constant(text: &str) -> Constant {
    text.parse::<f64>().map_or_else(
        |_| Constant::Text(text.trim_matches('"').to_owned()),
        |number| Constant::Halves((2.0 * number) as i64),
    )
}

/// Reads an atom, in which `_` may stand. No text of the tests has a comma or a parenthesis.
fn pattern(text: &str) -> Pattern {
    let (name, arguments) = text.trim_end_matches(')').split_once('(').unwrap_or((text, ""));
    let term = |text: &str| if text == "_" { Term::Wildcard } else { Term::Constant(constant(text)) };
    Pattern { name: name.to_owned(), terms: arguments.split(',').filter(|text| !text.is_empty()).map(term).collect() }
}

fn ground(pattern: &Pattern) -> Option<Fact> {
    let values = pattern.terms.iter().map(|term| value(term, &Bindings::new())).collect::<Option<_>>()?;
    Some(Fact { name: pattern.name.clone(), values })
}

/// `pattern` as an explanation spells it under `bindings`.
fn spelled(pattern: &Pattern, bindings: &Bindings) -> String {
    let terms = pattern.terms.iter().map(|term| value(term, bindings).map_or(term.clone(), Term::Constant));
    Pattern { name: pattern.name.clone(), terms: terms.collect() }.to_string()
}

struct Checker<'a> {
    program: &'a TestProgram,
    model: &'a Model,
    nodes: &'a [Json],
}

fn list(json: &Json) -> &[Json] {
    json.as_array().unwrap()
}

fn text(json: &Json) -> &str {
    json.as_str().unwrap()
}

impl Checker<'_> {
    fn world(&self, is_hopeful: bool) -> World<'_> {
        let Model { known, possible } = self.model;
        let (holding, blocking) = if is_hopeful { (possible, known) } else { (known, possible) };
        World { holding, blocking, is_hopeful, finished: self.model }
    }

    fn truth(&self, body: &[Literal], bindings: &Bindings) -> &'static str {
        let holds = |is_hopeful: bool| !self.world(is_hopeful).solutions(body, bindings).is_empty();
        if holds(false) {
            "true"
        } else if holds(true) {
            "undefined"
        } else {
            "false"
        }
    }

    fn truth_of(&self, atom: &str) -> &'static str {
        self.truth(&[Literal::Atom { pattern: pattern(atom), negated: false, test: "" }], &Bindings::new())
    }

    fn instance(&self, reason: &Json) -> (&Rule, Bindings) {
        let bindings =
            reason["bindings"].as_object().unwrap().iter().map(|(name, value)| (name.clone(), constant(text(value))));
        (&self.program.rules[reason["line"].as_u64().unwrap() as usize - 1], bindings.collect())
    }

    fn child(&self, step: &Json) -> Option<&Json> {
        step["node"].as_u64().map(|node| &self.nodes[node as usize])
    }

    fn check_node(&self, node: &Json) {
        let (atom, truth, reasons) = (text(&node["atom"]), text(&node["truth"]), list(&node["reasons"]));
        assert_eq!(truth, self.truth_of(atom), "the value of {atom}");
        assert_eq!(node["has_more"], false);
        for step in reasons.iter().flat_map(|reason| list(&reason["literals"])) {
            if let Some(child) = self.child(step) {
                let negation = if step["negated"] == true { "not " } else { "" };
                assert_eq!(text(&step["literal"]), format!("{negation}{}", text(&child["atom"])));
            }
        }
        let Some(fact) = ground(&pattern(atom)) else { return self.check_wildcard(node) };
        match (text(&node["cause"]), truth) {
            ("fact", "true") => assert!(self.program.facts.contains(&fact), "{atom} is no fact"),
            ("fact", "undefined") => {
                assert!(self.program.undefined_facts.contains(&fact), "{atom} is no undefined fact")
            }
            ("derived", "true" | "undefined") if reasons.len() == 1 => self.check_derivation(&fact, truth, &reasons[0]),
            ("absent" | "refuted" | "unfounded", "false") => self.check_refutation(&fact, reasons),
            other => panic!("{atom} has the cause {other:?}"),
        }
    }

    /// `p(1,_)` is explained by an atom that matches, or by there being none.
    fn check_wildcard(&self, node: &Json) {
        let steps: Vec<&Json> = list(&node["reasons"]).iter().flat_map(|reason| list(&reason["literals"])).collect();
        assert!(steps.len() == 1 && steps[0]["truth"] == node["truth"]);
        if node["truth"] != "false" {
            let witness = ground(&pattern(text(&self.child(steps[0]).unwrap()["atom"]))).unwrap();
            assert!(unify(&pattern(text(&node["atom"])), &witness, &Bindings::new()).is_some());
        }
    }

    fn check_derivation(&self, fact: &Fact, truth: &str, reason: &Json) {
        let ((rule, bindings), steps) = (self.instance(reason), list(&reason["literals"]));
        assert_eq!(spelled(&rule.head, &bindings), fact.to_string());
        assert_eq!(self.truth(&rule.body, &bindings), truth, "the instance for {fact}");
        // Each atom of the body is a step of its own, and is explained in turn if it is true.
        let mut atoms = rule.order.iter().filter_map(|literal| match &rule.body[*literal] {
            Literal::Atom { pattern, negated, test: "" } => Some((pattern, *negated)),
            _ => None,
        });
        let is_atom =
            |step: &&Json| !text(&step["literal"]).contains(['#', '=', '<', '>']) && step["literal"] != "undefined";
        for step in steps.iter().filter(is_atom) {
            let ((written, negated), atom) = (atoms.next().unwrap(), text(&step["literal"]).trim_start_matches("not "));
            let literal = [Literal::Atom { pattern: pattern(atom), negated, test: "" }];
            let is_instance =
                ground(&pattern(atom)).is_some_and(|found| !negated && unify(written, &found, &bindings).is_some());
            assert!(is_instance || atom == spelled(written, &bindings), "{atom} is not {written}");
            assert_eq!(
                (text(&step["truth"]), step["negated"] == true),
                (self.truth(&literal, &Bindings::new()), negated)
            );
            assert!(
                step["truth"] == "undefined" && truth == "undefined"
                    || step["truth"] == "true" && self.child(step).is_some()
            );
        }
        assert!(atoms.next().is_none(), "a literal of {fact} is missing");
    }

    fn check_refutation(&self, fact: &Fact, reasons: &[Json]) {
        assert!(!self.program.facts.contains(fact) && !self.program.undefined_facts.contains(fact));
        for reason in reasons {
            let ((rule, bindings), [step]) = (self.instance(reason), list(&reason["literals"])) else {
                panic!("one literal fails")
            };
            assert!(spelled(&rule.head, &bindings) == fact.to_string() && step["truth"] == "false");
            let blamed = text(&step["literal"]);
            let fails = |literal: &Literal| match literal {
                Literal::Atom { pattern: written, negated, test } => {
                    let atom = blamed.trim_start_matches("not ").trim_start_matches(test);
                    let same = |(term, shown): (&Term, &str)| {
                        *term == Term::Wildcard
                            || value(term, &bindings).map_or(term.to_string(), |known| known.to_string()) == shown
                    };
                    let (name, arguments) = atom.trim_end_matches(')').split_once('(').unwrap_or((atom, ""));
                    let shown = arguments.split(',').zip(&written.terms).map(|(shown, term)| match term {
                        Term::Wildcard if shown != "_" => Term::Constant(constant(shown)),
                        _ => term.clone(),
                    });
                    name == written.name
                        && blamed.starts_with("not ") == *negated
                        && written.terms.iter().zip(arguments.split(',')).all(same)
                        && self.truth(
                            &[Literal::Atom {
                                pattern: Pattern { name: name.to_owned(), terms: shown.collect() },
                                negated: *negated,
                                test,
                            }],
                            &bindings,
                        ) == "false"
                }
                Literal::Compare(left, _, right) => {
                    [left, right].iter().all(|term| value(term, &bindings).is_some())
                        && blamed.contains(['=', '<', '>'])
                        && self.truth(std::slice::from_ref(literal), &bindings) == "false"
                }
                Literal::Compute { left, right, .. } => {
                    [left, right].iter().all(|term| value(term, &bindings).is_some())
                        && blamed.contains(" mod ")
                        && self.truth(std::slice::from_ref(literal), &bindings) == "false"
                }
                Literal::Undefined | Literal::Aggregate { .. } => false,
            };
            assert!(rule.body.iter().any(fails), "`{blamed}` does not fail in the rule for {fact}");
        }
        // An instance whose positive atoms are all possible must be covered by one of the reasons.
        for (line, rule) in (1..).zip(&self.program.rules) {
            let Some(head) = unify(&rule.head, fact, &Bindings::new()) else { continue };
            let positive: Vec<Literal> = rule
                .body
                .iter()
                .filter(|literal| matches!(literal, Literal::Atom { negated: false, .. }))
                .cloned()
                .collect();
            let own: Vec<Bindings> =
                reasons.iter().filter(|reason| reason["line"] == line).map(|reason| self.instance(reason).1).collect();
            assert!(!own.is_empty(), "the rule on line {line} is not accounted for");
            let is_computed = rule
                .body
                .iter()
                .any(|literal| matches!(literal, Literal::Compute { .. } | Literal::Compare(_, "=", _)));
            for instance in self.world(true).solutions(&positive, &head).iter().filter(|_| !is_computed) {
                assert!(
                    own.iter().any(|covered| covered.iter().all(|(name, value)| instance[name] == *value)),
                    "{instance:?} is not covered"
                );
            }
        }
    }

    /// The only circles are among false atoms through positive literals, and those are marked.
    fn check_circles(&self) {
        let steps =
            |node: usize| list(&self.nodes[node]["reasons"]).iter().flat_map(|reason| list(&reason["literals"]));
        let edges: BTreeMap<usize, Vec<(usize, bool)>> = (0..self.nodes.len())
            .map(|node| {
                (
                    node,
                    steps(node)
                        .filter_map(|step| Some((step["node"].as_u64()? as usize, step["negated"] == true)))
                        .collect(),
                )
            })
            .collect();
        let reaches = |from: usize, to: usize| {
            let (mut seen, mut stack) = (BTreeSet::new(), vec![from]);
            while let Some(node) = stack.pop() {
                stack.extend(edges[&node].iter().map(|(next, _)| *next).filter(|next| seen.insert(*next)));
            }
            from == to || seen.contains(&to)
        };
        let mut has_negative_loop = false;
        for (node, next, negated) in
            edges.iter().flat_map(|(node, edges)| edges.iter().map(move |(next, negated)| (*node, *next, *negated)))
        {
            match text(&self.nodes[node]["truth"]) {
                _ if !reaches(next, node) => {}
                "undefined" => has_negative_loop |= negated,
                truth => assert!(
                    truth == "false" && !negated && self.nodes[node]["cause"] == "unfounded",
                    "{} is circular",
                    self.nodes[node]["atom"]
                ),
            }
        }
        let is_outright = |node: usize| {
            self.nodes[node]["truth"] == "undefined" && self.nodes[node]["cause"] == "fact"
                || steps(node).any(|step| step["literal"] == "undefined")
        };
        assert!(self.nodes[0]["truth"] != "undefined" || has_negative_loop || (0..self.nodes.len()).any(is_outright));
    }
}

#[test]
fn every_step_holds_on_random_programs() {
    let mut causes = BTreeSet::new();
    for seed in seeds(120) {
        let mut generator = if seed % 10 == 6 { generate_labelled(seed, false) } else { generate(seed, false) };
        let (source, model) = (generator.program.to_string(), well_founded_model(&generator.program));
        let program = Program::parse(&source).unwrap();
        let mut atoms: Vec<Fact> = model.possible.difference(&generator.program.facts).cloned().collect();
        generator.random.shuffle(&mut atoms);
        atoms.truncate(8);
        for predicate in (0..generator.program.predicates.len()).rev().cycle().take(8) {
            atoms.push(generator.fact_of(predicate));
        }
        let live_options = options(1 + seed as usize % 2, Strategy::Auto, "{}");
        let mut live = program.watch(&Facts::new(), &live_options).unwrap();
        for (number, atom) in atoms.into_iter().enumerate() {
            // Each way of computing the model leaves its atoms in other stages.
            let mode = (seed as usize + number) % (TUNINGS.len() + 1);
            let (strategy, tuning) =
                TUNINGS.get(mode).map_or((Strategy::Nested, "{}"), |named| (Strategy::Auto, named.1));
            let options = options(1 + seed as usize % 3, strategy, tuning);
            let cutoff = Cutoff { depth: Some(usize::MAX), siblings: usize::MAX };
            let asked = atom.to_string();
            let fresh = program.explain(&asked.parse().unwrap(), &Facts::new(), &options, cutoff);
            let watched = (number % 2 == 0).then(|| live.explain(&asked.parse().unwrap(), cutoff));
            for explanation in std::iter::once(fresh).chain(watched) {
                let explanation = explanation.unwrap_or_else(|error| panic!("seed {seed}, {atom}: {error}\n{source}"));
                assert!(explanation.to_string().starts_with(&format!("{atom} is {}\n", model.truth(&atom))));
                let json: Json = serde_json::from_str(&explanation.to_json()).unwrap();
                let checker = Checker { program: &generator.program, model: &model, nodes: list(&json["nodes"]) };
                let checked = std::panic::catch_unwind(|| {
                    checker.nodes.iter().for_each(|node| checker.check_node(node));
                    checker.check_circles();
                });
                assert!(checked.is_ok(), "seed {seed}:\n{source}\n{explanation}");
                causes.extend(checker.nodes.iter().map(|node| text(&node["cause"]).to_owned()));
            }
        }
    }
    assert_eq!(Vec::from_iter(causes), ["absent", "derived", "fact", "refuted", "unfounded"]);
}

#[test]
fn a_chain_a_million_steps_deep_is_explained_whole() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "up(1). up(Y) :- up(X), step(X,Y).");
    let line =
        "tertium gen chain --n 1000000 | tertium why 'up(1000001)' p.lp -i step=- --depth 2000000 | grep -c 'is true'";
    assert_eq!(scratch.run(line).clean(), "2000001\n");
}

#[test]
fn the_tree_is_cut_and_repeats_nothing() {
    let scratch = Scratch::new();
    scratch.write("p.lp", format!("{GAME}move(1,2..4). move(2..4,5). move(5,6). move(6,7).\n"));
    let rule = "win(X) :- move(X,Y), not win(Y). (p.lp:1)";
    let expected = format!(
        "win(1) is false
  not by {rule} with X = 1, Y = 2
    not win(2) is false: win(2) is true
      by {rule} with X = 2, Y = 5
        move(2,5) is true (a fact)
        not win(5) is true: win(5) is false
          not by {rule} with X = 5, Y = 6
            not win(6) is false: win(6) is true (not shown; see --depth)
  not by {rule} with X = 1, Y = 3
    not win(3) is false: win(3) is true
      by {rule} with X = 3, Y = 5
        move(3,5) is true (a fact)
        not win(5) is true: win(5) is false (see above)
  ... and more; see --siblings
"
    );
    assert_eq!(scratch.run("tertium why 'win(1)' p.lp --depth 3 --siblings 2").clean(), expected);
}

#[test]
fn texts_are_escaped_in_json_and_dot() {
    let scratch = Scratch::new();
    scratch.write("p.lp", r#"q("a\"b\\c\n<&>"). p :- q(X)."#);
    let json: Json = serde_json::from_str(&scratch.run("tertium why p p.lp --format json").clean()).unwrap();
    assert_eq!(json["nodes"][1]["atom"], r#"q("a\"b\\c\n<&>")"#);
    assert!(
        scratch
            .run("tertium why p p.lp --format dot")
            .clean()
            .contains(r#"label="q(\"a\\\"b\\\\c\\n<&amp;>\") is true\na fact""#)
    );
}

#[test]
fn an_aggregate_is_a_step_with_its_value() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "e(1,2). e(1,3). n(1). n(2).\nhub(X) :- n(X), #count{ Y : e(X,Y) } > 1.");
    assert!(
        scratch
            .run("tertium why 'hub(1)' p.lp")
            .clean()
            .ends_with("    #count{ Y : e(X,Y) } = 2 is true\n    2 > 1 is true\n")
    );
    assert!(scratch.run("tertium why 'hub(2)' p.lp").clean().contains("    0 > 1 is false\n"));
    scratch.run("tertium why 'hub(X)' p.lp").says(1, &["the variable `X`"]);
    scratch.run("tertium why 'hub(1,2)' p.lp").says(1, &["did you mean `hub/1`"]);
}
