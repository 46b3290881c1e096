//! Guessing which predicate was meant.

use crate::base::Signature;

/// A hint that names the nearest of `known` to `name` with `arity`, and says how it differs.
pub fn nearest<'a>(name: &str, arity: Option<usize>, known: impl IntoIterator<Item = &'a Signature>) -> Option<String> {
    let lower = name.to_lowercase();
    let tolerance = (name.chars().count() / 3).min(4);
    let candidates = known.into_iter().filter(|other| other.name != name || Some(other.arity) != arity);
    let candidates = candidates.filter(|other| other.name.len().abs_diff(name.len()) <= tolerance && name.len() < 200);
    let scored = candidates.map(|other| {
        let distance = strsim::osa_distance(&lower, &other.name.to_lowercase());
        (distance, other.name != name, Some(other.arity) != arity, other)
    });
    let (distance, _, _, other) = scored.min().filter(|(distance, ..)| *distance <= tolerance)?;
    let difference = match distance {
        0 if other.name == name => "arity",
        0 => "case",
        _ => "spelling",
    };
    Some(format!("did you mean `{other}`? It differs in {difference}"))
}
