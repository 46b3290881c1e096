//! The grammar of `#` directives, and of the Prolog directives that are accepted.

use std::path::Path;

use super::Dialect;
use super::ast::{
    Atom, Column, ColumnKind, Former, Function, InputDeclaration, SHOWN, Selector, StatementKind, Term, TermKind,
};
use super::lexer::Kind;
use super::tokens::{Parsed, Tokens};
use crate::base::{Diagnostic, MAX_ARITY, Signature};

const DECLARATIONS: [&str; 3] = ["table", "dynamic", "discontiguous"];

/// These leave the answers as they are. So does `use_module`, if it names a library.
const HARMLESS_DIRECTIVES: [&str; 8] =
    ["auto_table", "import", "export", "index", "module", "use_module", "multifile", "style_check"];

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
    pub fn directive(&mut self) -> Parsed<Vec<StatementKind>> {
        let kind = if self.eat("#show") {
            return self.show();
        } else if self.eat("#const") {
            let name = self.name("a constant's name")?;
            self.expect("=")?;
            StatementKind::Const { name, value: self.term()? }
        } else if self.eat("#include") {
            StatementKind::Include(self.path()?)
        } else if self.eat("#input") {
            StatementKind::Input(self.input()?)
        } else if self.eat("#defined") {
            StatementKind::Defined(self.list(Self::signature)?)
        } else if self.spelling(1) == "base" && self.eat("#program") {
            self.advance();
            return Ok(Vec::new());
        } else {
            return Err(match self.spelling(0) {
                "#" => self.here(Diagnostic::error("unexpected `#`").hint("comments start with `%`")),
                "#minimize" | "#maximize" | "#minimise" | "#maximise" => {
                    self.unsupported("optimisation is", "the well-founded model is unique, so nothing is optimised")
                }
                other => self.unsupported(
                    &format!("the directive `{other}` is"),
                    "the directives are #show, #const, #include, #input and #defined",
                ),
            });
        };
        Ok(vec![kind])
    }

    /// Predicates, or a term. One that is no atom is shown as the argument of `show`.
    fn show(&mut self) -> Parsed<Vec<StatementKind>> {
        let name = usize::from(self.spelling(0) == "-");
        if self.peek().kind == Kind::End {
            return Ok(vec![StatementKind::Show(Vec::new())]);
        }
        let is_named = matches!(self.ahead(name).kind, Kind::Name | Kind::Quoted(_));
        // A bare name is far more often a predicate that lacks its arity than a term to show.
        let is_bare = self.spelling(name + 1) == "." && self.dialect != Dialect::Clingo;
        if is_named && (self.spelling(name + 1) == "/" || is_bare) {
            return Ok(vec![StatementKind::Show(self.list(Self::signature)?)]);
        }
        let term = self.term()?;
        let body = if self.eat(":") { self.body()? } else { Vec::new() };
        let rule = |term: Term| {
            let span = term.span;
            let (name, arguments) = match term.kind {
                TermKind::Name(name) => (name, Vec::new()),
                TermKind::Apply(Former::Compound(name), arguments)
                    if name.starts_with(|first: char| first == '-' || first.is_alphabetic()) =>
                {
                    (name, arguments)
                }
                _ => ("show".to_owned(), vec![term]),
            };
            StatementKind::Rule { head: Atom { name: format!("{SHOWN}{name}"), arguments, span }, body: body.clone() }
        };
        Ok(self.unpool(vec![term])?.into_iter().flatten().map(rule).collect())
    }

    fn signature(&mut self) -> Parsed<Signature> {
        let start = self.peek().span;
        let name = self.signed_name("a predicate, such as `win/1`")?;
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
        Ok(InputDeclaration { predicate, columns, from, layout: None })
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
        } else if self.eat("term") {
            ColumnKind::Term
        } else {
            return Err(self.unexpected("the type `number`, `text` or `term`"));
        };
        Ok(Column { selector, kind })
    }

    /// Whether the `:-` here starts a directive, and not a constraint.
    pub fn is_at_prolog_directive(&self) -> bool {
        let mut rest =
            (2..).map(|distance| self.spelling(distance)).take_while(|spelling| !matches!(*spelling, "." | ""));
        let has_marks = rest.any(|spelling| matches!(spelling, "/" | "[" | "library"));
        match (self.dialect, self.spelling(1), self.spelling(2)) {
            (Dialect::Clingo, ..) => false,
            (Dialect::Prolog, ..) | (_, "auto_table", _) => true,
            (_, word, next) if DECLARATIONS.contains(&word) => next != "(" || has_marks || self.spelling(4) == "(",
            (_, word, _) => HARMLESS_DIRECTIVES.contains(&word) && has_marks,
        }
    }

    pub fn prolog_directive(&mut self) -> Parsed<Vec<StatementKind>> {
        self.advance();
        let word = self.spelling(0);
        let mut kinds = Vec::new();
        if DECLARATIONS.contains(&word) {
            self.advance();
            let declared = self.declarations(&mut kinds)?;
            // To Prolog a dynamic predicate without clauses is simply empty.
            let is_defined = word == "dynamic" && self.dialect == Dialect::Prolog;
            kinds.push(if is_defined { StatementKind::Defined(declared) } else { StatementKind::Declare(declared) });
        } else if HARMLESS_DIRECTIVES.contains(&word) && (word != "use_module" || self.spelling(2) == "library") {
            while self.advance().kind != Kind::End {}
        } else {
            let hint = "ask with `?- goal.`, and read other files with `#include`";
            return Err(self.unsupported(&format!("the directive `{word}` is"), hint));
        }
        Ok(kinds)
    }

    /// The predicates that are named with their arities. Table modes go to `modes`.
    fn declarations(&mut self, modes: &mut Vec<StatementKind>) -> Parsed<Vec<Signature>> {
        let mut declared = Vec::new();
        self.list(|tokens| {
            match tokens.spelling(0) {
                open @ ("(" | "[") => {
                    tokens.advance();
                    declared.extend(tokens.nested(|tokens| tokens.declarations(modes))?);
                    tokens.expect(if open == "(" { ")" } else { "]" })?;
                }
                _ if tokens.spelling(1) == "/" => declared.push(tokens.signature()?),
                _ => modes.extend(tokens.moded()?),
            }
            if tokens.eat("as") {
                let is_list = tokens.eat("(");
                tokens.table_option()?;
                while is_list && !tokens.eat(")") {
                    tokens.expect(",")?;
                    tokens.table_option()?;
                }
            }
            Ok(())
        })?;
        Ok(declared)
    }

    fn moded(&mut self) -> Parsed<Option<StatementKind>> {
        let name = self.name("a predicate, such as `win/1`")?;
        if !self.eat("(") {
            return Ok(None);
        }
        let modes = self.list(Self::table_mode)?;
        let mut best = modes.iter().enumerate().filter_map(|(column, mode)| Some((column, (*mode)?)));
        let first = best.next();
        if best.next().is_some() {
            return Err(
                self.unsupported("`min` or `max` on two arguments is", "make them one tuple, as in `(Cost,Path)`")
            );
        }
        self.expect(")")?;
        Ok(first.map(|(column, function)| StatementKind::Best(Signature::new(name, modes.len()), column, function)))
    }

    fn table_mode(&mut self) -> Parsed<Option<Function>> {
        let mode = match self.spelling(0) {
            "min" => Some(Function::Min),
            "max" => Some(Function::Max),
            "index" | "+" => None,
            _ if self.peek().kind == Kind::Variable => None,
            _ => return Err(self.unsupported_mode()),
        };
        self.advance();
        Ok(mode)
    }

    fn table_option(&mut self) -> Parsed<()> {
        if HARMLESS_OPTIONS.iter().any(|option| self.eat(option)) { Ok(()) } else { Err(self.unsupported_mode()) }
    }

    fn unsupported_mode(&self) -> Diagnostic {
        let construct = format!("the table mode `{}` changes the answers, and is", self.spelling(0));
        self.unsupported(&construct, "the modes `min` and `max` keep the best value for each key")
    }
}
