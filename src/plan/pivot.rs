//! The argument that a linear recursion passes on unchanged. Rows that differ in it never meet.

use std::collections::BTreeMap;

use crate::analysis::ir::Term;

/// The rows of a group are hashed as arrays, whose widths are compiled in.
const MOST_COLUMNS: usize = 4;
/// Each group visits every predicate.
const MOST_PREDICATES: usize = 32;

/// The number of a predicate of the recursion, and its arguments.
pub type Atom<'a> = (usize, &'a [Term]);

/// A recursive rule's head, and its recursive goals.
pub type Recursion<'a> = (Atom<'a>, Vec<Atom<'a>>);

/// The column of one such argument in each predicate.
pub type Pivot = BTreeMap<usize, usize>;

/// All those of the `rules`, whose predicates must have the same width.
pub fn pivots<'a>(rules: impl Iterator<Item = Recursion<'a>>) -> Vec<Pivot> {
    let link = |(head, goals): Recursion<'a>| (goals.len() == 1).then(|| [head, goals[0]]);
    let links: Vec<[Atom<'a>; 2]> = rules.map(link).collect::<Option<_>>().unwrap_or_default();
    let Some([(first, arguments), _]) = links.first() else { return Vec::new() };
    let width = arguments.len();
    let is_uniform = links.iter().flatten().all(|(_, arguments)| arguments.len() == width);
    if !is_uniform || !(2..=MOST_COLUMNS).contains(&width) {
        return Vec::new();
    }
    (0..width).filter_map(|column| propagate(&links, Pivot::from([(*first, column)]))).collect()
}

/// Follows the `columns` that are known along the `links`. `None` if one of those loses the argument, or is not reached.
fn propagate(links: &[[Atom<'_>; 2]], mut columns: Pivot) -> Option<Pivot> {
    let mut left = links.to_vec();
    while let Some(next) = left.iter().position(|link| link.iter().any(|(own, _)| columns.contains_key(own))) {
        let [head, goal] = left.swap_remove(next);
        let known_first = if columns.contains_key(&head.0) { [head, goal] } else { [goal, head] };
        let [(known, arguments), (other, other_arguments)] = known_first;
        let passed = Term::Variable(arguments[columns[&known]].variable()?);
        let place = other_arguments.iter().position(|term| *term == passed)?;
        let column = *columns.entry(other).or_insert(place);
        if other_arguments[column] != passed || columns.len() > MOST_PREDICATES {
            return None;
        }
    }
    left.is_empty().then_some(columns)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A rule is a head and its recursive goals. An atom is a digit and its arguments, of which `k` is a constant.
    fn columns(rules: &[&str]) -> Vec<Vec<usize>> {
        let term = |letter: u8| if letter == b'k' { Term::Constant(0) } else { Term::Variable(letter.into()) };
        let atom = |text: &str| (usize::from(text.as_bytes()[0]), Vec::from_iter(text.bytes().skip(1).map(term)));
        let rules = Vec::from_iter(rules.iter().map(|rule| Vec::from_iter(rule.split(' ').map(atom))));
        let recursions = rules.iter().map(|atoms| {
            let mut atoms = atoms.iter().map(|(predicate, arguments)| (*predicate, &arguments[..]));
            (atoms.next().unwrap(), atoms.collect())
        });
        pivots(recursions).into_iter().map(|columns| columns.into_values().collect()).collect()
    }

    #[test]
    fn an_argument_is_a_pivot_only_if_every_rule_passes_it_on() {
        assert_eq!(columns(&["0XZ 0YZ"]), [[1]]);
        assert_eq!(columns(&["0GXZ 0GXY"]), [[0], [1]]);
        assert_eq!(columns(&["2XY 1YX", "0XZ 2XY", "1ZX 0XY"]), [[0, 1, 0]]);
        for lost in [
            &["0XZ 0XY", "0XZ 0YZ"][..],
            &["0XZ 0XY 0YZ"],
            &["0kZ 0kY"],
            &["0XZ 1XY", "1ZX 0XY"],
            &["0XZ 0XY", "1XZ 1XY"],
            &["0XZ 1XYY", "1XYZ 0XY"],
        ] {
            assert!(columns(lost).is_empty(), "{lost:?}");
        }
    }
}
