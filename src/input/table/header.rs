//! Whether a table's first row names its columns.

use super::decimal::with_comma;
use crate::base::Number;

/// Words that name columns far more often than they are values.
const HEADER_WORDS: &str = "id key name label value type kind source target src dst dest destination from to parent child \
    head tail subject predicate object node vertex edge weight score rating count amount price date time timestamp year \
    user role group resource permission action owner attacker attacked argument arg col column field var variable index \
    item code description category position next left right first last origin employee manager person";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Data,
    /// Something about the row stands out, but not enough to drop it.
    Doubtful,
    Header,
}

/// Whether `field` is made of such words, as `user_id`, `FromNodeId` and `col2` are.
pub fn is_header_word(field: &str) -> bool {
    let mut spaced = String::new();
    for (previous, character) in std::iter::once(' ').chain(field.chars()).zip(field.chars()).take(100) {
        spaced.extend((previous.is_lowercase() && character.is_uppercase()).then_some(' '));
        spaced.extend(character.to_lowercase());
    }
    let words =
        spaced.split([' ', '_', '-', '#']).map(|word| word.trim_end_matches(|digit: char| digit.is_ascii_digit()));
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
    !words.is_empty() && words.iter().all(|word| HEADER_WORDS.split_whitespace().any(|known| known == *word))
}

fn is_number(field: &str) -> bool {
    Number::parse(field).or_else(|| with_comma(field)).is_some()
}

/// Whether `name` is a plain word above values that all look otherwise.
fn stands_out(name: &str, below: &[&str]) -> bool {
    let is_word =
        |field: &str| field.chars().all(|character| character.is_alphabetic() || matches!(character, '_' | ' '));
    let is_capitalised = |field: &str| field.starts_with(char::is_uppercase);
    let differs = below.iter().all(|field| !is_word(field))
        || is_capitalised(name) && below.iter().all(|field| !is_capitalised(field));
    below.len() >= 2 && !name.is_empty() && is_word(name) && differs
}

/// Judges `first` by the `rest`, which are as wide. Unless `trusts_shapes`, only numbers and known words count.
pub fn judge(first: &[String], rest: &[Vec<String>], trusts_shapes: bool) -> Verdict {
    // Files that were joined together repeat their header.
    let rest: Vec<&Vec<String>> = rest.iter().filter(|row| *row != first).collect();
    let below = |column: usize| {
        rest.iter().map(|row| row[column].as_str()).filter(|field| !field.is_empty()).collect::<Vec<&str>>()
    };
    let recurs = |name: &String| !name.is_empty() && rest.iter().any(|row| row.contains(name));
    let fresh = || {
        first
            .iter()
            .enumerate()
            .filter(|(_, name)| name.contains(char::is_alphabetic) && !is_number(name) && !recurs(name))
    };

    let tops_numbers = fresh().any(|(column, _)| !below(column).is_empty() && below(column).into_iter().all(is_number));
    // `user1` above `user2` is a value.
    let is_name = |(column, name): (usize, &String)| {
        is_header_word(name) && !below(column).into_iter().take(8).any(is_header_word)
    };
    let known_words = fresh().filter(|field| is_name(*field)).count();
    let is_label =
        |name: &String| name.is_empty() || name.contains(char::is_alphabetic) && !is_number(name) && !recurs(name);
    let all_labels = first.iter().all(is_label);
    let has_enough_rows = first.len() > 1 || known_words > 0 || rest.len() > 2;
    let is_numbered = first.iter().any(|name| name.ends_with(|last: char| last.is_ascii_digit()));
    if all_labels
        && (tops_numbers && has_enough_rows
            || first.len() > 1 && known_words == first.len() && !(rest.is_empty() && is_numbered))
    {
        Verdict::Header
    } else if tops_numbers
        || all_labels && rest.is_empty() && first.len() > 1 && known_words > 0 && !is_numbered
        || all_labels
            && !rest.is_empty()
            && (known_words > 0 || trusts_shapes && fresh().any(|(column, name)| stands_out(name, &below(column))))
    {
        Verdict::Doubtful
    } else {
        Verdict::Data
    }
}
