//! N-Triples and Turtle, as `triple/3`.

use std::fmt::Write;

use oxrdf::{TermRef, Triple};
use oxttl::{NTriplesParser, TurtleParseError, TurtleParser, TurtleSyntaxError};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use super::plain_triples::{before_plain_triple, plain_triple};
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Error, Map, Number, Result, Signature};
use crate::input::blocks::{Block, BlockParser, count_lines, unreadable};
use crate::input::compression::Stream;
use crate::input::file::DataFile;
use crate::input::sink::{Kind, Sink};
use crate::rows::Staged;

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
const NUMERIC_TYPES: [&str; 16] = [
    "integer",
    "decimal",
    "double",
    "float",
    "long",
    "int",
    "short",
    "byte",
    "nonNegativeInteger",
    "positiveInteger",
    "nonPositiveInteger",
    "negativeInteger",
    "unsignedLong",
    "unsignedInt",
    "unsignedShort",
    "unsignedByte",
];
/// The parser makes up labels at least this long, at random, for blank nodes that have none.
const MADE_UP_LABEL: usize = 24;

pub struct Triples {
    kind: Kind,
    /// Blank nodes of different files are different nodes.
    file_number: usize,
}

#[derive(Default)]
struct Writer {
    staged: Staged,
    spelled: String,
    /// Numbers for made-up labels, so that the model is the same every time.
    anonymous: Map<String, usize>,
}

impl Triples {
    pub fn new(file: &DataFile, file_number: usize, sink: &mut Sink<'_>) -> Self {
        let signature = Signature::new(if file.is_explicit { &file.predicate } else { "triple" }, 3);
        sink.supply(&signature);
        Self { kind: (signature, file.truth), file_number }
    }

    pub fn read_turtle(&self, file: &DataFile, stream: Stream, sink: &mut Sink<'_>) -> Result<()> {
        let mut writer = Writer::default();
        let parser = base_iri(file).and_then(|base| TurtleParser::new().with_base_iri(base).ok());
        for triple in parser.unwrap_or_default().for_reader(stream) {
            let triple = triple.map_err(|cause| match cause {
                TurtleParseError::Syntax(cause) => syntax_error(&file.name(), 1, &cause),
                TurtleParseError::Io(cause) => unreadable(&file.name(), &cause),
            })?;
            self.push(&triple, true, &mut writer);
            sink.relieve(&self.kind, &mut writer.staged);
        }
        sink.add(&self.kind, writer.staged);
        Ok(())
    }

    fn push(&self, triple: &Triple, has_anonymous: bool, writer: &mut Writer) {
        let Writer { staged, spelled, anonymous } = writer;
        for term in [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()] {
            spelled.clear();
            let _ = match term {
                TermRef::BlankNode(node) if has_anonymous && node.as_str().len() >= MADE_UP_LABEL => {
                    let next = anonymous.len();
                    write!(
                        spelled,
                        "_:{}[{}]",
                        self.file_number,
                        anonymous.entry(node.as_str().to_owned()).or_insert(next)
                    )
                }
                TermRef::BlankNode(node) => write!(spelled, "_:{}.{}", self.file_number, node.as_str()),
                TermRef::Literal(literal) => match (literal.datatype().as_str().strip_prefix(XSD), literal.value()) {
                    (Some(name), digits) if NUMERIC_TYPES.contains(&name) && xsd_number(digits).is_some() => {
                        staged.push_row(xsd_number(digits).map(ValueRef::Number));
                        continue;
                    }
                    // A string that could pass for another kind of term keeps its quotes.
                    (Some("string"), text) if !text.starts_with(['<', '"']) && !text.starts_with("_:") => {
                        spelled.write_str(text)
                    }
                    _ => write!(spelled, "{literal}"),
                },
                other => write!(spelled, "{other}"),
            };
            staged.push(ValueRef::Text(spelled));
        }
    }
}

/// Relative IRIs are relative to the file that has them.
fn base_iri(file: &DataFile) -> Option<String> {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');
    let path = std::fs::canonicalize(&file.path).or_else(|_| std::path::absolute(&file.path)).ok()?;
    Some(format!("file://{}", percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED)))
}

/// XML Schema also allows `+5`, `007` and `.5`.
fn xsd_number(digits: &str) -> Option<Number> {
    match digits.parse() {
        Ok(integer) => Some(Number::Integer(integer)),
        Err(_) => Number::from_f64(digits.parse().ok().filter(|_| digits.contains(['.', 'e', 'E']))?),
    }
}

fn syntax_error(file: &str, first_line: usize, cause: &TurtleSyntaxError) -> Error {
    Diagnostic::error(format!("bad RDF: {}", cause.message()))
        .on_line(file, first_line + cause.location().start.line as usize)
        .into()
}

impl BlockParser for Triples {
    fn parse(&self, block: &Block<'_>, sink: &mut Sink<'_>) -> Result<()> {
        let mut writer = Writer { staged: sink.staged(), ..Writer::default() };
        let mut rest = block.text;
        while !rest.is_empty() {
            while let Some(iris) = plain_triple(&mut rest) {
                writer.staged.push_row(iris.map(ValueRef::Text));
            }
            let (others, following) = rest.split_at(before_plain_triple(rest));
            for triple in NTriplesParser::new().for_slice(others) {
                let triple = triple.map_err(|cause| {
                    let earlier = &block.text.as_bytes()[..block.text.len() - rest.len()];
                    syntax_error(block.file, block.first_line + count_lines(earlier), &cause)
                })?;
                self.push(&triple, false, &mut writer);
            }
            rest = following;
        }
        sink.add(&self.kind, writer.staged);
        Ok(())
    }
}
