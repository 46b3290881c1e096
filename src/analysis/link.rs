//! Joins a checked program with what a run asks for and with the facts that it found.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::components::relevant;
use super::ir::{Pattern, PredicateId, Role, Rule, Rules};
use super::query::add_query;
use super::suggest::nearest;
use super::{Checked, claims};
use crate::base::diagnostic::refuse;
use crate::base::{Diagnostic, Fact, Result, Set, Signature, Source, Truth};
use crate::syntax::ast::{self, SHOWN};

/// The predicates that a run is asked for, in place of those that the program shows.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Names, each with an arity or standing for every arity.
    pub names: Vec<(String, Option<usize>)>,
    pub query: Option<(ast::Atom, Arc<Source>)>,
    /// An explanation is given even where a constraint is violated, since it may say why.
    pub skips_constraints: bool,
    /// Whether the files that a Soufflé program names may be missing, as they may for `check`.
    pub excuses_files: bool,
    /// About the query's text.
    pub warnings: Vec<Diagnostic>,
}

/// The facts that a run has use for.
pub struct Wanted {
    /// Every predicate that the program or the selection names.
    pub known: BTreeSet<Signature>,
    /// Those that a shown predicate depends on.
    relevant: Set<Signature>,
    /// Names that are shown at any arity.
    open_names: Set<String>,
    pub needs_facts: bool,
}

impl Wanted {
    pub fn is_relevant(&self, signature: &Signature) -> bool {
        self.relevant.contains(signature) || self.open_names.contains(&signature.name)
    }

    pub fn is_known(&self, signature: &Signature) -> bool {
        self.known.contains(signature) || self.open_names.contains(&signature.name)
    }

    pub fn is_open(&self, name: &str) -> bool {
        self.open_names.contains(name)
    }

    pub fn named(&self, name: &str) -> impl Iterator<Item = &Signature> {
        self.known.range(Signature::new(name, 0)..=Signature::new(name, usize::MAX))
    }
}

/// A program in which every predicate has rules or takes facts, and never both.
#[derive(Clone)]
pub struct Linked {
    pub rules: Rules,
    /// The predicate that takes each kind of facts.
    pub inputs: BTreeMap<(Signature, Truth), PredicateId>,
    pub shown: BTreeMap<Signature, PredicateId>,
    /// Everything that the shown predicates depend on.
    pub relevant: Set<PredicateId>,
    pub built_in: Set<Signature>,
    /// Those that the run checks.
    pub constraints: Vec<PredicateId>,
}

/// The name that users see.
fn as_shown(signature: &Signature) -> Signature {
    Signature::new(signature.name.strip_prefix(SHOWN).unwrap_or(&signature.name), signature.arity)
}

impl Selection {
    pub fn explaining(atom: &Fact) -> Self {
        Self {
            names: vec![(atom.predicate.clone(), Some(atom.arguments.len()))],
            skips_constraints: true,
            ..Self::default()
        }
    }

    /// The selected signatures, given those that exist.
    fn resolve<'a>(
        &self,
        program: &Checked,
        existing: impl Iterator<Item = &'a Signature> + Clone,
    ) -> BTreeSet<Signature> {
        if self.names.is_empty() && self.query.is_none() {
            return program.shown.clone();
        }
        let named = self.names.iter().flat_map(|(name, arity)| {
            existing.clone().filter(move |other| other.name == *name && arity.is_none_or(|arity| arity == other.arity))
        });
        named.cloned().chain(self.query.as_ref().map(|(atom, _)| atom.signature())).collect()
    }

    fn constraints(&self, rules: &Rules) -> Vec<PredicateId> {
        rules.constraints().filter(|_| !self.skips_constraints).collect()
    }

    /// What will be shown, as far as that is known before the facts are.
    pub fn predicates(&self, program: &Checked) -> Vec<(String, Option<usize>)> {
        let wanted = self.wanted(program);
        let known = self.resolve(program, wanted.known.iter()).into_iter();
        let open = wanted.open_names.into_iter().map(|name| (name, None));
        known
            .map(|signature| as_shown(&signature))
            .map(|signature| (signature.name, Some(signature.arity)))
            .chain(open)
            .collect()
    }

    pub fn wanted(&self, program: &Checked) -> Wanted {
        let exact = self.names.iter().filter_map(|(name, arity)| Some(Signature::new(name, (*arity)?)));
        let mut known: BTreeSet<Signature> =
            program.rules.named.keys().chain(&program.shown).cloned().chain(exact).collect();
        let shown = self.resolve(program, known.iter());
        let ids = relevant(
            &program.rules,
            shown
                .iter()
                .filter_map(|signature| program.rules.named.get(signature).copied())
                .chain(self.constraints(&program.rules)),
        );
        let needed =
            program.rules.named.iter().filter(|(_, id)| ids.contains(id)).map(|(signature, _)| signature.clone());
        let is_open = |name: &String| !known.iter().any(|other| other.name == *name);
        let open_names = self.names.iter().map(|(name, _)| name.clone()).filter(is_open).collect();
        known.extend(shown.iter().cloned());
        Wanted { relevant: needed.chain(shown).collect(), known, open_names, needs_facts: !self.excuses_files }
    }
}

