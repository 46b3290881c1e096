//! Expressions and comparisons, after checking.

use crate::base::Span;
use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::base::functions::Builtin;
use crate::syntax::ast::Comparator;

pub type Variable = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Term {
    Variable(Variable),
    /// A position in the rules' constants.
    Constant(usize),
}
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expression<Leaf = Term> {
    Leaf(Leaf),
    Unary(UnaryOp, Box<Self>),
    Binary(Operator, Box<Self>, Box<Self>),
    Call(Builtin, Vec<Self>),
    /// Stands only on the right of an equation whose left is a leaf.
    Structure(Structure, Vec<Leaf>),
}

/// An operation that works on cells, and may have no value or many without any fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Structure {
    /// The term of a name and arguments.
    Build,
    /// Of a name and a term: an argument, if the term has that name and arity.
    Part { position: usize, arity: usize },
    /// Each integer from one to another.
    Interval,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Operator {
    pub op: BinaryOp,
    /// Whether an operand is written as a decimal.
    pub is_decimal: bool,
    /// Whether it stands to the right of `is`, where Prolog would not truncate.
    pub follows_is: bool,
    /// Where the operation stands in its rule's source.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Comparison {
    pub op: Comparator,
    pub left: Expression,
    pub right: Expression,
    /// Whether a lone variable on one side may take the value of the other.
    pub binds: bool,
}

impl Term {
    pub fn variable(self) -> Option<Variable> {
        match self {
            Self::Variable(variable) => Some(variable),
            Self::Constant(_) => None,
        }
    }
}

pub fn variables_of(terms: &[Term]) -> impl Iterator<Item = Variable> + Clone {
    terms.iter().filter_map(|term| term.variable())
}

impl<Leaf: Copy> Expression<Leaf> {
    pub fn leaf(&self) -> Option<Leaf> {
        match self {
            Self::Leaf(leaf) => Some(*leaf),
            _ => None,
        }
    }

    pub fn leaves(&self) -> Vec<Leaf> {
        match self {
            Self::Leaf(leaf) => vec![*leaf],
            Self::Unary(_, operand) => operand.leaves(),
            Self::Binary(_, left, right) => [left.leaves(), right.leaves()].concat(),
            Self::Call(_, operands) => operands.iter().flat_map(Self::leaves).collect(),
            Self::Structure(_, leaves) => leaves.clone(),
        }
    }

    pub fn map<New>(&self, change: &mut impl FnMut(Leaf) -> New) -> Expression<New> {
        match self {
            Self::Leaf(leaf) => Expression::Leaf(change(*leaf)),
            Self::Unary(op, operand) => Expression::Unary(*op, Box::new(operand.map(change))),
            Self::Binary(op, left, right) => {
                Expression::Binary(*op, Box::new(left.map(change)), Box::new(right.map(change)))
            }
            Self::Call(function, operands) => {
                Expression::Call(*function, operands.iter().map(|operand| operand.map(change)).collect())
            }
            Self::Structure(structure, leaves) => {
                Expression::Structure(*structure, leaves.iter().copied().map(change).collect())
            }
        }
    }

    pub fn spell(&self, leaf: &impl Fn(Leaf) -> String) -> String {
        let operand = |operand: &Self| match operand {
            Self::Binary(..) => format!("({})", operand.spell(leaf)),
            _ => operand.spell(leaf),
        };
        match self {
            Self::Leaf(inner) => leaf(*inner),
            Self::Unary(op, inner) => format!("{}({})", op.symbol(), inner.spell(leaf)),
            // The operands' values no longer show that this does not truncate.
            Self::Binary(Operator { op: BinaryOp::Divide, is_decimal: true, .. }, left, right) => {
                format!("{} / @float({})", operand(left), right.spell(leaf))
            }
            Self::Binary(Operator { op, .. }, left, right) => {
                format!("{} {} {}", operand(left), op.symbol(), operand(right))
            }
            Self::Call(function, operands) => {
                let operands: Vec<String> = operands.iter().map(|operand| operand.spell(leaf)).collect();
                format!("@{}({})", function.name(), operands.join(","))
            }
            Self::Structure(Structure::Interval, ends) => format!("{}..{}", leaf(ends[0]), leaf(ends[1])),
            Self::Structure(Structure::Build, leaves) => {
                spell_compound(&leaf(leaves[0]), leaves[1..].iter().copied().map(leaf).collect())
            }
            Self::Structure(Structure::Part { position, .. }, leaves) => {
                format!("argument {} of {}", position + 1, leaf(leaves[1]))
            }
        }
    }
}

/// `name` is spelled as a text.
fn spell_compound(name: &str, arguments: Vec<String>) -> String {
    match name {
        "\"[|]\"" => format!("[{}]", arguments.join("|")),
        "\"\"" => format!("({})", arguments.join(",")),
        _ => format!("{name}({})", arguments.join(",")),
    }
}

impl Expression {
    pub fn variables(&self) -> Vec<Variable> {
        variables_of(&self.leaves()).collect()
    }
}

impl Comparison {
    pub fn equation(term: Term, value: Expression) -> Self {
        Self { op: Comparator::Equal, left: Expression::Leaf(term), right: value, binds: true }
    }

    pub fn variables(&self) -> Vec<Variable> {
        [self.left.variables(), self.right.variables()].concat()
    }

    pub fn is_type_test(&self) -> bool {
        matches!(self.left, Expression::Unary(UnaryOp::Is(_), _))
    }

    pub fn structure(&self) -> Option<(Structure, &[Term])> {
        if let Expression::Structure(structure, leaves) = &self.right { Some((*structure, leaves)) } else { None }
    }

    pub fn has_arithmetic(&self) -> bool {
        self.left.leaf().is_none() || self.right.leaf().is_none()
    }

    /// The variables whose values can make this give a warning.
    pub fn may_warn_of(&self) -> Vec<Variable> {
        let takes_any_value = matches!(self.structure(), Some((Structure::Build | Structure::Part { .. }, _)));
        if takes_any_value || self.is_type_test() {
            return Vec::new();
        }
        let sides = [&self.left, &self.right].into_iter();
        sides.filter(|side| self.op.is_ordering() || side.leaf().is_none()).flat_map(Expression::variables).collect()
    }

    /// The unbound variable that this can bind, and its value.
    pub fn assignment(&self, is_bound: impl Fn(Variable) -> bool) -> Option<(Variable, &Expression)> {
        [(&self.left, &self.right), (&self.right, &self.left)].into_iter().find_map(|(target, value)| {
            let variable = target.leaf()?.variable().filter(|variable| self.binds && !is_bound(*variable))?;
            value.variables().into_iter().all(&is_bound).then_some((variable, value))
        })
    }

    pub fn spell(&self, term: &impl Fn(Term) -> String) -> String {
        if let Some((Structure::Part { position, arity }, leaves)) = self.structure() {
            let argument = |own: usize| if own == position { self.left.spell(term) } else { "_".to_owned() };
            return format!(
                "{} = {}",
                term(leaves[1]),
                spell_compound(&term(leaves[0]), (0..arity).map(argument).collect())
            );
        }
        if self.is_type_test() || matches!(self.left, Expression::Call(function, _) if function.is_test()) {
            return format!("{}{}", if self.op == Comparator::Equal { "not " } else { "" }, self.left.spell(term));
        }
        format!("{} {} {}", self.left.spell(term), self.op.symbol(), self.right.spell(term))
    }
}
