//! Names such as `number/1` are built in, unless a program or its facts use them as their own.

use super::Checked;
use super::built_in::may_be_built_in;
use super::ir::Rules;
use super::lower::lower;
use crate::base::{Set, Signature};
use crate::syntax::Dialect;
use crate::syntax::ast::StatementKind;

/// The program's rules, and the names that are built in there. A run `claims` what it shows or has facts for.
pub fn resolve(program: &Checked, claims: impl Fn(&Signature) -> bool) -> (Rules, Set<Signature>) {
    let mut rules = program.rules.clone();
    let mut built_in = Set::default();
    for (signature, ..) in &program.uses {
        if !may_be_built_in(signature) || claims(signature) || is_own(program, signature) {
            continue;
        }
        built_in.insert(signature.clone());
        match lower(&program.statements, program.dialect, &program.constants, &built_in) {
            (lowered, errors) if errors.is_empty() => rules = lowered,
            // A rule needs it to bind a variable, which only a predicate can.
            _ => drop(built_in.remove(signature)),
        }
    }
    (rules, built_in)
}

fn is_own(program: &Checked, signature: &Signature) -> bool {
    matches!(program.dialect, Dialect::Clingo | Dialect::Souffle)
        || program.defined.contains(signature)
        || program.statements.iter().any(|statement| match &statement.kind {
            StatementKind::Declare(named) | StatementKind::Show(named) => named.contains(signature),
            StatementKind::Input(input) => input.signature() == *signature,
            _ => false,
        })
}
