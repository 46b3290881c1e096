//! The types of one clause's terms, which decide what its operators mean.

use super::functors::{Typing, translate, typing};
use super::lexer::Place;
use super::schema::{Kind, Schema};
use crate::base::compound::{NIL, RECORD};
use crate::base::{Datum, Diagnostic, Map};
use crate::syntax::ast::{Atom, Former, Function, Literal, Term, TermKind};
use crate::syntax::tokens::Parsed;

/// Some functors repeat their operands, so nesting them could take exponential room.
const MAX_TERM_SIZE: usize = 100_000;

const ORD_WARNING: &str =
    "`ord` gives the value itself here, so values are ordered by their text, not by their first appearance";

pub struct Typer<'a> {
    schema: &'a Schema,
    place: &'a Place,
    warnings: &'a mut Vec<Diagnostic>,
    variables: Map<String, Kind>,
    /// The kinds have spread as far as they can, and functors are now replaced.
    is_settled: bool,
}

fn size(term: &Term) -> usize {
    1 + term.operands().iter().map(size).sum::<usize>()
}

fn is_ord(term: &Term) -> bool {
    matches!(term.former(), Some(Former::Compound(name)) if name == "@ord") && term.operands().len() == 1
}

impl<'a> Typer<'a> {
    pub fn translate(
        schema: &'a Schema,
        place: &'a Place,
        warnings: &'a mut Vec<Diagnostic>,
        head: &mut Atom,
        body: &mut [Literal],
    ) -> Parsed<()> {
        let mut typer = Self { schema, place, warnings, variables: Map::default(), is_settled: false };
        loop {
            let before = typer.variables.len();
            typer.literals(body)?;
            typer.atom(head)?;
            if typer.is_settled {
                return Ok(());
            }
            typer.is_settled = typer.variables.len() == before;
        }
    }

    fn atom(&mut self, atom: &mut Atom) -> Parsed<()> {
        let place = self.place.at(atom.span);
        let attributes = declared(self.schema, &atom.name, &place)?;
        if attributes.len() != atom.arguments.len() {
            return Err(place.error(format!(
                "`{}` is declared with {} attributes, but has {} here",
                atom.name,
                attributes.len(),
                atom.arguments.len()
            )));
        }
        atom.arguments.iter_mut().zip(attributes).try_for_each(|(term, (_, kind))| self.term(term, Some(*kind)))
    }

    fn literals(&mut self, literals: &mut [Literal]) -> Parsed<()> {
        literals.iter_mut().try_for_each(|literal| self.literal(literal))
    }

    fn literal(&mut self, literal: &mut Literal) -> Parsed<()> {
        match literal {
            Literal::Atom { atom, .. } => self.atom(atom),
            Literal::Comparison { left, right, .. } => {
                let kind = self.kind(left).or(self.kind(right));
                self.compared(left, kind).and_then(|()| self.compared(right, kind))
            }
            Literal::Aggregate(aggregate) => {
                let element = &mut aggregate.elements[0];
                let (_, result) = &mut aggregate.guards[0];
                self.literals(&mut element.body)?;
                if aggregate.function == Function::Count {
                    return self.term(&mut element.tuple[0], None).and_then(|()| self.term(result, Some(Kind::Number)));
                }
                let kind = self.kind(&element.tuple[0]).or(self.kind(result));
                if aggregate.function == Function::Sum {
                    self.term(&mut element.tuple[0], kind)?;
                } else {
                    self.compared(&mut element.tuple[0], kind)?;
                }
                self.term(result, kind)
            }
            Literal::Or(alternatives) => alternatives.iter_mut().try_for_each(|inner| self.literals(inner)),
            Literal::Not(inner, _) => self.literals(inner),
            Literal::Constant(_) | Literal::Conditional(..) => Ok(()),
        }
    }

    /// A term that is only compared with others. There a value can stand for its `ord`.
    fn compared(&mut self, term: &mut Term, wanted: Option<Kind>) -> Parsed<()> {
        if !self.is_settled || !is_ord(term) {
            return self.term(term, wanted);
        }
        let is_number = self.kind(&term.operands()[0]) == Some(Kind::Number);
        if !is_number && self.warnings.iter().all(|earlier| earlier.message() != ORD_WARNING) {
            let hint =
                "comparisons, `min` and `max` work, but arithmetic on the result does not; this is said only once";
            self.warnings.push(self.place.source.place(term.span, Diagnostic::warning(ORD_WARNING).hint(hint)));
        }
        *term = term.operands()[0].clone();
        self.term(term, None)
    }

    /// What `term` is, whatever stands around it. An integer fits every kind of number.
    fn kind(&self, term: &Term) -> Option<Kind> {
        match &term.kind {
            TermKind::Value(Datum::Decimal(_)) => Some(Kind::Float),
            TermKind::Value(Datum::Text(_)) => Some(Kind::Symbol),
            TermKind::Variable(name) => self.variables.get(name).copied(),
            TermKind::Apply(Former::Compound(name), operands) => {
                if let Some(cast) = name.strip_prefix("@as ") {
                    return self.schema.types.get(cast).copied();
                }
                match name.strip_prefix('@').and_then(typing) {
                    _ if name == "@cat" => Some(Kind::Symbol),
                    Some((Typing::Uniform, ..)) => operands.iter().find_map(|operand| self.kind(operand)),
                    Some((Typing::Fixed(_, result) | Typing::Converting(result), ..)) => Some(result),
                    None => self.schema.branches.get(name).map(|(kind, _)| *kind),
                }
            }
            _ => None,
        }
    }

