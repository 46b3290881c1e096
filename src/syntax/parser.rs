//! The grammar of statements. A bad one is reported and skipped.

use std::sync::Arc;

use super::ast::{Atom, CONSTRAINT, Literal, SHOWN, Statement, StatementKind, Term, named_variables};
use super::lexer::{Kind, Lexer, Token};
use super::prolog::as_structure;
use super::tokens::{Parsed, Tokens};
use super::{Dialect, souffle};
use crate::base::{Diagnostic, Map, Severity, Source};

/// Reading stops after this many errors.
const MAX_ERRORS: usize = 20;
const MAX_STATEMENT_TOKENS: usize = 1 << 20;

/// Passes what each statement of `source` stands for to `take`, and adds what is wrong with them to `diagnostics`.
pub fn parse(
    source: &Arc<Source>,
    dialect: Dialect,
    diagnostics: &mut Vec<Diagnostic>,
    mut take: impl FnMut(Vec<Statement>),
) {
    let mut lexer = Lexer::new(source, dialect);
    let mut tokens = Vec::new();
    let mut errors = 0;
    let mut is_quoted = Map::default();
    while errors < MAX_ERRORS {
        let lexed = read_statement(source, &mut lexer, &mut tokens);
        let mut cursor = Tokens::new(source, dialect, &tokens);
        match lexed.and_then(|()| cursor.statements()) {
            Ok(kinds) => {
                let span = tokens[0].span.to(cursor.peek().span);
                take(kinds.into_iter().map(|kind| Statement { kind, source: Arc::clone(source), span }).collect());
            }
            Err(error) => {
                diagnostics.push(error);
                cursor.warnings.clear();
                errors += 1;
            }
        }
        if dialect == Dialect::Clingo {
            warn_of_twins(&mut cursor, &tokens, &mut is_quoted);
        }
        for (span, warning) in lexer.warnings.drain(..).chain(cursor.warnings) {
            if diagnostics.iter().filter(|known| known.severity == Severity::Warning).count() < MAX_ERRORS {
                diagnostics.push(source.place(span, warning));
            }
        }
        if tokens.last().is_some_and(|last| last.span.start == source.text.len()) {
            break;
        }
    }
}

/// To clingo `a` and `"a"` differ. `is_quoted` says how each text was first written.
fn warn_of_twins(cursor: &mut Tokens<'_>, tokens: &[Token], is_quoted: &mut Map<String, bool>) {
    let source = cursor.source;
    for around in tokens.windows(3) {
        let [before, own, after] = [0, 1, 2].map(|position| source.slice(around[position].span));
        let (text, quoted) = match &around[1].kind {
            Kind::Quoted(text) => (text.as_str(), true),
            Kind::Name if matches!(before, "(" | "," | ";" | "=" | "!=") && after != "(" => (own, false),
            _ => continue,
        };
        if is_quoted.insert(text.to_owned(), quoted) == Some(!quoted) {
            let warning =
                Diagnostic::warning(format!("`{text}` and `\"{text}\"` are one text here, but differ in clingo"));
            cursor.warn(around[1].span, warning);
        }
    }
}

/// Parses a text that is one atom, with or without a full stop.
pub fn parse_atom(source: &Source, dialect: Dialect, warnings: &mut Vec<Diagnostic>) -> Parsed<Atom> {
    if dialect == Dialect::Souffle {
        return souffle::parse_atom(source);
    }
    parse_one(source, dialect, "atom", warnings, |cursor| cursor.atoms())
}

/// Parses a text that is one term. Operators build terms, as they do where one is printed.
pub fn parse_term(source: &Source) -> Parsed<Term> {
    parse_one(source, Dialect::Prolog, "term", &mut Vec::new(), |cursor| {
        Ok(vec![as_structure(cursor.term()?, Dialect::Prolog)])
    })
}

