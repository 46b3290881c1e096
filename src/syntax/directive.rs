//! The grammar of `#` directives, and of the Prolog directives that are accepted.

use std::path::Path;

use super::ast::{Column, ColumnKind, InputDeclaration, Selector, StatementKind};
use super::lexer::Kind;
use super::tokens::{Parsed, Tokens};
use crate::base::{Diagnostic, MAX_ARITY, Signature};

/// Table options of XSB and SWI-Prolog that leave the answers as they are.
const HARMLESS_OPTIONS: [&str; 11] = [
    "variant",
    "subsumptive",
    "incremental",
    "opaque",
    "shared",
    "private",
    "dynamic",
    "monotonic",
    "lazy",
    "intern",
    "tabled",
];

impl Tokens<'_> {
    pub fn directive(&mut self) -> Parsed<StatementKind> {
        if self.eat("#show") {
            let is_empty = self.peek().kind == Kind::End;
            Ok(StatementKind::Show(if is_empty { Vec::new() } else { self.list(Self::signature)? }))
        } else if self.eat("#const") {
            let name = self.name("a constant's name")?;
            self.expect("=")?;
            Ok(StatementKind::Const { name, value: self.term()? })
        } else if self.eat("#include") {
            Ok(StatementKind::Include(self.path()?))
        } else if self.eat("#input") {
            self.input().map(StatementKind::Input)
        } else if self.spelling(0) == "#" {
            Err(self.here(Diagnostic::error("unexpected `#`").hint("comments start with `%`")))
        } else {
            let construct = format!("the directive `{}` is", self.spelling(0));
            Err(self.unsupported(&construct, "the directives are #show, #const, #include and #input"))
        }
    }

    fn signature(&mut self) -> Parsed<Signature> {
        let start = self.peek().span;
        let name = self.name("a predicate, such as `win/1`")?;
        match (self.spelling(0), self.spelling(1).parse()) {
            ("/", Ok(arity @ 0..=MAX_ARITY)) => {
                self.advance();
                self.advance();
                Ok(Signature::new(name, arity))
            }
            _ => {
                let problem = Diagnostic::error("expected a predicate with its arity");
                Err(self.source.place(start, problem.hint(format!("for example `{name}/1`"))))
            }
        }
    }

    fn path(&mut self) -> Parsed<String> {
        match self.peek().kind {
            Kind::Quoted(_) => self.name("a path"),
            _ => Err(self.unexpected("a path in quotes")),
        }
    }

    fn input(&mut self) -> Parsed<InputDeclaration> {
        let predicate = self.name("a predicate's name")?;
        self.expect("(")?;
        let columns = self.list(Self::column)?;
        if columns.len() > MAX_ARITY {
            return Err(self.here(Diagnostic::error(format!("these are more columns than the limit of {MAX_ARITY}"))));
        }
        self.expect(")")?;
        let directory = Path::new(&self.source.name).parent().unwrap_or(Path::new("")).to_owned();
        let from = if self.eat("from") { Some((directory, self.path()?)) } else { None };
        Ok(InputDeclaration { predicate, columns, from })
    }

    fn column(&mut self) -> Parsed<Column> {
        let selector = match (&self.peek().kind, self.spelling(0).parse::<usize>()) {
            (Kind::Number, Ok(position @ 1..)) => Selector::Position(position - 1),
            (Kind::Name | Kind::Variable, _) => Selector::Name(self.spelling(0).to_owned()),
            (Kind::Quoted(name), _) => Selector::Name(name.clone()),
            _ => return Err(self.unexpected("a column's name, or its position from 1")),
        };
        self.advance();
        let kind = if !self.eat(":") {
            ColumnKind::Any
        } else if self.eat("number") {
            ColumnKind::Number
        } else if self.eat("text") {
            ColumnKind::Text
        } else {
            return Err(self.unexpected("the type `number` or `text`"));
        };
        Ok(Column { selector, kind })
    }

    /// What follows `:-` at the start of a statement. Returns the predicates that it declares.
    pub fn prolog_directive(&mut self) -> Parsed<Vec<Signature>> {
        if self.eat("auto_table") {
            Ok(Vec::new())
        } else if ["table", "dynamic", "discontiguous"].iter().any(|word| self.eat(word)) {
            self.declarations()
        } else if ["use_module", "(", "library", "(", "tabling", ")", ")"]
            .iter()
            .enumerate()
            .all(|(at, word)| self.spelling(at) == *word)
        {
            while self.advance().kind != Kind::End {}
            Ok(Vec::new())
        } else {
            Err(self.unsupported(
                "constraints, and directives other than table, dynamic, discontiguous and auto_table, are",
                "give the rule a head, such as `violation :- ...`, and look at its value",
            ))
        }
    }

    fn declarations(&mut self) -> Parsed<Vec<Signature>> {
        let mut declared = Vec::new();
        self.list(|tokens| {
            match tokens.spelling(0) {
                open @ ("(" | "[") => {
                    tokens.advance();
                    declared.extend(tokens.nested(Self::declarations)?);
                    tokens.expect(if open == "(" { ")" } else { "]" })?;
                }
                _ if tokens.spelling(1) == "/" => declared.push(tokens.signature()?),
                _ => {
                    tokens.name("a predicate, such as `win/1`")?;
                    tokens.table_modes(|tokens| {
                        tokens.peek().kind == Kind::Variable || matches!(tokens.spelling(0), "index" | "+")
                    })?;
                }
            }
            if tokens.eat("as") {
                let is_harmless = |tokens: &Self| HARMLESS_OPTIONS.contains(&tokens.spelling(0));
                if tokens.spelling(0) == "(" {
                    tokens.table_modes(is_harmless)
                } else {
                    tokens.table_mode(is_harmless)
                }?;
            }
            Ok(())
        })?;
        Ok(declared)
    }

    /// Modes in parentheses, if there are any.
    fn table_modes(&mut self, is_harmless: fn(&Self) -> bool) -> Parsed<()> {
        if self.eat("(") {
            self.list(|tokens| tokens.table_mode(is_harmless))?;
            self.expect(")")?;
        }
        Ok(())
    }

    fn table_mode(&mut self, is_harmless: fn(&Self) -> bool) -> Parsed<()> {
        if !is_harmless(self) {
            let construct = format!("the table mode `{}` changes the answers, and is", self.spelling(0));
            return Err(
                self.unsupported(&construct, "table the plain predicate, and take #min or #max of it in another rule")
            );
        }
        self.advance();
        Ok(())
    }
}
