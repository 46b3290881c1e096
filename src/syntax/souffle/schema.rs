//! What a program declares: the types of its relations, and the files that they are read from and written to.

use crate::base::Map;
pub use crate::syntax::layout::Layout;

/// What the values of a type are. Subtypes and unions are not told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Number,
    Unsigned,
    Float,
    Symbol,
    /// A position in [`Schema::records`].
    Record(usize),
    /// A position in [`Schema::algebraic`].
    Algebraic(usize),
}

#[derive(Debug, Default)]
pub struct Schema {
    pub types: Map<String, Kind>,
    /// Each record type's name and fields.
    pub records: Vec<(String, Vec<Kind>)>,
    pub algebraic: Vec<String>,
    /// By its name with the `$`, each branch's type and fields.
    pub branches: Map<String, (Kind, Vec<Kind>)>,
    pub relations: Map<String, Vec<(String, Kind)>>,
    pub outputs: Vec<Layout>,
    /// The relations of `.printsize`.
    pub sized: Vec<String>,
}

impl Schema {
    pub fn name_of(&self, kind: Kind) -> &str {
        match kind {
            Kind::Number => "number",
            Kind::Unsigned => "unsigned",
            Kind::Float => "float",
            Kind::Symbol => "symbol",
            Kind::Record(number) => &self.records[number].0,
            Kind::Algebraic(number) => &self.algebraic[number],
        }
    }
}
