//! Checks a whole program, and gathers its rules, facts and directives.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::built_in::may_be_built_in;
use super::constant::{self, Argument, Constants};
use super::ir::Rules;
use super::lower::{MAX_ERRORS, lower};
use crate::base::diagnostic::refuse;
use crate::base::{Diagnostic, Result, Set, Severity, Signature, Source, Span, Truth};
use crate::syntax::ast::{Atom, CONSTRAINT, InputDeclaration, Literal, SHOWN, Statement, StatementKind, stated_truth};
use crate::syntax::souffle::{self, Schema};
use crate::syntax::{Dialect, Syntax, read_program};

/// A program that has no errors, whatever its facts turn out to be.
#[derive(Debug)]
pub struct Checked {
    pub sources: Vec<Arc<Source>>,
    pub dialect: Dialect,
    /// What a Soufflé program declares.
    pub schema: Option<Arc<Schema>>,
    pub constants: Constants,
    /// Without the rules, unless a name in them may turn out to be built in.
    pub statements: Vec<Statement>,
    /// With each type test as a predicate, since facts may yet claim its name.
    pub rules: Rules,
    /// The facts that are in no [`StatementKind::Facts`].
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
        let truth = stated_truth(head, body)?;
        let fact = |arguments: Vec<Argument>| Self { signature: head.signature(), arguments, truth };
        Some(constant::arguments(head, constants, source).map(fact))
    }
}

/// Parses and checks `sources`. `overrides` take the place of the `#const`s of the same names.
pub fn check(
    mut sources: Vec<Arc<Source>>,
    syntax: &Syntax,
    overrides: &Constants,
    mut diagnostics: Vec<Diagnostic>,
) -> Result<Checked> {
    let recognised = || if sources.iter().any(souffle::is_recognised) { Dialect::Souffle } else { Dialect::Tertium };
    let dialect = syntax.dialect.unwrap_or_else(recognised);
    let (mut statements, schema) = if dialect == Dialect::Souffle {
        let (statements, schema) = souffle::read_program(&mut sources, syntax, &mut diagnostics);
        (statements, Some(Arc::new(schema)))
    } else {
        (read_program(&mut sources, dialect, &mut diagnostics), None)
    };
    let (mut errors, warnings) = diagnostics.into_iter().partition(|found| found.severity == Severity::Error);
    let constants = define_constants(&statements, overrides, &mut errors);
    let (rules, unsafe_rules) = lower(&statements, dialect, &constants, &Set::default());
    errors.extend(unsafe_rules);
    let mut facts = Vec::new();
    let mut inputs = Vec::new();
    let mut uses = Vec::new();
    let mut heads = BTreeSet::new();
    let mut shown = None;
    let mut defined = Set::default();
    let mut used = Set::default();

    for statement in &statements {
        let Statement { source, span, .. } = statement;
        let mut record_use = |signature: Signature, span: Span| {
            if used.insert(signature.clone()) {
                uses.push((signature, Arc::clone(source), span));
            }
        };
        match &statement.kind {
            StatementKind::Rule { head, body } => {
                defined.insert(head.signature());
                if !body.is_empty() || stated_truth(head, body).is_none() {
                    heads.insert(head.signature());
                }
                for (atom, _) in body.iter().flat_map(Literal::atoms) {
                    record_use(atom.signature(), atom.span);
                }
                match GroundFact::of(head, body, &constants, source) {
                    Some(Ok(fact)) => facts.push(fact),
                    Some(Err(error)) => errors.push(error),
                    None => {}
                }
            }
            StatementKind::Facts(held) => {
                for (signature, truth) in held {
                    defined.insert(signature.clone());
                    heads.extend((*truth == Truth::Undefined).then(|| signature.clone()));
                }
            }
            StatementKind::Show(signatures) => {
                shown.get_or_insert_with(BTreeSet::new).extend(signatures.iter().cloned());
                for signature in signatures.iter() {
                    record_use(signature.clone(), *span);
                }
            }
            StatementKind::Input(input) => {
                inputs.push(Declaration { input: input.clone(), source: Arc::clone(source), span: *span });
            }
            StatementKind::Defined(signatures) => defined.extend(signatures.iter().cloned()),
            StatementKind::Const { .. }
            | StatementKind::Include(_)
            | StatementKind::Declare(_)
            | StatementKind::Best(..) => {}
        }
        if errors.len() >= MAX_ERRORS {
            break;
        }
    }
    let file_order = |file: &str| sources.iter().position(|source| source.name == file);
    errors.sort_by_key(|error| error.location().map(|(file, line)| (file_order(file), line)));
    refuse(errors)?;
    if dialect == Dialect::Clingo {
        heads.extend(defined.iter().chain(&used).cloned());
    }
    let mut shown = shown.unwrap_or(heads);
    shown.retain(|signature| signature.name != CONSTRAINT);
    shown.extend(defined.iter().filter(|signature| signature.name.starts_with(SHOWN)).cloned());
    if !used.iter().any(may_be_built_in) {
        statements.retain(|statement| !matches!(statement.kind, StatementKind::Rule { .. }));
        statements.shrink_to_fit();
    }
    Ok(Checked {
        sources,
        dialect,
        schema,
        constants,
        statements,
        rules,
        facts,
        inputs,
        shown,
        defined,
        uses,
        warnings,
    })
}

/// A definition may use those before it. Rules may use all of them.
fn define_constants(statements: &[Statement], overrides: &Constants, errors: &mut Vec<Diagnostic>) -> Constants {
    let mut constants = overrides.clone();
    let mut seen = Set::default();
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