impl Linked {
    /// `supplied` says which predicates have true or undefined facts, or a file that could hold them.
    /// In a `live` run every predicate can be given true facts later.
    pub fn new(
        program: &Checked,
        selection: &Selection,
        supplied: &BTreeSet<(Signature, Truth)>,
        live: bool,
    ) -> Result<Self> {
        let existing: BTreeSet<&Signature> = program
            .rules
            .named
            .keys()
            .chain(&program.shown)
            .chain(supplied.iter().map(|(signature, _)| signature))
            .collect();
        refuse(
            selection.names.iter().filter_map(|(name, arity)| unknown_selection(name, *arity, &existing)).collect(),
        )?;
        let selected = selection.resolve(program, existing.iter().copied());
        let (mut rules, built_in) = claims::resolve(program, |signature| {
            selected.contains(signature) || supplied.iter().any(|(other, _)| other == signature)
        });
        rules.notation = program.dialect.notation();
        let mut shown: BTreeMap<Signature, PredicateId> = BTreeMap::new();
        // Terms to show come first, as their names start with `#`. A predicate of the same name adds to them.
        for signature in selected {
            let predicate = rules.predicate(&signature);
            let width = rules.predicates[predicate].width;
            let target = *shown.entry(as_shown(&signature)).or_insert(predicate);
            if target != predicate {
                let body = vec![Pattern::most_general(predicate, width).positive()];
                rules.rules.push(Rule { head: Pattern::most_general(target, width), body, origin: None });
            }
        }
        if let Some((atom, source)) = &selection.query {
            shown.insert(atom.signature(), add_query(&mut rules, program, atom, source)?);
        }

        let has_rules: Set<PredicateId> = rules.rules.iter().map(|rule| rule.head.predicate).collect();
        let constraints = selection.constraints(&rules);
        let roots = || shown.values().chain(&constraints).copied();
        let needed = relevant(&rules, roots());
        let mut inputs = BTreeMap::new();
        for id in (0..rules.predicates.len()).filter(|id| needed.contains(id)) {
            let signature = rules.predicates[id].signature.clone();
            let width = rules.predicates[id].width;
            let has = |truth: Truth| supplied.contains(&(signature.clone(), truth));
            if !matches!(rules.predicates[id].role, Role::Named) {
                continue;
            }
            if !has_rules.contains(&id) && !has(Truth::Undefined) && rules.predicates[id].best.is_none() {
                inputs.insert((signature, Truth::True), id);
                continue;
            }
            for truth in
                [Truth::True, Truth::Undefined].into_iter().filter(|truth| has(*truth) || live && *truth == Truth::True)
            {
                let facts = rules.add_helper(id, width, Role::Facts);
                let mut body = vec![Pattern::most_general(facts, width).positive()];
                body.extend((truth == Truth::Undefined).then(|| Pattern::new(Rules::UNDEFINED, Vec::new()).positive()));
                rules.rules.push(Rule { head: Pattern::most_general(id, width), body, origin: None });
                inputs.insert((signature.clone(), truth), facts);
            }
        }
        Ok(Self { relevant: relevant(&rules, roots()), rules, inputs, shown, built_in, constraints })
    }

    /// What the run is for.
    pub fn roots(&self) -> impl Iterator<Item = PredicateId> {
        self.shown.values().chain(&self.constraints).copied()
    }
}

fn unknown_selection(name: &str, arity: Option<usize>, existing: &BTreeSet<&Signature>) -> Option<Diagnostic> {
    if existing.iter().any(|other| other.name == name && arity.is_none_or(|arity| arity == other.arity)) {
        return None;
    }
    let spelled = arity.map_or_else(|| name.to_owned(), |arity| format!("{name}/{arity}"));
    let hint =
        nearest(name, arity, existing.iter().copied()).unwrap_or_else(|| "name one as `win` or `win/1`".to_owned());
    Some(Diagnostic::error(format!("cannot show `{spelled}`: there is no such predicate")).hint(hint))
}

/// A warning for each predicate that is used, but has no rule, fact or file. Unless `all`, only
/// for those that are nearly the name of one that has.
pub fn undefined_predicates(
    program: &Checked,
    linked: &Linked,
    selection: &Selection,
    supplied: &BTreeSet<(Signature, Truth)>,
    all: bool,
) -> Vec<Diagnostic> {
    let defined: Set<&Signature> =
        program.defined.iter().chain(supplied.iter().map(|(signature, _)| signature)).collect();
    let query = selection.query.as_ref().map(|(atom, source)| (atom.signature(), Arc::clone(source), atom.span));
    let undefined = program
        .uses
        .iter()
        .chain(&query)
        .filter(|(signature, ..)| !defined.contains(signature) && !linked.built_in.contains(signature));
    let warning = |(signature, source, span): &(Signature, Arc<Source>, _)| {
        let hint = nearest(&signature.name, Some(signature.arity), defined.iter().copied())
            .filter(|_| all || signature.name.len() > 2);
        let hint = hint.or(all.then(|| {
            "give its facts with -F or -i, or declare it empty with a rule whose body is `fail`".to_owned()
        }))?;
        Some(source.place(*span, Diagnostic::warning(format!("`{signature}` has no rule, fact or file")).hint(hint)))
    };
    undefined.take(50).filter_map(warning).collect()
}
