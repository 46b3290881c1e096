//! The plan as text, for `check --plan`.

use std::fmt::Write;

use super::pivot::pivots;
use super::{Form, Plan, RulePlan, Schedule, plan_ahead};
use crate::analysis::Component;
use crate::analysis::ir::{Goal, PredicateId, Role, Rule, Rules, Term};
use crate::base::Map;
use crate::base::text::printable;
use crate::dataflow::{Access, Action, Extent, Intersected, Job, Operand, Order, Probe, Statistics};
use crate::rows::Cell;

/// What the facts tell of a run.
pub struct Forecast {
    pub statistics: Map<PredicateId, Statistics>,
    /// Those of each component.
    pub heavy_keys: Vec<Vec<Cell>>,
}

pub fn describe(schedule: &Schedule, forecast: Forecast, job: &Job) -> String {
    let Forecast { statistics: mut known, heavy_keys } = forecast;
    let rules = &schedule.rules;
    let mut text: String = schedule.notes.iter().map(|note| format!("{note}\n")).collect();
    for (number, ((component, form), heavy)) in schedule.components.iter().zip(heavy_keys).enumerate() {
        let spreading = (!heavy.is_empty()).then(|| job.with_heavy_keys(heavy));
        let job = spreading.as_ref().unwrap_or(job);
        let has_heavy = job.partitioner.has_heavy();
        let _ = writeln!(text, "component {} ({}): {}", number + 1, component.label(rules), form.name());
        if has_heavy {
            let _ = writeln!(text, "  heavy keys, whose rows are spread by their next column: {}", spell_heavy(job));
        }
        if matches!(&rules.predicates[component.predicates[0]].role, Role::Aggregate(aggregate) if aggregate.sweep.is_some())
        {
            text += "  sweep the elements in order, once for all limits\n";
        }
        if let Some(places) = spell_pivot(component).filter(|_| *form == Form::Fixpoint && !component.keeps_best(rules))
        {
            let _ = writeln!(text, "  each value of argument {places} is followed on one worker, if there are many");
        }
        let plans = plan_ahead(rules, component, &mut known, job, *form == Form::Nested);
        for (rule, plan) in component.rules.iter().zip(&plans) {
            let has_deltas = matches!(plan, RulePlan::Deltas(_));
            text += &Speller { rules, rule, known: &known, has_heavy, has_deltas }.plan(plan.main());
        }
    }
    text
}

fn spell_heavy(job: &Job) -> String {
    const MOST_NAMED: usize = 6;
    let heavy = job.dictionary.values(job.partitioner.heavy_values());
    let named = Vec::from_iter(heavy.iter().take(MOST_NAMED).map(ToString::to_string)).join(", ");
    if heavy.len() > MOST_NAMED { format!("{named} and {} more", heavy.len() - MOST_NAMED) } else { named }
}

/// The places where the predicates of `component` have it.
fn spell_pivot(component: &Component) -> Option<String> {
    let recursions = component.rules.iter().map(|rule| {
        let goals = rule.goals().filter(|goal| component.is_inner(goal)).map(|goal| &goal.pattern);
        let goals = Vec::from_iter(goals.map(|goal| (goal.predicate, &goal.arguments[..])));
        ((rule.head.predicate, &rule.head.arguments[..]), goals)
    });
    let pivots = pivots(recursions.filter(|(_, goals)| !goals.is_empty()));
    let mut places = Vec::from_iter(pivots.iter().flatten().map(|(_, column)| (column + 1).to_string()));
    places.sort_unstable();
    places.dedup();
    (!places.is_empty()).then(|| places.join(" or "))
}

struct Speller<'a> {
    rules: &'a Rules,
    rule: &'a Rule,
    known: &'a Map<PredicateId, Statistics>,
    has_heavy: bool,
    has_deltas: bool,
}

