//! The spellings of comparisons and aggregates.

use super::ast::{Comparator, Function};

pub fn comparator(spelling: &str) -> Option<Comparator> {
    Some(match spelling {
        "=" | "is" | "==" | "=:=" => Comparator::Equal,
        "!=" | "<>" | "\\=" | "\\==" | "=\\=" => Comparator::NotEqual,
        "<" | "@<" => Comparator::Less,
        "<=" | "=<" | "@=<" => Comparator::LessOrEqual,
        ">" | "@>" => Comparator::Greater,
        ">=" | "@>=" => Comparator::GreaterOrEqual,
        _ => return None,
    })
}

pub fn function(spelling: &str) -> Option<Function> {
    Some(match spelling {
        "#count" => Function::Count,
        "#sum" => Function::Sum,
        "#min" => Function::Min,
        "#max" => Function::Max,
        _ => return None,
    })
}