fn parse_one<T>(
    source: &Source,
    dialect: Dialect,
    what: &str,
    warnings: &mut Vec<Diagnostic>,
    parse: impl FnOnce(&mut Tokens<'_>) -> Parsed<Vec<T>>,
) -> Parsed<T> {
    let mut lexer = Lexer::new(source, dialect);
    let mut tokens = Vec::new();
    read_statement(source, &mut lexer, &mut tokens)?;
    let mut cursor = Tokens::new(source, dialect, &tokens);
    let mut parsed = parse(&mut cursor)?;
    if parsed.len() > 1 || cursor.peek().kind != Kind::End || lexer.next()?.span.start < source.text.len() {
        return Err(cursor.here(Diagnostic::error(format!("expected one {what}, and nothing after it"))));
    }
    warnings.extend(cursor.warnings.into_iter().map(|(span, warning)| source.place(span, warning)));
    Ok(parsed.remove(0))
}

/// Whether the text's first statement has its full stop.
pub fn ends_statement(source: &Source, dialect: Dialect) -> bool {
    if dialect == Dialect::Souffle {
        return source.text.trim_end().ends_with(").");
    }
    let mut tokens = Vec::new();
    read_statement(source, &mut Lexer::new(source, dialect), &mut tokens).is_ok()
        && tokens.last().is_some_and(|last| source.slice(last.span) == ".")
}

/// Reads tokens up to a full stop, or up to the second bad one.
fn read_statement(source: &Source, lexer: &mut Lexer<'_>, tokens: &mut Vec<Token>) -> Parsed<()> {
    tokens.clear();
    let mut first_error = None;
    let mut errors = 0;
    while tokens.last().is_none_or(|last| last.kind != Kind::End) && errors < MAX_ERRORS {
        match lexer.next() {
            Ok(token) if tokens.len() < MAX_STATEMENT_TOKENS || token.kind == Kind::End => tokens.push(token),
            Ok(_) => {
                let problem = || Diagnostic::error("this statement is longer than the limit of a million tokens");
                first_error.get_or_insert_with(|| source.place(tokens[0].span, problem()));
            }
            Err(error) => {
                first_error.get_or_insert(error);
                errors += 1;
            }
        }
    }
    first_error.map_or(Ok(()), Err)
}

impl Tokens<'_> {
    /// None at the end of the text, and several for a pool.
    fn statements(&mut self) -> Parsed<Vec<StatementKind>> {
        let kinds = match self.spelling(0) {
            "" => return Ok(Vec::new()),
            ":-" if self.is_at_prolog_directive() => self.prolog_directive()?,
            ":-" | "#false" => self.constraint()?,
            "?-" => self.query()?,
            _ if self.peek().kind == Kind::Directive => self.directive()?,
            _ => self.rules()?,
        };
        if self.spelling(0) != "." {
            return Err(self.unexpected("a full stop"));
        }
        Ok(kinds)
    }

    fn rules(&mut self) -> Parsed<Vec<StatementKind>> {
        if self.level().any(|(_, spelling)| spelling == "{") {
            return Err(self.unsupported("choice rules are", "the well-founded model is unique, so nothing is chosen"));
        }
        let is_negated = self.is_at_negation();
        let heads = self.atoms()?;
        if is_negated || self.built_in(&heads[0]).is_some() {
            let problem = Diagnostic::error(format!("`{}` is built in, and cannot be a head", heads[0].name));
            return Err(self.source.place(heads[0].span, problem.hint("it may stand only in a body")));
        }
        if matches!(self.spelling(0), ";" | "|" | ":") {
            return Err(
                self.unsupported("disjunctive heads are", "the well-founded model is unique, so nothing is chosen")
            );
        }
        let body = if self.eat(":-") { self.body()? } else { Vec::new() };
        Ok(heads.into_iter().map(|head| StatementKind::Rule { head, body: body.clone() }).collect())
    }

    fn constraint(&mut self) -> Parsed<Vec<StatementKind>> {
        let span = self.peek().span;
        self.eat("#false");
        self.expect(":-")?;
        let head = Atom { name: CONSTRAINT.to_owned(), arguments: Vec::new(), span };
        Ok(vec![StatementKind::Rule { head, body: self.body()? }])
    }

    /// Shows the instances of one atom, or else the values of the variables as `answer`.
    fn query(&mut self) -> Parsed<Vec<StatementKind>> {
        let span = self.advance().span;
        let mut body = self.body()?;
        if let [only] = &mut body[..] {
            only.name_wildcards();
        }
        let (name, arguments) = match &body[..] {
            [Literal::Atom { atom, negated: false, test: None }] => (atom.name.as_str(), atom.arguments.clone()),
            _ => {
                let mut variables = named_variables(body.iter().flat_map(Literal::outer_terms));
                variables.retain(|variable| !self.source.slice(variable.span).starts_with('_'));
                ("answer", variables)
            }
        };
        let head = Atom { name: format!("{SHOWN}{name}"), arguments, span };
        Ok(vec![StatementKind::Show(Vec::new()), StatementKind::Rule { head, body }])
    }
}
