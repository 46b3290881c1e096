//! Argumentation frameworks, as `arg/1` and `att/2`: ICCMA's `.af`, and the trivial graph format.

use super::Opening;
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Number, Result, Set, Signature, Truth};
use crate::input::blocks::{Block, BlockParser, Blocks, last_line_end};
use crate::input::compression::Stream;
use crate::input::decode::Seen;
use crate::input::file::DataFile;
use crate::input::sink::{Kind, Sink};
use crate::rows::Staged;

/// The kinds of arguments and attacks. A framework supplies both, even if it has none.
fn kinds(sink: &mut Sink<'_>) -> [Kind; 2] {
    let kinds = [("arg", 1), ("att", 2)].map(|(name, arity)| (Signature::new(name, arity), Truth::True));
    for (signature, _) in kinds.iter() {
        sink.supply(signature);
    }
    kinds
}

fn integer(integer: i64) -> ValueRef<'static> {
    ValueRef::Number(Number::Integer(integer))
}

pub fn open_iccma(head: &Block<'_>, is_final: bool, sink: &mut Sink<'_>) -> Result<Opening> {
    let first = head.lines().find(|line| !line.starts_with('#'));
    if first.is_none() && !is_final {
        return Ok(Opening::NeedsMore);
    }
    let first = first.unwrap_or(&head.text[..0]);
    let count = match first.split_whitespace().collect::<Vec<&str>>()[..] {
        ["p", "af", count] => count.parse::<i32>().ok().filter(|count| *count >= 0),
        _ => None,
    };
    let problem = || Diagnostic::error("expected `p af N`, where N is the number of arguments");
    let count = i64::from(count.ok_or_else(|| head.error(first, problem()))?);
    kinds(sink);
    Ok(Opening::blocks(Iccma { count }, 0))
}

struct Iccma {
    count: i64,
}

impl BlockParser for Iccma {
    fn parse(&self, block: &Block<'_>, sink: &mut Sink<'_>) -> Result<()> {
        let [argument_kind, attack_kind] = kinds(sink);
        let mut attacks = Staged::default();
        for line in block.lines().filter(|line| !line.starts_with('#')) {
            let mut words = line.split_ascii_whitespace();
            match (words.next(), words.next(), words.next()) {
                // Whoever reads the problem line adds the arguments, so that it is done once.
                (Some("p"), Some("af"), Some(count)) if count.parse() == Ok(self.count) => {
                    let mut arguments = Staged::default();
                    for argument in 1..=self.count {
                        arguments.push(integer(argument));
                        sink.relieve(&argument_kind, &mut arguments);
                    }
                    sink.add(&argument_kind, arguments);
                }
                (Some(attacker), Some(attacked), None) => {
                    for word in [attacker, attacked] {
                        let problem =
                            || Diagnostic::error(format!("`{word}` is not an argument from 1 to {}", self.count));
                        let argument = word.parse().ok().filter(|argument| (1..=self.count).contains(argument));
                        attacks.push(integer(argument.ok_or_else(|| block.error(word, problem()))?));
                    }
                }
                _ => return Err(block.error(line, Diagnostic::error("expected an attack: two numbers"))),
            }
        }
        sink.add(&attack_kind, attacks);
        Ok(())
    }
}

/// `1.1` and `1.10` are two nodes, so only a number's own spelling is that number.
fn node_value(node: &str) -> ValueRef<'_> {
    Number::parse(node).filter(|number| number.to_string() == node).map_or(ValueRef::Text(node), ValueRef::Number)
}

/// Nodes, a line `#`, and edges. Labels after a node or an edge are not kept.
pub fn read_trivial_graph(file: &DataFile, stream: Stream, sink: &mut Sink<'_>) -> Result<()> {
    let name = file.name();
    let [argument_kind, attack_kind] = kinds(sink);
    let mut blocks = Blocks::new(stream, 1, false);
    let mut bytes = Vec::new();
    let mut seen = Seen::default();
    let mut nodes = Set::<String>::default();
    let mut has_edges = false;
    while let Some(first_line) =
        blocks.next(&name, &|bytes| last_line_end(bytes, 0..bytes.len()), 1 << 19, &mut bytes)?
    {
        let text = seen.decode(&bytes);
        let mut arguments = Staged::default();
        let mut attacks = Staged::default();
        let block = Block { file: &name, text: &text, first_line, is_last: blocks.is_at_end_of_file() };
        for line in block.lines() {
            let mut words = line.split_ascii_whitespace();
            match (words.next().unwrap_or_default(), words.next()) {
                ("#", None) if !has_edges => has_edges = true,
                (node, _) if !has_edges => {
                    nodes.insert(node.to_owned());
                    arguments.push(node_value(node));
                }
                (attacker, Some(attacked)) => {
                    if let Some(stray) = [attacker, attacked].into_iter().find(|node| !nodes.contains(*node)) {
                        return Err(block.error(
                            stray,
                            Diagnostic::error(format!("`{stray}` is not among the nodes above the `#`")),
                        ));
                    }
                    attacks.push_row([attacker, attacked].map(node_value));
                }
                _ => return Err(block.error(line, Diagnostic::error("expected an edge: two nodes"))),
            }
        }
        sink.add(&argument_kind, arguments);
        sink.add(&attack_kind, attacks);
    }
    if !has_edges && !nodes.is_empty() {
        return Err(Diagnostic::error("the line `#` between the nodes and the edges is missing")
            .on_line(&name, blocks.next_line)
            .into());
    }
    if seen.legacy {
        sink.control.warn(Diagnostic::note(format!("{name} is not UTF-8, and was read as Windows-1252")));
    }
    Ok(())
}
