//! The names of result files.

use super::Format;
use crate::base::{Signature, Truth};

/// Every name that a run with these predicates and this format could write, on any number of processes.
pub struct ResultNames {
    /// Without an arity, a name stands for every one.
    pub predicates: Vec<(String, Option<usize>)>,
    pub format: Format,
    /// Those that a Soufflé program names itself.
    pub files: Vec<String>,
}

impl ResultNames {
    pub fn contains(&self, file: &str) -> bool {
        if self.files.iter().any(|own| own == file) {
            return true;
        }
        let mut parts: Vec<&str> = file.split('.').collect();
        if parts.pop() != Some(self.format.extension()) {
            return false;
        }
        let Some((name, mut marks)) = parts.split_first() else { return false };
        if let [rest @ .., part] = marks
            && part.strip_prefix("part-").is_some_and(|number| number.parse::<u32>().is_ok())
        {
            marks = rest;
        }
        let marks = marks.strip_suffix(&["undefined"]).unwrap_or(marks);
        let fits = |arity: Option<usize>| match (marks, arity) {
            ([], _) => true,
            ([mark], Some(arity)) => *mark == arity.to_string(),
            ([mark], None) => mark.parse::<usize>().is_ok(),
            _ => false,
        };
        self.predicates.iter().any(|(other, arity)| other == name && fits(*arity))
    }
}

/// `NAME[.ARITY][.undefined][.part-N].EXTENSION`
pub(super) fn file_name(
    signature: &Signature,
    is_overloaded: bool,
    truth: Truth,
    part: Option<usize>,
    format: Format,
) -> String {
    let mut parts = vec![signature.name.clone()];
    parts.extend(is_overloaded.then(|| signature.arity.to_string()));
    parts.extend((truth == Truth::Undefined).then(|| truth.to_string()));
    parts.extend(part.map(|part| format!("part-{part:04}")));
    parts.push(format.extension().to_owned());
    parts.join(".")
}
