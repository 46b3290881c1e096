//! Declarations to a schema, and clauses to native statements.

use std::sync::Arc;

use super::MAX_ERRORS;
use super::aggregates::Scopes;
use super::items::{Attributes, Definition, Direction, Item, ItemKind};
use super::lexer::Place;
use super::schema::{Kind, Layout, Schema};
use super::types::{Typer, declared};
use crate::base::{Diagnostic, MAX_ARITY, Map, Signature};
use crate::syntax::ast::{Atom, Column, ColumnKind, InputDeclaration, Selector, Statement, StatementKind, Term};
use crate::syntax::tokens::Parsed;

pub fn lower(items: Vec<Item>, diagnostics: &mut Vec<Diagnostic>) -> (Vec<Statement>, Schema) {
    let mut schema = Schema::default();
    let mut statements = Vec::new();
    if let Err(error) = declare_types(&mut schema, &items).and_then(|()| declare_relations(&mut schema, &items)) {
        diagnostics.push(error);
        return (statements, schema);
    }
    let mut errors = Vec::new();
    for Item { kind, place, .. } in items {
        match statements_of(kind, &place, &mut schema, diagnostics) {
            Ok(kinds) => statements.extend(kinds.into_iter().map(|kind| Statement {
                kind,
                source: Arc::clone(&place.source),
                span: place.span,
            })),
            Err(error) if errors.len() < MAX_ERRORS && !errors.contains(&error) => errors.push(error),
            Err(_) => {}
        }
    }
    diagnostics.extend(errors);
    (statements, schema)
}

fn kind_of(schema: &Schema, name: &str, place: &Place) -> Parsed<Kind> {
    schema.types.get(name).copied().ok_or_else(|| place.error(format!("there is no type `{name}`")))
}

fn kinds_of(schema: &Schema, attributes: &Attributes, place: &Place) -> Parsed<Vec<Kind>> {
    attributes.iter().map(|(_, name)| kind_of(schema, name, place)).collect()
}

fn declare_types(schema: &mut Schema, items: &[Item]) -> Parsed<()> {
    for kind in [Kind::Number, Kind::Unsigned, Kind::Float, Kind::Symbol] {
        schema.types.insert(schema.name_of(kind).to_owned(), kind);
    }
    let types = || {
        items.iter().filter_map(|item| {
            if let ItemKind::Type(name, definition) = &item.kind { Some((name, definition, &item.place)) } else { None }
        })
    };
    let mut definitions: Map<&String, &Definition> = Map::default();
    for (name, definition, place) in types() {
        if definitions.insert(name, definition).is_some() || schema.types.contains_key(name) {
            return Err(place.error(format!("the type `{name}` is defined twice")));
        }
        match definition {
            Definition::Among(_) => {}
            Definition::Record(_) => {
                schema.types.insert(name.clone(), Kind::Record(schema.records.len()));
                schema.records.push((name.clone(), Vec::new()));
            }
            Definition::Branches(_) => {
                schema.types.insert(name.clone(), Kind::Algebraic(schema.algebraic.len()));
                schema.algebraic.push(name.clone());
            }
        }
    }
    for (name, _, place) in types() {
        let first_member =
            |own: &&String| if let Definition::Among(members) = definitions.get(own)? { members.first() } else { None };
        let root = std::iter::successors(Some(name), first_member).take(definitions.len() + 1).last().unwrap_or(name);
        if first_member(&root).is_some() {
            return Err(place.error(format!("the type `{name}` is defined by itself")));
        }
        schema.types.insert(name.clone(), kind_of(schema, root, place)?);
    }
    types().try_for_each(|(name, definition, place)| fill_in(schema, schema.types[name], definition, place))
}

fn fill_in(schema: &mut Schema, kind: Kind, definition: &Definition, place: &Place) -> Parsed<()> {
    match (definition, kind) {
        (Definition::Record(fields), Kind::Record(number)) => {
            schema.records[number].1 = kinds_of(schema, fields, place)?
        }
        (Definition::Branches(branches), _) => {
            for (name, fields) in branches {
                if schema.branches.insert(format!("${name}"), (kind, kinds_of(schema, fields, place)?)).is_some() {
                    return Err(place.error(format!("the branch `{name}` is defined twice")));
                }
            }
        }
        (Definition::Among(members), _) => {
            for member in members {
                if kind_of(schema, member, place)? != kind {
                    return Err(place.error(format!(
                        "`{member}` is no `{}`, unlike the first member of this union",
                        schema.name_of(kind)
                    )));
                }
            }
        }
        _ => {}
    }
    Ok(())
}

