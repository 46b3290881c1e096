//! Demand: a predicate is computed only for the values that its users ask about.
//!
//! Each way of asking, a set of bound columns, gets a predicate of the values asked for, which guards
//! a copy of the rules. An atom that is asked for has its usual value, and any other may be missing.
//!
//! Textbook magic sets can change a well-founded model, because demand can come out undefined. Here
//! it is derived only from two-valued literals that hold wherever the asking goal can matter.

mod fusion;
mod passing;
mod survey;
mod tail;

use std::collections::{BTreeMap, VecDeque};

use passing::{Passing, Request};
use survey::{Kind, Profile, survey};
use tail::{Recursion, recursion};

use crate::analysis::ir::{Comparison, Pattern, PredicateId, Role, Rule, Rules, Term};
use crate::analysis::safety::bound_variables;
use crate::base::{Fact, Map, Set, Tuning};

/// Each way of asking copies a predicate's rules. More are merged into one.
const MAX_WAYS: usize = 3;

/// Bound columns, ascending. With none, the whole predicate is needed.
type Way = Vec<usize>;

#[derive(Clone, Copy)]
enum Aim {
    /// A relation this many times smaller than the largest input starts demand.
    Model {
        small_ratio: usize,
    },
    Explanation,
}

/// Restricts what `roots` depend on to what they ask of it.
pub fn restrict(
    rules: &mut Rules,
    roots: &[PredicateId],
    sizes: &Map<PredicateId, usize>,
    tuning: &Tuning,
) -> Vec<String> {
    let whole = |root: &PredicateId| Request {
        pattern: Pattern::most_general(*root, rules.predicates[*root].width),
        bound: Vec::new(),
        support: Vec::new(),
    };
    let requests: Vec<Request> = roots.iter().map(whole).collect();
    let profiles = survey(rules, roots, sizes);
    let (mut notes, guards) = settle(rules, &profiles, &requests, Aim::Model { small_ratio: tuning.demand_ratio });
    notes.extend(fusion::fuse_guards(rules, roots, &guards));
    notes
}

/// Restricts the rules to the atoms that an explanation of `atom`, of the predicate `root`, may look at.
pub fn restrict_to_reasons(rules: &mut Rules, root: PredicateId, atom: &Fact) {
    let pattern = Pattern::new(root, atom.arguments.iter().map(|value| rules.constant(value.clone())).collect());
    let request = Request { bound: (0..pattern.arguments.len()).collect(), pattern, support: Vec::new() };
    let profiles = survey(rules, &[root], &Map::default());
    settle(rules, &profiles, &[request], Aim::Explanation);
}

/// A late request can make an earlier way needless, so the rules are written until none does.
/// Returns the notes, and the guards.
fn settle(rules: &mut Rules, profiles: &[Profile], requests: &[Request], aim: Aim) -> (Vec<String>, Set<PredicateId>) {
    let mut ways = Map::default();
    loop {
        let mut writer = Writer {
            rules: rules.clone(),
            profiles,
            aim,
            ways: &mut ways,
            guards: BTreeMap::new(),
            pending: VecDeque::new(),
            is_outdated: false,
        };
        writer.rules.rules.retain(|rule| profiles[rule.head.predicate].kind == Kind::Cheap);
        for request in requests.iter().filter(|request| profiles[request.pattern.predicate].kind != Kind::Cheap) {
            writer.request(request);
        }
        while let Some((predicate, way)) = writer.pending.pop_front() {
            writer.define(predicate, &way);
        }
        if !writer.is_outdated {
            let notes = writer.notes();
            *rules = writer.rules;
            return (notes, writer.guards.into_values().flatten().collect());
        }
    }
}

struct Writer<'a> {
    rules: Rules,
    profiles: &'a [Profile],
    aim: Aim,
    /// For each predicate, ways of which none binds all that another does.
    ways: &'a mut Map<PredicateId, Vec<Way>>,
    /// The predicate of the values asked for, unless the way is the whole.
    guards: BTreeMap<(PredicateId, Way), Option<PredicateId>>,
    pending: VecDeque<(PredicateId, Way)>,
    is_outdated: bool,
}