impl Speller<'_> {
    fn term(&self, term: Term) -> String {
        match (term, self.rule.origin.as_ref()) {
            (Term::Constant(constant), _) => self.rules.constants[constant].to_string(),
            (Term::Variable(variable), Some(origin)) if origin.variable_name(variable) != "_" => {
                origin.variable_name(variable).to_owned()
            }
            (Term::Variable(variable), _) => format!("_{variable}"),
        }
    }

    fn atom(&self, predicate: PredicateId, arguments: &[Term]) -> String {
        let arguments: Vec<String> = arguments.iter().map(|term| self.term(*term)).collect();
        self.rules.spell_in_plan(predicate, &arguments)
    }

    fn goal(&self, goal: &Goal) -> String {
        let rows = self.known.get(&goal.pattern.predicate).map_or(0.0, |statistics| statistics.rows);
        format!(
            "{}{} [~{rows:.0} rows]",
            goal.visibility.prefix(),
            self.atom(goal.pattern.predicate, &goal.pattern.arguments)
        )
    }

    fn probe(&self, probe: &Probe, goals: &[&Goal]) -> String {
        let goal = goals[probe.input];
        let key: Vec<String> =
            probe.order[..probe.key].iter().map(|column| self.term(goal.pattern.arguments[*column])).collect();
        match (probe.negated, probe.key) {
            (false, 0) if probe.reads_range() => format!("join {}", self.goal(goal)),
            (false, 0) => format!("cross product with {}", self.goal(goal)),
            (false, _) => format!("join {} on {}", self.goal(goal), key.join(",")),
            (true, _) => format!("antijoin {} on {}", self.goal(goal), key.join(",")),
        }
    }

    /// Nothing for a join that is only partitioned by its key.
    fn access(&self, probe: &Probe, goals: &[&Goal]) -> String {
        match &probe.access {
            Access::Lookup(lookup) => {
                let place = |input: usize, order: &Order, key: &[Operand]| match lookup.extent(key) {
                    Extent::Whole => "in a copy in each process".to_owned(),
                    Extent::Share => format!("at the owner of {}", self.term(goals[input].pattern.arguments[order[0]])),
                };
                let mut text = format!(", looked up {}", place(probe.input, &probe.order, &lookup.key));
                for other @ Intersected { input, order, key } in &lookup.intersected {
                    let verb = if other.narrows() { "narrow by" } else { "intersect with" };
                    let _ = write!(text, "\n    {verb} {}, {}", self.goal(goals[*input]), place(*input, order, key));
                }
                if probe.reads_range() {
                    let _ = write!(
                        text,
                        "\n    read a range of {}",
                        self.term(goals[probe.input].pattern.arguments[probe.order[probe.key]])
                    );
                }
                text
            }
            _ if !self.has_heavy => String::new(),
            Access::CopyIndex => ", copying its rows of heavy keys".to_owned(),
            Access::CopyRows => ", copying the rows of heavy keys to it".to_owned(),
        }
    }

    fn plan(&self, plan: &Plan) -> String {
        let goals: Vec<&Goal> = self.rule.goals().collect();
        let place = self
            .rule
            .origin
            .as_ref()
            .map(|origin| format!("  % {}:{}", printable(&origin.source.name), origin.source.line_of(origin.span)));
        let mut text = format!(
            "  {}{}\n",
            self.atom(self.rule.head.predicate, &self.rule.head.arguments),
            place.unwrap_or_default()
        );
        if self.has_deltas {
            text += "    for the updates of each goal, a plan like this one:\n";
        }
        let _ = writeln!(text, "    scan {}", self.goal(goals[plan.source]));
        for step in &plan.steps {
            if let Some(probe) = &step.probe {
                let _ = writeln!(text, "    {}{}", self.probe(probe, &goals), self.access(probe, &goals));
            }
            for action in &step.actions {
                let _ = match action {
                    Action::Filter { op, .. } => writeln!(text, "    filter by {}", op.symbol()),
                    Action::Assign { .. } => writeln!(text, "    compute"),
                };
            }
        }
        text
    }
}