fn declare_relations(schema: &mut Schema, items: &[Item]) -> Parsed<()> {
    for Item { kind, place, .. } in items {
        let ItemKind::Relation { name, attributes, is_equivalence } = kind else { continue };
        if attributes.len() > MAX_ARITY || *is_equivalence && attributes.len() != 2 {
            return Err(place.error(format!("a relation has at most {MAX_ARITY} attributes, and an `eqrel` has 2")));
        }
        let typed = attributes.iter().map(|(name, _)| name.clone()).zip(kinds_of(schema, attributes, place)?).collect();
        if schema.relations.insert(name.clone(), typed).is_some() {
            return Err(place.error(format!("the relation `{name}` is declared twice")));
        }
    }
    Ok(())
}

fn statements_of(
    kind: ItemKind,
    place: &Place,
    schema: &mut Schema,
    warnings: &mut Vec<Diagnostic>,
) -> Parsed<Vec<StatementKind>> {
    Ok(match kind {
        ItemKind::Relation { name, attributes, is_equivalence } => {
            let mut kinds = vec![
                StatementKind::Defined(vec![Signature::new(&name, attributes.len())]),
                StatementKind::Show(Vec::new()),
            ];
            kinds.extend(is_equivalence.then(|| equivalence(&name, place)).into_iter().flatten());
            kinds
        }
        ItemKind::Clause(mut head, mut body) => {
            Scopes::resolve(place, &head.arguments, &mut body)?;
            Typer::translate(schema, place, warnings, &mut head, &mut body)?;
            vec![StatementKind::Rule { head, body }]
        }
        ItemKind::Best(mut atom, column, function) => {
            Typer::translate(schema, place, warnings, &mut atom, &mut [])?;
            vec![StatementKind::Best(atom.signature(), column, function)]
        }
        ItemKind::Transfer(direction, name, options) => vec![transfer(direction, name, &options, place, schema)?],
        _ => Vec::new(),
    })
}

fn equivalence(name: &str, place: &Place) -> [StatementKind; 2] {
    let span = place.span;
    let atom = |variables: [&str; 2]| Atom {
        name: name.to_owned(),
        arguments: variables.map(|name| Term::variable(name, span)).into(),
        span,
    };
    [
        StatementKind::Rule { head: atom(["y", "x"]), body: vec![atom(["x", "y"]).positive()] },
        StatementKind::Rule {
            head: atom(["x", "z"]),
            body: vec![atom(["x", "y"]).positive(), atom(["y", "z"]).positive()],
        },
    ]
}

fn transfer(
    direction: Direction,
    name: String,
    options: &[(String, String)],
    place: &Place,
    schema: &mut Schema,
) -> Parsed<StatementKind> {
    let attributes = declared(schema, &name, place)?;
    let layout = layout(&name, if direction == Direction::Input { "facts" } else { "csv" }, options, place)?;
    if direction == Direction::Input {
        let column = |(position, (_, kind)): (usize, &(String, Kind))| {
            let kind = match kind {
                Kind::Symbol => ColumnKind::Text,
                Kind::Record(_) | Kind::Algebraic(_) => ColumnKind::Term,
                _ => ColumnKind::Number,
            };
            Column { selector: Selector::Position(position), kind }
        };
        let columns = attributes.iter().enumerate().map(column).collect();
        return Ok(StatementKind::Input(InputDeclaration {
            predicate: name,
            columns,
            from: None,
            layout: Some(layout),
        }));
    }
    let shown = StatementKind::Show(vec![Signature::new(&name, attributes.len())]);
    match schema.outputs.iter().find(|other| other.file == layout.file && (other.relation == name || other.file != "-"))
    {
        _ if direction == Direction::Size => schema.sized.push(name),
        Some(other) if other.relation != name => {
            return Err(place.error(format!("`{}` is written to {} too", other.relation, other.file)));
        }
        Some(_) => {}
        None => schema.outputs.push(layout),
    }
    Ok(shown)
}

fn layout(relation: &str, extension: &str, options: &[(String, String)], place: &Place) -> Parsed<Layout> {
    let mut layout = Layout::plain(relation, extension);
    if options.iter().any(|(key, value)| key == "rfc4180" && value == "true") {
        layout.is_quoted = true;
        ",".clone_into(&mut layout.delimiter);
    }
    for (key, value) in options {
        match (key.as_str(), value.as_str()) {
            ("IO", "file") | ("rfc4180", "true" | "false") => {}
            ("IO", "stdin" | "stdout") => "-".clone_into(&mut layout.file),
            ("filename", _) => layout.file.clone_from(value),
            ("delimiter", _) if !value.is_empty() => layout.delimiter.clone_from(value),
            ("headers", "true" | "false") => layout.has_header = value == "true",
            _ => {
                let hint = "the options are filename, delimiter, headers, rfc4180, and IO=file, stdin or stdout";
                return Err(place.error(format!("the option `{key}={value}` is not supported")).hint(hint));
            }
        }
    }
    Ok(layout)
}