fn covers(general: &Way, specific: &Way) -> bool {
    general.iter().all(|column| specific.contains(column))
}

fn pick(arguments: &[Term], way: &[usize]) -> Vec<Term> {
    way.iter().map(|column| arguments[*column]).collect()
}

impl Writer<'_> {
    fn request(&mut self, Request { pattern, bound, support }: &Request) {
        let narrowing = bound.iter().copied().filter(|column| self.narrows(pattern.predicate, *column));
        let way = self.way_for(pattern.predicate, narrowing.collect());
        let key = (pattern.predicate, way.clone());
        if !self.guards.contains_key(&key) {
            let guard = (!way.is_empty()).then(|| self.rules.add_helper(pattern.predicate, way.len(), Role::Helper));
            self.guards.insert(key.clone(), guard);
            self.pending.push_back(key.clone());
        }
        if let Some(guard) = self.guards[&key] {
            let head = Pattern::new(guard, pick(&pattern.arguments, &way));
            if !support.contains(&head.clone().positive()) {
                self.rules.rules.push(Rule { head, body: support.clone(), origin: None });
            }
        }
    }

    /// Whether a value in `column` can spare `predicate` any work.
    fn narrows(&self, predicate: PredicateId, column: usize) -> bool {
        match (&self.rules.predicates[predicate].role, self.aim) {
            _ if self.profiles[predicate].keeps_best => false,
            (Role::Aggregate(_), Aim::Explanation) => false,
            (Role::Aggregate(aggregate), _) => {
                column < aggregate.group_width && self.narrows(aggregate.elements, column)
            }
            (_, Aim::Explanation) => true,
            _ => self.profiles[predicate].rules.iter().any(|rule| rule.head.arguments[column].variable().is_some()),
        }
    }

    fn way_for(&mut self, predicate: PredicateId, mut wanted: Way) -> Way {
        let ways = self.ways.entry(predicate).or_default();
        if let Some(general) = ways.iter().find(|way| covers(way, &wanted)) {
            return general.clone();
        }
        if ways.iter().filter(|way| !covers(&wanted, way)).count() >= MAX_WAYS {
            wanted.retain(|column| ways.iter().all(|way| way.contains(column)));
        }
        self.is_outdated |= ways.iter().any(|way| covers(&wanted, way));
        ways.retain(|way| !covers(&wanted, way));
        ways.push(wanted.clone());
        wanted
    }

    fn define(&mut self, predicate: PredicateId, way: &Way) {
        let guard = self.guards[&(predicate, way.clone())];
        let guard_of = |head: &Pattern| guard.map(|guard| Pattern::new(guard, pick(&head.arguments, way)));
        if let Role::Aggregate(aggregate) = &self.rules.predicates[predicate].role {
            let pattern = Pattern::most_general(aggregate.elements, self.rules.predicates[aggregate.elements].width);
            let support = Vec::from_iter(guard_of(&pattern).map(Pattern::positive));
            self.request(&Request { support, bound: way.clone(), pattern });
        } else if let Some(guard) = guard.filter(|_| self.is_tail_recursive(predicate, way)) {
            self.define_by_calls(predicate, way, guard);
        } else {
            for rule in &self.profiles[predicate].rules {
                self.add(rule.clone(), guard_of(&rule.head));
            }
        }
    }

    /// Adds `rule` under `guard`, and passes the demand on to its goals.
    fn add(&mut self, mut rule: Rule, guard: Option<Pattern>) {
        for request in self.requests(&rule, guard.clone()) {
            self.request(&request);
        }
        rule.body.extend(guard.map(Pattern::guard));
        self.rules.rules.push(rule);
    }

    fn requests(&self, rule: &Rule, guard: Option<Pattern>) -> Vec<Request> {
        let is_whole = guard.is_none();
        let passing = Passing::new(rule, guard.map(Pattern::positive), self.profiles);
        let mut requests = match self.aim {
            Aim::Model { small_ratio } => passing.towards_goals(small_ratio),
            Aim::Explanation => passing.towards_reasons(),
        };
        // Where one predicate of a loop is needed whole, guards on the others would spare next to nothing.
        let component = self.profiles[rule.head.predicate].component;
        for request in requests.iter_mut().filter(|_| is_whole) {
            if matches!(self.aim, Aim::Explanation) || self.profiles[request.pattern.predicate].component == component {
                request.bound.clear();
            }
        }
        requests
    }

    fn is_tail_recursive(&self, predicate: PredicateId, way: &Way) -> bool {
        let Profile { kind, is_alone, rules, .. } = &self.profiles[predicate];
        let mut has_tail_call = false;
        for rule in rules {
            match recursion(rule, way) {
                Recursion::Tail(position) if can_do_without(rule, position, way) => has_tail_call = true,
                Recursion::None | Recursion::SameCall => {}
                _ => return false,
            }
        }
        has_tail_call && *kind == Kind::Monotone && *is_alone && way.len() < self.rules.predicates[predicate].width
    }

    /// Derives the calls that each value asked for leads to, and credits it with their answers.
    fn define_by_calls(&mut self, predicate: PredicateId, way: &Way, guard: PredicateId) {
        let calls = self.rules.add_helper(predicate, 2 * way.len(), Role::Helper);
        let asked = Pattern::most_general(guard, way.len());
        let head = Pattern::new(calls, asked.arguments.repeat(2));
        self.rules.rules.push(Rule { head, body: vec![asked.positive()], origin: None });
        for rule in &self.profiles[predicate].rules {
            let unused = rule.unused_variable();
            let first: Vec<Term> = (unused..unused + way.len()).map(Term::Variable).collect();
            let call_of =
                |pattern: &Pattern| Pattern::new(calls, [first.clone(), pick(&pattern.arguments, way)].concat());
            let mut changed = rule.clone();
            match recursion(rule, way) {
                Recursion::Tail(position) => {
                    let call = changed.body.remove(position);
                    for request in self.requests(&changed, Some(call_of(&rule.head))) {
                        self.request(&request);
                    }
                    changed.head = call_of(&call.goal().expect("a call is a goal").pattern);
                    changed.body.push(call_of(&rule.head).guard());
                    self.rules.rules.push(changed);
                }
                Recursion::None => {
                    for (column, value) in way.iter().zip(&first) {
                        changed.head.arguments[*column] = *value;
                    }
                    self.add(changed, Some(call_of(&rule.head)));
                }
                _ => self.add(changed, Some(Pattern::new(guard, pick(&rule.head.arguments, way)))),
            }
        }
    }

    fn notes(&self) -> Vec<String> {
        let guarded = self.guards.iter().filter_map(|((predicate, way), guard)| Some((*predicate, way, (*guard)?)));
        let note = |(predicate, way, guard): (PredicateId, &Way, PredicateId)| {
            let Self { rules, .. } = self;
            let mark = |column: usize| if way.contains(&column) { "asked" } else { "_" }.to_owned();
            let atom =
                rules.spell_in_plan(predicate, &Vec::from_iter((0..rules.predicates[predicate].width).map(mark)));
            format!("demand: {atom} is computed only for the values in {}", rules.helper_name(guard))
        };
        guarded.map(note).collect()
    }
}

/// Whether the rest of `rule` finds the bound columns of the call at `position`, and computes no value on the way.
/// It must also find by itself the values that it might warn of.
fn can_do_without(rule: &Rule, position: usize, way: &Way) -> bool {
    let mut rest = rule.body.clone();
    let call = rest.remove(position);
    let own = bound_variables(&rest, Set::default());
    let finds_suspects = rule.comparisons().flat_map(Comparison::may_warn_of).all(|variable| own.contains(&variable));
    rest.retain(|other| other.goal().is_some());
    let asked: Set<usize> = pick(&rule.head.arguments, way).into_iter().filter_map(Term::variable).collect();
    let bound = bound_variables(&rest, asked);
    let called = pick(&call.goal().expect("a call is a goal").pattern.arguments, way);
    finds_suspects && called.into_iter().filter_map(Term::variable).all(|variable| bound.contains(&variable))
}
