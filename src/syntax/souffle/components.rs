//! Writing out the instances of components. What an instance declares gets its name in front.

use super::items::{Attributes, Component, Definition, Item, ItemKind, Signature};
use super::lexer::Place;
use crate::base::{Map, Set};
use crate::syntax::ast::{Former, Literal, Term, TermKind};
use crate::syntax::tokens::Parsed;

const MAX_DEPTH: usize = 64;
const MAX_ITEMS: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Space {
    Relations,
    Types,
    Branches,
}

/// What a component's body can see.
#[derive(Clone, Default)]
struct Context<'a> {
    components: Vec<&'a Component>,
    /// What each type parameter stands for.
    bindings: Map<String, String>,
    depth: usize,
}

/// The items of `program` other than components, and those of its instances.
pub fn instantiate(program: &[Item]) -> Parsed<Vec<Item>> {
    Context::default().write_out(program, Vec::new())
}

impl<'a> Context<'a> {
    fn bound(&self, name: &str) -> String {
        self.bindings.get(name).map_or(name, String::as_str).to_owned()
    }

    fn learn(&mut self, items: &'a [Item]) {
        self.components.extend(
            items
                .iter()
                .filter_map(|item| if let ItemKind::Component(inner) = &item.kind { Some(inner) } else { None }),
        );
    }

    /// Appends `items` to what is `inherited`.
    fn write_out(&mut self, items: &'a [Item], inherited: Vec<Item>) -> Parsed<Vec<Item>> {
        self.learn(items);
        let mut output = inherited;
        for item in items {
            if let ItemKind::Override(name) = &item.kind {
                output.retain(|earlier| {
                    earlier.is_instantiated || !matches!(&earlier.kind, ItemKind::Clause(head, _) if head.name == *name)
                });
            }
        }
        for item in items {
            match &item.kind {
                ItemKind::Component(_) | ItemKind::Override(_) => {}
                ItemKind::Instance(name, signature) => {
                    output.extend(prefixed(name, self.expand(signature, &item.place)?.0))
                }
                _ => {
                    let mut own = item.clone();
                    rename(&mut own, &mut |space, name| {
                        if space == Space::Types {
                            *name = self.bound(name)
                        }
                    });
                    output.push(own);
                }
            }
            if output.len() > MAX_ITEMS.max(2 * items.len()) {
                return Err(item.place.error("components give more statements than the limit of a million"));
            }
        }
        Ok(output)
    }

    /// A component's items with those of its bases, and the components that it can see.
    fn expand(&self, (name, arguments): &Signature, place: &Place) -> Parsed<(Vec<Item>, Vec<&'a Component>)> {
        let name = self.bound(name);
        let component = *self
            .components
            .iter()
            .rfind(|component| component.signature.0 == name)
            .ok_or_else(|| place.error(format!("there is no component `{name}`")))?;
        let parameters = &component.signature.1;
        if parameters.len() != arguments.len() {
            return Err(place.error(format!("`{name}` has {} parameters, not {}", parameters.len(), arguments.len())));
        }
        if self.depth > MAX_DEPTH {
            return Err(place.error(format!("`{name}` contains or extends itself")));
        }
        let mut inner = Context { depth: self.depth + 1, ..self.clone() };
        inner.bindings.extend(parameters.iter().cloned().zip(arguments.iter().map(|argument| self.bound(argument))));
        let mut inherited = Vec::new();
        for base in &component.bases {
            let (items, visible) = inner.expand(base, place)?;
            inherited.extend(items);
            inner.components = visible;
        }
        let items = inner.write_out(&component.items, inherited)?;
        Ok((items, inner.components))
    }
}

fn prefixed(instance: &str, mut items: Vec<Item>) -> Vec<Item> {
    let mut declared = Set::default();
    for item in &items {
        match &item.kind {
            ItemKind::Relation { name, .. } => _ = declared.insert((Space::Relations, name.clone())),
            ItemKind::Type(name, definition) => {
                declared.insert((Space::Types, name.clone()));
                if let Definition::Branches(branches) = definition {
                    declared.extend(branches.iter().map(|(branch, _)| (Space::Branches, branch.clone())));
                }
            }
            _ => {}
        }
    }
    for item in &mut items {
        item.is_instantiated = true;
        rename(item, &mut |space, name| {
            if declared.contains(&(space, name.clone())) {
                *name = format!("{instance}.{name}");
            }
        });
    }
    items
}

type Change<'a> = &'a mut dyn FnMut(Space, &mut String);

fn rename(item: &mut Item, change: Change<'_>) {
    match &mut item.kind {
        ItemKind::Type(name, definition) => {
            change(Space::Types, name);
            match definition {
                Definition::Among(members) => members.iter_mut().for_each(|member| change(Space::Types, member)),
                Definition::Record(fields) => rename_types(fields, change),
                Definition::Branches(branches) => {
                    for (branch, fields) in branches {
                        change(Space::Branches, branch);
                        rename_types(fields, change);
                    }
                }
            }
        }
        ItemKind::Relation { name, attributes, .. } => {
            change(Space::Relations, name);
            rename_types(attributes, change);
        }
        ItemKind::Clause(head, body) => {
            let mut whole = head.clone().positive();
            for literal in std::iter::once(&mut whole).chain(body) {
                literal.visit_mut(&mut |own| {
                    if let Literal::Atom { atom, .. } = own {
                        change(Space::Relations, &mut atom.name);
                    }
                });
                literal.rewrite_terms(&mut |term| rename_in_term(term, change));
            }
            if let Literal::Atom { atom, .. } = whole {
                *head = atom;
            }
        }
        ItemKind::Best(atom, ..) => change(Space::Relations, &mut atom.name),
        ItemKind::Transfer(_, name, _) => change(Space::Relations, name),
        ItemKind::Component(_) | ItemKind::Instance(..) | ItemKind::Override(_) => {}
    }
}

fn rename_types(attributes: &mut Attributes, change: Change<'_>) {
    for (_, name) in attributes {
        change(Space::Types, name);
    }
}

fn rename_in_term(term: &mut Term, change: Change<'_>) {
    let TermKind::Apply(Former::Compound(name), _) = &mut term.kind else { return };
    for (mark, space) in [("@as ", Space::Types), ("$", Space::Branches)] {
        if let Some(mut rest) = name.strip_prefix(mark).map(str::to_owned) {
            change(space, &mut rest);
            *name = format!("{mark}{rest}");
        }
    }
}
