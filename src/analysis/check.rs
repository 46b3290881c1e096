//! Checks a whole program, and gathers its rules, facts and directives.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::constant::{self, Argument, Constants};
use super::dependencies::Dependencies;
use super::ir::Rules;
use super::lower::Lowerer;
use crate::base::diagnostic::refuse;
use crate::base::{Diagnostic, Map, Result, Set, Severity, Signature, Source, Span, Truth};
use crate::syntax::ast::{Atom, InputDeclaration, Literal, Statement, StatementKind};
use crate::syntax::read_program;

/// Checking stops after this many errors.
const MAX_ERRORS: usize = 50;

/// A program that has no errors, whatever its facts turn out to be.
#[derive(Debug)]
pub struct Checked {
    pub sources: Vec<Arc<Source>>,
    pub constants: Constants,
    pub rules: Rules,
    pub facts: Vec<GroundFact>,
    pub inputs: Vec<Declaration>,
    /// What `#show` names, or else every head of a rule with a body.
    pub shown: BTreeSet<Signature>,
    /// The predicates that have a rule or a fact.
    pub defined: Set<Signature>,
    /// Where each predicate is first used in a body or in `#show`.
    pub uses: Vec<(Signature, Arc<Source>, Span)>,
    pub warnings: Vec<Diagnostic>,
}

#[derive(Debug)]
pub struct GroundFact {
    pub signature: Signature,
    pub arguments: Vec<Argument>,
    pub truth: Truth,
}

#[derive(Clone, Debug)]
pub struct Declaration {
    pub input: InputDeclaration,
    pub source: Arc<Source>,
    pub span: Span,
}

impl GroundFact {
    /// The fact that `head :- body.` states, if it is `p(1).` or `p(1) :- undefined.`
    pub fn of(
        head: &Atom,
        body: &[Literal],
        constants: &Constants,
        source: &Source,
    ) -> Option<std::result::Result<Self, Diagnostic>> {
        let truth = match body {
            [] => Truth::True,
            [Literal::Constant(Truth::Undefined)] => Truth::Undefined,
            _ => return None,
        };
        let fact = |arguments: Vec<Argument>| Self { signature: head.signature(), arguments, truth };
        head.is_ground().then(|| constant::arguments(head, constants, source).map(fact))
    }
}

/// Parses and checks `sources`. `overrides` take the place of the `#const`s of the same names.
pub fn check(
    mut sources: Vec<Arc<Source>>,
    overrides: &Constants,
    mut diagnostics: Vec<Diagnostic>,
) -> Result<Checked> {
    let statements = read_program(&mut sources, &mut diagnostics);
    let (mut errors, warnings) = diagnostics.into_iter().partition(|found| found.severity == Severity::Error);
    let constants = define_constants(&statements, overrides, &mut errors);
    let mut rules = Rules::new();
    let dependencies = Dependencies::new(&statements, &mut rules);
    let mut lowerer = Lowerer { rules, constants: &constants, dependencies: &dependencies, exists: Map::default() };
    let (mut facts, mut inputs, mut uses) = (Vec::new(), Vec::new(), Vec::new());
    let (mut heads, mut shown, mut defined, mut used) = (BTreeSet::new(), None, Set::default(), Set::default());

    for (number, statement) in statements.iter().enumerate() {
        let Statement { source, span, .. } = statement;
        let mut record_use = |signature: Signature, span: Span| {
            if used.insert(signature.clone()) {
                uses.push((signature, Arc::clone(source), span));
            }
        };
        match &statement.kind {
            StatementKind::Rule { head, body } => {
                defined.insert(head.signature());
                if !body.is_empty() {
                    heads.insert(head.signature());
                }
                body.iter().flat_map(Literal::atoms).for_each(|(atom, _)| record_use(atom.signature(), atom.span));
                match GroundFact::of(head, body, &constants, source) {
                    Some(Ok(fact)) => facts.push(fact),
                    Some(Err(error)) => errors.push(error),
                    None => errors.extend(lowerer.lower(number, statement, head, body)),
                }
            }
            StatementKind::Show(signatures) => {
                shown.get_or_insert_with(BTreeSet::new).extend(signatures.iter().cloned());
                signatures.iter().for_each(|signature| record_use(signature.clone(), *span));
            }
            StatementKind::Input(input) => {
                lowerer.rules.predicate(&input.signature());
                inputs.push(Declaration { input: input.clone(), source: Arc::clone(source), span: *span });
            }
            StatementKind::Const { .. } | StatementKind::Include(_) => {}
        }
        if errors.len() >= MAX_ERRORS {
            break;
        }
    }
    let file_order = |file: &str| sources.iter().position(|source| source.name == file);
    errors.sort_by_key(|error| error.location().map(|(file, line)| (file_order(file), line)));
    refuse(errors)?;
    let (rules, shown) = (lowerer.rules, shown.unwrap_or(heads));
    Ok(Checked { sources, constants, rules, facts, inputs, shown, defined, uses, warnings })
}

/// A definition may use those before it. Rules may use all of them.
fn define_constants(statements: &[Statement], overrides: &Constants, errors: &mut Vec<Diagnostic>) -> Constants {
    let (mut constants, mut seen) = (overrides.clone(), Set::default());
    for statement in statements {
        let StatementKind::Const { name, value } = &statement.kind else { continue };
        if !seen.insert(name) {
            let problem = Diagnostic::error(format!("the constant `{name}` is defined twice"));
            errors.push(statement.source.place(statement.span, problem.hint("-c overrides a definition")));
        } else if !overrides.contains_key(name) {
            match constant::evaluate(value, &constants, &statement.source) {
                Ok(value) => drop(constants.insert(name.clone(), value)),
                Err(error) => errors.push(error),
            }
        }
    }
    constants
}
