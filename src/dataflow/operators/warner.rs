//! The warnings that a rule's instances give rise to, each at most once.

use std::sync::Arc;

use crate::analysis::ir::{Operator, Origin};
use crate::base::arithmetic::Fault;
use crate::base::findings::{Division, Topic};
use crate::base::{Control, Diagnostic, Number, Span};
use crate::dataflow::Job;

pub struct Warner {
    control: Arc<Control>,
    origin: Option<Arc<Origin>>,
    warned: [bool; 2],
    /// The divisions that have been reported, with whether they truncated.
    divisions: Vec<(Span, bool)>,
}

#[derive(Clone, Copy)]
pub enum Trouble {
    Arithmetic(Fault),
    MixedOrder,
}

impl Warner {
    pub fn new(job: &Job, origin: Option<Arc<Origin>>) -> Self {
        Self { control: Arc::clone(&job.store.control), origin, warned: [false; 2], divisions: Vec::new() }
    }

    #[cold]
    pub fn warn(&mut self, trouble: Trouble, example: impl FnOnce() -> String) {
        let kind = usize::from(matches!(trouble, Trouble::MixedOrder));
        let Some(origin) = self.origin.as_ref().filter(|_| !std::mem::replace(&mut self.warned[kind], true)) else {
            return;
        };
        let rule = origin.number;
        let (topic, warning) = match trouble {
            Trouble::Arithmetic(fault) => (
                Topic::Arithmetic { rule },
                Diagnostic::warning(format!("an instance of this rule {fault}: `{}`", example()))
                    .hint("such instances do not fire"),
            ),
            Trouble::MixedOrder => (
                Topic::MixedOrder { rule },
                Diagnostic::warning(format!("this rule orders a number against a text: `{}`", example()))
                    .hint("every number sorts before every text; is a field not spelled as a number?"),
            ),
        };
        self.control.warn_once(topic, origin.place(warning));
    }

    /// Notes whether a `/` truncated, or met a decimal and so could not.
    #[inline]
    pub fn divided(&mut self, operator: &Operator, left: Number, right: Number, result: Number) {
        let span = operator.span;
        let truncated = match (left, right, result) {
            (Number::Integer(left), Number::Integer(right), Number::Integer(result)) if result * right == left => {
                return;
            }
            (Number::Integer(_), Number::Integer(_), _) => true,
            _ => false,
        };
        let Some(origin) = self.origin.as_ref().filter(|_| !self.divisions.contains(&(span, truncated))) else {
            return;
        };
        self.divisions.push((span, truncated));
        if truncated && operator.follows_is {
            let note = Diagnostic::note("this division truncates, which it would not in Prolog");
            self.control
                .warn(origin.source.place(span, note.hint("write `//` if it should, or pass --dialect prolog")));
        }
        let outcome = if truncated {
            let problem =
                format!("this division truncates `{left} / {right}` to {result}, but not its instances with decimals");
            let hint = format!(
                "write the divisor as in `/ {right}.0` or `/ @float(N)` never to truncate, or use `//` always to"
            );
            Division::Truncated(origin.source.place(span, Diagnostic::warning(problem).hint(hint)))
        } else {
            Division::KeptFraction
        };
        self.control.observe(Topic::Division { rule: origin.number, span: (span.start, span.end) }, outcome);
    }
}
