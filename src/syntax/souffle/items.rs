//! The grammar of declarations and directives.

use super::MAX_ERRORS;
use super::cursor::Cursor;
use super::lexer::{Class, Place};
use crate::base::Diagnostic;
use crate::syntax::ast::{Atom, Function, Literal};
use crate::syntax::tokens::Parsed;

/// These say only how Soufflé stores or computes a relation.
const IGNORED_QUALIFIERS: [&str; 8] =
    ["inline", "no_inline", "magic", "no_magic", "btree", "btree_delete", "brie", "overridable"];

/// Names, each with its type.
pub type Attributes = Vec<(String, String)>;

#[derive(Clone)]
pub struct Item {
    pub kind: ItemKind,
    pub place: Place,
    /// Whether it comes from an instance, which `.override` does not reach into.
    pub is_instantiated: bool,
}

#[derive(Clone)]
pub enum ItemKind {
    Type(String, Definition),
    Relation { name: String, attributes: Attributes, is_equivalence: bool },
    Clause(Atom, Vec<Literal>),
    Best(Atom, usize, Function),
    Transfer(Direction, String, Vec<(String, String)>),
    Component(Component),
    Instance(String, Signature),
    Override(String),
}

#[derive(Clone)]
pub enum Definition {
    /// A subtype, another name, or a union.
    Among(Vec<String>),
    Record(Attributes),
    Branches(Vec<(String, Attributes)>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Input,
    Output,
    Size,
}

/// A component's name with parameters, or with the types that stand for them.
pub type Signature = (String, Vec<String>);

#[derive(Clone)]
pub struct Component {
    pub signature: Signature,
    pub bases: Vec<Signature>,
    pub items: Vec<Item>,
}

fn direction(word: &str) -> Option<Direction> {
    [("input", Direction::Input), ("output", Direction::Output), ("printsize", Direction::Size)]
        .into_iter()
        .find_map(|(name, direction)| (name == word).then_some(direction))
}

impl Cursor<'_> {
    /// After an error, reading goes on at the next directive or unindented line.
    pub fn program(&mut self) -> Result<Vec<Item>, Vec<Diagnostic>> {
        let mut items = Vec::new();
        let mut errors = Vec::new();
        while !self.is_at_end() && errors.len() < MAX_ERRORS {
            let is_component = self.spelling(1) == "comp";
            self.depth = 0;
            if let Err(error) = self.items(&mut items) {
                errors.push(error);
                if is_component {
                    break;
                }
                while !(self.advance().text.as_ref() == "." && self.peek().starts_line
                    || self.is_at_end()
                    || self.spelling(1) == "decl")
                {}
            }
        }
        if errors.is_empty() { Ok(items) } else { Err(errors) }
    }

    fn items(&mut self, items: &mut Vec<Item>) -> Parsed<()> {
        let start = self.at;
        self.start = start;
        let kinds = if self.eat(".") { self.directive()? } else { self.clauses()? };
        self.start = start;
        items.extend(kinds.into_iter().map(|kind| Item {
            kind,
            place: self.place_since(start),
            is_instantiated: false,
        }));
        Ok(())
    }

    fn directive(&mut self) -> Parsed<Vec<ItemKind>> {
        let among = |name: &str| Definition::Among(vec![name.to_owned()]);
        let kind = match self.spelling(0) {
            "decl" => return self.relations(),
            "plan" | "pragma" => return self.skip_advice().map(|()| Vec::new()),
            "functor" => return Err(self.unsupported("user-defined functors are", "write the function as rules")),
            word @ ("limitsize" | "lattice") => {
                return Err(self.unsupported(&format!("`.{word}` is"), "its result depends on the order of evaluation"));
            }
            word @ ("type" | "number_type" | "symbol_type") => {
                self.advance();
                let name = self.name("a type's name")?;
                let is_defined = self.eat("=") || self.eat("<:");
                ItemKind::Type(
                    name,
                    if is_defined {
                        self.definition()?
                    } else {
                        among(if word == "number_type" { "number" } else { "symbol" })
                    },
                )
            }
            "comp" => ItemKind::Component(self.nested(Self::component)?),
            "init" => {
                self.advance();
                let name = self.name("an instance's name")?;
                self.expect("=")?;
                ItemKind::Instance(name, self.signature()?)
            }
            "override" => {
                self.expect("override").and_then(|()| self.name("a relation's name")).map(ItemKind::Override)?
            }
            word => {
                return self.transfers(direction(word).ok_or_else(|| self.unexpected("a directive such as `.decl`"))?);
            }
        };
        Ok(vec![kind])
    }

