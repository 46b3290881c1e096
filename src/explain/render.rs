//! An explanation as an indented tree, and as a Graphviz graph.

use std::fmt::{self, Write};

use super::tree::{Cause, Explanation, Loop, Node, Reason, Step};
use crate::base::Truth;

/// Deeper lines are not indented further, and give their level instead.
const MAX_INDENT: usize = 40;

enum Line {
    Reason(usize, usize),
    Step(usize, usize, usize),
    Remark(&'static str),
}

impl Node {
    fn remark(&self) -> &'static str {
        match (self.cause, self.truth) {
            (Cause::Fact, Truth::True) => "a fact",
            (Cause::Fact, _) => "an undefined fact",
            (Cause::Absent, _) => "no fact or rule gives it",
            (Cause::Unfounded, _) => "unfounded: it has support only from atoms that need it",
            (Cause::Beaten, _) => "an instance holds, but the table mode keeps a better value",
            (Cause::Cut, _) => "not shown; see --depth",
            (Cause::Derived | Cause::Refuted, _) => "",
        }
    }
}

impl Reason {
    fn place(&self) -> Option<String> {
        Some(format!("{}:{}", self.file.as_ref()?, self.line?))
    }

    fn heading(&self, truth: Truth) -> Option<String> {
        let bindings: Vec<String> =
            self.bindings.iter().map(|(variable, value)| format!("{variable} = {value}")).collect();
        let bindings = if bindings.is_empty() { String::new() } else { format!(" with {}", bindings.join(", ")) };
        let verb = if truth == Truth::False { "not by" } else { "by" };
        Some(format!("{verb} {} ({}){bindings}", self.rule.as_ref()?, self.place()?))
    }
}

impl Loop {
    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let chain = |shown: &[String], length: usize| match length.saturating_sub(shown.len()) {
            0 => shown.join(" -> "),
            more => format!("{} -> ... ({more} more)", shown.join(" -> ")),
        };
        if self.cycle.is_empty() {
            return match self.way_length {
                1 => Ok(()),
                _ => writeln!(f, "  it rests on what is undefined outright: {}", chain(&self.way, self.way_length)),
            };
        }
        writeln!(f, "  loop through negation: {}", chain(&self.cycle, self.cycle_length + 1))?;
        if self.way_length > 1 { writeln!(f, "  reached by: {}", chain(&self.way, self.way_length)) } else { Ok(()) }
    }
}

impl Explanation {
    /// Pushes a node's lines, the last first.
    fn push_reasons(&self, number: usize, level: usize, stack: &mut Vec<(usize, Line)>) {
        let node = &self.nodes[number];
        stack.extend(node.has_more.then_some((level, Line::Remark("... and more; see --siblings"))));
        stack.extend((0..node.reasons.len()).rev().map(|reason| (level, Line::Reason(number, reason))));
    }

    /// Draws the explanation in Graphviz's language: true is green, false red and undefined amber.
    pub fn to_dot(&self) -> String {
        let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        let colour = |truth: Truth| match truth {
            Truth::True => "#cdeccd",
            Truth::Undefined => "#fde9b8",
            Truth::False => "#f6cfcf",
        };
        let mut dot = String::from(
            "digraph why {\n  node [shape=box, style=\"rounded,filled\", fontname=Helvetica];\n  edge [fontname=Helvetica];\n",
        );
        let mut line = |line: String| writeln!(dot, "  {line};").expect("a string takes any text");
        for (number, node) in self.nodes.iter().enumerate() {
            let remark = if node.remark().is_empty() {
                String::new()
            } else {
                format!("\\n{}", node.remark().split(':').next().unwrap_or_default())
            };
            line(format!(
                "n{number} [label=\"{} is {}{remark}\", fillcolor=\"{}\"]",
                escape(&node.atom),
                node.truth,
                colour(node.truth)
            ));
            for (position, reason) in node.reasons.iter().enumerate() {
                let rule = format!("r{number}_{position}");
                line(format!(
                    "{rule} [shape=plaintext, style=solid, label=\"{}\"]",
                    escape(&reason.place().unwrap_or_else(|| "matches".to_owned()))
                ));
                line(format!("n{number} -> {rule} [arrowhead=none]"));
                for (leaf, step) in reason.literals.iter().enumerate() {
                    let target = step.node.map_or_else(|| format!("{rule}_{leaf}"), |node| format!("n{node}"));
                    if step.node.is_none() {
                        line(format!(
                            "{target} [label=\"{} is {}\", fillcolor=\"{}\"]",
                            escape(&step.literal),
                            step.truth,
                            colour(step.truth)
                        ));
                    }
                    line(format!(
                        "{rule} -> {target}{}",
                        if step.negated && step.node.is_some() { " [style=dashed, label=\" not\"]" } else { "" }
                    ));
                }
            }
        }
        dot + "}"
    }

    fn step_text(&self, step: &Step, is_home: bool, is_printed: &[bool]) -> String {
        let Some(number) = step.node else { return format!("{} is {}", step.literal, step.truth) };
        let node = &self.nodes[number];
        let remark = match node.reasons.is_empty() || is_home {
            true => node.remark(),
            false if is_printed[number] => "see above",
            false => "see below",
        };
        let negation = if step.negated { format!("{} is {}: ", step.literal, step.truth) } else { String::new() };
        format!(
            "{negation}{} is {}{}",
            node.atom,
            node.truth,
            if remark.is_empty() { String::new() } else { format!(" ({remark})") }
        )
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} is {}", self.atom, self.truth)?;
        self.r#loop.iter().try_for_each(|found| found.write(f))?;
        let mut stack = Vec::new();
        let mut is_printed = vec![false; self.nodes.len()];
        self.push_reasons(0, 1, &mut stack);
        stack.extend((!self.nodes[0].remark().is_empty()).then(|| (1, Line::Remark(self.nodes[0].remark()))));
        is_printed[0] = true;
        while let Some((level, line)) = stack.pop() {
            let text = match line {
                Line::Remark(remark) => Some(remark.to_owned()),
                Line::Reason(number, position) => {
                    let reason = &self.nodes[number].reasons[position];
                    let heading = reason.heading(self.nodes[number].truth);
                    let below = level + usize::from(heading.is_some());
                    stack.extend(
                        (0..reason.literals.len()).rev().map(|step| (below, Line::Step(number, position, step))),
                    );
                    heading
                }
                Line::Step(number, reason, position) => {
                    let step = &self.nodes[number].reasons[reason].literals[position];
                    let home = step.node.filter(|child| self.nodes[*child].home == Some((number, reason, position)));
                    if let Some(child) = home {
                        self.push_reasons(child, level + 1, &mut stack);
                        is_printed[child] = true;
                    }
                    Some(self.step_text(step, home.is_some(), &is_printed))
                }
            };
            match text {
                Some(text) if level > MAX_INDENT => {
                    writeln!(f, "{:indent$}[{level}] {text}", "", indent = 2 * MAX_INDENT)?
                }
                Some(text) => writeln!(f, "{:indent$}{text}", "", indent = 2 * level)?,
                None => {}
            }
        }
        Ok(())
    }
}
