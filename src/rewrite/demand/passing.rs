//! How bound values pass from left to right through a body, and what each goal is then asked.

use super::survey::{Kind, Profile};
use crate::analysis::ir::{Goal, Literal, Pattern, Rule, Structure, Variable, Visibility, variables_of};
use crate::analysis::search_order::search_order;
use crate::base::Set;

/// What one goal is asked.
pub struct Request {
    pub pattern: Pattern,
    /// The columns whose values `support` gives. With none, the goal needs its whole predicate.
    pub bound: Vec<usize>,
    /// A two-valued body that holds wherever the goal's value can matter.
    pub support: Vec<Literal>,
}

pub struct Passing<'a> {
    rule: &'a Rule,
    profiles: &'a [Profile],
    /// The literals that pass values on so far.
    prefix: Vec<Literal>,
    bound: Set<Variable>,
    /// The bound variables that arithmetic made. Asking a recursion for them might never end.
    computed: Set<Variable>,
    requests: Vec<Request>,
}

impl<'a> Passing<'a> {
    pub fn new(rule: &'a Rule, guard: Option<Literal>, profiles: &'a [Profile]) -> Self {
        let bound = guard.iter().flat_map(Literal::variables).collect();
        Self { rule, profiles, prefix: Vec::from_iter(guard), bound, computed: Set::default(), requests: Vec::new() }
    }

    /// Follows the values of the guard, of constants, and of relations that are `ratio` times smaller than others.
    pub fn towards_goals(mut self, ratio: usize) -> Vec<Request> {
        let largest = self.profiles[self.rule.head.predicate].largest_input;
        let is_small = |goal: &Goal| self.profile(goal).largest_input.saturating_mul(ratio) <= largest;
        let mut left: Vec<(&Literal, bool)> =
            self.rule.body.iter().map(|literal| (literal, literal.goal().is_some_and(is_small))).collect();
        loop {
            let ranked = left.iter().enumerate();
            let ranked =
                ranked.filter_map(|(position, (literal, is_small))| Some((self.rank(literal, *is_small)?, position)));
            let Some((_, next)) = ranked.min() else { break };
            let (literal, _) = left.remove(next);
            self.ask(literal);
            self.pass(literal);
        }
        for (literal, _) in left {
            self.ask(literal);
        }
        self.requests
    }

    /// Follows the search of an explanation. That starts from each atom it meets, so it asks for whole atoms only.
    pub fn towards_reasons(mut self) -> Vec<Request> {
        for position in search_order(self.rule, |goal| self.is_recursive(goal)) {
            let literal = &self.rule.body[position];
            self.ask(literal);
            let passes = match literal {
                Literal::Goal(goal) => {
                    self.profile(goal).kind == Kind::Cheap && (!goal.negated || self.is_ground(literal))
                }
                Literal::Comparison(_) => self.rank(literal, false).is_some(),
            };
            if passes {
                self.pass(literal);
            }
        }
        for request in &mut self.requests {
            if request.bound.len() < request.pattern.arguments.len() {
                request.bound.clear();
            }
        }
        self.requests
    }

    fn profile(&self, goal: &Goal) -> &'a Profile {
        &self.profiles[goal.pattern.predicate]
    }

    fn is_recursive(&self, goal: &Goal) -> bool {
        self.profile(goal).component == self.profiles[self.rule.head.predicate].component
    }

    fn is_ground(&self, literal: &Literal) -> bool {
        literal.variables().iter().all(|variable| self.bound.contains(variable))
    }

    /// Lower ranks pass first. `None` for a literal that cannot pass, or would not narrow anything.
    fn rank(&self, literal: &Literal, is_small: bool) -> Option<u8> {
        let goal = match literal {
            Literal::Comparison(test) => {
                let can_run =
                    self.is_ground(literal) || test.assignment(|variable| self.bound.contains(&variable)).is_some();
                // An interval that nothing asks about would only multiply the demand.
                let widens = !self.is_ground(literal) && matches!(test.structure(), Some((Structure::Interval, _)));
                return (can_run && !widens).then_some(0);
            }
            Literal::Goal(goal) => goal,
        };
        let shares = variables_of(&goal.pattern.arguments).any(|variable| self.bound.contains(&variable));
        let has_constant = goal.pattern.arguments.iter().any(|term| term.variable().is_none());
        let can_start = self.bound.is_empty() && (has_constant || is_small);
        match self.profile(goal).kind {
            Kind::Cheap if self.is_ground(literal) => Some(0),
            _ if goal.negated || self.is_ground(literal) => None,
            Kind::Cheap if shares => Some(1),
            Kind::Cheap if can_start => Some(2),
            Kind::Monotone if goal.visibility != Visibility::Undefined && (shares || can_start) => Some(3),
            _ => None,
        }
    }

    fn pass(&mut self, literal: &Literal) {
        let mut passed = literal.clone();
        match &mut passed {
            Literal::Goal(goal) if self.profile(goal).kind == Kind::Monotone => goal.visibility = Visibility::Plain,
            Literal::Goal(goal @ Goal { visibility: Visibility::Plain, .. }) => {
                goal.visibility = if goal.negated { Visibility::True } else { Visibility::Possible };
            }
            Literal::Goal(_) => {}
            // A part is smaller than its whole.
            Literal::Comparison(test)
                if matches!(test.structure(), Some((Structure::Part { .. }, _)))
                    && !test.right.variables().iter().any(|whole| self.computed.contains(whole)) => {}
            Literal::Comparison(test) => {
                self.computed.extend(test.variables().into_iter().filter(|variable| !self.bound.contains(variable)));
            }
        }
        if let Some(goal) = literal.goal().filter(|goal| !goal.negated) {
            // A value that is found in a relation is one of finitely many.
            for variable in variables_of(&goal.pattern.arguments) {
                self.computed.remove(&variable);
            }
        }
        self.bound.extend(literal.variables());
        self.prefix.push(passed);
    }

    fn ask(&mut self, literal: &Literal) {
        let Some(goal) = literal.goal().filter(|goal| self.profile(goal).kind != Kind::Cheap) else { return };
        let is_usable = |variable: Variable| {
            self.bound.contains(&variable) && !(self.is_recursive(goal) && self.computed.contains(&variable))
        };
        let arguments = &goal.pattern.arguments;
        let bound: Vec<usize> =
            (0..arguments.len()).filter(|column| arguments[*column].variable().is_none_or(is_usable)).collect();
        let asked = bound.iter().filter_map(|column| arguments[*column].variable()).collect();
        self.requests.push(Request { pattern: goal.pattern.clone(), support: self.support(asked), bound });
    }

    /// The prefix as far as it binds `missing`, and the tests right after. More would only repeat the rule's joins.
    fn support(&self, mut missing: Set<Variable>) -> Vec<Literal> {
        let mut seen = Set::default();
        let mut support = Vec::new();
        for literal in &self.prefix {
            let variables = literal.variables();
            let is_test = variables.iter().all(|variable| seen.contains(variable));
            if missing.is_empty() && !is_test && !support.is_empty() {
                break;
            }
            missing.retain(|variable| !variables.contains(variable));
            seen.extend(variables);
            support.push(literal.clone());
        }
        support
    }
}