    fn term(&mut self, term: &mut Term, wanted: Option<Kind>) -> Parsed<()> {
        let place = self.place.at(term.span);
        let own = self.kind(term);
        let clash = |found: &str| {
            let wanted = wanted.map_or("", |kind| self.schema.name_of(kind));
            place.error(format!("this has the type `{found}`, but `{wanted}` is needed here"))
        };
        if let Some((own, _)) = own.zip(wanted).filter(|(own, wanted)| own != wanted) {
            return Err(clash(self.schema.name_of(own)));
        }
        let kind = own.or(wanted);
        match &mut term.kind {
            TermKind::Value(Datum::Integer(_))
                if !matches!(kind, None | Some(Kind::Number | Kind::Unsigned | Kind::Float)) =>
            {
                Err(clash("number"))
            }
            TermKind::Value(Datum::Integer(..0)) if kind == Some(Kind::Unsigned) => Err(clash("number")),
            TermKind::Variable(name) if name != "_" => {
                self.variables.extend(kind.map(|kind| (name.clone(), kind)));
                Ok(())
            }
            TermKind::Apply(Former::Call(_), operands) => {
                operands.iter_mut().try_for_each(|operand| self.term(operand, Some(Kind::Symbol)))
            }
            TermKind::Apply(Former::Compound(name), operands) if name.starts_with('@') => {
                if let Some(native) = self.functor(&name[1..], operands, kind, &place)? {
                    *term = Term { span: term.span, ..native };
                }
                Ok(())
            }
            TermKind::Apply(Former::Compound(name), operands) => {
                let fields: Option<&[Kind]> = match (name.as_str(), kind) {
                    (NIL | RECORD, None) | (NIL, Some(Kind::Record(_))) => None,
                    (RECORD, Some(Kind::Record(number))) => Some(&self.schema.records[number].1),
                    (NIL | RECORD, _) => return Err(clash("record")),
                    _ => Some(
                        &self
                            .schema
                            .branches
                            .get(name)
                            .ok_or_else(|| place.error(format!("there is no branch `{name}`")))?
                            .1,
                    ),
                };
                if let Some(fields) = fields.filter(|fields| fields.len() != operands.len()) {
                    return Err(place.error(format!(
                        "this has {} fields, but its type has {}",
                        operands.len(),
                        fields.len()
                    )));
                }
                operands
                    .iter_mut()
                    .enumerate()
                    .try_for_each(|(position, operand)| self.term(operand, fields.map(|fields| fields[position])))
            }
            _ => Ok(()),
        }
    }

    /// Returns what takes its place, once the kinds are settled.
    fn functor(
        &mut self,
        name: &str,
        operands: &mut Vec<Term>,
        kind: Option<Kind>,
        place: &Place,
    ) -> Parsed<Option<Term>> {
        if let Some(cast) = name.strip_prefix("as ") {
            let kind = self.schema.types.get(cast).ok_or_else(|| place.error(format!("there is no type `{cast}`")))?;
            let own = self.kind(&operands[0]);
            if own.is_some_and(|own| {
                own != *kind && !matches!((own, kind), (Kind::Number, Kind::Unsigned) | (Kind::Unsigned, Kind::Number))
            }) {
                return Err(place.error("a cast that reads the bits of a value as another type is not supported"));
            }
            self.term(&mut operands[0], own.or(self.is_settled.then_some(*kind)))?;
            return Ok(self.is_settled.then(|| operands.remove(0)));
        }
        let (typing, least, most) = typing(name).expect("the parser knows the functor");
        if !(least..=most).contains(&operands.len()) {
            return Err(place.error(format!("`{name}` does not take {} arguments", operands.len())));
        }
        let of = if matches!(typing, Typing::Uniform) { kind } else { self.kind(&operands[0]) };
        for (position, operand) in operands.iter_mut().enumerate() {
            let wanted = match typing {
                Typing::Uniform => kind,
                Typing::Fixed(kinds, _) => Some(kinds[position]),
                Typing::Converting(_) => None,
            };
            self.term(operand, wanted)?;
        }
        if !self.is_settled {
            return Ok(None);
        }
        let native = translate(name, std::mem::take(operands), of.unwrap_or(Kind::Number))
            .map_err(|problem| place.error(problem))?;
        if size(&native) > MAX_TERM_SIZE {
            Err(place.error("this term is too large; name a part of it with a variable"))
        } else {
            Ok(Some(native))
        }
    }
}

pub fn declared<'a>(schema: &'a Schema, relation: &str, place: &Place) -> Parsed<&'a [(String, Kind)]> {
    schema.relations.get(relation).map(Vec::as_slice).ok_or_else(|| {
        let nearest = schema.relations.keys().map(|name| (strsim::osa_distance(name, relation), name)).min();
        let hint = nearest.filter(|(distance, _)| *distance <= 2).map(|(_, name)| format!("did you mean `{name}`?"));
        place
            .error(format!("the relation `{relation}` is not declared"))
            .hint(hint.unwrap_or_else(|| "declare it with `.decl`".to_owned()))
    })
}