    fn skip_advice(&mut self) -> Parsed<()> {
        if &*self.advance().text == "pragma" {
            self.text()?;
            return if self.peek().class == Class::Quoted { self.text().map(drop) } else { Ok(()) };
        }
        let order = |cursor: &mut Self| {
            cursor.integer()?;
            cursor.expect(":")?;
            cursor.enclosed(["(", ")"], Self::integer)
        };
        self.list(order).map(drop)
    }

    fn attributes(&mut self, marks: [&str; 2]) -> Parsed<Attributes> {
        self.enclosed(marks, |cursor| {
            let name = cursor.name("an attribute's name")?;
            cursor.expect(":")?;
            Ok((name, cursor.name("a type")?))
        })
    }

    fn relations(&mut self) -> Parsed<Vec<ItemKind>> {
        self.advance();
        let names = self.list(|cursor| cursor.name("a relation's name"))?;
        let attributes = self.attributes(["(", ")"])?;
        let mut is_equivalence = false;
        let mut kinds = Vec::new();
        while self.spelling(1) != "(" {
            match self.spelling(0) {
                "choice" => {
                    return Err(self.unsupported(
                        "`choice-domain` is",
                        "the model is unique, so nothing is chosen; keep the least value by subsumption",
                    ));
                }
                "eqrel" => is_equivalence = true,
                word if IGNORED_QUALIFIERS.contains(&word) => {}
                word => match direction(word) {
                    Some(direction) => {
                        kinds.extend(names.iter().map(|name| ItemKind::Transfer(direction, name.clone(), Vec::new())))
                    }
                    None => break,
                },
            }
            self.advance();
        }
        kinds.extend(names.into_iter().map(|name| ItemKind::Relation {
            name,
            attributes: attributes.clone(),
            is_equivalence,
        }));
        Ok(kinds)
    }

    fn transfers(&mut self, direction: Direction) -> Parsed<Vec<ItemKind>> {
        self.advance();
        let names = self.list(|cursor| cursor.name("a relation's name"))?;
        let option = |cursor: &mut Self| {
            let key = cursor.name("an option")?;
            cursor.expect("=")?;
            Ok((
                key,
                if cursor.peek().class == Class::Quoted { cursor.text()? } else { cursor.advance().text.to_string() },
            ))
        };
        let options = if self.spelling(0) == "(" { self.enclosed(["(", ")"], option)? } else { Vec::new() };
        Ok(names.into_iter().map(|name| ItemKind::Transfer(direction, name, options.clone())).collect())
    }

    fn definition(&mut self) -> Parsed<Definition> {
        if self.spelling(0) == "[" {
            return self.attributes(["[", "]"]).map(Definition::Record);
        }
        let has_branches = self.spelling(1) == "{";
        let mut members = Vec::new();
        while members.is_empty() || self.eat("|") {
            members.push((self.name("a type")?, if has_branches { self.attributes(["{", "}"])? } else { Vec::new() }));
        }
        Ok(if has_branches {
            Definition::Branches(members)
        } else {
            Definition::Among(members.into_iter().map(|(name, _)| name).collect())
        })
    }

    fn signature(&mut self) -> Parsed<Signature> {
        let name = self.name("a component's name")?;
        Ok((
            name,
            if self.spelling(0) == "<" {
                self.enclosed(["<", ">"], |cursor| cursor.name("a type"))?
            } else {
                Vec::new()
            },
        ))
    }

    fn component(&mut self) -> Parsed<Component> {
        self.advance();
        let signature = self.signature()?;
        let bases = if self.eat(":") { self.list(Self::signature)? } else { Vec::new() };
        self.expect("{")?;
        let mut items = Vec::new();
        while !self.eat("}") {
            self.items(&mut items)?;
        }
        Ok(Component { signature, bases, items })
    }
}
